"""A network for the user's own model: simulate, train, and say how good it is."""

import hashlib
import json
import math
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from obscov.api.keywords import documents
from obscov.api.modelled import checked_model
from obscov.api.options import need_tensorflow
from obscov.api.places import of_model
from obscov.arrays import Array, blocks
from obscov.covariance.by_distance import Falloff
from obscov.covariance.family import Family
from obscov.errors import EstimateWarning, InputError
from obscov.methods.detrend import Detrend
from obscov.methods.network import DENOISER, Learned
from obscov.networks import priors
from obscov.networks.choice import recipe_for
from obscov.options import TrainOptions
from obscov.outputs import check_outputs, python_files
from obscov.seeds import Seeds
from obscov.systems.python_file import Loaded
from obscov.twin import floor
from obscov.twin.free import SLIGHT, STRONG, Cuts, free_runs

if TYPE_CHECKING:
    from obscov.networks.stored import Stored

SERIES = {"train": 4096, "validation": 512, "test": 512}
TUNING = 128
METHODS = ("network", "prior mean", "detrend", "floor")
THIRDS = ("small", "middle", "large")


def _errors(network: "Stored", test: Cuts, prior: Array, window: int) -> xr.Dataset:
    """Each method's errors on series that had no part in the training."""
    from obscov.networks.stored import by_kind

    family, squares, logs = test.family, np.zeros((len(METHODS), len(prior))), []
    is_variance = family.is_variance
    for batch in blocks(range(len(test)), 32):
        y, true = test.observations(batch, window), test.true_parameters(batch)
        found = np.array(
            [
                network.estimate(y)[0],
                np.broadcast_to(prior, true.shape),
                family.fitted(Detrend().covariances(y))[0],
                floor(family, test.noise(batch, window)).parameters,
            ]
        )
        squares += ((found - true) ** 2).sum(axis=1) / len(test)
        logs.append(np.abs(np.log(found[..., is_variance] / true[:, is_variance])))
    rmse, errors = pd.DataFrame([by_kind(family, row) for row in squares]), np.concatenate(logs, axis=1)
    thirds = np.array_split(test.parameters[:, is_variance].argsort(axis=0), len(THIRDS))
    typical = [np.median(np.take_along_axis(errors, some[None], 1), axis=(1, 2)) for some in thirds]
    return xr.Dataset(
        {
            "rmse": (("method", "parameter"), rmse, {"long_name": "root-mean-square error on unseen series"}),
            "factor": (
                ("method", "size"),
                np.exp(typical).T,
                {"long_name": "median factor by which a variance is off, in each third of the range"},
            ),
        },
        {"method": list(METHODS), "parameter": list(rmse), "size": list(THIRDS)},
    )


def _described(family: Family, updates: int, window: int | None, stride: int) -> list[str]:
    low, high = (
        " to ".join(dict.fromkeys(f"{end:.3g}" for end in (ends.min(), ends.max()))) for ends in family.ranges
    )
    reads = f"{window:,} times" if window else "any number of times"
    return [
        f"Learned a {family.kind} R of {family.p} channel{'s' * (family.p > 1)} from random weights, in "
        f"{updates:,} updates. It reads {reads}, {stride:,} model step{'s' * (stride > 1)} apart.",
        f"The least variance that it knows is {low}, and the largest {high}"
        + ", depending on the channel" * (" to " in low + high)
        + ".",
    ]


