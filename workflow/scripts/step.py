"""Runs a rule's step, which is the class in obscov/study/steps/<rule>.py, or its file in obscov/study/exhibits."""

from obscov.study.job import run

run(globals()["snakemake"])
