"""The sums of departures as a netCDF file, which is itself valid input."""

import json
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

import netCDF4
import numpy as np

from obscov.departures.data import Channel
from obscov.departures.sums import ASSUMED, MOMENTS, Facts, Sums
from obscov.departures.tally import CELL, TERMS, Tally
from obscov.errors import InputError
from obscov.io.provenance import code_version

FORMAT_VERSION = 2
TITLE = "Sums of departures"
_ARRAYS = {
    "pairs": (("stratum", "channel", "channel_2", "moment"), "moments of each pair of channels"),
    "groups": (
        ("stratum", "group", "channel", "moment"),
        "moments of each channel in each block and group of cycles",
    ),
    "assumed": (("stratum", "channel", "term"), f"sums with the assumed variance v: {', '.join(ASSUMED)}"),
}


def write_sums(sums: Sums, path: Path) -> None:
    """Fills the path that it is given. The arrays carry checksums."""
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts({"title": TITLE, "format_version": FORMAT_VERSION, "code_version": code_version()})
        file.moments = " ".join(MOMENTS)
        described: dict[str, object] = {
            "facts": asdict(sums.facts),
            "strata": sums.strata,
            "channels": sums.channels,
        }
        described["tallies"] = {name: [one.most, one.width] for name, one in sums.tallies.items()}
        text = np.frombuffer(json.dumps(described).encode(), np.uint8)
        file.createDimension("byte", len(text))
        file.createVariable("description", "u1", ("byte",), fletcher32=True)[:] = text
        file["description"].long_name = "JSON: the strata, the channels, the files and the options"
        arrays = {name: (*about, getattr(sums, name)) for name, about in _ARRAYS.items()}
        for name, one in sums.tallies.items():
            meaning = f"{', '.join(CELL)}, and the sums {', '.join(TERMS)}"
            arrays[name] = (f"{name}_row", "column"), meaning, np.hstack([one.cells, one.terms])
        for name, (dims, meaning, values) in arrays.items():
            for dim, size in zip(dims, values.shape, strict=True):
                if dim not in file.dimensions:
                    file.createDimension(dim, size)
            stored = file.createVariable(name, "f8", dims, fletcher32=True, fill_value=False)
            stored.long_name = meaning
            if values.size:
                stored[:] = values


def looks_like_sums(path: Path) -> bool:
    """A quick guess from the first bytes, for which no library opens the file."""
    if not path.is_file():
        return False
    with suppress(OSError), path.open("rb") as file:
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
        sums = Sums.empty(Facts(**described["facts"]), strata, channels)
        if file.format_version == 1 and sums.facts.units.keys() < set(sums.facts.known):
            sums.facts.partial = {part: [list(sums.facts.units)] for part in sums.facts.parts}
        for name in _ARRAYS if strata and channels else ():
            getattr(sums, name)[..., : file[name].shape[-1]] = file[name][:]
        for name, (most, width) in described.get("tallies", {}).items():
            cells, terms = np.hsplit(file[name][:], [len(CELL)])
            sums.tallies[name] = Tally(cells, terms, most, width)
        return sums