@documents(TrainOptions)
def train(
    model: Any,
    *,
    output: str | os.PathLike[str],
    progress: Callable[[float], None] | None = None,
    **keywords: Any,
) -> xr.Dataset:
    """Train a network that reads R off a model's observations, and store it.

    The network starts from random weights, and learns from series that are simulated with the model. A training that
    was interrupted goes on from its last epoch when it is started again with the same arguments.

    Parameters
    ----------
    model : path or object
        A model file, or any object that has its names.
    output : path
        The `.keras` file to write. `estimate` takes it as its `network`.
    progress : callable, optional
        It is called with the share of the training that is done.

    Returns
    -------
    xarray.Dataset
        The `rmse` (method, parameter) on unseen series of the network, of the prior's mean, of de-trending, and of
        the floor, which is the fit to the true errors. `factor` (method, size) is the median factor by which a
        variance is off, for the small, the middle and the large ones.

    Examples
    --------
    >>> errors = obscov.train("examples/lorenz63.py", output="net.keras", effort=0.002)
    >>> errors.method.values.tolist()
    ['network', 'prior mean', 'detrend', 'floor']
    """
    options, output = TrainOptions.of(keywords), Path(output)
    variance, window, stride, structure = options.variance, options.window, options.stride, options.structure
    architecture, imperfect, effort, seed = (
        options.architecture,
        options.imperfect,
        options.effort,
        options.seed,
    )
    if output.suffix != ".keras":
        raise InputError(f"{output}: end the network's name in .keras.")
    check_outputs({"network": output}, python_files(model, architecture), options.force)
    system = Loaded(model=checked_model(model), stride=int(stride))
    method, window = Learned(architecture=os.fspath(architecture)), int(window)
    code, denoiser = method.fingerprint(), method.architecture == DENOISER
    priors.check_channels(system.H_shape[0], structure, denoiser)
    asked = {"varying": options.varying, "correlated": options.correlated}
    if (places := of_model(system.model) if structure == "isotropic" else None) is not None:
        Falloff.first_guess(places)
    elif structure == "isotropic":
        raise InputError(f"{system.label}: --structure isotropic needs observation_coordinates.")
    need_tensorflow("obscov train")
    from obscov.networks.checkpoint import Checkpoint
    from obscov.networks.denoiser.reading import PIECE

    seeds, steps = Seeds(int(seed), "user"), max(window, PIECE) if denoiser else window
    rngs = [seeds.stream(f"{split} runs") for split in SERIES]
    noises = [STRONG] * 3 if imperfect else [SLIGHT] * 2 * denoiser
    runs = free_runs(system, steps, math.sqrt(variance[1]) if variance else 0, rngs, noises)
    ranges = np.outer(variance, np.ones(system.H_shape[0])) if variance else priors.ranges_for(runs[-1])
    family = (
        priors.wide_prior(ranges, structure, system, places)
        if denoiser
        else priors.narrow_prior(ranges, structure)
    )
    training = recipe_for(
        family, window, float(effort), None if method.architecture == "lstm" else method.training
    ).model_copy(update={option: bool(value) for option, value in asked.items()})
    shapes = {split: (steps, count) for split, count in SERIES.items()}
    if denoiser:  # it cuts its own pieces from whole runs
        steps = runs[0].shape[1]
        shapes |= {
            split: (steps, len(some)) for split, some in zip(("train", "validation"), runs, strict=False)
        }
    learn, validation, test = (
        Cuts.of(some, *shapes[split], family, seeds, split) for split, some in zip(SERIES, runs, strict=True)
    )
    settings = [
        family.model_dump(mode="json"),
        training.model_dump(mode="json"),
        window,
        int(seed),
        *[code] * bool(code),
        *[structure] * (places is not None),
    ]
    key = json.dumps([*settings, hashlib.sha256(learn.runs.tobytes()).hexdigest()])
    checkpoint = Checkpoint(output.with_suffix(".checkpoint.npz"), key)
    saved = checkpoint.load()
    trainer = resolve_name(method.trainer)(learn, validation, steps, training, TUNING, method.architecture)
    try:
        network, history = trainer.run(checkpoint, progress)
        result = _errors(network, test, trainer.prior.mean(axis=0), window)
        network.record["check"] = result["rmse"].to_pandas().T.to_dict()
        network.record |= {} if places is None else {"places": places.tolist()}
        network.record["imperfect"] = bool(imperfect)
        network.save(output)
    except OSError as error:
        raise InputError(f"cannot write {output}: {error.strerror or error}.") from None
    checkpoint.path.unlink(missing_ok=True)

    notes = [f"Resumed after epoch {len(saved['history']) - 1}."] if saved else []
    notes += _described(family, history.updates[-1], None if denoiser else window, stride)
    for doubt in (doubts := network.failures()):
        warnings.warn(doubt, EstimateWarning, stacklevel=2)
    return result.assign_attrs(
        series=len(test), times=window, notes="\n".join(notes), warnings="\n".join(doubts)
    )
