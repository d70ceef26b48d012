"""Each channel's standard deviation as a function of a key, beside one matrix of correlations."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from obscov.arrays import Array
from obscov.covariance.repair import scale, variances
from obscov.data.finding import Errors, Finding
from obscov.data.records import Series
from obscov.errors import InputError
from obscov.log import Log, listed
from obscov.noise import ramp
from obscov.noise.constancy import serial_factor, warn_of_change
from obscov.noise.correlated import CURVES, Z
from obscov.noise.keys import MEANINGS, Key
from obscov.noise.profile import Jump, Profile, profile
from obscov.settings import LEVEL

FEWEST_VALUES, POINTS, MOST_NAMED = 40, 200, 8
MOST_IN_DOUBLE = 10**6  # more deviations are held in single precision, to save memory
# Of the squares, at least this share is taken for error, however much the method expects of the signal in them.
LEAST_OWN = 0.15
NAMES = {
    "deviation": "standard deviation of the error",
    "deviation_low": f"lower limit of its {LEVEL:.0%} band",
    "deviation_high": f"upper limit of its {LEVEL:.0%} band",
}
JUMP = {"jump": "1 where the deviation has just jumped up, and -1 down"}
# The other variables and dimensions that a result may hold.
TAKEN = (
    "R R_low R_high R_raw count units channel channel_2 time Q variable variable_2 analysis observation analysed "
    "innovation autocorrelation lag pass variance_by_pass log_likelihood separation length nugget thinning inflation "
    "memory memory_scale tau allan_deviation pairs bias analysis_bias HBHt ratio standard_deviation"
)


def check_key(key: Key, series: Series) -> None:
    if key.column is None and key.period and series.times.dtype.kind != "M":
        raise InputError(
            f"--varying {key.name} needs times that are dates, or a column called {key.name}. Name the dates with "
            "--time."
        )
    counts = (~np.isnan(series.values)).sum(axis=0)
    if counts.min() < FEWEST_VALUES:
        raise InputError(
            f"too short for --varying: {listed(series.channels[[counts.argmin()]])} has {counts.min()} values, and it "
            f"takes {FEWEST_VALUES}. Leave out the option, or that channel with --exclude."
        )


def _from_neighbours(totals: Array, spill: float) -> float:
    """The share of a smoother's residuals that does not follow the key, as the neighbours' keys are others."""
    reach = min(len(totals) // 4, round(0.5 / max(spill, 1e-3)))
    centred = totals - totals.mean()
    sums = np.cumsum(np.pad(centred, (reach + 1, reach), "edge"))
    around = (sums[2 * reach + 1 :] - sums[: -2 * reach - 1] - centred) / (2 * reach)
    return spill * float(np.clip(1 - around @ centred / (centred @ centred + 1e-300), 0, 1.5))


@dataclass(frozen=True)
class _Channel:
    """One channel's variance against the key, in its unit."""

    fit: Profile  # of that variance plus the `leak`
    leak: float
    keys: Array  # at each time
    known: Array  # the times that have both a key and an error

    @classmethod
    def of(cls, key: Key, series: Series, errors: Errors, c: int) -> Self:
        values, keys = errors.values[:, c].astype(float), key.of(series, errors, c)
        known, name = ~np.isnan(keys + values), listed(series.channels[[c]])
        if known.sum() < FEWEST_VALUES // 2:
            raise InputError(f"--varying: {key.name} is known at only {known.sum()} of the values of {name}.")
        turned = keys[known] % key.period if key.period else keys[known]
        if np.ptp(turned) == 0:
            raise InputError(
                f"--varying: {key.name} is constant, at {keys[known][0]:g}, for the values of {name}."
            )
        cap = 3 * np.quantile(np.abs(values[known]), 0.9)
        serial = serial_factor(np.clip(np.nan_to_num(values), -cap, cap)[None]).item()
        fit = profile(turned, values[known] ** 2, serial, key.period)
        mixed = (
            0
            if errors.spill is None
            else _from_neighbours(np.exp(fit.at(turned)[0]), min(errors.spill[c], 0.5))
        )
        fit = replace(fit, log_mean=fit.log_mean - np.log(1 - mixed))
        return cls(fit, (errors.leak[c] + mixed) / (1 - mixed), keys, known)

    def variance(self, keys: Array) -> Array:
        total = np.exp(self.fit.at(keys)[0])
        return np.maximum(total - self.leak, LEAST_OWN * total)

    def band(self, keys: Array, doubts: Array) -> Array:
        """Its limits. `doubts`, downward and upward, are those of how much of the squares is signal."""
        (logs, error), signs = self.fit.at(keys), np.array([[-1], [1]])
        doubts = np.clip(doubts, self.leak / 4, [4 * self.leak, self.leak])
        reach = np.hypot(np.exp(logs) * np.expm1(signs * Z * error), doubts[:, None])
        return np.maximum([np.exp(logs) - self.leak, self.variance(keys)] + signs * reach, 0)


def relative_deviations(key: Key, series: Series, errors: Errors) -> Array:
    """(time, channel), whose squares have the mean 1 in each channel."""
    found = np.empty(errors.values.shape)
    for c, column in enumerate(found.T):
        own = (one := _Channel.of(key, series, errors, c)).variance(one.keys)
        column[:] = np.sqrt(np.nan_to_num(own / own[one.known].mean(), nan=1))
    return found


