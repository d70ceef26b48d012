"""The whole time steps on which a series lies."""

from dataclasses import replace

import numpy as np

from obscov.arrays import Array
from obscov.errors import InputError
from obscov.log import Log, listed
from obscov.series import FEWEST_TIMES, Series

MAX_TIMES = 1_000_000
MOST_SPANNED = 4 * MAX_TIMES  # without a model, whose every step is dearer
# A time may lie this share of a step beside its place; months differ by a tenth.
OFF_STEP = 0.15
MOST_OFF = 0.1  # of the pauses; a row beside its place spoils two
FAR = 100  # steps; a few rows that lie so far from the rest, and further than those span, are strays
_UNITS = {"days": 86_400, "h": 3600, "min": 60, "s": 1}


def _commonest(pauses: Array) -> float:
    ordered = np.sort(pauses)
    ends = np.searchsorted(ordered, ordered * (1 + OFF_STEP), "right")
    start = int(np.argmax(ends - np.arange(len(ends))))
    return float(np.median(ordered[start : ends[start]]))


def _is_off(counts: Array, exact: bool = False) -> Array:
    """Mark the numbers of steps that are not whole. Long pauses get more leeway, as months drift against each other."""
    leeway = 1e-6 if exact else OFF_STEP + 0.02 * (counts > 4) * counts
    return (np.abs(counts - counts.round()) > leeway) | (counts < 0.5)


def _step(pauses: Array) -> float | None:
    """The usual pause, or an exact part of it, on which nearly all rows lie."""
    usual = _commonest(pauses)
    for parts in range(1, 7):
        counts = pauses * parts / usual
        off = _is_off(counts, exact=parts > 1)
        if off.sum() <= max(2, MOST_OFF * len(pauses)):
            short = ~off & (counts < 4.5 * parts)
            return float(pauses[short].sum() / counts[short].round().sum())
    return None


def _fitting(times: Array) -> Array:
    """Mark the rows that lie on the steps of their neighbours. `times` are in steps."""
    fits = np.ones(len(times), bool)
    for before in np.flatnonzero(_is_off(np.diff(times))):
        if fits[before]:
            later = times[before + 1 : before + FEWEST_TIMES] - times[before]
            whole = ~_is_off(later)
            if whole.any() or before + FEWEST_TIMES > len(times):
                fits[before + 1 : before + 1 + np.append(whole, True).argmax()] = False
            elif before + 1 < FEWEST_TIMES:
                fits[: before + 1] = False
    few = min(FEWEST_TIMES, len(times) // 3)
    if few > 1:
        far = np.diff(times) > max(FAR, times[-few] - times[few - 1])
        fits[: 1 + max(np.flatnonzero(far[: few - 1]), default=-1)] = False
        fits[len(times) - few + 1 + min(np.flatnonzero(far[1 - few :]), default=few) :] = False
    return fits


def shortened(steps: Array, longest: int) -> tuple[Array, int]:
    """The steps from 0 with no pause above the `longest`, which is halved until they fit in memory; and that pause."""
    pauses = np.diff(steps)
    while np.minimum(pauses, longest).sum() > MOST_SPANNED and longest > 1:
        longest //= 2
    return np.append(0, np.minimum(pauses, longest).cumsum()), longest


def _spelled(step: float, series: Series) -> str:
    if series.times.dtype.kind not in "Mm":
        return f"{step:.6g}"
    unit = next((name for name, size in _UNITS.items() if step >= 2 * size or step == size != 86_400), "s")
    return f"{step / _UNITS[unit]:.4g} {unit}"


def on_time_steps(series: Series, log: Log, strict_for: str = "") -> Series:
    """Number each row's time step, and leave out the few rows that fit none.

    Times that have no common step are refused if `strict_for` names what needs one, and are otherwise rounded.
    """
    if len(series.times) < FEWEST_TIMES:
        return replace(series, steps=np.arange(len(series.times)))
    pauses = np.diff(series.clock)
    step = _step(pauses)
    if step:
        fits = _fitting(series.clock / step)
        if not fits.all():
            log.warnings.append(
                f"Left out, as they do not fit the others' time step: the rows at {listed(series.times[~fits])}."
            )
            series = series.take(fits)
    elif strict_for:
        counts = pauses / _commonest(pauses)
        row = int(_is_off(counts).argmax())
        raise InputError(
            f"{strict_for} needs times that are whole steps apart, but the pause after time {series.times[row]} is "
            f"{counts[row]:.3g} times the usual one. Round the times to the model's step."
        )
    step = step or _commonest(pauses)
    counts = np.diff(series.clock) / step
    log.notes.append(f"The time step is {_spelled(step, series)}.")
    off = _is_off(counts)
    if off.any():
        log.warnings.append(
            f"Rounded to whole time steps: the pauses before the rows at {listed(series.times[1:][off])}."
        )
    steps = np.concatenate([[0], np.cumsum(np.maximum(counts.round(), 1))])
    if strict_for and steps[-1] > MAX_TIMES:
        raise InputError(
            f"the times span {steps[-1]:,.0f} of their usual step, but the limit is {MAX_TIMES:,}."
        )
    return replace(series, steps=steps.astype(int))
