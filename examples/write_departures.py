"""Simulated departures with a known R, in the files of JEDI, GSI, ECMWF and DART.

`python examples/write_departures.py FOLDER` writes two days of each. ODB-2 needs the extra `obscov[odb]`.
"""

import struct
import sys
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd

CHANNELS = np.array([5, 6, 8, 11, 14])
START = pd.Timestamp("2024-03-01")
IODA_FILL, DART_FILL = np.float32(-3.3688e38), -888888.0
WAVES = 200


@dataclass(frozen=True)
class Cycle:
    """Arrays are (place) or (place, channel)."""

    time: pd.Timestamp
    latitude: np.ndarray
    longitude: np.ndarray
    seconds: np.ndarray  # from the cycle's time
    pressure: np.ndarray  # hPa
    channels: np.ndarray
    omb: np.ndarray
    oma: np.ndarray
    good: np.ndarray  # the others have gross errors, and quality control rejects them
    assumed: np.ndarray

    def each(self, values: np.ndarray) -> np.ndarray:
        """A place's value, once for each of its channels."""
        return np.repeat(values, len(self.channels))

    @property
    def times(self) -> pd.DatetimeIndex:
        return self.time + pd.to_timedelta(self.seconds, unit="s")


def true_R(channels: int = len(CHANNELS)) -> np.ndarray:
    deviations, steps = np.linspace(0.3, 0.6, channels), np.arange(channels)
    return np.outer(deviations, deviations) * 0.6 ** np.abs(np.subtract.outer(steps, steps))


def on_earth(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """Places (place, 3) in km."""
    north, east = np.radians(latitude), np.radians(longitude)
    return 6371 * np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])


def smooth_fields(
    rng: np.random.Generator, latitude: np.ndarray, longitude: np.ndarray, length: float, count: int
) -> np.ndarray:
    """Fields (place, field) of variance 1, whose correlation at a distance r in km is exp(-r² / 2 length²)."""
    places = on_earth(latitude, longitude)
    phases = places @ rng.normal(size=(3, WAVES)) / length + rng.uniform(0, 2 * np.pi, WAVES)
    return np.cos(phases) @ rng.normal(size=(WAVES, count)) * np.sqrt(2 / WAVES)


def simulate(
    number: int, places: int = 1500, channels: np.ndarray = CHANNELS, profile: bool = False
) -> Cycle:
    """One six-hourly cycle. With `profile`, all errors are larger near the ground and high up."""
    rng, p = np.random.default_rng(number), len(channels)
    latitude, longitude = rng.uniform((20, 0), (70, 70), (places, 2)).astype(np.float32).T
    pressure = rng.choice(np.array([100, 200, 250, 400, 500, 700, 850, 925], np.float32), places)
    R, B = true_R(p), 0.4**2 * np.eye(p)
    omb = rng.normal(size=(places, p)) @ np.linalg.cholesky(R).T + 0.4 * smooth_fields(
        rng, latitude, longitude, 400, p
    )
    omb *= (2 + ((pressure - 500) / 350) ** 2)[:, None] if profile else 1
    oma = omb @ np.linalg.solve(B + R, R)
    good = rng.random(omb.shape) > 0.1
    gross = np.where(good, 0, rng.normal(0, 8, omb.shape))
    assumed = np.broadcast_to(np.sqrt(np.diag(R)) * (2.6 if profile else 1.2), omb.shape)
    time, seconds = START + pd.Timedelta(hours=6 * number), 225 * rng.integers(-48, 48, places)
    departures = (np.float32(one + gross + 0.1) for one in (omb, oma))
    return Cycle(
        time, latitude, longitude, seconds, pressure, channels, *departures, good, np.float32(assumed)
    )


def analysed(cycle: Cycle, too_large: float) -> Cycle:
    """With the true analysis of a system that knows B, and takes R to be diagonal and so many times too large."""
    places = on_earth(cycle.latitude, cycle.longitude)
    B = 0.4**2 * np.exp(-((places[:, None] - places) ** 2).sum(axis=2) / (2 * 400**2))
    assumed, oma = too_large * np.diag(true_R(len(cycle.channels))), cycle.omb.copy()
    for c, good in enumerate(cycle.good.T):
        weights = np.linalg.solve(B[np.ix_(good, good)] + assumed[c] * np.eye(good.sum()), cycle.omb[good, c])
        oma[:, c] -= B[:, good] @ weights
    return replace(cycle, oma=oma, assumed=np.broadcast_to(np.float32(assumed**0.5), oma.shape))


