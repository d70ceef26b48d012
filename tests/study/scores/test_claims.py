from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from obscov.study.findings import NOT_JUDGED, every_finding
from obscov.study.intervals import Bootstrap, Interval
from obscov.study.verdicts import (
    BLIND,
    LOST,
    MISLEADING,
    UNFINISHED,
    Claim,
    Contest,
    every_claim,
    findings,
    verdict,
)

MARGINS = dict.fromkeys(("estimation", "eps_mse", "rmse", "crps"), 0.02) | {
    "seconds": 0.5,
    "batch_seconds": 0.5,
}
# Each method's kind, window, and score as a multiple of the true R's.
METHODS = {
    "long": ("lstm", 1000, 1.001),
    "short": ("lstm", 200, 1.1),
    "di01": ("di01", 1000, 1.3),
    "d05": ("d05", 1000, 1.1),
    "detrend": ("detrend", 1000, 1.05),
}


@pytest.fixture(scope="module")
def contest():
    rng = np.random.default_rng(0)
    kinds, windows, factors = map(list, zip(*METHODS.values(), strict=True))
    # Series differ far more than methods do, so only a paired comparison finds the order.
    noise = rng.normal(0, 0.01, (6, 200))
    scores = np.outer([*factors, 1], rng.exponential(size=200)) + noise - noise.mean(axis=1, keepdims=True)
    scores[4, 50:] = np.nan  # detrend ran on fewer series
    scores = xr.DataArray(scores, {"method": [*METHODS, "true_r"]}, ("method", "series"))
    estimation = xr.Dataset({"error": scores[:5], "kind": ("method", kinds), "window": ("method", windows)})
    assimilation = xr.Dataset({"per_series": scores.expand_dims(metric=["eps_mse", "rmse", "crps"], axis=2)})
    assimilation = assimilation.assign(n=scores.count("series"), diverged=0 * scores.count("series"))
    seconds = xr.ones_like(scores[:4]) * [[1], [1], [0.6], [1.4]]
    timing = xr.Dataset({"seconds": seconds, "batch_seconds": seconds})
    return Contest(estimation, assimilation, timing, Bootstrap(0, 200), MARGINS)


def table(contest):
    return every_claim({"toy": contest}, ("d05", "di01")).to_dataframe().set_index("id")


@pytest.fixture(scope="module")
def claims(contest):
    return table(contest)


@pytest.mark.parametrize(
    ("claim", "expected"),
    [
        ("estimation.long.d05", "holds"),
        ("estimation.short.detrend", "fails"),
        ("estimation.short.d05", "tie"),
        ("eps_mse.long.true_r", "holds"),
        ("rmse.short.true_r", "fails"),
        ("rmse.d05.di01", "holds"),
        ("estimation.short.long", "fails"),
        ("seconds.long.di01", "fails"),
        ("seconds.long.d05", "tie"),
    ],
)
def test_a_known_order_gets_its_verdict(claims, claim, expected):
    assert claims.loc[claim, "verdict"] == expected


def test_a_row_has_its_difference_its_series_and_its_source(claims):
    assert claims.loc["rmse.d05.di01", "ours"] == pytest.approx(1.1 / 1.3 - 1)
    rows = claims.loc[["rmse.long.detrend", "rmse.long.d05"]]
    assert rows[["n", "in_paper"]].to_numpy().tolist() == [[50, 0], [200, 1]]
    assert "seconds.long.detrend" not in claims.index


@pytest.mark.parametrize(
    ("test", "low", "high", "expected"),
    [
        ("within", -0.05, -0.03, "fails"),
        ("at_most", -0.05, -0.03, "holds"),
        ("within", -0.03, 0.01, "inconclusive"),
        ("at_most", 0.01, 0.03, "inconclusive"),
        ("below", -0.05, -0.03, "holds"),
        ("below", -0.0002, -0.0001, "tie"),
        ("below", 0.0001, 0.0002, "tie"),
        ("below", -0.03, -0.01, "inconclusive"),
        ("below", 0.03, 0.05, "fails"),
        ("within", np.nan, np.nan, "inconclusive"),
    ],
)
def test_the_whole_interval_must_clear_the_margin(test, low, high, expected):
    assert verdict(Claim("rmse", "a", "b", test, 0.02), Interval((low + high) / 2, low, high)) == expected


def test_few_series_decide_nothing():
    assert verdict(Claim("rmse", "a", "b"), Interval(-0.5, -0.6, -0.4), series=9) == "inconclusive"


def test_a_method_that_blows_up_loses():
    sound, blown = np.ones(20), np.r_[np.ones(19), np.inf]
    difference = Bootstrap(0, 100).difference
    beats, matches = Claim("rmse", "a", "b"), Claim("rmse", "a", "true_r", "within", 0.01)
    assert verdict(beats, difference(sound, blown)) == "holds"
    assert verdict(beats, difference(blown, sound)) == "fails"
    assert verdict(matches, difference(blown, sound)) == "fails"
    assert verdict(beats, difference(blown, blown)) == "inconclusive"


