"""From sums to R: the channels that have one, the two methods and their intervals, and what follows from R."""

import math
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import fdtri, stdtrit

from obscov.arrays import Array
from obscov.covariance.matrices import Z, product_interval, symmetrise, variances
from obscov.departures.conditions import Plan
from obscov.departures.readers.common import label_of
from obscov.departures.reduction import DIFFERENCE_STEP
from obscov.departures.selection import dates, is_called
from obscov.departures.sums import AA, AB, BB, BLOCKS, COUNT, MEAN_A, MEAN_B, MOST_CELLS, Moments, Sums
from obscov.errors import InputError, Log, TooFew, listed
from obscov.finding import Finding
from obscov.io.names import find, items, natural
from obscov.noise.distance import CurveFit
from obscov.options import Layout
from obscov.result.dataset import Result, counted
from obscov.series import FEWEST_TIMES
from obscov.settings import LEVEL
from obscov.variables import VARIABLES

CONSTANT = 1e-12  # departures that vary by less than this share of their mean do so only by rounding
FAR_APART = 1.5  # the factor between the diagnosed and the assumed standard deviation
BIASED = 10  # standard deviations
ILL_CONDITIONED = 200  # a variational assimilation converges slowly above this condition number

# From so many cycles on they are resampled, and not the blocks, unless the other way gives more at this level.
ENOUGH_CYCLES, SIGNIFICANCE = 8, 0.05
FEWEST_DOF = 3  # Student's factor for fewer would widen an interval until it said nothing

PLAUSIBLE = (0.03, 5)  # the size of O-A over that of O-B, in any assimilation that has one unit for both
# An analysis lowers the departures' variance by at least that of its increments, and another background does not
# lower it. This share of the increments' variance divides the two cases.
LEAST_GAIN = 0.25

PAIRS_IN_BIN, FEWEST_BINS = 10, 4  # that a variogram needs
# Larger scales say nothing of R, and would bend the curve. So it reaches this many times as far as so many near pairs.
REACH, NEAR_PAIRS = 12, 500
MISFIT = 0.04  # no curve follows the true one to better than this share of its rise
LENGTHS, POINTS = 60, 80  # how many lengths are tried, and at how many distances the curve is given
FAINT = 0.1  # a fitted background below this share of the departures' variance may be chance
# R rests on the curve's shape if the nearest observations share less than this of the background's error, or if the
# semivariance of so many of the nearest pairs is this many times R.
LEAST_SHARED, NEAREST_PAIRS, STEEP = 0.5, 200, 1.3


def _asked_for(sums: Sums, layout: Layout) -> list[int]:
    """The positions of the channels that --channels and --exclude leave."""

    def positions(name: str, option: str) -> list[int]:
        called = [i for i, channel in enumerate(sums.channels) if is_called(channel, name)]
        known = any(f" {known}".casefold().endswith(f" {name}".casefold()) for known in facts.known)
        return called if called or known else [labels.index(find(name, labels, option))]

    facts, labels = sums.facts, sums.labels().tolist()
    if not sums.channels:
        for name in items(layout.channels) if not facts.units else ():
            find(name, facts.known, "channels")  # raises if the name is unknown
        cause = facts.dropped_in_words() or "there are none"
        raise TooFew(f"none of the {facts.values:,} values is left: {cause}. See --qc and --accept.")
    wanted = [i for name in items(layout.channels) for i in positions(name, "channels")]
    unwanted = {i for name in items(layout.exclude) for i in positions(name, "exclude")}
    candidates = dict.fromkeys(wanted if layout.channels else range(len(labels)))
    chosen = [i for i in candidates if i not in unwanted]
    if not chosen:
        raise TooFew("no channel is left to estimate R for.")
    return chosen