def write_ioda(cycle: Cycle, path: Path, variables: tuple[str, ...] = ()) -> None:
    """Radiances, or one conventional variable for each channel."""
    flags = np.where(cycle.good, 0, 19).astype(np.int32)
    groups = {
        "ObsValue": 250 + cycle.omb,
        "ombg": cycle.omb,
        "oman": cycle.oma,
        "EffectiveError0": cycle.assumed,
    }
    groups |= {"hofx0": np.full_like(cycle.omb, 250), "hofx1": 250 + cycle.omb - cycle.oma}
    groups |= {
        "EffectiveQC0": flags * (np.arange(len(flags)) % 2)[:, None].astype(np.int32),
        "EffectiveQC1": flags,
    }
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts({"_ioda_layout": "ObsGroup", "_ioda_layout_version": 0})
        file.createDimension("Location", len(cycle.omb))
        described = {
            "latitude": cycle.latitude,
            "longitude": cycle.longitude,
            "pressure": 100 * cycle.pressure,
        }
        for name, values in (described | {"dateTime": cycle.seconds}).items():
            file.createVariable(f"MetaData/{name}", values.dtype, "Location")[:] = values
        file["MetaData/dateTime"].units = f"seconds since {cycle.time:%Y-%m-%dT%H:%M:%SZ}"
        file["MetaData/pressure"].units = "Pa"
        if not variables:
            file.createDimension("Channel", len(cycle.channels))
            file.createVariable("Channel", "i4", "Channel")[:] = cycle.channels
        for group, values in groups.items():
            parts = (
                dict(zip(variables, values.T, strict=True))
                if variables
                else {"brightnessTemperature": values}
            )
            for name, part in parts.items():
                fill = IODA_FILL if part.dtype.kind == "f" else -2147483643
                dims = ("Location", "Channel")[: part.ndim]
                file.createVariable(f"{group}/{name}", part.dtype, dims, fill_value=fill)[:] = part
                if group == "ObsValue":
                    file[f"{group}/{name}"].units = "m s-1" if name.startswith("wind") else "K"


def _gsi_radiances(cycle: Cycle, departures: np.ndarray) -> dict[str, np.ndarray]:
    places, p = departures.shape
    return {
        "Channel_Index": np.tile(np.arange(1, p + 1, dtype=np.int32), places),
        "Latitude": cycle.each(cycle.latitude),
        "Longitude": cycle.each(cycle.longitude),
        "Obs_Time": cycle.each(np.float32(cycle.seconds / 3600)),
        "Water_Fraction": cycle.each(np.float32(cycle.longitude < 40)),
        "Land_Fraction": cycle.each(np.float32(cycle.longitude >= 40)),
        "Obs_Minus_Forecast_adjusted": departures.ravel(),
        "QC_Flag": np.float32(np.where(cycle.good, 0, 3)).ravel(),
        "Inverse_Observation_Error": (cycle.good / cycle.assumed).ravel(),
    }


def _gsi_winds(cycle: Cycle, departures: np.ndarray) -> dict[str, np.ndarray]:
    return {
        "Observation_Type": np.where(cycle.longitude < 40, 220, 233).astype(np.int32),
        "Latitude": cycle.latitude,
        "Longitude": cycle.longitude,
        "Pressure": cycle.pressure,
        "Time": np.float32(cycle.seconds / 3600),
        "u_Obs_Minus_Forecast_adjusted": departures[:, 0],
        "v_Obs_Minus_Forecast_adjusted": departures[:, 1],
        "Analysis_Use_Flag": np.float32(np.where(cycle.good[:, 0], 1, -1)),
        "Errinv_Final": np.float32(np.where(cycle.good[:, 1], 1 / cycle.assumed[:, 0], 1e-12)),
    }


def write_gsi(cycle: Cycle, ges: Path, anl: Path, winds: bool = False, form: str = "NETCDF4") -> None:
    """Radiances, or the first two channels as the components of winds."""
    for path, departures, loop in ((ges, cycle.omb, 1), (anl, cycle.oma, 3)):
        columns = (_gsi_winds if winds else _gsi_radiances)(cycle, departures)
        with netCDF4.Dataset(path, "w", format=form) as file:
            file.date_time = np.int32(f"{cycle.time:%Y%m%d%H}")
            rows = len(file.createDimension("nobs", len(columns["Latitude"])))
            file.createDimension("letters", 7)
            kind = np.frombuffer((b"uv" if winds else b"rad").rjust(7), "S1")
            file.createVariable("Observation_Class", "S1", ("nobs", "letters"))[:] = np.tile(kind, (rows, 1))
            if not winds:
                file.setncatts({"Satellite_Sensor": "atms_n20", "Outer_Loop_Iteration": np.int32(loop)})
                file.createDimension("nchans", len(cycle.channels))
                file.createVariable("sensor_chan", "i4", "nchans")[:] = cycle.channels
                file.createVariable("use_flag", "i4", "nchans")[:] = 1
            for name, values in columns.items():
                file.createVariable(name, values.dtype, "nobs")[:] = values


def odb_table(cycle: Cycle) -> pd.DataFrame:
    places = len(cycle.omb)
    columns = {
        "andate@desc": int(f"{cycle.time:%Y%m%d}"),
        "antime@desc": cycle.time.hour * 10_000,
        "seqno@hdr": cycle.each(np.arange(1, places + 1)),
        "date@hdr": cycle.each(cycle.times.strftime("%Y%m%d").astype(int)),
        "time@hdr": cycle.each(cycle.times.strftime("%H%M%S").astype(int)),
        "lat@hdr": cycle.each(cycle.latitude),
        "lon@hdr": cycle.each(cycle.longitude),
        "sensor@hdr": 3,
        "satellite_identifier@sat": 209,
        "report_status@hdr": cycle.each(np.where(cycle.good.any(axis=1), 1, 4)),
        "varno@body": 119,
        "vertco_type@body": 3,
        "vertco_reference_1@body": np.tile(cycle.channels, places).astype(float),
        "datum_status@body": np.where(cycle.good, 1, 4).ravel(),
        "fg_depar@body": cycle.omb.ravel().astype(float),
        "an_depar@body": cycle.oma.ravel().astype(float),
        "obs_error@errstat": cycle.assumed.ravel().astype(float),
    }
    return pd.DataFrame(columns).astype({"lat@hdr": float, "lon@hdr": float})