def test_an_inconsistent_filter_gives_no_verdict_on_rmse(contest):
    rows = table(replace(contest, consistent=False))
    assert set(map(tuple, rows.query("quantity == 'rmse'")[["verdict", "reason"]].values)) == {
        ("inconclusive", MISLEADING)
    }
    assert rows.verdict["eps_mse.long.true_r"] == "holds"


@pytest.mark.parametrize(
    ("over_floor", "claim", "expected"),
    [
        ({"short": 1.2}, "estimation.short.detrend", "inconclusive"),
        ({"short": 1.05}, "estimation.short.detrend", "fails"),  # even at its floor it would only tie
        ({"short": 1.2}, "estimation.short.long", "inconclusive"),
        ({"short": 1.2, "long": 1.5}, "estimation.short.long", "fails"),  # the winner has more to gain
        ({"short": 1.2}, "eps_mse.short.true_r", "inconclusive"),
        ({"short": 1.2}, "estimation.short.di01", "holds"),
        ({"short": 1.2}, "seconds.short.di01", "fails"),
    ],
)
def test_a_loss_stays_open_only_if_more_training_could_turn_it(contest, over_floor, claim, expected):
    rmse = xr.DataArray([[over_floor.get(name, 1)] for name in METHODS], dims=("method", "group"))
    estimation = contest.estimation.assign(rmse=rmse, floor=xr.ones_like(rmse))
    quantity, method, rival = claim.split(".")
    test = {"true_r": "within", "long": "at_most"}.get(rival, "below")
    unfinished = replace(contest, estimation=estimation, unfinished=list(over_floor))
    row = unfinished.judge(Claim(quantity, method, rival, test, MARGINS[quantity]))
    assert (row["verdict"], row["reason"]) == (expected, UNFINISHED * (expected == "inconclusive"))


def test_matching_the_true_r_counts_only_on_a_score_that_a_wrong_r_loses(contest, script):
    def scaled(*differences):
        shares = xr.DataArray([differences], {"metric": ["eps_mse"], "factor": [0.5, 0.9, 1, 4]})
        return script("judge_claims").cost_of_wrong_r(xr.Dataset({"difference": shares}))

    stated = {"id": "same", "claim": "", "section": "", "quantities": ["eps_mse"], "test": "within"}
    claims = dict.fromkeys(("paper", "sound"), (stated | {"methods": ["long"], "rivals": ["true_r"]},))
    paper = replace(contest, consistent=False, wrong_r=scaled(0.05, 0, 0, 0.005))
    sound = replace(contest, wrong_r=scaled(0.03, 0, 0, 0.05))

    def judged(**contests):
        rows = findings(contests, claims).to_dataframe()
        return rows[["experiment", "verdict", "reason", "wrong_r"]].values.tolist()

    assert judged(paper=paper) == [["paper", "inconclusive", BLIND, 0.005]]
    assert judged(sound=sound) == [["sound", "holds", "", 0.03]]


@pytest.mark.parametrize(
    ("errors", "expected"),
    [
        ([9, 5, 3, 2, 1.9], True),
        ([9, 5, 3, 2, 1.99], False),
        ([9, 2, 3, 4, 3], False),
        ([9, 1], True),
        ([9], False),
    ],
)
def test_the_last_quarter_says_whether_it_is(errors, expected, script):
    assert script("judge_claims").still_falling(np.square(errors), 0.02) == expected


def test_a_finding_takes_its_weakest_comparison_and_needs_all_its_methods(contest):
    stated = {
        "claim": "It is better",
        "section": "1",
        "quantities": ["estimation"],
        "methods": ["long", "short"],
    }
    claims = [
        stated | {"id": "-".join(r), "rivals": r} for r in (["di01"], ["di01", "d05"], ["di01", "absent"])
    ]
    rows = findings({"toy": contest}, {"toy": claims}).to_dataframe()
    assert rows[["id", "method", "rival", "verdict"]].values.tolist() == [
        ["di01", "short", "di01", "holds"],
        ["di01-d05", "short", "d05", "tie"],
    ]
    listed = [claim | {"experiment": "toy"} for claim in claims]
    rows = every_finding(
        listed, findings({"toy": contest, "again": contest}, dict.fromkeys(("toy", "again"), claims)), {}
    )
    assert rows["verdict"].tolist() == ["holds", "tie", NOT_JUDGED]
    assert rows["reason"].iloc[-1] == "it needs long, short, di01, absent in toy"
    assert every_finding(listed, xr.Dataset(), {})["verdict"].tolist() == [NOT_JUDGED] * 3


def test_a_filter_that_diverges_with_the_true_r_allows_no_verdict(contest):
    def diverging(series):
        return replace(
            contest, assimilation=contest.assimilation.assign(diverged=("method", [0] * 5 + [series]))
        )

    assert not diverging(10).lost
    judged = table(diverging(11))
    assert set(zip(judged["verdict"], judged["reason"], strict=True)) == {("inconclusive", LOST)}