def _grid(key: Key, series: Series, errors: Errors) -> Array:
    """Where the result is given: at every time, at every value of a key that has few, or else over its range."""
    if key.is_time:
        return series.clock
    grids, channels = [], len(series.channels) if key.is_own else 1
    points = max(POINTS // channels, 20)
    for c in range(channels):
        keys = np.unique((keys := key.of(series, errors, c))[~np.isnan(keys)])
        if len(keys) > points:
            spread = np.quantile(keys, np.linspace(0, 1, points // 2))
            keys = np.append(spread, np.linspace(keys[0], keys[-1], points // 2))
        grids.append(keys)
    return np.unique(np.concatenate(grids))


def dimension(key: str) -> str:
    """The key's name in the result. netCDF takes no slash in a name, and wants a letter or a digit first."""
    name = "".join(char if char.isprintable() and char != "/" else "_" for char in key)
    return (
        name
        if name[0].isalnum() and name not in (*TAKEN.split(), *NAMES, *JUMP, *CURVES, *ramp.NAMES)
        else f"key {name}"
    )


def jumps_in_words(key: str, jumps: list[tuple[str, Any, Jump]]) -> str:
    """Each comes after its channel's name, and its place as a user would spell it."""
    said = [
        f"{name} at {key} {place}, to {np.sqrt(jump.factor):.2g} times its size"
        for name, place, jump in jumps
    ]
    more = f"; and {len(said) - MOST_NAMED:,} more" * (len(said) > MOST_NAMED)
    if not said:
        return f"The standard deviation has no jump against {key}."
    return f"The standard deviation jumps in {'; '.join(said[:MOST_NAMED])}{more}."


def _place(key: Key, series: Series, at: float) -> Any:
    if key.is_time:
        return series.times[np.searchsorted(series.clock, at)]
    return f"{at or (12 if key.period == 12 else 0):.4g}"


def with_deviations(key: Key, series: Series, finding: Finding, log: Log) -> Finding:
    """R becomes the mean of the squared deviations over the data, and keeps its correlations."""
    errors, p = finding.errors, len(series.channels)
    assert errors is not None
    grid, rest, means, jumps = _grid(key, series, errors), errors.values.copy(), np.empty(p), []
    samplings, signal, ramps = np.empty(p), np.empty_like(rest), []
    marks = np.zeros((p, len(grid)), np.int8)
    found = np.empty((3, *marks.shape), float if marks.size < MOST_IN_DOUBLE else np.float32)
    for c, unit in enumerate(errors.unit):
        one = _Channel.of(key, series, errors, c)
        means[c] = unit**2 * one.variance(one.keys[one.known]).mean()
        signal[:, c] = errors.level(series, c)
        rest[:, c] /= np.exp(one.fit.at(one.keys)[0] / 2)
        # What the method doubts beyond sampling is how much of the squares is signal.
        sampling = samplings[c] = (
            Z**2 * np.var(errors.values[one.known, c].astype(float) ** 2) / one.known.sum()
        )
        doubts = np.array([finding.low[c, c], finding.high[c, c]]) / unit**2 - 1
        found[:, c] = unit * np.sqrt(
            [one.variance(grid), *one.band(grid, np.maximum(doubts**2 - sampling, 0) ** 0.5)]
        )
        if key.is_own:
            found[:, c, (grid < one.fit.keys[0]) | (grid > one.fit.keys[-1])] = np.nan
        for jump in one.fit.jumps:
            at = np.abs((grid % key.period if key.period else grid) - jump.key).argmin()
            marks[c, at] = np.sign(jump.factor - 1)
            jumps.append((listed(series.channels[[c]]), _place(key, series, jump.key), jump))
        if key.column is not None and not key.period:
            keys = np.unique(np.quantile(one.keys[one.known], np.linspace(0, 1, POINTS)), return_counts=True)
            ramps.append(ramp.ramp(*keys, own := unit**2 * one.variance(keys[0]), np.sqrt(own)))
    log.notes.append(jumps_in_words(key.name, jumps))
    warn_of_change(series, replace(errors, values=rest, signal=signal), log, key.name)

    dims = (key.name, "channel")
    variables: dict[str, Any] = {
        name: (dims, x.T, {"long_name": text})
        for (name, text), x in zip((NAMES | JUMP).items(), [*found, marks], strict=True)
    }
    for (name, text), x in zip(ramp.NAMES.items(), np.transpose(ramps), strict=False):
        variables[name] = "channel", x, {"long_name": text}
    labels = series.plain_times() if key.is_time else grid
    described = (
        {}
        if key.is_time
        else {"long_name": MEANINGS.get(key.name, key.name) if key.column is None else key.name}
    )
    dataset = xr.Dataset(variables, {key.name: (key.name, labels, described)}, {"varying": key.name})
    factors = np.sqrt(means / variances(finding.R))
    R, low, high = (scale(matrix, factors) for matrix in (finding.R, finding.low, finding.high))
    # The loud times decide the mean, so it is less sure than that of as many equal errors.
    np.fill_diagonal(low, np.minimum(variances(low), means * np.exp(-(samplings**0.5))))
    np.fill_diagonal(high, np.maximum(variances(high), means * np.exp(samplings**0.5)))
    return replace(finding, R=R, low=low, high=high).adding(dataset)
