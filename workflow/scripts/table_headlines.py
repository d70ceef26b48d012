"""Write the run's main findings, as sentences with one number each."""

from obscov.study.job import job

from collections.abc import Iterable, Iterator

import pandas as pd
import xarray as xr
from snakemake.iocontainers import Snakemake

from obscov.io.store import read
from obscov.study.findings import NOT_JUDGED
from obscov.study.tables import write_table

from _names import capital, in_words, title
from _overview import ERRORS, dense_errors, leaders, sparse_errors, sparsest, winner

snakemake: Snakemake

Headlines = Iterator[tuple[str, float, str]]  # each one's id, number and sentence

FAILS = 2  # times the error of an experiment's best method
OUTCOMES = {"holds": "held", "tie": "tied", "fails": "failed"}


def listed(words: Iterable[str]) -> str:
    return " and ".join(", ".join(words).rsplit(", ", 1))


def best_methods(errors: pd.DataFrame) -> Headlines:
    """Compare each method that met all experiments by its largest error, and then the paper's LSTM with de-trending."""
    methods = errors.groupby("method", sort=False)
    worst = methods[ERRORS].max()[methods.size() == errors["experiment"].nunique()].reset_index()
    if worst.empty:
        return
    best = leaders(worst)
    who = capital(listed(map(in_words, best["method"])))
    lead = "estimates R best. Its" if len(best) == 1 else "tie for the best estimate of R. Their"
    ratio, where = best["error"].max(), listed(f"“{title(name)}”" for name in errors["experiment"].unique())
    floor = "the floor is the error of an estimate that is given the true noise"
    yield "best", ratio, f"{who} {lead} error is at most {ratio:.2f} times the floor in {where}; {floor}."
    lstm = worst[worst["method"].str.startswith("lstm")].nsmallest(1, "error")
    if len(lstm) and lstm.index[0] not in best.index:
        sentence = f"There, the paper's LSTM has up to {lstm['error'].item():.1f} times the floor's error"
        if winner(pd.concat([lstm, worst.query("method == 'detrend'")])) == in_words("detrend"):
            sentence += ", which is more than de-trending has, with no model and no training"
        yield "lstm", lstm["error"].item(), f"{sentence}."


def sparse_observations(errors: pd.DataFrame) -> Headlines:
    rows = sparsest(errors).sort_values("error")
    is_network = rows["method"].str.startswith(("denoiser", "lstm", "pretrained"))
    if is_network.all() or not is_network.any():
        return
    pair = pd.concat([rows[is_network].head(1), rows[~is_network].head(1)])
    gain, (network, rival) = 1 - pair["error"].iloc[0] / pair["error"].iloc[1], map(in_words, pair["method"])
    detail = f"{abs(gain):.0%} {'less' if gain > 0 else 'more'} error than the best classical method, {rival}"
    outcome = {network: "Networks win", rival: "Networks lose", "": "Networks do not clearly win or lose"}
    opening = f"{outcome[winner(pair)]} where observations are sparse."
    yield "sparse", gain, f"{opening} At the sparsest, {network} has {detail}."


def denoisers_failure(errors: pd.DataFrame) -> Headlines:
    """Name the experiment in which our network is furthest behind, if it fails there."""
    ours = errors[errors["method"].str.startswith("denoiser")].groupby("experiment")["error"].min()
    behind = (ours / errors.groupby("experiment")["error"].min()).dropna()
    if behind.max() > FAILS:
        name = behind.idxmax()
        best = winner(errors[errors["experiment"] == name])
        where = f"In “{title(name)}”, one of our harder experiments"
        detail = f"{ours[name]:.0f} times the floor's error" + (f", and {best} does best" if best else "")
        yield "failure", ours[name], f"Our denoiser can fail too. {where}, it has {detail}."


def claims_held(findings: pd.DataFrame) -> Headlines:
    """Count the published verdicts, and how a run's own compare with them."""
    own, published = findings["verdict"], findings.get("published", findings["verdict"])
    outcomes = published.map(OUTCOMES).fillna("stayed open").value_counts()
    counts = outcomes.filter([*OUTCOMES.values(), "stayed open"])
    if len(findings):
        sentence = f"Of the paper's {len(own)} claims, {listed(f'{n} {name}' for name, n in counts.items())}"
        if "published" in findings:
            undecided = own.isin(["inconclusive", NOT_JUDGED])
            same, other = (sum(~undecided & met) for met in (own == published, own != published))
            sentence += f" in the published study. This run agrees on {same} and differs on {other}"
            sentence += f"; it cannot decide the other {sum(undecided)}" if any(undecided) else ""
        yield "claims", counts.get("held", 0), f"{sentence}."


def misleading_score(scaling: list[xr.Dataset]) -> Headlines:
    gain = -min((float(scores["difference"].sel(metric="eps_mse").min()) for scores in scaling), default=0)
    if gain > 0:
        detail = f"a wrong R, which beats the true one by up to {gain:.1%}"
        yield "score", gain, f"The paper's score of an assimilation can reward {detail}."


if __name__ == "__main__":
    with job(snakemake) as run:
        errors = dense_errors(list(map(read, run.input.estimation)))
        is_plain = errors["experiment"].isin(run.params.plain)
        rows = [
            *claims_held(pd.read_csv(run.input.findings)),
            *best_methods(errors[is_plain]),
            *(sparse_observations(sparse_errors(read(run.input.regimes))) if run.input.regimes else ()),
            *denoisers_failure(errors[~is_plain]),
            *misleading_score(list(map(read, run.input.scaling))),
        ]
        write_table(run.output, pd.DataFrame(rows, columns=["id", "value", "sentence"]))
