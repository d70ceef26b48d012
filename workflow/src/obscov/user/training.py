"""The paper's method for the user's own model: simulate, train a network, and say how good it is."""

import hashlib
import json
import math
import os
import warnings
from collections.abc import Callable
from numbers import Real
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import numpy as np
import xarray as xr

from obscov.arrays import Array, blocks
from obscov.covariance.diagonal import Diagonal
from obscov.covariance.family import Family
from obscov.covariance.full import AnyCorrelations
from obscov.data.records import FEWEST_TIMES
from obscov.errors import EstimateWarning, InputError
from obscov.estimators.base import Estimate
from obscov.estimators.detrend import Detrend
from obscov.estimators.network import Learned
from obscov.networks.choice import recipe_for
from obscov.seeds import Seeds
from obscov.systems.python_file import Loaded
from obscov.twin.floor import floor
from obscov.twin.free import Cuts, free_runs
from obscov.user.modelled import checked_model
from obscov.user.options import MAX_STRIDE, check_structure, need_tensorflow, whole_number

MAX_WINDOW, MAX_CHANNELS, MOST_FULL = 5_000, 200, 10
SERIES = {"train": 4096, "validation": 512, "test": 512}
TUNING = 128
# An error above this share of the prior mean's counts as no better.
NO_BETTER = 0.9
# De-trending is recommended when the network's error is this many times its own.
BEATEN = 1.2
METHODS = ("network", "prior mean", "detrend", "floor")


def _range(variance: Any) -> tuple[float, float]:
    try:
        low, high = map(float, variance)
    except (TypeError, ValueError):
        low = high = math.nan
    if not (0 <= low < high < math.inf and 1e-30 < high < 1e30):
        raise InputError(f"--variance takes two numbers with 0 <= LOW < HIGH, not {variance!r}.")
    return low, high


def _check_output(output: Path) -> None:
    if output.suffix != ".keras":
        raise InputError(f"{output}: end the network's name in .keras.")
    if not output.parent.is_dir():
        raise InputError(f"{output}: there is no folder {output.parent}.")
    if (output.exists() and not output.is_file()) or not os.access(output.parent, os.W_OK):
        raise InputError(f"{output}: cannot be written. Give the name of a file in a folder of your own.")


def _family(variance: tuple[float, float], structure: str | None, channels: int) -> Family:
    if channels > MAX_CHANNELS:
        raise InputError(f"the model has {channels:,} channels, but a network takes up to {MAX_CHANNELS}.")
    if channels > MOST_FULL and structure == "full":
        raise InputError(f"--structure full takes up to {MOST_FULL} channels, not {channels}. Use diagonal.")
    kind = Diagonal if structure == "diagonal" or not 1 < channels <= MOST_FULL else AnyCorrelations
    return kind(variance=variance).bind(channels, None)


def _errors(estimate: Callable[[Array], tuple[Array, ...]], test: Cuts, prior: Array, window: int) -> Array:
    """The RMSE (method, [variances, correlations]) on series that had no part in the training."""
    family, squares = test.family, []
    for batch in blocks(range(len(test)), 64):
        y = test.observations(batch, window)
        found = [
            estimate(y)[0],
            np.broadcast_to(prior, (len(y), len(prior))),
            Estimate.fitted(family, Detrend().covariances(y)).parameters,
            floor(family, test.noise(batch, window)).parameters,
        ]
        squares.append((np.array(found) - test.true_parameters(batch)) ** 2)
    mean = np.concatenate(squares, axis=1).mean(axis=1)
    kinds = [kind for kind in (family.is_variance, ~family.is_variance) if kind.any()]
    return np.sqrt([mean[:, kind].mean(axis=1) for kind in kinds]).T


def _doubts(rmse: xr.DataArray) -> list[str]:
    network, prior, detrend = (rmse.sel({"method": name}) for name in METHODS[:3])
    doubts = []
    if poor := rmse["parameter"][network > NO_BETTER * prior].values.tolist():
        doubts.append(
            f"The network is no better than the prior's mean at the {' and the '.join(poor)}, so do not use it. "
            "Errors that are tiny beside the signal are hard to learn: try more --effort or a smaller --stride."
        )
    if (network > BEATEN * detrend).all():
        doubts.append("De-trending does better on this model, and `obscov estimate FILE` needs no network.")
    return doubts


