"""Write the run's one page of findings, tables and figures."""

from obscov.atomic import write_text
from obscov.study.job import Job, run
from obscov.study.page import render
from obscov.study.params.render import Page


def main(job: Job) -> None:
    write_text(job.output[0], render(job.params(Page)))


if __name__ == "__main__":
    run(main, globals()["snakemake"])
