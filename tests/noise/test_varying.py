from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from structure import CHANGES, Case, lorenz, moving_windows, smooth, wandering
from typer.testing import CliRunner

import obscov
from obscov.cli import app
from obscov.errors import InputError, TooFew
from obscov.noise.constancy import MeanSquares
from obscov.noise.varying import Deviation

pytestmark = pytest.mark.filterwarnings("error", "ignore::obscov.errors.EstimateWarning")
JUMP, DRIFT = list(CHANGES.values())[:2]
LEVEL = SimpleNamespace(initial_state=0, step=np.copy, H=1)


def log_error(found, true):
    return np.sqrt(np.mean(np.log(np.asarray(found) / true) ** 2, axis=-1))


@pytest.mark.parametrize(("change", "limit", "jumps"), [(JUMP, 2 / 3, 1), (DRIFT, 1.1, 0)])
def test_it_beats_the_best_moving_window_and_tells_a_jump_from_a_drift(change, limit, jumps):
    rows = []
    for result, errors, true in (Case(change=change).run(1200, k, varying="time") for k in range(6)):
        best = log_error(moving_windows(errors[:, 0]), true.T).min()
        inside = (result["deviation_low"] < true) & (result["deviation_high"] > true)
        rows.append(
            [log_error(result["deviation"][:, 0], true[:, 0]), best, inside.mean(), result["jump"].sum()]
        )
        assert result["R"].item() == pytest.approx(float((result["deviation"] ** 2).mean()), rel=1e-3)
    ours, best, inside, found = np.transpose(rows)
    assert ours.mean() < limit * best.mean()
    assert inside.mean() > 0.85
    assert np.median(found) == jumps


@pytest.mark.parametrize(
    "options",
    [{}, {"model": LEVEL}, {"model": LEVEL, "method": "adaptive_d05"}],
    ids=["likelihood", "model", "rule"],
)
def test_a_rough_signal_is_not_counted_in_the_quiet_part(options):
    rng, true = np.random.default_rng(0), np.where(np.arange(3000) < 1700, 0.7, 2)
    result = obscov.estimate(
        wandering(rng, (3000, 1))[:, 0] + true * rng.normal(size=3000), varying="time", **options
    )
    assert log_error(result["deviation"][:, 0], true) < 0.09
    assert abs(int(result["jump"][:, 0].argmax("time")) - 1700) < 15
    if options:  # the filter has used it
        quiet, loud = np.split(result["innovation"].values, [1700])
        assert quiet.std() == pytest.approx(loud.std(), rel=0.08)


@pytest.mark.parametrize(("start", "factor"), [(0.75, 30), (0.92, 10)])
def test_a_loud_stretch_is_no_set_of_outliers_and_leaves_the_quiet_one_alone(start, factor):
    case = Case(change=lambda t, at: np.where(t > start, 0.1 * factor, 0.1))
    result, errors, true = case.run(2000, 0, varying="time")
    drawn = [errors[true == size].std() for size in (0.1, 0.1 * factor)]
    np.testing.assert_allclose(result["deviation"][[300, -50], 0], drawn, rtol=0.15)
    assert "outliers" not in result.warnings + case.run(2000, 0)[0].warnings


@pytest.mark.slow
def test_the_ensemble_filter_uses_it_too():
    case = Case(change=JUMP, model=vars(lorenz()) | {"state_coordinates": [0, 0, 0]}).with_model()
    result, _, true = case.run(200, 0, varying="time", members=20, localise=1)
    assert "ensemble" in result.notes
    assert log_error(result["deviation"].values.T, true.T).mean() < 0.2


@pytest.fixture
def table():
    rng, times = np.random.default_rng(0), pd.date_range("2024-01-01", periods=3000, freq="4h", name="time")
    table = pd.DataFrame(40 + smooth(rng, (3000, 2)), times, ["a", "=b"]).assign(cloud=rng.random(3000))
    errors = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 3000)
    return table, errors


