"""What both methods share: the channels that have an R, what follows from R, and the checks of it."""

import math
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from obscov.arrays import Array
from obscov.covariance.matrices import condition_number, correlations, variances
from obscov.departures.conditions import Plan
from obscov.departures.readers.common import label_of
from obscov.departures.selection import dates, is_called
from obscov.departures.sums import BB, COUNT, MEAN_A, MEAN_B, MOST_CELLS, Sums
from obscov.errors import InputError, Log, TooFew, listed
from obscov.finding import Finding
from obscov.io.names import find, items, natural
from obscov.options import Layout
from obscov.result.dataset import Result, counted
from obscov.series import FEWEST_TIMES
from obscov.variables import VARIABLES

CONSTANT = 1e-12  # departures that vary by less than this share of their mean do so only by rounding
FAR_APART = 1.5  # the factor between the diagnosed and the assumed standard deviation
BIASED = 10  # standard deviations
ILL_CONDITIONED = 200  # a variational assimilation converges slowly above this condition number


def _in_words(counts: dict[str, int]) -> str:
    return "; ".join(f"{count:,} {rule}" for rule, count in counts.items() if count)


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
        cause = _in_words(facts.dropped) or "there are none"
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
    left_out = {
        "Dropped: {}.": _in_words(facts.dropped),
        "Left out of R, but not of R_raw and count: {}.": _in_words(facts.removed),
        "No value counts in {}.": listed(sorted(absent, key=natural)),
        f"Left out, with fewer than {FEWEST_TIMES} values: {{}}.": listed(labels[few]),
    }
    log.notes.append(" ".join(text.format(what) for text, what in left_out.items() if what))
    if constant:
        log.warnings.append(f"Left out, as their departures are constant: {constant}. Check the files.")
    if ((counts > 0) & ~known & kept).any():
        log.notes.append(f"R is NaN where a channel has fewer than {FEWEST_TIMES} values in a stratum.")
    return sums.only(np.flatnonzero(kept)), known[:, kept]


def _values_used(sums: Sums) -> str:
    facts, ends = sums.facts, np.unique(sums.facts.span)
    times = list(pd.Index(dates(ends))) if facts.dated else [f"time {one:g}" for one in ends]
    span = f" at {times[0]}" if times and facts.dated else ""
    span = f" from {times[0]} to {times[1]}" if len(times) > 1 else span
    files = f" in {facts.files:,} file{'s' * (facts.files > 1)}" if facts.files else ""
    values = f"{sums.moments.own(COUNT).sum():,.0f} of {facts.values:,} values{files}"
    return f"Used {values} ({', '.join(facts.forms)}){span}, and {counted(sums.labels())}."


