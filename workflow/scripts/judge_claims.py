"""A verdict on every comparison, and on each of the paper's claims."""

from itertools import islice

from obscov.scores.claims import Contest, every_claim, per_series
from obscov.scores.findings import findings
from obscov.scores.intervals import Bootstrap
from obscov.scores.names import METRICS
from obscov.scores.verdicts import TIMES, still_falling
from obscov.study.job import Job, run


def main(job: Job) -> None:
    settings, histories = job["verdicts"], iter(job.read("histories"))
    margins = {
        "estimation": settings["estimation_margin"],
        **dict.fromkeys(METRICS, settings["assimilation_margin"]),
        **dict.fromkeys(TIMES, settings["time_ratio"] - 1),
    }
    results = zip(job.read("estimation"), job.read("assimilation"), job.read("timing"), strict=True)
    contests, claims = {}, {}
    for about, three in zip(job["experiments"], results, strict=True):
        name = three[0].attrs["experiment"]
        trained = dict(zip(about["networks"], islice(histories, len(about["networks"])), strict=True))
        losses = {method: history["validation_loss"].values for method, history in trained.items()}
        claims[name] = about["claims"]
        contests[name] = Contest(
            three[0],
            per_series(*three),
            Bootstrap(job["seed"], settings["resamples"]),
            about["consistent"],
            [method for method, loss in losses.items() if still_falling(loss, settings["still_falling"])],
            [method for method, history in trained.items() if history.attrs["recipe"] == "constructed"],
        )
    job.write(every_claim(contests, margins), job.output.claims)
    job.write(findings(contests, claims, margins), job.output.findings)


if __name__ == "__main__":
    run(main, globals()["snakemake"])
