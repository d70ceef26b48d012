"""Train one network, resuming from its checkpoint if there is one."""

from obscov.study.job import job

import json
from pathlib import Path

import numpy as np
from snakemake.iocontainers import Snakemake

from obscov.io.store import variable
from obscov.networks.recipes import Training
from obscov.networks.training import Checkpoint, train_network
from obscov.study.twin import floor_errors, open_twin

snakemake: Snakemake

if __name__ == "__main__":
    with job(snakemake) as run:
        train, validation = open_twin(run, "train"), open_twin(run, "validation")
        path, training = Path(run.output.network), Training.model_validate(run.params.training)
        key = json.dumps([vars(run.params), len(train), len(validation)], sort_keys=True)
        checkpoint = Checkpoint.beside(path, key)
        network, history = train_network(
            run.params.architecture,
            training,
            train,
            validation,
            run.params.window,
            run.params.tuning,
            checkpoint,
        )
        network.save(path)

        (squared,) = floor_errors(validation, [(network.window, 1)], run.params.tuning)
        floor = variable(
            "group", np.sqrt(squared.mean(axis=0)), "RMSE of the fit to those series' true noise"
        )
        history = history.merge(network.describe_layers()).assign(floor=floor)
        run.write(
            history.assign_attrs(method=run.params.method, repeat=run.params.repeat), run.output.history
        )
        checkpoint.remove()
