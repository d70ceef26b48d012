"""One method in one regime: choose its settings on validation series, then score it."""

from functools import partial

from obscov.study.job import Job, run
from obscov.study.params.methods import ChooseAndScore
from obscov.study.stages.estimate import open_method
from obscov.study.stages.regimes import choose_and_score
from obscov.study.stages.simulate import open_twin


def main(job: Job) -> None:
    params = job.params(ChooseAndScore)
    validation, test = open_twin(job, params, "validation", params.home), open_twin(job, params)
    scored = choose_and_score(
        params.estimators, partial(open_method, job, params), validation, params.tuning, test
    )
    job.write(scored.assign_attrs(label=params.label, interval=params.interval, method=params.method))


if __name__ == "__main__":
    run(main, globals()["snakemake"])
