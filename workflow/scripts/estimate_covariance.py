"""One method's estimates of R for one shard of the test series."""

from obscov.study.job import Job, run
from obscov.study.params.methods import EstimateCovariance
from obscov.study.stages.estimate import estimates, open_method
from obscov.study.stages.simulate import open_twin


def main(job: Job) -> None:
    params = job.params(EstimateCovariance)
    (name,) = params.estimators
    method = open_method(job, params, name, open_twin(job, params))
    job.write(estimates(method, range(params.start, params.stop), params.kept))


if __name__ == "__main__":
    run(main, globals()["snakemake"])
