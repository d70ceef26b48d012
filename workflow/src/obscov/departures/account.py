"""What was read, dropped and used, and the channels that R is given for."""

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.covariance.repair import variances
from obscov.data.records import FEWEST_TIMES
from obscov.departures.columns import dates
from obscov.departures.finding import Strata
from obscov.departures.selection import is_called
from obscov.departures.sums import BB, MEAN_B, Facts, Sums, full_name
from obscov.errors import TooFew
from obscov.io.layout import Layout, find, items
from obscov.log import Log, listed, natural
from obscov.result.dataset import counted

# Departures that vary by less than this share of their mean are constant, but for rounding.
CONSTANT = 1e-12


def dropped(facts: Facts) -> str:
    return "; ".join(f"{count:,} {rule}" for rule, count in facts.dropped.items() if count)


def tell_of_reading(facts: Facts, log: Log) -> None:
    files = f" in {facts.files:,} file{'s' * (facts.files > 1)}" * bool(facts.files)
    log.notes.append(f"Read {facts.values:,} values{files} ({', '.join(facts.forms)}).")
    if said := dropped(facts):
        log.notes.append(f"Dropped: {said}.")


def _chosen(sums: Sums, layout: Layout) -> list[int]:
    labels = sums.labels()

    def called(name: str, option: str) -> list[int]:
        if found := [i for i, one in enumerate(sums.channels) if is_called(one, name)]:
            return found
        if any(f" {known}".casefold().endswith(f" {name}".casefold()) for known in sums.facts.known):
            return []
        return [labels.index(find(name, labels, option))]

    wanted = [i for name in items(layout.channels) for i in called(name, "channels")]
    unwanted = {i for name in items(layout.exclude) for i in called(name, "exclude")}
    return [i for i in dict.fromkeys(wanted if layout.channels else range(len(labels))) if i not in unwanted]


def _when(facts: Facts) -> str:
    span = (
        list(pd.Index(dates(np.array(facts.span))))
        if facts.dated
        else [f"time {one:g}" for one in facts.span]
    )
    if span and span[0] != span[1]:
        return f" from {span[0]} to {span[1]}"
    return f" at {span[0]}" if span and facts.dated else ""


def with_enough(sums: Sums, whole: Array, layout: Layout, log: Log) -> Strata:
    """The channels that are asked for and give an estimate, and whether they do in each of the `whole` strata."""
    facts = sums.facts
    if not sums.channels:
        for name in items(layout.channels) if not facts.units else ():
            find(name, facts.known, "channels")
        raise TooFew(
            f"none of the {facts.values:,} values is left: {dropped(facts) or 'there are none'}. "
            "See --qc and --accept."
        )
    absent = facts.units.keys() - map(full_name, sums.channels)
    if not (chosen := _chosen(sums, layout)):
        raise TooFew("no channel is left to estimate R for.")
    sums = sums.only(np.array(chosen))
    counts, labels = sums.counts[whole], pd.Index(sums.labels())
    squares, means = (variances(sums.pairs[whole][..., k]) for k in (BB, MEAN_B))
    enough = counts >= FEWEST_TIMES
    known = enough & (squares > counts * (CONSTANT * means) ** 2)
    if not enough.any():
        hint = " If the rows are channels, give --transpose." * (facts.series and len(labels) >= FEWEST_TIMES)
        within = " in any stratum" * (len(counts) > 1)
        raise TooFew(
            f"too few rows: no channel has more than {counts.max():.0f} values{within}, and R needs "
            f"{FEWEST_TIMES}.{hint}"
        )
    constant = enough.any(axis=0) & ~known.any(axis=0)
    if not known.any():
        raise TooFew(
            f"constant channel: the departures of {listed(labels[constant])} never change, so they show no error."
        )
    if absent:
        log.notes.append(f"No value counts in {listed(sorted(absent, key=natural))}.")
    if (few := ~enough.any(axis=0)).any():
        log.warnings.append(f"Left out, with fewer than {FEWEST_TIMES} values: {listed(labels[few])}.")
    if constant.any():
        log.warnings.append(f"Left out, as their departures are constant: {listed(labels[constant])}.")
    kept = np.flatnonzero(known.any(axis=0))
    if empty := np.count_nonzero((counts > 0)[:, kept] & ~known[:, kept]):
        log.notes.append(
            f"R is NaN where a channel has fewer than {FEWEST_TIMES} values in a stratum ({empty:,} times)."
        )
    sums = sums.only(kept)
    log.notes.append(
        f"Used {counts[:, kept].sum():,.0f} values{_when(facts)}, and {counted(pd.Index(sums.labels()))}."
    )
    return Strata(sums, whole, known[:, kept])
