"""One channel's noise, told from its signal by their spectra.

The values are transformed in their order, whatever their times. Noise stays flat in that spectrum, and a random walk
keeps its shape. A strong smooth signal would leak from the gaps and the ends into all frequencies, so it is first taken
out at the true times, as cycles and as a spline, and the frequencies that the spline holds are not used.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from obscov.arrays import Array
from obscov.signal.cycles import TERMS, without_cycles
from obscov.signal.spectra import HIGHEST_CUT, Bands, Spectrum
from obscov.signal.splines import DEGREE, Spline

# A spline of K terms leaves the coefficients alone from this many times K on.
CLEAR = 1.25
# A smooth signal is taken out where its power is this many times the noise's: at first, and if it outlasts a spline.
STRONG = (30, 2)
# A spline that had fewer terms than were asked for grows if it leaves this much signal beside the noise.
LEFT_OVER = 0.3
MISFIT = 0.6  # a signal was the spline's own misfit if twice the terms leave less than this share of it
MOST_IGNORED = 0.8  # of the coefficients
MOST_SPLINES, GROWTH = 5, 1.3
FEWEST_LEFT = 6  # coefficients


@dataclass(frozen=True)
class Separated:
    """The fit of one channel. The properties in the plural have a value for each cosine coefficient."""

    coefficients: Array  # of the values less the cycles and the spline
    first: int  # the first of them that is used
    spectrum: Spectrum
    turns: Array  # of each cycle in the series
    # The bands before any spline and after each, with the first band that is clear of it.
    stages: list[tuple[Bands, int]]

    def ratio(self, frequencies: Array) -> Array:
        """The signal's power over the noise's, at shares of the highest frequency."""
        known = np.log(self.spectrum.frequencies), np.log(self.spectrum.ratio + 1e-12)
        return np.exp(np.interp(np.log(frequencies + 1e-12), *known))

    def gain(self, frequencies: Array) -> Array:
        """The noise's share of the power, and 0 where that is not known."""
        return (frequencies * len(self.coefficients) > self.first - 0.5) / (1 + self.ratio(frequencies))

    @cached_property
    def frequencies(self) -> Array:
        return np.arange(len(self.coefficients)) / len(self.coefficients)

    @cached_property
    def ratios(self) -> Array:
        return self.ratio(self.frequencies)

    @cached_property
    def gains(self) -> Array:
        return (np.arange(len(self.ratios)) >= self.first) / (1 + self.ratios)

    @cached_property
    def errors(self) -> Array:
        """The likeliest noise at each time, by Wiener's filter."""
        return fft.idct(self.gains * self.coefficients, norm="ortho")


class _Stage(NamedTuple):
    coefficients: Array  # of what a spline leaves
    bands: Bands
    first: int  # the first band that is clear of the spline

    def signal_left(self) -> float:
        return self.bands.fit(self.first).ratio[self.first]


def separate(times: Array, values: Array, spline_of: Callable[[int], Spline]) -> Separated:
    """Grow a spline until the spectrum of what it leaves can be fitted.

    `times` increase from 0, and `spline_of` gives the spline through them with so many terms.
    """
    n = len(values)
    rest, turns = without_cycles(times, values - values.mean())
    lost = np.repeat(2 * turns, TERMS)

    def after_spline(terms: int) -> _Stage | None:
        """Take out a spline, or return None if too few frequencies would be left."""
        if CLEAR * terms > min(n - FEWEST_LEFT, MOST_IGNORED * n):
            return None
        spline = spline_of(terms)
        start = bands.band_at(CLEAR * spline.terms)
        if start >= len(bands.counts) - 1 or n - bands.edges[start] < FEWEST_LEFT:
            return None
        left = fft.dct(spline.residuals(rest[:, None])[:, 0], norm="ortho")
        return _Stage(left, Bands(left, lost), start)

    coefficients = fft.dct(rest, norm="ortho")
    bands, first, held_back = Bands(coefficients, lost), 0, False
    stages = []
    for _ in range(MOST_SPLINES):
        stages.append((bands, first))
        cut = bands.cut(first)
        spectrum = bands.fit(cut)
        if spectrum.steep:
            strong = int(np.count_nonzero(spectrum.ratio > STRONG[first > 0]))
            cut = max(cut, min(strong, bands.band_at(HIGHEST_CUT * n) - 1))
        if held_back and spectrum.ratio[first] > LEFT_OVER:
            cut = max(cut, first + 1)
        if cut > first:
            # Leaks make the signal look wider than it is, so the spline grows by steps.
            terms = int(max(DEGREE + 1, min(bands.edges[cut], max(GROWTH * bands.edges[first], n / 8))))
            held_back, grown = terms < bands.edges[cut], after_spline(terms)
        else:
            # What looks like a rough signal may be the spline's own misfit. A larger spline then leaves far less.
            remains = first and spectrum.ratio[first] > STRONG[1]
            grown = after_spline(2 * int(bands.edges[first])) if remains else None
            if grown is None or grown.signal_left() > MISFIT * spectrum.ratio[grown.first]:
                return Separated(coefficients, int(bands.edges[first]), spectrum, turns, stages)
        if grown is None:
            break
        coefficients, bands, first = grown
    return Separated(coefficients, int(bands.edges[first]), bands.fit(first), turns, stages)
