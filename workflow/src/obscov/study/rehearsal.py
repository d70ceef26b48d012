"""Trying the user's own methods and architectures before any job starts."""

import os
from collections.abc import Mapping
from pathlib import Path
from unittest.mock import patch

from obscov.errors import InputError
from obscov.methods.base import SCHEDULING
from obscov.seeds import Seeds
from obscov.study.experiment import Experiment
from obscov.study.trials import problem_of
from obscov.twin import Twin, simulate
from obscov.userfile import fingerprint

REHEARSED = Path(".snakemake/obscov_rehearsed")
# For a rehearsal alone, which should neither print start-up messages nor keep a GPU from the jobs.
QUIET_TENSORFLOW = {"TF_CPP_MIN_LOG_LEVEL": "3", "TF_ENABLE_ONEDNN_OPTS": "0", "CUDA_VISIBLE_DEVICES": "-1"}


def _try_on_one_series(experiment: Experiment, name: str) -> None:
    system, family, seeds = experiment.system, experiment.family, Seeds(0, "rehearsal")
    truth, parameters = simulate(system, [seeds.stream("truth")]), family.draw(seeds.stream("covariances"))
    twin = Twin(system, family, seeds, "rehearsal", truth, parameters[None])
    y = twin.observations(range(1), experiment.views[name].last_step)[0]
    with patch.dict(os.environ, QUIET_TENSORFLOW):
        experiment.estimators[name].rehearse(y, problem_of(twin))


def _mark(experiment: Experiment, name: str) -> Path:
    """Name the file which records that a method has passed, with this code and these settings."""
    method = experiment.estimators[name]
    code = method.fingerprint() + experiment.system.fingerprint()
    settings = method.model_dump_json(exclude=SCHEDULING)
    twin = experiment.model_dump_json(include={"system", "covariance"})
    return REHEARSED / fingerprint([], f"{code} {settings} {twin}".encode())


def rehearse(experiments: Mapping[str, Experiment]) -> None:
    """Try each of the user's methods and architectures on one simulated series, unless it has passed as it is."""
    for name, experiment in experiments.items():
        for key, method in experiment.estimators.items():
            if not method.fingerprint() or _mark(experiment, key).exists():
                continue
            try:
                _try_on_one_series(experiment, key)
            except InputError as error:
                raise InputError(f"experiments.{name}.estimators.{key}: {error}") from None
            REHEARSED.mkdir(parents=True, exist_ok=True)
            _mark(experiment, key).touch()
