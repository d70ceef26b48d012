"""Write the run's main findings, as sentences with one number each."""

from obscov.study.job import job

from collections.abc import Iterator

import pandas as pd
import xarray as xr
from snakemake.iocontainers import Snakemake

from obscov.io.store import read
from obscov.study.tables import write_table

from _names import capital, in_sentence, in_words, title
from _overview import dense_errors, shown, sparse_errors

snakemake: Snakemake

Headlines = Iterator[tuple[str, float, str]]  # each one's id, number and sentence

TIED = 1.05  # methods within this factor of the best are named with it
FAILS = 2  # times the error of an experiment's best method


def best_methods(errors: pd.DataFrame) -> Headlines:
    worst = errors.dropna().max(axis=1)
    if worst.empty:
        return
    tied = [name for name in shown(worst.index) if worst[name] < TIED * worst.min()]
    tied = tied if worst.idxmin() in tied else [worst.idxmin()]
    *others, last = map(in_sentence, tied)
    who = (
        f"{', '.join(others)} and {last} estimate R best. Their"
        if others
        else f"{last} estimates R best. Its"
    )
    ratio, where = worst[tied].max(), " on each system" if errors.shape[1] > 1 else ""
    floor = "the floor is the error of an estimate that is given the true noise"
    yield "best", ratio, f"{capital(who)} error is at most {ratio:.2f} times the floor{where}; {floor}."


def sparse_observations(errors: pd.DataFrame) -> Headlines:
    sparsest = errors.iloc[:, -1].sort_values()
    is_network = sparsest.index.str.startswith(("denoiser", "lstm", "pretrained"))
    if is_network.all() or not is_network.any():
        return
    gain = 1 - sparsest[is_network].iloc[0] / sparsest[~is_network].iloc[0]
    best, rival = in_words(sparsest.index[0]), in_words(sparsest[~is_network].index[0])
    if gain > 0:
        detail = f"At the sparsest, {best} has {gain:.0%} less error than the best classical method, {rival}."
        yield "sparse", gain, f"Networks win where observations are sparse. {detail}"
    else:
        detail = f"the best network has {-gain:.0%} more error than {rival}"
        yield "sparse", gain, f"With the sparsest observations, {detail}."


def papers_network(errors: pd.DataFrame) -> Headlines:
    worst = errors.dropna().max(axis=1)
    for name in shown(worst.index):
        if name.startswith("lstm") and name != worst.idxmin():
            sentence = f"The paper's LSTM has up to {worst[name]:.1f} times the floor's error"
            if worst.get("detrend", worst[name]) < worst[name]:
                sentence += ", which is more than de-trending has, with no model and no training"
            yield "lstm", worst[name], f"{sentence}."


def denoisers_failure(errors: pd.DataFrame) -> Headlines:
    """Name the experiment in which our network is furthest behind, if it fails there."""
    ours = errors[errors.index.str.startswith("denoiser")].min()
    behind = (ours / errors.min()).dropna()
    if behind.max() > FAILS:
        name = behind.idxmax()
        where = f"In “{title(name)}”, one of our harder experiments"
        detail = (
            f"{ours[name]:.0f} times the floor's error, and {in_sentence(errors[name].idxmin())} does best"
        )
        yield "failure", ours[name], f"Our denoiser can fail too. {where}, it has {detail}."


def claims_held(verdicts: pd.Series) -> Headlines:
    held = int((verdicts == "holds").sum())
    others = {"fails": "fail", "tie": "end in a tie", "inconclusive": "stay open"}
    rest = " or ".join(words for verdict, words in others.items() if verdict in verdicts.values)
    rest = rest.replace(" or ", ", ", rest.count(" or ") - 1)
    ending = f"; the others {rest}." if rest else "."
    yield "claims", held, f"Of the paper's claims, {held} in {len(verdicts)} hold{ending}"


def misleading_score(scaling: list[xr.Dataset]) -> Headlines:
    gain = -min((float(scores["difference"].sel(metric="eps_mse").min()) for scores in scaling), default=0)
    if gain > 0:
        detail = f"a wrong R, which beats the true one by up to {gain:.1%}"
        yield "score", gain, f"The paper's score of an assimilation can reward {detail}."


if __name__ == "__main__":
    with job(snakemake) as run:
        errors, findings = dense_errors(list(map(read, run.input.estimation))), read(run.input.findings)
        rows = [
            *best_methods(errors[run.params.plain]),
            *(sparse_observations(sparse_errors(read(run.input.regimes))) if run.input.regimes else ()),
            *papers_network(errors[run.params.plain]),
            *denoisers_failure(errors.drop(columns=run.params.plain)),
            *(claims_held(findings["verdict"].to_series()) if findings else ()),
            *misleading_score(list(map(read, run.input.scaling))),
        ]
        write_table(run.output, pd.DataFrame(rows, columns=["id", "value", "sentence"]))
