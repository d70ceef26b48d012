"""R in the forms that operational systems read: GSI's Rcov, JEDI's covariances, and the YAML of JEDI's UFO.

The keys of the YAML and the definitions of its lengths are those of UFO's AssignError, ObsErrorModelRamp,
ObsErrorDiffusion and ObsErrorWithinGroupCov.
"""

import re
import textwrap
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import yaml

from obscov.arrays import Array
from obscov.errors import InputError, listed
from obscov.io.names import plain
from obscov.outputs import YAML_COMMENT
from obscov.result.dataset import errors_persist
from obscov.result.verdict import UNDETERMINED, VERDICTS, grades

_WORD = r"ch|chan|channel|band|bt|tb|radiance|brightness[ _]?temperature"
_CHANNEL_NUMBER = re.compile(
    rf"(?:(?P<before>.*?[\W_]|.*(?=(?-i:C)h))??(?:(?:{_WORD})[\W_]*){{1,2}})?(?P<number>\d{{1,9}})(?:\.0*)?"
    r"(?P<after>\s*[(\[].*|[ _][a-z]+)?",
    re.I,
)
# JEDI's variables are single words. These are the names that a lone column of departures gets.
_VARIABLE = re.compile(r"(?!(omb|oma|o_b|fg_depar|innovation|observation|value)$)[a-z]\w*", re.I | re.ASCII)


def channel_numbers(names: list[str]) -> list[int] | None:
    """The numbers in names that are numbers, or that differ only in a number after a word such as ch or Tb."""
    matches = list(filter(None, (_CHANNEL_NUMBER.fullmatch(name.strip()) for name in names)))
    numbers = [int(match["number"]) for match in matches]
    alike = len({((match["before"] or "").lower(), (match["after"] or "").lower()) for match in matches}) == 1
    return numbers if alike and len(set(numbers)) == len(names) else None


def _of_input(result: xr.Dataset, name: str) -> list[str]:
    """What the files of departures stated under this name."""
    return result.attrs.get(f"input_{name}", "").splitlines()


def _verdicts_in_words(result: xr.Dataset) -> str:
    """Every channel's name, after its verdict."""
    names, verdicts = result["channel"].values, result["verdict"].values
    groups = {verdict: names[verdicts == verdict] for verdict in VERDICTS if verdict in verdicts}
    return "; ".join(f"{verdict}: {', '.join(map(str, own))}" for verdict, own in groups.items())


def one_matrix(
    result: xr.Dataset, form: str, caveats: list[str]
) -> tuple[xr.Dataset, list[int] | None, Array]:
    """The result without strata and undetermined channels, the channels' numbers if they have any, and R.

    The result's attribute `verdict` names all channels, also those that were left out.
    """
    strata = result["R"].dims[:-2]
    if any(result.sizes[key] > 1 for key in strata):
        raise InputError(
            f"--format {form} holds one R, and --by gives several. Choose one stratum with --where."
        )
    names, jedi = [str(name) for name in result["channel"].values], form != "gsi"
    needs = f"--format {form} needs the channel numbers of one instrument"
    needs += ", or JEDI's names of variables" if jedi else ""
    if not result.attrs["channels_named"]:
        raise InputError(f"{needs}, and the input has none.")
    numbers, codes = channel_numbers(names), result.attrs.get("channel_codes")
    if codes or not (numbers or (jedi and all(map(_VARIABLE.fullmatch, names)))):
        raise InputError(
            f"{needs}, and these are {f'{codes}: ' if codes else ''}{listed(names)}. -o R.csv takes any names."
        )
    result = result.isel(dict.fromkeys(strata, 0))
    kept = grades(result) != UNDETERMINED
    unknown = listed(result["channel"].values[~kept])
    if not kept.any():
        raise InputError(
            f"--format {form}: R is undetermined for {unknown}, so no channel is left to write. "
            "Run without this output to see the cause, or write -o R.csv for the upper limits."
        )
    if unknown:
        caveats.append(
            f"The file leaves out {unknown}, whose R is undetermined. Set those errors by other means."
        )
    result = result.isel(channel=kept, channel_2=kept).assign_attrs(verdict=_verdicts_in_words(result))
    return result, numbers and list(compress(numbers, kept)), result["R"].values


