"""--correlated for departures: the variables of the result, and what a user is told about them."""

import numpy as np

from obscov.covariance.memory import THINNED
from obscov.departures.decay import FEWEST_BINS, PAIRS_IN_BIN, Decay, decay
from obscov.departures.stratified import Stratified
from obscov.departures.sums import COUNT, MEAN_B, Facts
from obscov.departures.tally import BIN
from obscov.errors import TooFew
from obscov.log import listed
from obscov.noise.correlated import CURVES, Z
from obscov.settings import LEVEL

PAIRS = {
    "distance": "one cycle and level",
    "time": "one file, level and station or place",
    "pressure": "one cycle and station or place",
}
NEEDS = f"It takes {PAIRS_IN_BIN} pairs in each of {FEWEST_BINS} bins of separation."
TOO_SHORT = (
    "If the assimilation took the errors to be independent, the length comes out too short and R too small: in "
    "simulated cycles the length was 0.6 to 0.75 of the truth. Take both as lower bounds."
)


def _unit(along: str, facts: Facts) -> tuple[str, float]:
    """Its name, and its size in that of the sums."""
    if along != "time":
        return "hPa" if along == "pressure" else facts.distance_unit, 1
    if facts.series and facts.time_step:
        return "time steps", facts.time_step
    return ("hours", 3600) if facts.dated else ("units of the time", 1)


def _tell(result: Stratified, fits: dict[tuple[int, int], Decay], unit: str, size: float) -> None:
    def names(outcome: str) -> str:
        return listed(result.channels[sorted({c for (_, c), fit in fits.items() if fit.outcome == outcome})])

    log, some = result.log, " in some strata" * bool(result.keys)
    if few := names("few"):
        log.warnings.append(f"Too few pairs lie near enough to fit a length in {few}{some}, so it is NaN.")
    if vague := names("vague"):
        log.warnings.append(
            f"The errors of {vague} are correlated{some}, but the pairs settle on no one length, so it is NaN. Go by "
            "the measured correlation, or give more cycles."
        )
    if beyond := names("beyond"):
        reach = min(fit.separation[-1] for fit in fits.values() if fit.outcome == "beyond") / size
        log.warnings.append(
            f"The errors of {beyond} stay correlated over much of the separations seen{some}, which reach {reach:.4g} "
            f"{unit}. The length may lie beyond them, so it is NaN, and R lacks what all the errors share. It takes a "
            "wider area or more cycles."
        )
    if none := names("none"):
        start = max(fit.separation[0] for fit in fits.values() if fit.outcome == "none") / size
        log.notes.append(
            f"The errors of {none} show no positive correlation{some}, from {start:.3g} {unit} on."
        )
    # The files of a system come from its operational setting, in which errors are independent between places.
    operational = result.sums.facts.operational or any(fit.undershoots for fit in fits.values())
    (log.warnings if operational else log.notes).append(TOO_SHORT)


def add_correlations(result: Stratified, along: str) -> None:
    sums, (unit, size) = result.sums, _unit(along, result.sums.facts)
    tally, known, empty = sums.tallies["correlated"], ~np.isnan(result["standard_deviation"]), np.zeros(0)
    fits = {(s, c): Decay("few", empty, empty, empty, empty, empty) for s, c in np.argwhere(known).tolist()}
    for s, c, cells, terms in tally.parts():
        if known[s, c]:
            fits[s, c] = decay(cells, terms, *sums.pairs[s, c, c, COUNT : MEAN_B + 2])
    if all(len(fit.bins) < FEWEST_BINS for fit in fits.values()):
        raise TooFew(f"--correlated {along}: too few pairs of observations are of {PAIRS[along]}. {NEEDS}")
    _tell(result, fits, unit, size)

    bins = np.unique(np.concatenate([fit.bins for fit in fits.values()]))
    apart = np.append(0, tally.keys()[np.searchsorted(np.unique(tally.cells[:, BIN]), bins)])
    shape = (len(known), len(apart), known.shape[1])
    curves, pairs, numbers = (
        np.full((4, *shape), np.nan),
        np.zeros(shape, int),
        np.full((7, *known.shape), np.nan),
    )
    for (s, c), fit in fits.items():
        at = 1 + np.searchsorted(bins, fit.bins)
        curves[:3, s, at, c] = np.clip(fit.correlation + Z * fit.error * np.c_[[0, -1, 1]], -1, 1)
        curves[3, s, :, c] = np.interp(apart, *fit.curve) if fit.curve else np.nan
        curves[: 3 + bool(fit.curve), s, 0, c], pairs[s, at, c] = 1, fit.pairs
        numbers[:, s, c] = [*np.divide(fit.length, size), *fit.nugget, fit.thinning / size]
    result.axes["separation"] = ("separation", apart / size, {"long_name": f"separation in {unit}"})
    result.attrs |= {"correlated": along, "separation_unit": unit}
    meanings = CURVES | {"pairs": "number of pairs that were used"}
    for (name, meaning), values in zip(meanings.items(), [*curves, pairs], strict=True):
        result.add(name, values, meaning, ("separation", "channel"))
    meanings = {}
    for name, meaning in (
        ("length", f"separation at which the correlated part has fallen to 1/e, in {unit}"),
        ("nugget", "share of the variance that is not correlated"),
    ):
        meanings[name] = meaning
        meanings |= {
            f"{name}_{end}": f"{word} limit of its {LEVEL:.0%} interval"
            for end, word in (("low", "lower"), ("high", "upper"))
        }
    meanings["thinning"] = f"separation at which the correlation has fallen to {THINNED}, in {unit}"
    for (name, meaning), values in zip(meanings.items(), numbers, strict=True):
        result.add(name, values, meaning)
