"""Train one network, resuming from its checkpoint if there is one."""

import json
from pathlib import Path

from obscov.estimators.lstm.recipe import LSTM
from obscov.study.job import Job, run
from obscov.study.stages.simulate import open_twin


def main(job: Job) -> None:
    # TensorFlow reads its thread limits when it is imported.
    from obscov.estimators.lstm.adam import Checkpoint
    from obscov.estimators.lstm.network import Network
    from obscov.estimators.lstm.train import Trainer
    from obscov.study.stages.train import describe

    train, validation = open_twin(job, "train"), open_twin(job, "validation")
    key = json.dumps([job.settings, len(train), len(validation)], sort_keys=True)
    checkpoint = Checkpoint(Path(job.output.network).with_suffix(".checkpoint.npz"), key)
    settings = LSTM(**job["estimator"])
    network, history = Trainer(train, validation, settings.window, settings.training, job["tuning"]).run(
        checkpoint
    )
    network.save(job.output.network)
    described = describe(Network.load(job.output.network), history, validation, job["tuning"])
    job.write(described.assign_attrs(method=job["method"]), job.output.history)
    checkpoint.path.unlink()


if __name__ == "__main__":
    run(main, globals()["snakemake"])