def write_gsi(result: xr.Dataset, path: Path) -> list[str]:
    """GSI's Rcov: three Fortran records, little-endian, with channel numbers as GSI reads them since October 2021."""
    caveats, total, p = list[str](), result.attrs.get("instrument_channels", 0), result.sizes["channel"]
    # GSI misplaces the rows of R if the file has channels that satinfo does not assimilate.
    monitored = np.isin(result["channel"].values.astype(str), _of_input(result, "monitored"))
    names = listed(result["channel"].values[monitored])
    if monitored.all():
        raise InputError(
            f"--format gsi: satinfo does not assimilate {names}, so no channel is left to write."
        )
    if names:
        caveats.append(
            f"The file leaves out {names}, which GSI would misread until satinfo assimilates them."
        )
    elif "input_monitored" not in result.attrs:
        caveats.append("GSI misreads this file unless satinfo assimilates all its channels. See --exclude.")
    _, numbers, R = one_matrix(result.isel(channel=~monitored, channel_2=~monitored), "gsi", caveats)
    if total < p:
        cause = f"{total} is fewer than the {p} of R" if total else "the input does not say"
        raise InputError(
            f"--format gsi needs the number of all the instrument's channels in satinfo, used or not, and {cause}. "
            "With too few, GSI writes out of bounds. Give it with --total-channels."
        )
    order, sizes = np.argsort(numbers or []), [len(R), total, 8]
    records = np.array(sizes, "<i4"), np.array(numbers, "<i4")[order], R[np.ix_(order, order)].astype("<f8")
    with path.open("wb") as file:
        for record in records:
            length = record.nbytes.to_bytes(4, "little")
            file.write(length + record.tobytes() + length)
    return caveats


def write_jedi(result: xr.Dataset, path: Path) -> list[str]:
    """Write the input of UFO's "cross variable covariances". Returns what the user should know about the file."""
    import netCDF4

    caveats = list[str]()
    result, numbers, R = one_matrix(result, "jedi", caveats)
    with np.errstate(all="ignore"):
        R = R.astype(np.float32)
        C = R / np.outer(*[np.sqrt(np.diag(R))] * 2)
    if not np.isfinite(C).all() or np.linalg.eigvalsh(C.astype(float))[0] < len(R) * np.finfo(np.float32).eps:
        raise InputError(
            "R is not positive definite in the single precision that JEDI reads. Give --max-condition."
        )
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts({name: value for name, value in result.attrs.items() if name != "Conventions"})
        if numbers:
            dim = file.createDimension("nchannels", len(R)).name
            file.createVariable("channels", "i4", (dim,))[:] = numbers
        else:
            dim = file.createDimension("nvars", len(R)).name
            file.createVariable("variables", str, (dim,))[:] = result["channel"].values.astype(object)
        file.createVariable("obserror_covariances", "f4", (dim, dim))[:] = R
    unchanged = "" if np.count_nonzero(R) > len(R) else " This R has none, so the file changes nothing."
    return [
        *caveats,
        f"JEDI takes only the correlations from this file.{unchanged} --format yaml writes the standard deviations.",
    ]


