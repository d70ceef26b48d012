"""The channels that R is given for: those that were asked for, and have enough values that vary."""

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.departures.columns import dates
from obscov.departures.moments import BB, COUNT, MEAN_B
from obscov.departures.selection import is_called
from obscov.departures.sums import Facts, Sums
from obscov.errors import TooFew
from obscov.io.names import find, items
from obscov.log import Log, listed, natural
from obscov.options import Layout
from obscov.result.dataset import counted
from obscov.series import FEWEST_TIMES

CONSTANT = 1e-12  # departures that vary by less than this share of their mean do so only by rounding


def _positions_of(name: str, sums: Sums, option: str) -> list[int]:
    """The channels that a name in --channels or --exclude means. There are none if all its values were dropped."""
    positions = [i for i, channel in enumerate(sums.channels) if is_called(channel, name)]
    if positions or any(f" {known}".casefold().endswith(f" {name}".casefold()) for known in sums.facts.known):
        return positions
    labels = sums.labels()
    return [labels.index(find(name, labels, option))]


def _asked_for(sums: Sums, layout: Layout) -> Sums:
    facts = sums.facts
    if not sums.channels:
        for name in items(layout.channels) if not facts.units else ():
            find(name, facts.known, "channels")  # raises if the name is unknown
        cause = facts.dropped_in_words() or "there are none"
        raise TooFew(f"none of the {facts.values:,} values is left: {cause}. See --qc and --accept.")
    wanted = [i for name in items(layout.channels) for i in _positions_of(name, sums, "channels")]
    unwanted = {i for name in items(layout.exclude) for i in _positions_of(name, sums, "exclude")}
    candidates = dict.fromkeys(wanted if layout.channels else range(len(sums.channels)))
    chosen = [i for i in candidates if i not in unwanted]
    if not chosen:
        raise TooFew("no channel is left to estimate R for.")
    return sums.only(np.array(chosen))


def _span_in_words(facts: Facts) -> str:
    span = (
        list(pd.Index(dates(np.array(facts.span))))
        if facts.dated
        else [f"time {one:g}" for one in facts.span]
    )
    if span and span[0] != span[1]:
        return f" from {span[0]} to {span[1]}"
    return f" at {span[0]}" if span and facts.dated else ""


def usable_channels(sums: Sums, layout: Layout, log: Log) -> tuple[Sums, Array]:
    """The sums of the channels that give an estimate, and whether each does in each stratum (stratum, channel)."""
    absent = sums.facts.units.keys() - {channel.full_name for channel in sums.channels}
    sums = _asked_for(sums, layout)
    counts, labels = sums.moments.own(COUNT), pd.Index(sums.labels())
    enough = counts >= FEWEST_TIMES
    known = enough & (sums.moments.own(BB) > counts * (CONSTANT * sums.moments.own(MEAN_B)) ** 2)
    few, kept = ~enough.any(axis=0), known.any(axis=0)
    constant = labels[~few & ~kept]
    if few.all():
        within = " in any stratum" if len(counts) > 1 else ""
        transposed = sums.facts.series and len(labels) >= FEWEST_TIMES
        raise TooFew(
            f"too few rows: no channel has more than {counts.max():.0f} values{within}, and R needs {FEWEST_TIMES}."
            + (" If the rows are channels, give --transpose." if transposed else "")
        )
    if not kept.any():
        raise TooFew(
            f"constant channel: the departures of {listed(constant)} never change, so they show no error."
        )
    if absent:
        log.notes.append(f"No value counts in {listed(sorted(absent, key=natural))}.")
    if few.any():
        log.warnings.append(f"Left out, with fewer than {FEWEST_TIMES} values: {listed(labels[few])}.")
    if len(constant):
        log.warnings.append(f"Left out, as their departures are constant: {listed(constant)}.")
    gaps = np.count_nonzero((counts > 0) & ~known & kept)
    if gaps:
        log.notes.append(
            f"R is NaN where a channel has fewer than {FEWEST_TIMES} values in a stratum ({gaps:,} times)."
        )
    sums, span = sums.only(np.flatnonzero(kept)), _span_in_words(sums.facts)
    log.notes.append(
        f"Used {counts[:, kept].sum():,.0f} values{span}, and {counted(pd.Index(sums.labels()))}."
    )
    return sums, known[:, kept]
