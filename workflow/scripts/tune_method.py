"""Choose one method's settings on validation series."""

from obscov.study.job import Job, run
from obscov.study.params.methods import TuneMethod
from obscov.study.stages.estimate import Method
from obscov.study.stages.simulate import open_twin
from obscov.study.stages.tune import choose, named


def main(job: Job) -> None:
    params = job.params(TuneMethod)
    twin, candidates = open_twin(job, params, "validation"), named(params.candidates)
    chosen = choose(
        candidates, lambda name: Method(candidates[name], twin, params.assimilation), params.series
    )
    job.write(chosen.assign_attrs(method=params.method, series=params.series))


if __name__ == "__main__":
    run(main, globals()["snakemake"])