def usable_channels(sums: Sums, layout: Layout, log: Log) -> tuple[Sums, Array]:
    """The sums of the channels that give an estimate, and whether each does in each stratum (stratum, channel)."""
    facts, absent = sums.facts, sums.facts.units.keys() - {channel.full_name for channel in sums.channels}
    sums = sums.only(_asked_for(sums, layout))
    counts, labels = sums.moments.own(COUNT), sums.labels()
    varies = sums.moments.own(BB) > counts * (CONSTANT * sums.moments.own(MEAN_B)) ** 2
    known = (counts >= FEWEST_TIMES) & varies
    few, kept = (counts < FEWEST_TIMES).all(axis=0), known.any(axis=0)
    constant = listed(labels[~few & ~kept])
    if few.all():
        cause = f"no channel has more than {counts.max():.0f} values{' in any stratum' if len(counts) > 1 else ''}"
        transposed = facts.series and len(labels) >= FEWEST_TIMES
        advice = " If the rows are channels, give --transpose." if transposed else ""
        raise TooFew(f"too few rows: {cause}, and R needs {FEWEST_TIMES}.{advice}")
    if not kept.any():
        raise TooFew(f"constant channel: the departures of {constant} never change, so they show no error.")
    if absent:
        log.notes.append(f"No value counts in {listed(sorted(absent, key=natural))}.")
    if few.any():
        log.warnings.append(f"Left out, with fewer than {FEWEST_TIMES} values: {listed(labels[few])}.")
    if constant:
        log.warnings.append(f"Left out, as their departures are constant: {constant}.")
    if ((counts > 0) & ~known & kept).any():
        log.notes.append(f"R is NaN where a channel has fewer than {FEWEST_TIMES} values in a stratum.")
    sums, ends = sums.only(np.flatnonzero(kept)), np.unique(facts.span)
    times = list(pd.Index(dates(ends))) if facts.dated else [f"time {one:g}" for one in ends]
    span = f" at {times[0]}" if times and facts.dated else ""
    span = f" from {times[0]} to {times[1]}" if len(times) > 1 else span
    log.notes.append(f"Used {counts[:, kept].sum():,.0f} values{span}, and {counted(sums.labels())}.")
    return sums, known[:, kept]