RADIANCE = "brightnessTemperature"  # what channels are of, unless the input says otherwise
HIGHEST_HPA = 2000  # a pressure of no stated unit is in Pa if it goes beyond this
# Gaspari and Cohn's function, whose length in UFO is the distance at which it ends, is 1/e at this share of that.
GASPARI_COHN = 0.40438
NORMALISATIONS = 10_000  # what JEDI's manual advises for the diffusion
# A caveat is given from this misfit of a ramp on, from this nugget left out, and from this ratio of lengths.
MISFIT, NUGGET, UNLIKE = 0.1, 0.1, 1.3
# IODA's names, and the plain names of the same columns in GSI's files and in tables.
COLUMNS = {
    "latitude": "lat",
    "longitude": "long?",
    "pressure": "(air|reference)_pressure|press?|plev",
    "height": "height",
    "stationElevation": "station_elevation",
    "heightOfSurface": "elevation",
    "sensorZenithAngle": "sat_zenith_angle",
    "sensorAzimuthAngle": "sat_azimuth_angle",
    "solarZenithAngle": "sol_zenith_angle",
    "solarAzimuthAngle": "sol_azimuth_angle",
    "sensorScanPosition": "scan_position",
    "sensorViewAngle": "scan_angle",
    "waterAreaFraction": "water_fraction",
    "landAreaFraction": "land_fraction",
    "seaIceFraction": "ice_fraction",
    "snowCoverFraction": "snow_fraction",
}
FILTERS = (
    "`obs filters` cannot stand beside `obs pre filters`, `obs prior filters` or `obs post filters`. If the observer "
    "has those, put these filters in one of them."
)
Settings = dict[str, Any]


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        """An anchor's name could meet another in the file that this is pasted into."""
        return True


def _rounded(values: Any) -> Any:
    return np.vectorize(lambda x: float(f"{x:.6g}"))(values).tolist()


def _ramp_key(result: xr.Dataset, caveats: list[str]) -> tuple[str, float]:
    """The name of the key of --varying in IODA, and the factor that takes the key to its unit there."""
    key = result[result.attrs["varying"]]
    columns = result.attrs.get("input_varying_column", key.attrs["long_name"]).split("\n")
    names = set[str]()
    for column in columns:
        bare = plain(column.split("@")[0])
        known = [name for name, own in COLUMNS.items() if re.fullmatch(f"{own}|{plain(name)}", bare)]
        if re.fullmatch(r"\w+/\w+", column):
            names.add(column)
        elif known:
            names.add(f"MetaData/{known[0]}")
        elif column.isidentifier() and not re.search(
            "GSI|ODB|DART|IODA", result.attrs.get("input_formats", "")
        ):
            names.add(f"MetaData/{column}")
            caveats.append(f"The obs space must have MetaData/{column}, in the same letter case and unit.")
        else:
            raise InputError(
                f"--format yaml: {listed([key.attrs['long_name']])} is no variable of a location that IODA is known to "
                "have. Give --varying one of an IODA file, or a table's column under IODA's name; or write -o R.csv."
            )
    in_hectopascals = names == {"MetaData/pressure"} and key.max() <= HIGHEST_HPA
    factors = _of_input(result, "varying_factor") or ["100" if in_hectopascals else "1"]
    if len(names) > 1 or len(factors) > 1:
        raise InputError(
            f"--format yaml: the files differ in the name or unit of {listed(columns)}. Make them agree."
        )
    return names.pop(), float(factors[0])


def _ramp(result: xr.Dataset, channels: Settings, name: str, unit: float) -> Settings:
    options = {"xvar": {"name": name}} | {
        part: _rounded(result[f"ramp_{part}"].values * (unit if part[0] == "x" else 1))
        for part in ("x0", "x1", "err0", "err1")
    }
    return {
        "error function": {"name": "ObsFunction/ObsErrorModelRamp", **channels, "options": channels | options}
    }


def _assignment(
    result: xr.Dataset, variable: str, numbers: list[int], key: tuple[str, float] | None
) -> Settings:
    """The filter for one variable, whose channels are in the order of their numbers. A ramp goes along the `key`."""
    channels = {"channels": ", ".join(map(str, numbers))} if numbers else {}
    if key:
        errors = _ramp(result, channels, *key)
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
    unknown, poor = np.isnan(result["ramp_x0"].values), result["ramp_misfit"].values > MISFIT
    if unknown.any():
        raise InputError(
            f"--format yaml: there is no ramp for {listed(names[unknown])}. Leave that out with --exclude."
        )
    if poor.any():
        caveats.append(
            f"The ramp does not follow the deviation of {listed(names[poor])}: it is off by up to "
            f"{float(np.expm1(result['ramp_misfit'].max())):.0%} on average."
        )