def write_odb(table: pd.DataFrame, path: Path, rows_per_frame: int = 10_000) -> None:
    import pyodc

    pyodc.encode_odb(table, str(path), rows_per_frame=rows_per_frame)


def _dart_line(record: tuple) -> str:
    return "".join(f"{one:25.16E}" if isinstance(one, float) else f"{one:>12}" for one in record) + "\n"


def _dart_record(record: tuple, order: str) -> bytes:
    codes = {float: "d", int: "i"}
    data = b"".join(
        one.encode() if isinstance(one, str) else struct.pack(order + codes[type(one)], one) for one in record
    )
    return struct.pack(f"{order}i", len(data)) + data + struct.pack(f"{order}i", len(data))


def write_dart(
    cycle: Cycle, path: Path, types: tuple[str, ...] = (), binary: str = "", posterior: bool = True
) -> None:
    """Radiances, or one type for each channel. `binary` is the byte order, < or >."""
    names = ["observation", "prior ensemble mean", "posterior ensemble mean"][: 2 + posterior]
    kinds, count = types or ("GOES_16_ABI_RADIANCE",), cycle.omb.size
    records: list[tuple] = [("obs_sequence",), ("obs_type_definitions",), (len(kinds),)]
    records += [(k, name.ljust(31) if binary else f" {name}") for k, name in enumerate(kinds, 1)]
    sizes = [("num_copies:", len(names), "num_qc:", 2), ("num_obs:", count, " max_num_obs:", count)]
    records += [(len(names), 2, count, count)] if binary else sizes
    records += [(name.ljust(64),) for name in (*names, "Data QC", "DART quality control")]
    records.append((1, count) if binary else ("first:", 1, "last:", count))
    days, seconds = np.divmod((cycle.times - pd.Timestamp(0)) // pd.Timedelta("1s") + 134_774 * 86400, 86400)

    def word(*record: object) -> list[tuple]:
        return [] if binary else [record]

    for number, (i, j) in enumerate(np.ndindex(cycle.omb.shape), 1):
        omb, oma = float(cycle.omb[i, j]), float(cycle.oma[i, j])
        copies = [250 + omb, 250.0, 250 + omb - oma][: len(names)]
        values = [*copies, float(i % 3), 0.0 if cycle.good[i, j] else 7.0]
        place = (
            float(np.radians(cycle.longitude[i])),
            float(np.radians(cycle.latitude[i])),
            100.0 * float(cycle.pressure[i]),
        )
        records += [*word("OBS", number), *((value,) for value in values)]
        records.append((number - 1 or -1, number + 1 if number < count else -1, -1))
        records += [*word("obdef"), *word("loc3d"), (*place, 2), *word("kind"), (j + 1 if types else 1,)]
        if not types:
            records += [
                ("visir",),
                (10.0, 40.0, DART_FILL, DART_FILL),
                (4, 16, 44, int(cycle.channels[j])),
                (DART_FILL,),
                (number,),
            ]
        records += [(int(seconds[i]), int(days[i])), (float(cycle.assumed[i, j]) ** 2,)]
    if binary:
        path.write_bytes(b"".join(_dart_record(record, binary) for record in records))
    else:
        path.write_text("".join(map(_dart_line, records)))


def main(folder: Path) -> None:
    for system in ("jedi", "gsi", "ecmwf", "dart"):
        (folder / system).mkdir(parents=True, exist_ok=True)
    for number in range(8):
        cycle = analysed(simulate(number, 1000), too_large=3)
        sondes = simulate(number, channels=np.arange(2), profile=True)
        stamp = f"{cycle.time:%Y%m%d%H}"
        write_ioda(sondes, folder / f"jedi/sondes_{stamp}.nc4", ("airTemperature", "windEastward"))
        write_gsi(cycle, *(folder / f"gsi/diag_atms_n20_{stage}.{stamp}.nc4" for stage in ("ges", "anl")))
        if find_spec("pyodc"):
            table = odb_table(cycle)
            write_odb(
                table.assign(**{"satellite_identifier@sat": 209 + number % 2 * 14}),
                folder / f"ecmwf/amsua_{stamp}.odb",
            )
        aircraft = replace(simulate(number, 800, np.arange(2)), pressure=np.full(800, 250))
        types = ("ACARS_TEMPERATURE", "ACARS_U_WIND_COMPONENT")
        write_dart(aircraft, folder / f"dart/obs_seq.final.{stamp}", types, binary="<" * (number % 2))


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "departures"))
