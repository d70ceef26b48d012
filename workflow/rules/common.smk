# What the rules share. Each rule's step is the class in obscov/study/steps/<rule>.py, whose fields give the rule its
# inputs and its parameters.

import os
from contextlib import suppress
from functools import cache

from obscov.study.exhibit import made_for
from obscov.study.stale import stale_files

ENVIRONMENT = str(study_folder() / "envs" / "conda.yaml")
SCRIPT = str(study_folder() / "workflow" / "scripts" / "step.py")
# Snakemake would repeat every job that is older than the script, as after any upgrade. A job's code is in its hash.
with suppress(OSError):
    os.utime(SCRIPT, (1e9, 1e9))


wildcard_constraints:
    experiment=r"[\w-]+",
    method=r"\w+(?:-\d+)?",
    sweep=r"\w+",
    split="train|validation|test",
    shard=r"\d+-\d+",


def in_run(files):
    return [f"{RUN}/{file}" for file in files]


TABLES, FIGURES = (in_run(made_for(plan, "all", kind)) for kind in ("table", "figure"))
PAGE = f"{RUN}/index.html"


@cache
def refuse_stale_results():
    """Called from the inputs of the rules, since only then is there a DAG whose jobs can be forced."""
    if workflow.is_main_process:
        workflow.dag.forcefiles.update(stale_files(workflow.rules, Path(RUN)))


def inputs(rule_name):
    def files(wildcards):
        refuse_stale_results()
        job = plan.job(rule_name, *wildcards)
        # Only this target may start hours of training. Other runs show what it has left.
        asked = any(target.endswith("published_recipe") for target in workflow.dag_settings.targets)
        return in_run(dict.fromkeys([*job.inputs, *(asked and job.settings.get("retrained") or ())]))

    return files


def settings(rule_name):
    return lambda wildcards: plan.params(rule_name, *wildcards)


def training_first(wildcards):
    """The trainings are the longest jobs, and Snakemake does not pass their priority on to what they need."""
    return 1 if wildcards.split == "test" else 3


def minutes(limit):
    """A cluster's limit on a long job's run time, and that much again at each retry."""
    return lambda wildcards, attempt: limit * attempt


def memory(megabytes):
    """A little above the measured peak, and that much again at each retry."""
    return lambda wildcards, attempt: megabytes * attempt
