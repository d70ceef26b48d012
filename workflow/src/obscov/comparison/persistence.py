"""Known errors as a white part and a first-order Gauss-Markov part, which is what a filter needs for an extra state.

Real errors persist for hundreds of readings and have several time scales. So the fit is to the autocorrelation at lags
that widen, and not to the spectrum as in `noise.memory`, where the fastest scale would decide.
"""

from typing import Any

import numpy as np
import xarray as xr
from scipy import fft

from obscov.arrays import Array
from obscov.comparison.track import Track
from obscov.covariance.memory import THINNED
from obscov.errors import Log
from obscov.noise.memory import FEWEST_LAGS, allan_deviation
from obscov.series import Series, shortened
from obscov.variables import labelled

EDGES = np.unique(np.round(1.1 ** np.arange(160))).astype(int)  # of the bins of lags
LAGS = (EDGES[:-1] + EDGES[1:] - 1) / 2
SIGNIFICANT = 3.3  # standard errors of the correlation up to some lag, from which on the errors persist
SWING = 0.1  # the fit ends where the correlation first falls this far below 0, as that of a cycle comes back
EVEN = 0.1  # a lag's weight grows as its correlation nears 1, until it is this near
WORTH_A_NUGGET = 4  # the fall in the squared misfit, times the number of values
UNLIKE = 1.5  # if the measured inflation is this far from the fit's, it counts, as does the measured thinning
FEWEST_LENGTHS = 20  # a record that spans fewer is too short beside its memory


def variance_of_mean(count: Any, length: Any) -> Array:
    """The variance of the mean of so many steps of a Gauss-Markov process of variance 1."""
    rest = -np.expm1(-1 / length)
    return (count * (2 - rest) / rest + 2 * (1 - rest) * np.expm1(-count / length) / rest**2) / count**2


def _on_steps(track: Track) -> Array:
    """The values less their mean on even steps, with NaN in the gaps."""
    steps = np.round((track.times - track.times[0]) / track.step).astype(int)
    steps = shortened(steps, len(steps))[0]
    even = np.full(steps[-1] + 1, np.nan)
    even[steps] = track.values
    return even - np.nanmean(even)


def _autocorrelation(even: Array) -> tuple[Array, Array]:
    """The correlation and the number of pairs in each bin of lags, up to a quarter of the record."""
    edges = EDGES[: np.searchsorted(EDGES, max(len(even) / 4, 3), "right")]
    size = fft.next_fast_len(len(even) + edges[-1], real=True)
    lagged = (fft.irfft(np.abs(fft.rfft(x, size)) ** 2, size) for x in (np.nan_to_num(even), ~np.isnan(even)))
    products, pairs = (np.add.reduceat(sums[: edges[-1]], edges[:-1]) for sums in lagged)
    return products / np.where(pairs > 0.5, pairs, np.nan) / np.nanvar(even), pairs.round()


def _fit(even: Array, measured: Array, pairs: Array) -> dict[str, float]:
    """The length, nugget, thinning and inflation, in time steps."""
    seen, count = pairs > 0, np.count_nonzero(~np.isnan(even))
    rho, lags, pairs = measured[seen], LAGS[: len(seen)][seen], pairs[seen]
    if not (np.cumsum(rho * pairs) > SIGNIFICANT * np.sqrt(np.cumsum(pairs))).any():
        return {"length": 0, "nugget": 1, "thinning": 1, "inflation": 1}
    end = np.argmax(np.append(rho, -1) < -SWING) + 1
    rho, lags, pairs = rho[:end], lags[:end], pairs[:end]
    lengths = np.geomspace(0.25, len(even), 600)[:, None]
    hidden = variance_of_mean(len(even), lengths)  # with the mean, which was taken off
    shapes = (np.exp(-lags / lengths) - hidden) / (1 - hidden)
    weights = np.minimum(pairs / count, 1) / (1 + EVEN - np.minimum.accumulate(rho).clip(0, 1)) ** 2
    # The share that persists is all, or the best. Either must leave room for the scatter between neighbours.
    most = (rho[0] + 2 * abs(1 - rho[0]) / pairs[0] ** 0.5) / np.maximum(shapes[:, 0], 1e-9)
    shares = np.minimum([most, shapes @ (weights * rho) / (shapes**2 @ weights)], most).clip(0, 1)
    misfits = (shares[..., None] * shapes - rho) ** 2 @ weights + WORTH_A_NUGGET / count * (shares < 1)
    kind, best = np.unravel_index(misfits.argmin(), misfits.shape)
    length, share = lengths[best, 0], shares[kind, best]
    inflation = 1 + 2 * share / np.expm1(1 / length)
    ends = np.append(lags[rho <= 0], lags[-1])[0]
    area = 1 + 2 * np.interp(np.arange(1, ends), lags, rho).sum()
    thinning = length * np.log(max(share / THINNED, 1))
    if abs(np.log(area / inflation)) > np.log(UNLIKE) and (area > inflation or share > 0.5):
        inflation, thinning = area, np.append(lags[rho <= THINNED], thinning)[0]
    return {
        "length": length * (share > 0),
        "nugget": 1 - share,
        "thinning": max(1, int(np.ceil(thinning))),
        "inflation": inflation,
    }


def describe(errors: Series, log: Log) -> xr.Dataset:
    """The memory of each channel's errors, in its own time steps, with their correlation and Allan deviation."""
    channels, clock, is_short = [], errors.clock, []
    for c in range(len(errors.channels)):
        track = Track.of(clock, errors.values[:, c])
        even = _on_steps(track)
        measured, pairs = _autocorrelation(even)
        fit = _fit(even, measured, pairs)
        is_short.append(len(even) < FEWEST_LENGTHS * fit["length"])
        lags, taus = np.append(0, LAGS[: len(measured)]), 2 ** np.arange(int(np.log2(len(even) / 2)))
        length, white = max(fit["length"], 1e-3), fit["nugget"]
        persisting = 2 * (variance_of_mean(taus, length) - variance_of_mean(2 * taus, length))
        arrays = {
            "time_constant": fit["length"] * track.step,
            "correlation": np.append(1, measured),
            "correlation_fitted": (1 - white) * np.exp(-lags / length) + white * (lags == 0),
            "allan_deviation": allan_deviation(even, taus),
            "allan_fitted": np.sqrt(np.nanvar(even) * (white / taus + (1 - white) * persisting)),
        }
        arrays = {name: np.asarray(values)[..., None] for name, values in (fit | arrays).items()}
        channels.append(
            labelled(arrays, {"separation": lags, "tau": taus}, {"separation_unit": "time steps"})
        )
    log.doubt(
        errors.channels[is_short],
        f"The record is too short beside the time for which the errors of {errors.names(is_short)} persist. A longer "
        "one may show larger errors.",
    )
    memory = xr.concat(channels, "channel", join="outer")
    return memory.sel(separation=slice(FEWEST_LAGS + 5 * memory["length"].max())).assign_attrs(
        correlated="time"
    )
