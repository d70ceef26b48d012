"""The departures' errors against a key: the test that they are constant over the cycles, and --varying."""

from collections.abc import Iterator

import numpy as np

from obscov.arrays import Array
from obscov.covariance.repair import variances
from obscov.departures.binned import Binned
from obscov.departures.columns import dates
from obscov.departures.stratified import Stratified
from obscov.departures.sums import WHOLE
from obscov.errors import TooFew
from obscov.log import listed
from obscov.noise import ramp
from obscov.noise.constancy import FALSE_ALARMS
from obscov.noise.keys import MEANINGS, PERIODS
from obscov.noise.varying import FEWEST_VALUES, JUMP, NAMES, Z, dimension, jumps_in_words

MOST_TESTED = 2000  # of the channels in all strata
WEATHER = (
    1.5  # the factor by which the size of observation minus background changes with the background alone
)


def _binned(result: Stratified, tally: str, most: int | None = None) -> Iterator[tuple[int, int, Binned]]:
    """Each stratum and channel that has an R, and enough values at more than one key. The fullest come first."""
    sums, places = result.sums, {stratum: s for s, stratum in enumerate(result.strata)}
    parts = (
        [part for part in sums.tallies[tally].parts() if len(part[3]) > 1] if tally in sums.tallies else []
    )
    for s, c, _, terms in sorted(parts, key=lambda part: -part[3][:, 0].sum())[:most]:
        stratum = sums.strata[s]
        own = places[stratum[:-1] if stratum not in places and stratum[-1] == WHOLE else stratum]
        known = result["standard_deviation"][own, c] > 0 and terms[:, 0].sum() >= FEWEST_VALUES
        if known and (binned := Binned.of(terms, sums.groups[s, :, c])):
            yield own, c, binned


def warn_of_change(result: Stratified, analysis: bool) -> None:
    tested = list(_binned(result, "cycles", MOST_TESTED))
    excess = np.array([one.surprise() for *_, one in tested]) + np.log(FALSE_ALARMS[0] / max(len(tested), 1))
    if not (failed := np.flatnonzero(excess > 0)).size:
        return
    s, c, worst = tested[excess.argmax()]
    parts = np.sqrt(np.maximum(worst.coarse(max(2, min(12, len(worst.keys) // 3))).means, 0))
    if not analysis and parts.max() < WEATHER * parts.min():
        return
    names = listed(result.channels[np.unique([tested[k][1] for k in failed])])
    result.log.warnings.append(
        f"R is not constant: the errors of {names} change in size with time. In {result.name(s, c)} their standard "
        f"deviation goes from about {parts.min():.2g} to {parts.max():.2g}. R is the mean, and so is too large for "
        "some cycles and too small for the rest. Give --varying time."
        if analysis
        else f"R may not be constant: the departures of {names} change in size with time. In {result.name(s, c)} "
        f"their standard deviation goes from about {parts.min():.2g} to {parts.max():.2g}. Compare --by day."
    )


def _grid(result: Stratified, key: str) -> tuple[Array, Array]:
    """The keys at which the result is given, as numbers and as it shows them."""
    tally = result.sums.tallies["varying"]
    grid = tally.keys() if tally.width else np.unique(tally.cells[:, 2])
    if len(grid) < 2:
        what = (
            "there is only one cycle"
            if key == "time"
            else f"{key} is constant, at {grid[0]:g}"
            if len(grid)
            else ""
        )
        raise TooFew(f"--varying {key}: {what or f'no value that counts has a {key}'}.")
    return grid, dates(grid) if key == "time" and result.sums.facts.dated else grid


def add_deviations(result: Stratified, key: str) -> None:
    (grid, labels), period = _grid(result, key), PERIODS.get(key.casefold())
    shape = (len(result.strata), len(grid), len(result.channels))
    curves, marks, said = np.full((len(NAMES), *shape), np.nan), np.zeros(shape, np.int8), []
    ramps = np.full((len(ramp.NAMES), shape[0], shape[2]), np.nan)
    limits = np.maximum([variances(result[name]) for name in ("R_low", "R_high")], 1e-300)
    for s, c, binned in sorted(_binned(result, "varying"), key=lambda part: part[:2]):
        fit = binned.profile(period)
        # The bins do not show what neighbours share, but the interval of R does.
        shared = (
            np.log(limits[1, s, c] / limits[0, s, c]) / (2 * Z)
        ) ** 2 - 2 * binned.dispersion / binned.counts.sum()
        logs, error = fit.at(grid)
        error = np.sqrt(error**2 + (key != "time") * np.clip(shared, 0, 1))
        ends = (np.abs(grid - end).argmin() for end in binned.keys[[0, -1]])
        own = slice(next(ends), next(ends) + 1)
        curves[:, s, own, c] = np.exp((logs + Z * error * np.c_[[0, -1, 1]]) / 2)[:, own]
        for jump in fit.jumps:
            at = np.abs((grid % period if period else grid) - jump.key).argmin()
            marks[s, at, c] = np.sign(jump.factor - 1)
            said.append((result.name(s, c), labels[at] if key == "time" else f"{grid[at]:.4g}", jump))
        if key != "time" and not period:
            few = binned.coarse(256)
            ramps[:, s, c] = ramp.ramp(few.keys, few.counts, few.means, np.exp(fit.at(few.keys)[0] / 2))
    needs = f"It takes {FEWEST_VALUES} values, at more than one {key}, and a positive variance."
    if (unknown := np.isnan(curves[0]).all(axis=1)).all():
        raise TooFew(f"--varying {key}: no channel has enough values. {needs}")
    if (lacking := (unknown & ~np.isnan(result["standard_deviation"])).any(axis=0)).any():
        result.log.warnings.append(
            f"The deviation against {key} is NaN in {listed(result.channels[lacking])}. {needs}"
        )
    result.log.notes += [
        jumps_in_words(key, said),
        "If the assimilation assumed one error throughout, the deviation still leans toward that. Assimilate with "
        "it, and diagnose it again.",
    ]
    dim = key if key == "time" else dimension(key)
    result.axes[dim] = (dim, labels, {} if key == "time" else {"long_name": MEANINGS.get(key, key)})
    result.attrs["varying"] = dim
    for (name, meaning), values in zip((NAMES | JUMP).items(), [*curves, marks], strict=True):
        result.add(name, values, meaning, (dim, "channel"))
    for (name, meaning), values in (
        zip(ramp.NAMES.items(), ramps, strict=True) if np.isfinite(ramps).any() else ()
    ):
        result.add(name, values, meaning)