def _covariance_model(result: xr.Dataset, variable: str, caveats: list[str]) -> Settings:
    """Diffusion has a nugget, but takes only one channel."""
    along, lengths, nuggets = result.attrs.get("correlated"), result["length"].values, result["nugget"].values
    if (nuggets == 1).all() and not errors_persist(result):
        return {"covariance model": "diagonal"}
    if result.attrs["separation_unit"] not in ("km", "hPa"):
        caveats.append(
            f"The errors are correlated over {result.separation_unit}, and UFO has no model of that. "
            "Thin the observations as `thinning` says."
        )
        return {}
    layered = np.isin(result["channel"].values.astype(str), _of_input(result, "levels"))
    if layered.any():
        caveats.append(
            f"The file has no correlation in distance, as {listed(result['channel'].values[layered])} is observed at "
            "several levels and UFO's models would correlate them all. Choose one level with --where, for an obs "
            "space that holds only that level."
        )
        return {}
    if np.isnan(lengths).any():
        unknown = result["channel"].values[np.isnan(lengths)]
        raise InputError(
            f"--format yaml: UFO takes one length for all channels, and {listed(unknown)} "
            "has none. Leave that out with --exclude, or leave out --correlated."
        )
    length = np.exp(np.log(lengths).mean()) * (1000 if along == "distance" else 100)
    if along == "distance" and len(lengths) == 1:
        caveats.append(
            "UFO's diffusion needs an obs space of this one variable or channel at one level, and on several tasks "
            "the distribution `Atlas`."
        )
        return {
            "covariance model": "diffusion",
            "correlation variable names": [variable],
            "correlation lengthscale": _rounded(length / 2**0.5),
            "as gaussian": True,
            "diagonal loading": _rounded(nuggets[0]),
            "normalization iterations": NORMALISATIONS,
        }
    caveats.append(
        "UFO correlates only the observations of one record, so set `obsgrouping` in the obs space. "
        + (
            "A record must lie at one level, and UFO 1.9.0 has no `haversine`."
            if along == "distance"
            else "UFO 1.9.0 wants `correlation variable name: pressure`, and no `correlation function`."
        )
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
    apart = (
        {"distance function": "haversine"}
        if along == "distance"
        else {"correlation variable names": ["pressure"]}
    )
    return {
        "covariance model": "within group covariances",
        **apart,
        "correlation function": "gc99",
        "correlation lengthscale": _rounded(length / GASPARI_COHN),
    }


def write_yaml(result: xr.Dataset, path: Path) -> list[str]:
    """Write the keys of one observer. Returns what the user should know about them, which the file starts with too."""
    caveats = list[str]()
    result, numbers, R = one_matrix(result, "yaml", caveats)
    names, key = list(map(str, result["channel"].values)), None
    if numbers:
        names = _of_input(result, "simulated") or [RADIANCE]
        if len(names) > 1 or not names[0].isidentifier():
            raise InputError(
                f"--format yaml needs the channels of one variable that JEDI knows, and these are of {listed(names)}. "
                "Give IODA files of one variable, or write -o R.csv."
            )
    if "varying" in result.attrs:
        _check_ramps(result, caveats)
        key = _ramp_key(result, caveats)
    parts = [np.argsort(numbers)] if numbers else np.arange(len(R))[:, None]
    filters = [
        _assignment(result.isel(channel=part, channel_2=part), name, sorted(numbers or []), key)
        for name, part in zip(names, parts, strict=True)
    ]
    is_correlated = "correlation" in result or errors_persist(result)
    model = _covariance_model(result, names[0], caveats) if is_correlated else {}
    comments = [f"{YAML_COMMENT} Format version 1.", f"The verdict is {result.attrs['verdict']}.", *caveats]
    comments.append(FILTERS)
    if np.triu(R, 1).any():
        comments.append("The correlations between the channels are not here: --format jedi writes them.")
    lines = [
        line for text in comments for line in textwrap.wrap(text.encode("ascii", "replace").decode(), 110)
    ]
    settings = ({"obs error": model} if model else {}) | {"obs filters": filters}
    with path.open("w", encoding="utf-8") as file:
        file.writelines(f"# {line}\n" for line in lines)
        yaml.dump(settings, file, _Dumper, sort_keys=False, default_flow_style=None)
    return caveats
