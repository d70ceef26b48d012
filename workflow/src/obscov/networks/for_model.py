"""A network for a user's own model: simulate, train, check it on unseen series, and store it."""

import hashlib
import json
import math
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from obscov.arrays import Array
from obscov.covariance.family import Family
from obscov.errors import InputError
from obscov.methods.detrend import Detrend
from obscov.methods.network import Learned
from obscov.networks import need_tensorflow, priors
from obscov.networks.free_runs import SLIGHT, STRONG, Cuts, free_runs
from obscov.networks.loop import Checkpoint, Report
from obscov.networks.recipes import DENOISER, PIECE, recipe_for
from obscov.networks.task import prior_draws
from obscov.networks.training import train_network
from obscov.options import TrainOptions
from obscov.seeds import Seeds
from obscov.systems.base import System
from obscov.twin import floor
from obscov.variables import labelled

if TYPE_CHECKING:
    from obscov.networks.stored import Network

SERIES = {"train": 4096, "validation": 512, "test": 512}
TUNING = 128  # validation series that choose the epoch
METHODS = ("network", "prior mean", "detrend", "floor")
THIRDS = ("small", "middle", "large")


def _simulated(system: System, places: Array | None, options: TrainOptions) -> list[Cuts]:
    """The training, validation and test series."""
    denoiser, seeds = options.architecture == DENOISER, Seeds(options.seed, "user")
    steps = max(options.window, PIECE) if denoiser else options.window
    # The check's runs follow the model exactly, unless the user says that the real system does not.
    kicks = [STRONG] * 3 if options.imperfect else [SLIGHT] * 2 if denoiser else []
    largest_error = math.sqrt(options.variance[1]) if options.variance else 0
    runs = free_runs(system, steps, largest_error, [seeds.stream(f"{split} runs") for split in SERIES], kicks)
    given = options.variance
    ranges = np.outer(given, np.ones(system.H_shape[0])) if given else priors.ranges_for(runs[-1])
    if denoiser:
        family = priors.wide_prior(ranges, options.structure, system, places)
    else:
        family = priors.narrow_prior(ranges, options.structure)
    splits = []
    for (split, count), its_runs in zip(SERIES.items(), runs, strict=True):
        whole_runs = denoiser and split != "test"  # the denoiser cuts its own pieces
        shape = its_runs.shape[:2] if whole_runs else (count, steps)
        splits.append(Cuts.of(system, family, seeds, split, its_runs, shape))
    return splits


def _checked(network: "Network", test: Cuts, prior_mean: Array, window: int) -> xr.Dataset:
    """Each method's errors on series that had no part in the training."""
    from obscov.networks.stored import rmse_by_kind

    family, is_variance = test.family, test.family.is_variance
    squares, log_errors = np.zeros((len(METHODS), len(prior_mean))), []
    for batch, y in test.batches(range(len(test)), 32, window):
        true = test.true_parameters(batch)
        estimates = np.array(
            [
                network.estimate(y)[0],
                np.broadcast_to(prior_mean, true.shape),
                family.fitted(Detrend().covariances(y))[0],
                floor(family, test.noise(batch, window)).parameters,
            ]
        )
        squares += ((estimates - true) ** 2).sum(axis=1) / len(test)
        log_errors.append(np.abs(np.log(estimates[..., is_variance] / true[:, is_variance])))
    rmse = pd.DataFrame([rmse_by_kind(family, row) for row in squares])
    errors = np.concatenate(log_errors, axis=1)
    thirds = np.array_split(test.parameters[:, is_variance].argsort(axis=0), len(THIRDS))
    medians = [np.median(np.take_along_axis(errors, third[None], 1), axis=(1, 2)) for third in thirds]
    return labelled(
        {"rmse": rmse.to_numpy(), "factor": np.exp(medians).T},
        {"method": list(METHODS), "parameter": list(rmse), "size": list(THIRDS)},
        {"series": len(test), "times": window},
    )


def _described(family: Family, updates: int, options: TrainOptions) -> list[str]:
    low, high = (
        " to ".join(dict.fromkeys(f"{end:.3g}" for end in (ends.min(), ends.max()))) for ends in family.ranges
    )
    reads = "any number of" if options.architecture == DENOISER else f"{options.window:,}"
    varies = ", depending on the channel" if " to " in low + high else ""
    return [
        f"Learned a {family.kind} R of {family.p} channel{'s' * (family.p > 1)} from random weights, in {updates:,} "
        f"updates. It reads {reads} times, {options.stride:,} model step{'s' * (options.stride > 1)} apart.",
        f"The least variance that it knows is {low}, and the largest {high}{varies}.",
    ]


def train_for(
    system: System, places: Array | None, output: Path, options: TrainOptions, report: Report | None = None
) -> xr.Dataset:
    """Store a trained network as `output`, and return its check. `places` are the channels', if R is isotropic."""
    architecture, channels = options.architecture, system.H_shape[0]
    code = Learned(architecture=architecture).fingerprint()
    priors.check_channels(channels, options.structure, architecture == DENOISER)
    Checkpoint.beside(output)  # refuses a stranger's file before the work starts
    need_tensorflow("obscov train")

    train, validation, test = _simulated(system, places, options)
    disturbances = {"varying": bool(options.varying), "correlated": bool(options.correlated)}
    training = recipe_for(architecture, channels, options.window, options.effort).model_copy(
        update=disturbances
    )
    settings = [train.family.model_dump(mode="json"), training.model_dump(mode="json"), options.structure]
    runs = hashlib.sha256(train.truth.tobytes()).hexdigest()
    checkpoint = Checkpoint.beside(output, json.dumps([*settings, options.window, options.seed, code, runs]))
    saved = checkpoint.load()
    try:
        network, history = train_network(
            architecture, training, train, validation, train.steps, TUNING, checkpoint, report
        )
        check = _checked(network, test, prior_draws(train, architecture).mean(axis=0), options.window)
        network.record |= {"check": check["rmse"].to_pandas().T.to_dict(), "imperfect": options.imperfect}
        if places is not None:
            network.record["places"] = places.tolist()
        network.save(output)
    except OSError as error:
        raise InputError(f"cannot write {output}: {error.strerror or error}.") from None
    checkpoint.remove()

    notes = [f"Resumed after epoch {len(saved['history']) - 1}."] if saved else []
    notes += _described(train.family, int(history["batches"][-1]), options)
    return check.assign_attrs(notes="\n".join(notes), warnings="\n".join(network.failures()))