def train(
    model: Any,
    *,
    variance: tuple[float, float],
    window: int,
    output: str | os.PathLike[str],
    architecture: str | os.PathLike[str] = "lstm",
    stride: int = 1,
    structure: str | None = None,
    effort: float = 1,
    seed: int = 0,
    progress: Callable[[float], None] | None = None,
) -> xr.Dataset:
    """Train a network that reads R off a model's observations, and store it.

    The network starts from random weights, and learns from series that are simulated with the model. A training that
    was interrupted goes on from its last epoch when it is started again with the same arguments.

    Parameters
    ----------
    model : path or object
        A model file, or any object that has its names.
    variance : (float, float)
        The range that holds every channel's error variance.
    window : int
        The number of times that the network reads at once.
    output : path
        The `.keras` file to write. `estimate` takes it as its `network`.
    architecture : "lstm" or path
        The paper's network, or a `.py` file whose function `build(channels, outputs)` returns a Keras model.
    stride : int
        The model steps between two observations.
    structure : {"full", "diagonal"}, optional
        By default full, and diagonal for more than 10 channels.
    effort : float
        A factor on the length of the training.
    seed : int
        Varies the simulated series and the first weights.
    progress : callable, optional
        It is called with the share of the training that is done.

    Returns
    -------
    xarray.Dataset
        The `rmse` (method, parameter) on unseen series of the network, of the prior's mean, of de-trending, and of
        the floor, which is the fit to the true errors.

    Examples
    --------
    >>> errors = obscov.train("examples/lorenz63.py", variance=(1, 20), window=25, output="net.keras", effort=0.002)
    >>> errors.method.values.tolist()
    ['network', 'prior mean', 'detrend', 'floor']
    """
    variance, output = _range(variance), Path(output)
    whole_number(window, "window", FEWEST_TIMES, MAX_WINDOW)
    whole_number(stride, "stride", 1, MAX_STRIDE)
    whole_number(seed, "seed", 0, 2**32)
    check_structure(structure)
    if not (isinstance(effort, Real) and 0 < float(effort) <= 1000):
        raise InputError(f"--effort must be above 0 and at most 1,000, not {effort!r}.")
    _check_output(output)
    system = Loaded(model=checked_model(model), stride=int(stride))
    family, window = _family(variance, structure, system.H_shape[0]), int(window)
    method = Learned(architecture=os.fspath(architecture))
    training, code = (
        recipe_for(family, window, float(effort), method.training if method.is_own else None),
        method.fingerprint(),
    )
    need_tensorflow("obscov train")
    from obscov.networks.checkpoint import Checkpoint

    seeds = Seeds(int(seed), "user")
    runs = free_runs(system, window, math.sqrt(variance[1]), [seeds.stream(f"{one} runs") for one in SERIES])
    learn, validation, test = (
        Cuts.of(some, window, count, family, seeds, split)
        for some, (split, count) in zip(runs, SERIES.items(), strict=True)
    )
    settings = [
        family.model_dump(mode="json"),
        training.model_dump(mode="json"),
        window,
        int(seed),
        *[code] * bool(code),
    ]
    key = json.dumps([*settings, hashlib.sha256(learn.runs.tobytes()).hexdigest()])
    checkpoint = Checkpoint(output.with_suffix(".checkpoint.npz"), key)
    saved = checkpoint.load()
    trainer = resolve_name(method.trainer)(learn, validation, window, training, TUNING, method.architecture)
    try:
        network, history = trainer.run(checkpoint, progress)
        network.save(output)
    except OSError as error:
        raise InputError(f"cannot write {output}: {error.strerror or error}.") from None
    errors = _errors(network.estimate, test, learn.parameters.mean(axis=0), window)
    checkpoint.path.unlink(missing_ok=True)

    labels = {"method": list(METHODS), "parameter": ["variances", "correlations"][: errors.shape[1]]}
    rmse = xr.DataArray(errors, labels, attrs={"long_name": "root-mean-square error on unseen series"})
    assert history.updates is not None
    notes = [f"Resumed after epoch {len(saved['history']) - 1}."] if saved else []
    notes.append(
        f"Learned a {family.kind} R of {family.p} channel{'s' * (family.p > 1)} from random weights, in "
        f"{history.updates[-1]:,} updates. It reads {window:,} times, {stride:,} model step{'s' * (stride > 1)} apart."
    )
    for doubt in (doubts := _doubts(rmse)):
        warnings.warn(doubt, EstimateWarning, stacklevel=2)
    attributes = {"series": len(test), "notes": "\n".join(notes), "warnings": "\n".join(doubts)}
    return xr.Dataset({"rmse": rmse}, attrs=attributes)
