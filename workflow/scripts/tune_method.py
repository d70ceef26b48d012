"""Choose one method's settings on validation series."""

from obscov.enkf.setup import Assimilation
from obscov.estimators.base import Context
from obscov.estimators.registry import parse_estimator
from obscov.study.job import Job, run
from obscov.study.stages.estimate import Method
from obscov.study.stages.simulate import open_twin
from obscov.study.stages.tune import choose, named


def main(job: Job) -> None:
    context = Context(open_twin(job, "validation"), Assimilation(**job["assimilation"]))
    candidates = named(job["candidates"])
    chosen = choose(
        candidates, lambda name: Method(parse_estimator(candidates[name]), context), job["series"]
    )
    job.write(chosen.assign_attrs(method=job["method"], series=job["series"]))


if __name__ == "__main__":
    run(main, globals()["snakemake"])