class Diagnosis(Result):
    """A result with the sums that it came from."""

    def __init__(
        self,
        sums: Sums,
        known: Array,
        raw: Finding,
        B: Array,
        plan: Plan,
        log: Log,
        factors: Array | None = None,
    ) -> None:
        """`raw` is a method's R in all strata, and `B` the covariance of O-B.

        The `factors` (stratum, channel) are its variances over those of Desroziers' statistic.
        """
        names = [key.name for key in plan.keys]
        words = [", ".join(map("{} {}".format, names, stratum)) for stratum in sums.strata]
        places = tuple(f" at {one}" if one else "" for one in words)
        units = [sums.facts.units.get(one.full_name, "") for one in sums.channels]
        super().__init__(sums.labels(), sums.facts.named, units, log, places)
        self.sums, self.plan, moments, findings = sums, plan, sums.moments, {}
        self.total = variances(B)  # of O-B, which no error's variance exceeds
        self.rejected = np.zeros_like(known)
        self.factors = np.ones(known.shape) if factors is None else factors
        log.notes.append(_values_used(sums))
        count = sums.plain.moments.pairs[..., COUNT].astype(np.int64)
        for s in np.flatnonzero(known.any(axis=1)).tolist():
            R, low, high, own = (x[s][np.ix_(known[s], known[s])] for x in (raw.R, raw.low, raw.high, count))
            findings[s] = replace(raw, R=R, low=low, high=high, count=own, stand_ins=self.total[s, known[s]])
        self.add_R(findings, known, plan.options.max_condition, plan.options.recondition)
        self.variables |= {"count": count, "standard_deviation": np.sqrt(variances(self["R"]))}
        self.variables["HBHt"] = self.where_known(B - raw.R)
        for name, mean in {"bias": MEAN_B, "analysis_bias": MEAN_A}.items():
            if plan.analysis or mean == MEAN_B:
                self.variables[name] = np.where(variances(count) > 0, moments.own(mean), np.nan)
        if (known & (moments.assumed[..., 0] > 0)).any():
            self._compare_with_assumed(known)

    def where_known(self, matrices: Array) -> Array:
        return np.where(np.isnan(self["R"]), np.nan, matrices)

    def reject(self, failed: Array, cause: str) -> None:
        """Make R undetermined where a check has `failed` (stratum, channel), with the variance of O-B as its limit."""
        self.doubt(failed, cause, believed=False)
        self.rejected |= failed
        high = np.einsum("sii->si", self["R_high"])  # a view
        np.maximum(high, self.total, out=high, where=failed)

    def _compare_with_assumed(self, known: Array) -> None:
        """Add the assumed deviation, and the diagnosed deviation of the departures over their own assumed ones."""
        count, v, weighted, w, wb, wa, wab = np.moveaxis(self.sums.moments.assumed, -1, 0)
        count, raw, b = np.where(known & (count > 0), count, np.nan), variances(self["R_raw"]), self["bias"]
        R, low, high = (variances(self[name]) for name in ("R", "R_low", "R_high"))
        a = self.variables.get("analysis_bias", b)
        square = self.factors * (wab - a * wb - b * wa + a * b * w) / np.maximum(count - 1, 1)
        if not self.plan.analysis:
            square -= variances(self["HBHt"]) * w / count
        if (weighted < count).any():
            self.log.notes.append("Some sums are of format version 1, so `ratio` is that of the deviations.")
        square = np.where((weighted == count) & (square > 0), square, np.where(raw > 0, raw, R) * count / v)
        self.variables |= {"assumed_standard_deviation": np.sqrt(v / count), "ratio": np.sqrt(square)}
        if self.plan.analysis:
            return
        gap = np.where((low * square > R) | (high * square < R), np.abs(np.log(self["ratio"])), 0)
        far, (s, c) = gap > np.log(FAR_APART), divmod(int(gap.argmax()), gap.shape[1])
        apart = (
            f"The diagnosed and the assumed standard deviation are far apart in {self.names(far.any(axis=0))}; the "
            f"ratio is {self['ratio'][s, c]:.2f} in {self.names([c])}{self.places[s]}."
        )
        # Shared errors can explain the gap only if O-B leaves room for them. Otherwise the system inflates its errors.
        shared = far & (square < 1) & (self.total > FAR_APART**2 * raw)
        self.reject(
            shared,
            f"R may be far too small in {self.names(shared.any(axis=0))}: it lies far below both the assumed variance "
            "and that of O-B, as where neighbours share their errors. Compare `obscov desroziers`, which needs O-A.",
        )
        self.log.notes += [apart] if (far & ~shared).any() else []

    def warn_of_faults(self) -> None:
        """Look for a huge bias, ill-conditioned correlations, and pooled satellites."""
        biased = np.abs(self["bias"]) > BIASED * np.sqrt(self.total)
        biased &= ~np.isnan(self["standard_deviation"])
        self.doubt(
            biased,
            f"The mean of O-B, which was removed, is over {BIASED} times its standard deviation in "
            f"{self.names(biased.any(axis=0))}. Are these departures, and not the observations or H(x)?",
        )
        number = self.attrs["correlation_condition_number"]
        if number > ILL_CONDITIONED:  # an assimilation is given no channel that is undetermined
            usable = zip(self["R"], (variances(self["R_low"]) > 0) & ~self.rejected, strict=True)
            parts = [correlations(R[np.ix_(own, own)]) for R, own in usable if own.any()]
            number = max(map(condition_number, parts), default=0)
        if number > ILL_CONDITIONED and self.plan.options.max_condition is None:
            self.log.warnings.append(
                f"The correlations are ill-conditioned (condition number {number:,.0f}). An assimilation with this R "
                "converges slowly. See --max-condition."
            )
        platforms = [self.sums.facts.platforms.get(one.kind, []) for one in self.sums.channels]
        pooled = np.array([len(some) > 1 and not self.plan.separates_satellites for some in platforms])
        most = max(platforms, key=len)
        self.doubt(pooled, f"Channels were pooled over the satellites {listed(most)}. Give --by satellite.")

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
        self.attrs |= {f"input_{name}": "\n".join(some) for name, some in facts.stated.items()}
        self.attrs["input_formats"] = "\n".join(facts.forms)
        if facts.instrument_channels:
            self.attrs["instrument_channels"] = facts.instrument_channels
        return self.dataset(positions)