@pytest.mark.parametrize(
    ("key", "size"),
    [
        ("cloud", lambda x: 0.2 + x),
        ("level", lambda x: 0.02 * x),
        ("hour", lambda x: np.where((x > 6) & (x < 18), 1, 0.3)),
        ("month", lambda x: np.exp(0.5 * np.cos(np.pi * x / 6))),
    ],
)
@pytest.mark.parametrize("method", ["likelihood", "detrend"])
def test_each_kind_of_key(table, key, size, method):
    y, errors = table
    keys = {
        "cloud": y[["cloud"]],
        "level": y.iloc[:, :2],
        "hour": np.c_[y.index.hour],
        "month": np.c_[y.index.month],
    }
    y.iloc[:, :2] += size(np.asarray(keys[key])) * errors
    result = obscov.estimate(y, varying=key, channels="a,=b", method=method)
    assert result["deviation"].dims == (key, "channel")
    found = result["deviation"].sel(channel="a").dropna(key)
    assert log_error(found, size(found[key].values)) < 0.08
    assert "also change" not in result.notes + result.warnings


def test_the_command_writes_a_table_from_which_a_filter_gets_r_at_each_time(table, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    y = table[0].iloc[:, :2] + table[1] * np.where(np.arange(3000) < 1000, 1, 3)[:, None]
    y.to_csv("y.csv")
    for output in (["-o", "R.nc", "--plot", "R.png"], ["-o", "R.csv"]):
        printed = CliRunner().invoke(
            app, ["estimate", "y.csv", "--varying", "time", *output], catch_exceptions=False
        )
    assert "jumps in 'a' at time 2024-06-1" in printed.stdout
    rows, stored = pd.read_csv("R.csv", parse_dates=["time"]), xr.load_dataset("R.nc")
    last = rows[rows["time"] == y.index[-1]]
    assert last["channel"].tolist() == ["a", "'=b"]
    assert last["verdict"].tolist() == stored["verdict"].values.tolist()
    R = np.outer(*[last["deviation"]] * 2) * last[["correlation_a", "correlation_=b"]].to_numpy()
    np.testing.assert_allclose(R, [[9, 4.5], [4.5, 9]], rtol=0.15)
    np.testing.assert_allclose(rows["deviation"], stored["deviation"].values.ravel())
    assert (tmp_path / "R.png").read_bytes().startswith(b"\x89PNG")


def test_the_wrong_key_draws_a_warning(table):
    y = table[0].assign(a=table[0]["a"] + table[1][:, 0] * np.linspace(1, 3, 3000))[["a", "cloud"]]
    assert "also change in size with time" in obscov.estimate(y, varying="cloud").warnings


@pytest.mark.parametrize(
    ("key", "spoil", "cause"),
    [
        ("rain", lambda y: y, "no column of numbers called 'rain'"),
        ("cloud", lambda y: y.assign(cloud=0.5), "cloud is constant"),
        ("cloud", lambda y: y.assign(cloud=["thick", "thin"] * 1500), "no column of numbers called 'cloud'"),
        ("cloud", lambda y: y.assign(cloud=y["cloud"][:9]), "cloud is known at only 9"),
        ("cloud", lambda y: y[["cloud"]], "that is the only channel"),
        ("hour", lambda y: y.reset_index(drop=True), "needs times that are dates"),
        ("time", lambda y: y[:30], "too short for --varying: 'a' has 30 values"),
        (3, lambda y: y, "--varying cannot be 3"),
    ],
)
def test_a_key_that_cannot_serve_is_refused_with_the_cause(table, key, spoil, cause):
    y = table[0].assign(a=table[0]["a"] + table[1][:, 0])[["a", "cloud"]]
    with pytest.raises(InputError, match=cause):
        obscov.estimate(spoil(y), varying=key)


@settings(max_examples=25)
@given(st.integers(20, 300), st.integers(2, 400), st.floats(-20, 20), st.sampled_from([None, 1.0]))
def test_units_change_nothing_and_the_squares_keep_their_mean(n, distinct, decades, period):
    rng = np.random.default_rng(n)
    keys = np.arange(n) * distinct // n / distinct
    squares = (rng.normal(size=n) * (1 + 2 * keys)) ** 2
    plain, scaled = (
        Deviation.fit(MeanSquares(keys, np.ones(n), means, binned=False), period).total(keys)
        for means in (squares, squares * 10**decades)
    )
    np.testing.assert_allclose(scaled, plain * 10**decades, rtol=0.02)
    assert np.mean(squares / plain) == pytest.approx(1)


def test_single_squares_and_their_bins_give_the_same_curve_and_ramp():
    rng, keys = np.random.default_rng(0), np.linspace(0, 1, 8000)
    true = np.interp(keys, [0.3, 0.7], [1, 3])
    single = MeanSquares.of_errors(keys, true * rng.normal(size=8000))
    for fit in map(Deviation.fit, (single, single.coarse(200))):
        assert log_error(fit.on_grid(keys)["deviation"], true) < 0.04
        x0, x1, err0, err1, _ = fit.ramp().values()
        np.testing.assert_allclose([x0, x1, err0, err1 / 3], [0.3, 0.7, 1, 1], atol=0.04)


@pytest.mark.parametrize("unit", [1e-280, 1e280])
def test_an_exact_ramp_is_found_exactly_at_any_scale_of_the_key(unit):
    keys = np.linspace(-3, 9, 100)
    squares = MeanSquares(unit * keys, np.full(100, 1e4), np.interp(keys, [0.7, 5.2], [4, 1]) ** 2)
    numbers = np.divide(list(Deviation.fit(squares).ramp().values()), [unit, unit, 1, 1, 1])
    np.testing.assert_allclose(numbers, [0.7, 5.2, 4, 1, 0], atol=0.02)


DEGENERATE_KEYS = {
    "plain": lambda rng, n: rng.normal(size=n),
    "a whole period apart": lambda rng, n: 24.0 * rng.integers(0, 2, n),
    "far apart": lambda rng, n: rng.standard_cauchy(n) ** 3,
    "denormal": lambda rng, n: 1e-310 * rng.random(n),
    "partly denormal": lambda rng, n: rng.random(n) * rng.choice([1e-310, 1], n),
    "near overflow": lambda rng, n: 1.7e308 * rng.uniform(-1, 1, n),
    "within rounding": lambda rng, n: 1e9 + 2e-7 * rng.integers(0, 3, n),
}
DEGENERATE_MEANS = {
    "often negative": lambda rng, n: rng.normal(0.2, 1, n),
    "zero": lambda rng, n: np.zeros(n),
    "constant": lambda rng, n: np.ones(n),
    "mostly zero": lambda rng, n: 1.0 * (rng.random(n) < 0.2),
    "over many decades": lambda rng, n: np.exp(30 * rng.normal(size=n)),
}


@pytest.mark.parametrize("keys", DEGENERATE_KEYS)
@pytest.mark.parametrize("means", DEGENERATE_MEANS)
def test_degenerate_products_give_a_curve_or_a_refusal(keys, means):
    rng = np.random.default_rng(0)
    for n, period in [(1, None), (2, None), (3, 24), (30, None), (30, 24)]:
        counts = np.ceil(10 * rng.pareto(0.5, n))
        squares = MeanSquares(np.sort(DEGENERATE_KEYS[keys](rng, n)), counts, DEGENERATE_MEANS[means](rng, n))
        try:
            fit = Deviation.fit(squares, period)
        except TooFew:
            continue
        assert np.isfinite(list(fit.on_grid(squares.keys).values())).all()
        assert period or np.isfinite(list(fit.ramp().values())).all()
