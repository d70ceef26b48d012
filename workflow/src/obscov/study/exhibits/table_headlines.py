"""The run's main findings, as sentences with one number each."""

from collections.abc import Iterator

import pandas as pd
import xarray as xr

from obscov.study.exhibit import exhibit
from obscov.study.scores.overview import dense, shown, sparse
from obscov.study.style import capital, in_sentence, in_words, title
from obscov.study.tables.table import Table

NETWORKS = ("denoiser", "lstm", "constructed")
TIED = 1.05  # methods within this factor of the best are named with it
FAILS = 2  # times the error of an experiment's best method


def _of_dense(errors: pd.DataFrame) -> Iterator[tuple[str, float, str]]:
    worst = errors.dropna().max(axis=1)
    if worst.empty:
        return
    best, where = str(worst.idxmin()), " on each system" * (errors.shape[1] > 1)
    tied = [name for name in shown(list(worst.index)) if worst[name] < TIED * worst[best]]
    tied = tied if best in tied else [best]
    *others, last = map(in_sentence, tied)
    who = (
        f"{', '.join(others)} and {last} estimate R best. Their"
        if others
        else f"{last} estimates R best. Its"
    )
    yield (
        "best",
        worst[tied].max(),
        (
            f"{capital(who)} error is at most {worst[tied].max():.2f} times the floor{where}; the floor is the "
            "error of an estimate that is given the true noise."
        ),
    )
    if networks := [name for name in shown(list(worst.index)) if name.startswith("lstm") and name != best]:
        own = worst[networks[0]]
        aside = ", which is more than de-trending has, with no model and no training" * bool(
            worst.get("detrend", own) < own
        )
        yield "lstm", own, f"The paper's LSTM has up to {own:.1f} times the floor's error{aside}."


def _of_failure(errors: pd.DataFrame) -> Iterator[tuple[str, float, str]]:
    """Of the experiments that the other sentences leave out, the one in which our network is furthest behind."""
    ours = errors[errors.index.str.startswith("denoiser")].min()
    if (behind := (ours / errors.min()).dropna()).max() > FAILS:
        name = str(behind.idxmax())
        yield (
            "failure",
            ours[name],
            (
                f"Our denoiser can fail too. In “{title(name)}”, one of our harder experiments, it has "
                f"{ours[name]:.0f} times the floor's error, and {in_sentence(errors[name].idxmin())} does best."
            ),
        )


def _of_sparse(errors: pd.DataFrame) -> Iterator[tuple[str, float, str]]:
    last = errors.iloc[:, -1].sort_values()
    best, learned = str(last.index[0]), last.index.str.startswith(NETWORKS)
    if learned.any() and not learned.all():
        gain, rival = (
            1 - last[learned].iloc[0] / last[~learned].iloc[0],
            in_words(str(last[~learned].index[0])),
        )
        yield (
            "sparse",
            gain,
            (
                f"Networks win where observations are sparse. At the sparsest, {in_words(best)} has {gain:.0%} less "
                f"error than the best classical method, {rival}."
                if gain > 0
                else f"With the sparsest observations, the best network has {-gain:.0%} more error than {rival}."
            ),
        )


def of_claims(verdicts: pd.Series) -> Iterator[tuple[str, float, str]]:
    held = int((verdicts == "holds").sum())
    others = {"fails": "fail", "tie": "end in a tie", "inconclusive": "stay open"}
    rest = " or ".join(words for verdict, words in others.items() if verdict in verdicts.values)
    rest = rest.replace(" or ", ", ", rest.count(" or ") - 1)
    ending = f"; the others {rest}." if rest else "."
    yield "claims", held, f"Of the paper's claims, {held} in {len(verdicts)} hold{ending}"


def _of_scores(scaling: list[xr.Dataset]) -> Iterator[tuple[str, float, str]]:
    gain = -min(float(scores["difference"].sel(metric="eps_mse").min()) for scores in scaling)
    if gain > 0:
        yield (
            "score",
            gain,
            (
                f"The paper's score of an assimilation can reward a wrong R, which beats the true one "
                f"by up to {gain:.1%}."
            ),
        )


@exhibit("headlines", "The run's main findings, each as a sentence with one number.", formats="csv")
def tables(
    estimation: list[xr.Dataset],
    regimes_if_any: list[xr.Dataset],
    findings: list[xr.Dataset],
    scaling_if_any: list[xr.Dataset],
    plain: list[str],
) -> dict[str, Table]:
    rows = list(_of_dense(dense(estimation)[plain]))
    rows[1:1] = [row for regimes in regimes_if_any for row in _of_sparse(sparse(regimes))]
    rows += _of_failure(dense(estimation).drop(columns=plain))
    rows += of_claims(findings[0]["verdict"].to_series()) if "finding" in findings[0].dims else ()
    rows += (
        _of_scores(scaling) if (scaling := [one for one in scaling_if_any if one.experiment in plain]) else ()
    )
    return {"headlines": Table(pd.DataFrame(rows, columns=["id", "value", "sentence"]))}
