"""The netCDF file of sums. Format 1 lacks the tallies, and format 2 the neighbours and the plain moments."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from obscov.arrays import Array
from obscov.departures.readers.common import Channel
from obscov.departures.sums import ASSUMED, CELL, MOMENTS, TERMS, Facts, Sums, Tally
from obscov.errors import InputError
from obscov.io.store import code_version

FORMAT_VERSION, TITLE = 3, "Sums of departures"


def write_sums(sums: Sums, path: Path) -> None:
    """Write the arrays with checksums, and all else as JSON. The file is itself valid input."""

    def write(name: str, dims: str, meaning: str, values: Array) -> None:
        for dim, size in zip(dims.split(), values.shape, strict=True):
            if dim not in file.dimensions:
                file.createDimension(dim, size)
        stored = file.createVariable(name, values.dtype, dims.split(), fletcher32=True, fill_value=False)
        stored.long_name = meaning
        if values.size:
            stored[:] = values

    described: dict[str, Any] = {"facts": asdict(sums.facts), "doubted": sums.doubted}
    described |= {"strata": sums.strata, "channels": sums.channels}
    described["tallies"] = {name: [tally.most, tally.width] for name, tally in sums.tallies.items()}
    text, (pairs, groups, assumed) = np.frombuffer(json.dumps(described).encode(), np.uint8), sums.moments
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts({"title": TITLE, "format_version": FORMAT_VERSION, "code_version": code_version()})
        file.moments = " ".join(MOMENTS)
        write("description", "byte", "JSON: the strata, the channels, the files and the options", text)
        write("pairs", "stratum channel channel_2 moment", "moments of each pair of channels", pairs)
        write("groups", "stratum group channel moment", "moments of each channel in each group", groups)
        write("assumed", "stratum channel term", f"with assumed variance v: {', '.join(ASSUMED)}", assumed)
        if sums.plain is not sums:
            write(
                "plain",
                "stratum channel channel_2 moment",
                "as pairs, with the removed values",
                sums.plain.moments.pairs,
            )
        for name, tally in sums.tallies.items():
            write(name, f"{name}_row column", ", ".join(CELL + TERMS), tally.rows)


def read_sums(path: Path) -> Sums:
    with netCDF4.Dataset(path) as file:
        if file.format_version > FORMAT_VERSION:
            raise InputError(f"these sums have format version {file.format_version}. Upgrade obscov.")
        file.set_auto_mask(False)
        described = json.loads(file["description"][:].tobytes())
        described["facts"].pop("partial", None)  # some files of version 2 list each cycle's channels
        channels = [Channel(*fields) for fields in described["channels"]]
        sums = Sums(Facts(**described["facts"]), list(map(tuple, described["strata"])), channels)
        sums.doubted = described.get("doubted", [])
        for name, values in sums.moments._asdict().items() if channels else ():
            values[..., : file[name].shape[-1]] = file[name][:]
        if "plain" in file.variables:
            sums.separate_plain().moments.pairs[:] = file["plain"][:]
        sums.facts.stated.setdefault("distances", [""])
        for name, (most, width) in described.get("tallies", {}).items():
            sums.tallies[name] = Tally.of(file[name][:].T, most, width)
        return sums
