"""The sums of departures as a netCDF file, which is itself valid input."""

import json
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

import netCDF4
import numpy as np

from obscov.arrays import Array
from obscov.departures.data import Channel
from obscov.departures.moments import ASSUMED, MOMENTS
from obscov.departures.sums import Facts, Sums
from obscov.departures.tally import CELL, TERMS, Tally
from obscov.errors import InputError
from obscov.io.provenance import code_version

FORMAT_VERSION = 2
TITLE = "Sums of departures"
_ARRAYS = {
    "pairs": (("stratum", "channel", "channel_2", "moment"), "moments of each pair of channels"),
    "groups": (("stratum", "group", "channel", "moment"), "moments of each channel in each group"),
    "assumed": (("stratum", "channel", "term"), f"sums with the assumed variance v: {', '.join(ASSUMED)}"),
}


def write_sums(sums: Sums, path: Path) -> None:
    """Write the arrays with checksums, and all else as JSON."""
    described = {"facts": asdict(sums.facts), "strata": sums.strata, "channels": sums.channels}
    tallies = {name: [tally.most, tally.width] for name, tally in sums.tallies.items()}
    text = np.frombuffer(json.dumps(described | {"tallies": tallies}).encode(), np.uint8)
    arrays: dict[str, tuple[tuple[str, ...], str, Array]]
    arrays = {"description": (("byte",), "JSON: the strata, the channels, the files and the options", text)}
    arrays |= {name: (*about, getattr(sums.moments, name)) for name, about in _ARRAYS.items()}
    for name, tally in sums.tallies.items():
        meaning = f"{', '.join(CELL)}, and the sums {', '.join(TERMS)}"
        arrays[name] = (f"{name}_row", "column"), meaning, np.hstack([tally.cells, tally.terms])
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts({"title": TITLE, "format_version": FORMAT_VERSION, "code_version": code_version()})
        file.moments = " ".join(MOMENTS)
        for name, (dims, meaning, values) in arrays.items():
            for dim, size in zip(dims, values.shape, strict=True):
                if dim not in file.dimensions:
                    file.createDimension(dim, size)
            stored = file.createVariable(name, values.dtype, dims, fletcher32=True, fill_value=False)
            stored.long_name = meaning
            if values.size:
                stored[:] = values


def looks_like_sums(path: Path) -> bool:
    """Guess from the first bytes, so that no library opens a damaged file outside a worker."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return TITLE.encode() in file.read(8192)
    return False


def read_sums(path: Path) -> Sums:
    with netCDF4.Dataset(path) as file:
        if file.format_version > FORMAT_VERSION:
            raise InputError(f"these sums have format version {file.format_version}. Upgrade obscov.")
        file.set_auto_mask(False)
        described = json.loads(file["description"][:].tobytes())
        strata = list(map(tuple, described["strata"]))
        channels = [Channel(*fields) for fields in described["channels"]]
        described["facts"].pop("partial", None)  # some files of version 2 list each cycle's channels
        sums = Sums.empty(Facts(**described["facts"]), strata, channels)
        for name in _ARRAYS if strata and channels else ():
            getattr(sums.moments, name)[..., : file[name].shape[-1]] = file[name][:]
        for name, (most, width) in described.get("tallies", {}).items():
            cells, terms = np.hsplit(file[name][:], [len(CELL)])
            sums.tallies[name] = Tally(cells, terms, most, width)
        return sums
