"""A network for the user's own model."""

import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import xarray as xr

from obscov.api.keywords import documents
from obscov.api.modelled import checked_model
from obscov.api.places import of_model
from obscov.errors import EstimateWarning, InputError
from obscov.networks.for_model import train_for
from obscov.noise.distance import Falloff
from obscov.options import TrainOptions
from obscov.outputs import check_outputs, python_files
from obscov.systems.python_file import Loaded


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
    system, places = Loaded(model=checked_model(model), stride=options.stride), None
    if options.structure == "isotropic":
        places = of_model(system.model)
        if places is None:
            raise InputError(f"{system.label}: --structure isotropic needs observation_coordinates.")
        Falloff.first_guess(places)  # refuses places that give no distances
    check = train_for(system, places, output, options, progress)
    for failure in check.warnings.splitlines():
        warnings.warn(failure, EstimateWarning, stacklevel=2)
    return check
