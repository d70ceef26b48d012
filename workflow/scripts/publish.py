"""Copy a run's tables and figures to results/reference."""

from pathlib import Path

from obscov.study.job import Job, run
from obscov.study.params.render import Publish
from obscov.study.publish import publish


def main(job: Job) -> None:
    params = job.params(Publish)
    files = [Path(path) for path in (*job.input, *params.side_files)]
    publish(files, Path(job.output[0]), params.config)


if __name__ == "__main__":
    run(main, globals()["snakemake"])
