"""A network for the user's own model: simulate, train, check it on unseen series, and store it."""

import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from obscov.api.coordinates import of_model
from obscov.api.keywords import documents
from obscov.api.modelled import checked_model
from obscov.arrays import Array
from obscov.errors import EstimateWarning, InputError
from obscov.methods.detrend import Detrend
from obscov.methods.network import Learned
from obscov.networks import need_tensorflow
from obscov.networks.free_runs import MOST_FULL, simulated
from obscov.networks.recipes import DENOISER, Training, recipe_for
from obscov.networks.training import Checkpoint, train_network
from obscov.noise.distance import Falloff
from obscov.options import TrainOptions
from obscov.outputs import check_outputs, python_files
from obscov.systems.model_file import Model
from obscov.twin import Twin, floor
from obscov.userfile import fingerprint
from obscov.variables import labelled

MAX_CHANNELS = 200
TUNING = 128  # validation series that choose the epoch
METHODS = ("network", "prior mean", "detrend", "floor")
THIRDS = ("small", "middle", "large")


def _checked_places(system: Model, options: TrainOptions) -> Array | None:
    """Refuse a model or a structure that the architecture cannot learn. An isotropic R needs the channels' places."""
    channels, denoiser = system.H_shape[0], options.architecture == DENOISER
    if channels > MAX_CHANNELS:
        raise InputError(f"the model has {channels:,} channels, but a network takes up to {MAX_CHANNELS}.")
    if channels > MOST_FULL and options.structure == "full" and not denoiser:
        raise InputError(f"--structure full takes up to {MOST_FULL} channels. Use diagonal, or the denoiser.")
    if options.structure != "isotropic":
        return None
    places = of_model(system)
    if places is None:
        raise InputError(f"{system.label}: --structure isotropic needs observation_coordinates.")
    Falloff.first_guess(places)  # refuses places that give no distances
    if not denoiser:
        raise InputError("--structure isotropic goes with the denoiser.")
    return places


def _checked(estimate: Callable[[Array], Any], test: Twin, window: int) -> xr.Dataset:
    """Each method's errors on series that had no part in the training."""
    from obscov.networks.stored import rmse_by_kind

    family, is_variance, prior_mean = test.family, test.family.is_variance, test.parameters.mean(axis=0)
    squares, log_errors = np.zeros((len(METHODS), len(prior_mean))), []
    for batch, y in test.batches(range(len(test)), 32, window):
        true = test.true_parameters(batch)
        detrended, best = family.fitted(Detrend().covariances(y)), floor(family, test.noise(batch, window))
        estimates = np.array(np.broadcast_arrays(estimate(y)[0], prior_mean, detrended[0], best.parameters))
        squares += ((estimates - true) ** 2).sum(axis=1) / len(test)
        log_errors.append(np.abs(np.log(estimates[..., is_variance] / true[:, is_variance])))
    rmse = pd.DataFrame([rmse_by_kind(family, row) for row in squares])
    errors = np.concatenate(log_errors, axis=1)
    thirds = np.array_split(test.parameters[:, is_variance].argsort(axis=0), len(THIRDS))
    medians = [np.median(np.take_along_axis(errors, third[None], 1), axis=(1, 2)) for third in thirds]
    arrays = {"rmse": rmse.to_numpy(), "factor": np.exp(medians).T}
    coords = {"method": list(METHODS), "parameter": list(rmse), "size": list(THIRDS)}
    return labelled(arrays, coords, {"series": len(test), "times": window})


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
    if output.suffix != ".keras":
        raise InputError(f"{output}: end the network's name in .keras.")
    check_outputs({"network": output}, python_files(model, options.architecture), options.force)
    system, architecture = checked_model(model, options.stride), options.architecture
    places, code = _checked_places(system, options), Learned(architecture=architecture).fingerprint()
    Checkpoint.beside(output).load()  # refuses a stranger's file before the work starts
    need_tensorflow("obscov train")

    splits, steps = simulated(system, places, options)
    series, validation, correction = splits["train"], splits["validation"], splits.get("correction")
    family, recipe = series.family, recipe_for(architecture, series.channels, options.window, options.effort)
    if code:  # the user's own architecture, which may turn out not to be storable
        from obscov.networks.window import rehearse

        rehearse(architecture, steps, series.channels, len(family.groups))
    training = Training(**recipe, varying=bool(options.varying), correlated=bool(options.correlated))
    settings = repr([family, training, options.window, options.seed, code]).encode()
    checkpoint = Checkpoint.beside(output, fingerprint([], settings, series.truth.tobytes()))
    saved = checkpoint.load()
    try:
        network, history = train_network(
            architecture, training, series, validation, steps, TUNING, checkpoint, progress, correction
        )
        check = _checked(network.estimate, splits["test"], options.window)
        network.record |= {"check": check["rmse"].to_pandas().T.to_dict(), "imperfect": not options.perfect}
        if places is not None:
            network.record["places"] = places.tolist()
        network.save(output)
    except OSError as error:
        raise InputError(f"cannot write {output}: {error.strerror or error}.") from None
    checkpoint.remove()

    notes = [f"Resumed after epoch {len(saved['history']) - 1}."] if saved else []
    reads = "any number of" if architecture == DENOISER else options.window
    low, high = family.variance
    notes.append(
        f"Learned a {family.kind} R with variances from {low:.3g} to {high:.3g} in {history['batches'][-1].item():,} "
        f"updates. The network reads {reads} times, with --stride {options.stride}."
    )
    for failure in network.failures():
        warnings.warn(failure, EstimateWarning, stacklevel=2)
    return check.assign_attrs(notes="\n".join(notes), warnings="\n".join(network.failures()))