class Diagnosis(Result):
    """A result with the sums that it came from."""

    def __init__(self, sums: Sums, known: Array, raw: Finding, B: Array, plan: Plan, log: Log) -> None:
        """`raw` is a method's R in all strata, and `B` the covariance of O-B."""
        names = [key.name for key in plan.keys]
        words = [", ".join(map("{} {}".format, names, stratum)) for stratum in sums.strata]
        places = tuple(f" at {one}" if one else "" for one in words)
        units = [sums.facts.units.get(one.full_name, "") for one in sums.channels]
        super().__init__(sums.labels(), sums.facts.named, units, log, places)
        self.sums, self.plan, moments, findings = sums, plan, sums.moments, {}
        count = moments.pairs[..., COUNT].astype(np.int64)
        for s in np.flatnonzero(known.any(axis=1)).tolist():
            R, low, high, own = (x[s][np.ix_(known[s], known[s])] for x in (raw.R, raw.low, raw.high, count))
            stand_ins = variances(B)[s, known[s]]
            findings[s] = replace(raw, R=R, low=low, high=high, count=own, stand_ins=stand_ins)
        self.add_R(findings, known, plan.options.max_condition, plan.options.recondition)
        self.variables |= {"count": count, "standard_deviation": np.sqrt(variances(self["R"]))}
        self.variables["HBHt"] = np.where(np.isnan(self["R"]), np.nan, B - raw.R)
        for name, mean in {"bias": MEAN_B, "analysis_bias": MEAN_A}.items():
            if plan.analysis or mean == MEAN_B:
                self.variables[name] = np.where(variances(count) > 0, moments.own(mean), np.nan)
        if (known & (moments.assumed[..., 0] > 0)).any():
            self._compare_with_assumed(known)

    def _compare_with_assumed(self, known: Array) -> None:
        """Add the assumed deviation, and the diagnosed deviation of the departures over their own assumed ones."""
        count, v, weighted, w, wb, wa, wab = np.moveaxis(self.sums.moments.assumed, -1, 0)
        count, raw, b = np.where(known & (count > 0), count, np.nan), variances(self["R_raw"]), self["bias"]
        R, low, high = (variances(self[name]) for name in ("R", "R_low", "R_high"))
        a = self.variables.get("analysis_bias", b)
        square = (wab - a * wb - b * wa + a * b * w) / np.maximum(count - 1, 1)
        if not self.plan.analysis:
            square -= variances(self["HBHt"]) * w / count
        if (weighted < count).any():
            self.log.notes.append("Some sums are of format version 1, so `ratio` is that of the deviations.")
        square = np.where((weighted == count) & (square > 0), square, np.where(raw > 0, raw, R) * count / v)
        self.variables |= {"assumed_standard_deviation": np.sqrt(v / count), "ratio": np.sqrt(square)}

        gap = np.where((low * square > R) | (high * square < R), np.abs(np.log(self["ratio"])), 0)
        far, (s, c) = (gap > np.log(FAR_APART)).any(axis=0), divmod(int(gap.argmax()), gap.shape[1])
        if self.plan.analysis:
            advice = "The method is exact only if they agree, so iterate: assimilate with this R, and diagnose again."
        elif square[s, c] < 1:
            advice = "Errors that neighbours share count as the background's, so R may be far too small."
        else:
            advice = "What the background misses between neighbours counts as R, so R may be far too large."
        if far.any():
            self.log.warnings.append(
                f"The diagnosed and the assumed standard deviation are far apart in {self.names(far)}; the ratio is "
                f"{self['ratio'][s, c]:.2f} in {self.names([c])}{self.places[s]}. {advice}"
            )

    def warn_of_faults(self) -> None:
        """Look for a huge bias, ill-conditioned correlations, and pooled satellites."""
        warn, number = self.log.warnings.append, self.attrs["correlation_condition_number"]
        deviation = np.sqrt(variances(self["HBHt"] + self["R_raw"]))
        biased = (np.abs(self["bias"]) > BIASED * deviation).any(axis=0)
        if biased.any():
            mean = f"The mean of O-B, which was removed, is over {BIASED} times its standard deviation"
            warn(f"{mean} in {self.names(biased)}. Are these departures, and not the observations or H(x)?")
        if number > ILL_CONDITIONED and self.plan.options.max_condition is None:
            effect = "An assimilation with this R converges slowly. See --max-condition."
            warn(f"The correlations are ill-conditioned (condition number {number:,.0f}). {effect}")
        platforms = max((self.sums.facts.platforms.get(one.kind, []) for one in self.sums.channels), key=len)
        if len(platforms) > 1 and not self.plan.separates_satellites:
            warn(f"Channels were pooled over the satellites {listed(platforms)}. Give --by satellite.")

    def by_keys(self) -> xr.Dataset:
        """The Dataset, with a dimension for each key of --by."""
        facts, positions = self.sums.facts, dict[str, Array]()
        taken = {dim.strip("{}") for name in self.variables for dim in VARIABLES[name].dims.split()}
        for key, own in zip(self.plan.keys, zip(*self.sums.strata, strict=True), strict=True):
            dim = re.sub(r"[^\w@.]+", "_", key.name).strip("@.") or "stratum"
            while dim in {"units", *taken, *self.variables, *self.coords}:
                dim += "_stratum"
            labels = key.bins or sorted(set(own), key=natural)
            positions[dim] = pd.Index(labels).get_indexer(pd.Index(own))
            numbers = pd.to_numeric(np.array(labels, object), errors="coerce")
            # A label such as the station 01234 is no plain number, and stays text.
            plain = not pd.isna(numbers).any() and [str(label_of(one)) for one in numbers] == labels
            self.coords[dim] = (dim, numbers if plain else np.array(labels, object), {"long_name": key.name})
            if key.edges:
                edges = pd.to_numeric(np.array(key.edges, object), errors="coerce").astype(float)
                edges = np.array(key.edges) if np.isnan(edges).any() else edges
                self.coords |= {f"{dim}_low": (dim, edges[:-1]), f"{dim}_high": (dim, edges[1:])}
        cells = math.prod(len(self.coords[dim][1]) for dim in positions) * len(self.channels) ** 2
        if cells > MOST_CELLS:
            raise InputError(f"--by gives R {cells:,.0f} values, but the limit is {MOST_CELLS:,}.")
        codes = [facts.codes[one.full_name] for one in self.sums.channels if one.full_name in facts.codes]
        if codes:
            self.attrs["channel_codes"] = codes[0]
        if facts.instrument_channels:
            self.attrs["instrument_channels"] = facts.instrument_channels
        return self.dataset(positions)


