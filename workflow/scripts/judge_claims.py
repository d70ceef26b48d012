"""A verdict on every comparison, and on each of the paper's claims."""

from itertools import islice

from obscov.scores.claims import Contest, divergence_warning, every_claim, per_series
from obscov.scores.findings import findings
from obscov.scores.intervals import Bootstrap
from obscov.scores.verdicts import still_falling
from obscov.study.job import Job, log, run
from obscov.study.params.summary import JudgeClaims


def main(job: Job) -> None:
    params = job.params(JudgeClaims)
    histories = iter(job.read("histories"))
    results = zip(job.read("estimation"), job.read("assimilation"), job.read("timing"), strict=True)
    contests, claims = {}, {}
    for about, three in zip(params.experiments, results, strict=True):
        name = three[0].attrs["experiment"]
        trained = dict(zip(about.networks, islice(histories, len(about.networks)), strict=True))
        losses = {method: history["validation_loss"].values for method, history in trained.items()}
        claims[name] = about.claims
        if warning := divergence_warning(three[1]):
            log.warning("Warning: %s", warning)
        contests[name] = Contest(
            three[0],
            per_series(*three),
            Bootstrap(params.seed, params.resamples),
            about.consistent,
            [method for method, loss in losses.items() if still_falling(loss, params.still_falling)],
            [method for method, history in trained.items() if history.attrs["recipe"] == "constructed"],
            bool(warning),
        )
    job.write(every_claim(contests, params.margins), job.output.claims)
    job.write(findings(contests, claims, params.margins), job.output.findings)


if __name__ == "__main__":
    run(main, globals()["snakemake"])
