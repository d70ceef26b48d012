"""Train one network, resuming from its checkpoint if there is one."""

import json
from pathlib import Path

from obscov.estimators.lstm.recipe import LSTM
from obscov.study.job import Job, run
from obscov.study.params.methods import TrainLSTM
from obscov.study.stages.simulate import open_twin


def main(job: Job) -> None:
    # TensorFlow reads its thread limits when it is imported.
    from obscov.estimators.lstm.adam import Checkpoint
    from obscov.estimators.lstm.network import Network
    from obscov.estimators.lstm.train import Trainer
    from obscov.study.stages.train import describe

    params = job.params(TrainLSTM)
    train, validation = open_twin(job, params, "train"), open_twin(job, params, "validation")
    key = json.dumps([job.settings, len(train), len(validation)], sort_keys=True)
    checkpoint = Checkpoint(Path(job.output.network).with_suffix(".checkpoint.npz"), key)
    settings = params.estimator
    assert isinstance(settings, LSTM)
    network, history = Trainer(train, validation, settings.window, settings.training, params.tuning).run(
        checkpoint
    )
    network.save(job.output.network)
    described = describe(Network.load(job.output.network), history, validation, params.tuning)
    job.write(described.assign_attrs(method=params.method), job.output.history)
    checkpoint.path.unlink()


if __name__ == "__main__":
    run(main, globals()["snakemake"])