def _outer(x: Array, y: Array) -> Array:
    return x[..., :, None] * y[..., None, :]


def _jackknife(influences: Array, shares: Array) -> Array:
    """The variance and its degrees of freedom, of which unequal groups have fewer."""
    dof = 1 / np.maximum((shares**2).sum(axis=0), 1e-12) - 1
    variance = (influences**2 / np.maximum(1 - shares, 0.05)).sum(axis=0)
    return np.array([np.where(dof > 0.5, variance, 0), np.clip(dof, FEWEST_DOF, len(shares))])


def resampled_variance(influences: Array, shares: Array) -> Array:
    """An estimate's variance, times Student's factor, from each group's part (group, ...) in its error and values."""
    by_block, by_cycle = map(_jackknife, np.split(influences, [BLOCKS]), np.split(shares, [BLOCKS]))
    enough_cycles = (shares[BLOCKS:] > 0).sum(axis=0) >= ENOUGH_CYCLES
    usual, other = np.where(enough_cycles, [by_cycle, by_block], [by_block, by_cycle])
    variance, dof = np.where(other[0] > fdtri(other[1], usual[1], 1 - SIGNIFICANCE) * usual[0], other, usual)
    return variance * (stdtrit(dof, (1 + LEVEL) / 2) / Z) ** 2


def _covariance(moments: Moments, product: int) -> Array:
    """(stratum, channel, channel). Each pair's own means are removed, and the divisor is its count less one."""
    count = moments.pairs[..., COUNT]
    return symmetrise(moments.pairs[..., product]) / np.where(count > 1, count - 1, np.nan)


@np.errstate(all="ignore")
def statistic(moments: Moments) -> tuple[Array, Array, Array]:
    """The covariance of O-A with O-B, and the lower and upper limits of its intervals.

    An interval is that of independent Gaussian values, unless resampling gives a channel a smaller effective sample
    size. A covariance takes the geometric mean of its two channels' factors.
    """
    B, R, A = (_covariance(moments, product) for product in (BB, AB, AA))
    b, r, a = map(variances, (B, R, A))
    product_variance = (symmetrise(_outer(a, b)) + A * B + _outer(r, r) + R**2) / 2

    n, groups = moments.own(COUNT), np.moveaxis(moments.groups, 1, 0)
    offsets = (groups[..., MEAN_B] - moments.own(MEAN_B)) * (groups[..., MEAN_A] - moments.own(MEAN_A))
    shares, products = np.nan_to_num(groups[..., COUNT] / n), groups[..., AB] + groups[..., COUNT] * offsets
    variance = resampled_variance(np.nan_to_num((products - shares * moments.own(AB)) / n), shares)
    factors = np.sqrt(np.fmax(1, variance * (n - 1) / variances(product_variance)))

    dof = moments.pairs[..., COUNT] - 1
    effective_dof = np.maximum(dof / _outer(factors, factors), np.minimum(dof, FEWEST_DOF))
    return R, *product_interval(R, np.sqrt(np.maximum(product_variance - R**2, R**2)), effective_dof)


