"""Tables that other libraries read: Parquet, MATLAB's files, and a GPS receiver's NMEA sentences."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.errors import InputError
from obscov.io.layout import MAX_TEXT_BYTES, Layout, check_size
from obscov.log import Log, listed


def read_parquet(path: Path, layout: Layout, log: Log) -> pd.DataFrame:
    try:
        from pyarrow import ArrowException, parquet
    except ImportError:
        raise InputError(
            "Parquet needs pyarrow, which comes with an extra: pip install 'obscov[parquet]'."
        ) from None
    try:
        described = parquet.read_metadata(path)
        check_size(described.num_rows * described.num_columns, 1)
        frame = pd.read_parquet(path)
    except InputError:
        raise
    except (ArrowException, OSError, ValueError) as error:
        raise InputError(f"is no readable Parquet file ({error}).") from None
    log.notes.append("Read Parquet.")
    return frame


def _arrays(holder: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Array]]:
    """Those of numbers, also inside structures, with their longer side first."""
    for name, value in holder.items():
        if isinstance(value, dict):
            yield from _arrays(value, f"{prefix}{name}." * (len(holder) > 1))
        elif (
            isinstance(value, np.ndarray)
            and value.dtype.kind in "iuf"
            and value.ndim in (1, 2)
            and value.size
        ):
            yield prefix + name, value.T if value.shape[-1] > len(value) else value


def read_matlab(path: Path, layout: Layout, log: Log) -> pd.DataFrame:
    """The arrays of the greatest length, side by side."""
    from scipy import io

    try:
        check_size(sum(int(np.prod(shape, dtype=float)) for _, shape, _ in io.whosmat(path)), 1)
        stored = io.loadmat(path, simplify_cells=True)
    except InputError:
        raise
    except NotImplementedError:
        raise InputError("is of MATLAB's version 7.3. Save it with save(name, '-v7').") from None
    except Exception as error:  # SciPy has no error of its own for a damaged file
        raise InputError(f"is no readable MATLAB file; it may be truncated ({error}).") from None
    if not (
        arrays := dict(_arrays({name: value for name, value in stored.items() if not name.startswith("__")}))
    ):
        raise InputError("holds no vector or matrix of numbers. Save a MATLAB table with writetable, as CSV.")
    rows, columns = max(map(len, arrays.values())), dict[str, Array]()
    for name, values in arrays.items():
        if len(values) == rows:
            columns |= (
                {name: values} if values.ndim == 1 else {f"{name} {k}": x for k, x in enumerate(values.T, 1)}
            )
    others = [name for name, values in arrays.items() if len(values) < rows]
    log.notes.append("Read MATLAB." + f" Left out, as shorter: {listed(others)}." * bool(others))
    return pd.DataFrame(columns)


def read_nmea(path: Path, layout: Layout, log: Log) -> pd.DataFrame:
    """The fixes of the GGA sentences, or else of the RMC ones. A line may start with a logger's own stamp."""
    import pynmea2

    if path.stat().st_size > MAX_TEXT_BYTES:
        raise InputError(f"has more than the limit of {MAX_TEXT_BYTES:,} bytes of text. Use a part of it.")
    fixes, met = {"GGA": list[dict[str, Any]](), "RMC": []}, Counter[str]()
    for line in path.read_bytes().replace(b"\0", b"").decode("ascii", "ignore").splitlines():
        if (kind := (sentence := "$" + line.rpartition("$")[2].strip(' \t"'))[3:6]) not in fixes:
            continue
        met[kind] += 1
        with suppress(ValueError, TypeError, AttributeError):
            if (fix := pynmea2.parse(sentence)).is_valid and fix.lat and fix.lon:
                row = {"time": pd.Timedelta(fix.timestamp.strftime("%H:%M:%S.%f"))}
                row |= {"latitude": fix.latitude, "longitude": fix.longitude}
                fixes[kind].append(
                    row | ({"altitude": fix.altitude, "qc": fix.gps_qual} if kind == "GGA" else {})
                )
    if not (found := fixes[kind := max(fixes, key=lambda kind: len(fixes[kind]) * (1 + (kind == "GGA")))]):
        raise InputError("is NMEA, but has no valid GGA or RMC sentence with a position.")
    table = pd.DataFrame(found)
    table["time"] += pd.to_timedelta((table["time"].diff() < pd.Timedelta(hours=-12)).cumsum(), unit="D")
    if "qc" in table:  # a differential fix has other errors than a plain one
        table = table[(quality := table.pop("qc")) == quality.mode()[0]].astype({"altitude": float})
    rest = f" Left out, without a fix, with a wrong checksum or with a fix of another kind: {met[kind] - len(table):,}."
    log.notes.append(f"Read NMEA's {kind} sentences." + rest * (len(table) < met[kind]))
    return table.reset_index(drop=True)


READERS = {"parquet": read_parquet, "matlab": read_matlab, "nmea": read_nmea}
