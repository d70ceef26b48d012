"""The settings of JEDI's UFO, as YAML: the standard deviations, their ramp, and their correlation between places.

The keys and the definitions of the lengths are those of UFO's AssignError, ObsErrorModelRamp, ObsErrorDiffusion and
ObsErrorWithinGroupCov.
"""

import textwrap
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import yaml

from obscov.errors import InputError
from obscov.log import listed
from obscov.outputs import YAML_COMMENT
from obscov.result.handover.labels import one_matrix

RADIANCE = "brightnessTemperature"
# Gaspari and Cohn's function, whose length in UFO is the distance at which it ends, is 1/e at this share of that.
GASPARI_COHN = 0.40438
NORMALISATIONS = 10_000  # what JEDI's manual advises for the diffusion
MISFIT, NUGGET, UNLIKE = (
    0.1,
    0.1,
    1.3,
)  # from which on a ramp, a nugget left out and lengths that differ are named
# The names of the usual columns in IODA, and their units there.
COLUMNS = {
    "pressure": ("MetaData/pressure", 100),
    "lat": ("MetaData/latitude", 1),
    "lon": ("MetaData/longitude", 1),
}
Settings = dict[str, Any]


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        """An anchor's name could meet another in the file that this is pasted into."""
        return True


def _rounded(values: Any) -> Any:
    return np.vectorize(lambda x: float(f"{x:.6g}"))(values).tolist()


def _ramp(result: xr.Dataset, channels: Settings) -> Settings:
    key = result[result.attrs["varying"]].attrs["long_name"]
    name, unit = COLUMNS.get(key.casefold(), (key if "/" in key else f"MetaData/{key}", 1))
    options = {"xvar": {"name": name}} | {
        part: _rounded(result[f"ramp_{part}"].values * (unit if part[0] == "x" else 1))
        for part in ("x0", "x1", "err0", "err1")
    }
    return {
        "error function": {"name": "ObsFunction/ObsErrorModelRamp", **channels, "options": channels | options}
    }


def _assignment(result: xr.Dataset, variable: str, numbers: list[int]) -> Settings:
    """The filter for one variable, whose channels are in the order of their numbers."""
    channels = {"channels": ", ".join(map(str, numbers))} if numbers else {}
    if "varying" in result.attrs:
        errors = _ramp(result, channels)
    else:
        deviations = _rounded(np.sqrt(np.diag(result["R"])))
        errors = {"error parameter vector": deviations} if numbers else {"error parameter": deviations[0]}
    action = {"name": "assign error"} | errors
    return {
        "filter": "Perform Action",
        "filter variables": [{"name": variable, **channels}],
        "action": action,
    }


def _check_ramps(result: xr.Dataset, caveats: list[str]) -> None:
    key, names = result.attrs["varying"], result["channel"].values
    if "ramp_x0" not in result:
        raise InputError(
            f"--format yaml: UFO's ramp follows a column of numbers, and not {key}. Write -o R.csv."
        )
    if (unknown := np.isnan(result["ramp_x0"].values)).any():
        raise InputError(
            f"--format yaml: there is no ramp for {listed(names[unknown])}. Leave that out with --exclude."
        )
    if (poor := result["ramp_misfit"].values > MISFIT).any():
        caveats.append(
            f"The ramp does not follow the deviation of {listed(names[poor])}: it is off by up to "
            f"{float(np.expm1(result['ramp_misfit'].max())):.0%} on average."
        )


def _covariance_model(result: xr.Dataset, variable: str, caveats: list[str]) -> Settings:
    """Diffusion has a nugget, but takes only one channel."""
    along, lengths, nuggets = result.attrs["correlated"], result["length"].values, result["nugget"].values
    if (nuggets == 1).all():
        return {"covariance model": "diagonal"}
    if result.attrs["separation_unit"] not in ("km", "hPa"):
        caveats.append(
            f"UFO has no model of a correlation in {result.separation_unit}. Thin the observations instead."
        )
        return {}
    if (unknown := np.isnan(lengths)).any():
        raise InputError(
            f"--format yaml: UFO takes one length for all channels, and {listed(result['channel'].values[unknown])} "
            "has none. Leave that out with --exclude, or leave out --correlated."
        )
    length = np.exp(np.log(lengths).mean()) * (1000 if along == "distance" else 100)
    if along == "distance" and len(lengths) == 1:
        return {
            "covariance model": "diffusion",
            "correlation variable names": [variable],
            "correlation lengthscale": _rounded(length / 2**0.5),
            "as gaussian": True,
            "diagonal loading": _rounded(nuggets[0]),
            "normalization iterations": NORMALISATIONS,
        }
    caveats.append(
        "UFO correlates only the observations of one record, so set `obsgrouping` in the obs space."
    )
    if nuggets.max() > NUGGET:
        caveats.append(
            f"This model of UFO's has no nugget, so it overstates the correlation: up to {nuggets.max():.0%} of the "
            "variance is not correlated." + " For a single channel, the file has one." * (along == "distance")
        )
    if lengths.max() > UNLIKE * lengths.min():
        caveats.append(
            f"The lengths differ {lengths.max() / lengths.min():.1f}-fold, and the file has their mean."
        )
    return {
        "covariance model": "within group covariances",
        **(
            {"distance function": "haversine"}
            if along == "distance"
            else {"correlation variable names": ["pressure"]}
        ),
        "correlation function": "gc99",
        "correlation lengthscale": _rounded(length / GASPARI_COHN),
    }


def write_yaml(result: xr.Dataset, path: Path) -> list[str]:
    """Keys of one observer. It returns what the user should know about them, which the file starts with too."""
    (result, numbers, R), caveats = one_matrix(result, "yaml"), list[str]()
    names = [RADIANCE] if numbers else list(map(str, result["channel"].values))
    if "varying" in result.attrs:
        _check_ramps(result, caveats)
    parts = [np.argsort(numbers)] if numbers else np.arange(len(R))[:, None]
    filters = [
        _assignment(result.isel(channel=part, channel_2=part), name, sorted(numbers or []))
        for name, part in zip(names, parts, strict=True)
    ]
    model = _covariance_model(result, names[0], caveats) if "correlated" in result.attrs else {}
    said = [
        f"{YAML_COMMENT} Format version 1.",
        *caveats,
    ]
    if np.triu(R, 1).any():
        said.append("The correlations between the channels are not here: --format jedi writes them.")
    with path.open("w", encoding="utf-8") as file:
        file.writelines(
            f"# {line}\n"
            for text in said
            for line in textwrap.wrap(text.encode("ascii", "replace").decode(), 110)
        )
        settings = ({"obs error": model} if model else {}) | {"obs filters": filters}
        yaml.dump(settings, file, _Dumper, sort_keys=False, default_flow_style=None)
    return caveats