def desroziers(sums: Sums, known: Array, plan: Plan, log: Log) -> Diagnosis:
    """R is the mean product of O-B and O-A (Desroziers et al., 2005), where it is `known` (stratum, channel)."""
    moments, counts = sums.moments, sums.moments.own(COUNT)
    weights = np.where(known, counts / np.maximum(counts - 1, 1), 0)
    ratio = np.sqrt((weights * moments.own(AA)).sum(axis=0) / (weights * moments.own(BB)).sum(axis=0))
    implausible = (ratio < PLAUSIBLE[0]) | (ratio > PLAUSIBLE[1])
    bb, ab, aa = (moments.own(product).sum(axis=0) for product in (BB, AB, AA))
    precision = counts.sum(axis=0) / bb
    no_closer = (ratio >= 1) | (precision @ (bb - aa) < LEAST_GAIN * precision @ (bb + aa - 2 * ab))
    if implausible.any():
        log.warnings.append(
            f"Observation minus analysis is {ratio[implausible][0]:.3g} times the size of observation minus background "
            f"in {listed(sums.labels()[implausible])}. Are they in different units? R is off by that factor."
        )
    elif no_closer.mean() > 0.5:
        log.warnings.append(
            f"The analysis is no closer to the observations than the background in {listed(sums.labels()[no_closer])}. "
            "Are the two departures swapped, or both from a background, or were these observations not assimilated?"
        )
    if plan.options.pool:
        log.notes.append("Only variances were estimated: the covariances are set to 0.")
    raw = Finding(*statistic(moments), together=sums.facts.series and not plan.options.pool)
    return Diagnosis(sums, known, raw, _covariance(moments, BB), plan, log)


def _fit_variogram(distance: Array, semivariance: Array, pairs: Array) -> CurveFit:
    start = np.average(semivariance[:3], weights=pairs[:3])
    level = np.maximum(np.where(pairs > 100, semivariance, start), 1e-6 * semivariance.max())
    variance = 4 * level**2 / pairs + (MISFIT * np.maximum(level - start, 0.1 * start)) ** 2
    lengths = np.geomspace(distance[0], 4 * distance[-1], LENGTHS)
    return CurveFit(distance, semivariance, 1 / variance, lengths, variogram=True)


@np.errstate(all="ignore")
def _follow_to_no_distance(binned: Moments, total: Array, values: Array) -> dict[str, Array]:
    """Fit one stratum's differences, whose first axis is the bin. Each channel has `values` of this variance."""
    count, means = binned.pairs[..., COUNT], binned.pairs[..., MEAN_B]
    semicovariance = binned.pairs[..., BB] / count + means * means.mT
    pairs, semivariance = variances(count), variances(semicovariance)
    distance = binned.assumed[..., 1] / binned.assumed[..., 0]
    shortest, longest = np.fmin.reduce(distance, None), np.fmax.reduce(distance, None)
    points = np.append(0, np.geomspace(shortest / 2, longest, POINTS))

    # Each channel's curve gives the weights that take its bins to no distance.
    weights, curve = np.zeros(pairs.shape), np.full((len(points), len(total)), np.nan)
    curve_variance, shared, nearest = np.full((3, len(total)), np.nan)
    filled = (pairs >= PAIRS_IN_BIN) & (semivariance > 0)
    for c in np.flatnonzero(filled.sum(axis=0) >= FEWEST_BINS):
        bins = np.flatnonzero(filled[:, c])
        r, half, n = distance[bins, c], semivariance[bins, c], pairs[bins, c]
        nearest[c] = np.average(half, weights=n * (np.cumsum(n) - n < NEAREST_PAIRS))
        reach = REACH * r[np.argmax(np.cumsum(n) >= NEAR_PAIRS)]
        near = slice(max(2 * FEWEST_BINS, int(np.count_nonzero(r <= reach))))
        fit = _fit_variogram(r[near], half[near], n[near])
        weights[bins[near], c], curve_variance[c] = fit.to_intercept, fit.intercept_variance
        curve[:, c] = np.where(points <= DIFFERENCE_STEP * r[near][-1], total[c] - fit.at(points), np.nan)
        shared[c] = np.interp(r[0], points, curve[:, c]) / max(curve[0, c], FAINT * total[c])

    # A covariance takes the mean of its two channels' weights, if the bins that it fills hold most of them.
    joint = (weights[:, :, None] + weights[:, None, :]) / 2 * (count > 0)
    R = np.nansum(joint * semicovariance, axis=0) / joint.sum(axis=0)
    R[(np.abs(joint.sum(axis=0) - 1) > 0.2) | np.isnan(_outer(curve_variance, curve_variance))] = np.nan

    groups, diagonal = np.moveaxis(binned.groups, 1, 0), np.abs(variances(R))
    squares = groups[..., BB] + groups[..., COUNT] * groups[..., MEAN_B] ** 2
    influences = np.nansum(weights * (squares - groups[..., COUNT] * semivariance) / pairs, axis=1)
    shares = np.nansum(np.abs(weights) * groups[..., COUNT] / pairs / np.abs(weights).sum(axis=0), axis=1)
    dof = np.minimum(2 * diagonal**2 / (resampled_variance(influences, shares) + curve_variance), values)
    spread, steep = np.sqrt(_outer(diagonal, diagonal)), nearest > STEEP * diagonal
    low, high = product_interval(R, spread, np.nan_to_num(np.sqrt(_outer(dof, dof)), nan=1))
    ceiling = 1.1 * np.sqrt(_outer(total, total))  # no error exceeds its departure
    high = np.minimum(high, np.maximum(R, ceiling))
    low[np.diag(steep)] = 0
    variables = {"distance": distance, "pairs": pairs.astype(int), "covariance": total - semivariance}
    variables |= {"curve": curve, "curve_distance": points}
    return {"R": R, "low": low, "high": high, "shared": shared, "steep": steep} | variables


def hollingsworth(sums: Sums, known: Array, plan: Plan, log: Log) -> Diagnosis:
    """R is the variance of O-B that even the nearest neighbours do not share (Hollingsworth & Lönnberg, 1986).

    That is the semivariance, half the mean square of two departures' difference, followed to no distance. Each
    cycle's large scales cancel from it.
    """
    needs = f"It takes {PAIRS_IN_BIN} pairs of one cycle and level in {FEWEST_BINS} bins of distance."
    bins = [moments for _, moments in sorted(sums.neighbours.items()) if moments.own(COUNT).any()]
    if len(bins) < FEWEST_BINS:
        raise TooFew(f"the observations lie at only {len(bins)} different distances from each other. {needs}")
    background, counts = _covariance(sums.moments, BB), sums.moments.own(COUNT)
    fits = []
    for s, total in enumerate(variances(background)):
        binned = Moments(*(np.array([one[s] for one in arrays]) for arrays in zip(*bins, strict=True)))
        fits.append(_follow_to_no_distance(binned, total, counts[s]))
    fit = {name: np.array([one[name] for one in fits]) for name in fits[0]}
    known, labels = known & (variances(fit["R"]) > 0), sums.labels()
    kept = known.any(axis=0)
    if not kept.any():
        raise TooFew(f"no channel has enough neighbours. {needs}")
    if not kept.all():
        log.warnings.append(f"Left out, with too few neighbours: {listed(labels[~kept])}. {needs}")
        return hollingsworth(sums.only(np.flatnonzero(kept)), known[:, kept], plan, log)
    far = (known & ~(fit.pop("shared") >= LEAST_SHARED)).any(axis=0)
    steep = (known & fit.pop("steep")).any(axis=0) & ~far
    if far.any():
        cause = "even the nearest observations share little of the background's error"
        log.warnings.append(f"In {listed(labels[far])} {cause}. Take R as an upper bound, and see --plot.")
    if steep.any():
        cause = "the covariance still rises steeply between the nearest observations"
        effect = "R rests on the curve's shape. Its interval reaches down to 0."
        log.warnings.append(f"In {listed(labels[steep])} {cause}, so {effect}")
    log.notes.append("Errors that neighbours share count as the background's, and all others count as R.")
    raw = Finding(fit.pop("R"), fit.pop("low"), fit.pop("high"), together=False)
    result = Diagnosis(sums, known, raw, background, plan, log)
    result.variables |= fit
    result.attrs["distance_unit"] = sums.facts.distance_unit
    return result
