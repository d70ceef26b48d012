"""An observation sequence in memory, whether it was text or binary."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.errors import InputError
from obscov.io.limits import MAX_CHANNELS
from obscov.io.table import numbered
from obscov.log import listed
from obscov.series import FEWEST_TIMES

MISSING = -888888.0
QUALITY = "dart quality control"
# DART counts days from 1601.
DAYS_TO_1970 = 134_774
# Sites are fixed if at least this share of the observations comes from places that are observed again and again.
FIXED_SHARE = 0.9


def damaged(what: str) -> InputError:
    return InputError(f"{what}. This DART file is truncated or damaged.")


def _categorical(names: list[str], codes: Array) -> pd.Categorical:
    merged, distinct = pd.factorize(pd.Index(names))
    return pd.Categorical.from_codes(merged[codes], distinct)


@dataclass(frozen=True)
class Sequence:
    """Arrays have one entry for each observation."""

    names: list[str]  # of the copies, and then of the quality values
    copies: int
    read: Callable[[int], Array]  # one of those, by its position
    type_names: dict[int, str]
    kinds: Array  # negative for an index into the state
    on_sphere: bool
    # (observation, axis); on the sphere the longitude and latitude in radians, a level, and its kind
    places: Array
    clock: Array  # (observation, [seconds, days])
    variances: Array
    channels: Array  # -1 where it is no radiance

    def __post_init__(self) -> None:
        unknown = set(np.unique(self.kinds[self.kinds >= 0]).tolist()) - self.type_names.keys()
        if unknown:
            raise damaged(f"The header lacks the observation type {min(unknown)}")
        if not ((self.clock >= 0) & (self.clock <= (86400, 10**7))).all():
            raise damaged("A time is impossible")

    def copy(self, position: int) -> Array:
        """A copy or a quality value, with NaN where it is missing."""
        values = self.read(position).astype(float)
        return np.where((values == MISSING) | np.isinf(values), np.nan, values)

    def position(self, words: str) -> int | None:
        return next((i for i, name in enumerate(self.names) if words in " ".join(name.lower().split())), None)

    def needed(self, words: str) -> Array:
        """The first copy whose name holds these words."""
        position = self.position(words)
        if position is None:
            raise InputError(f"this DART file has no {words}, only {listed(self.names)}.")
        return self.copy(position)

    @property
    def times(self) -> Array:
        """Seconds since 1970."""
        return self.clock[:, 0] + 86400.0 * (self.clock[:, 1] - DAYS_TO_1970)

    @cached_property
    def types(self) -> pd.Categorical:
        codes, kinds = pd.factorize(np.maximum(self.kinds, -1))
        return _categorical([self.type_names.get(kind, "IDENTITY") for kind in kinds], codes)

    @cached_property
    def sites(self) -> Array:
        return numbered(self.kinds, self.channels, *self.places.T)

    @cached_property
    def is_fixed(self) -> bool:
        """Whether the same sites are observed at every time. One time shows that only for the simplest layouts."""
        if (self.channels >= 0).any():
            return False
        steps = pd.factorize(self.times)[0]
        if not steps.any():
            return self.sites.max() < len(self.types.categories) or self.places.shape[1] == 1
        visit = numbered(self.sites, steps)
        visits = np.bincount(self.sites[np.unique(visit, return_index=True)[1]])
        return bool(np.mean(visits[self.sites] >= min(FEWEST_TIMES, steps.max() + 1)) >= FIXED_SHARE)

    def site_names(self, remedy: str = "") -> pd.Categorical:
        """TYPE@place, with the fewest digits that tell the sites apart; or the type alone if it has one site."""
        first = np.unique(self.sites, return_index=True)[1]
        if len(first) > MAX_CHANNELS:
            raise InputError(f"{len(first):,} sites, but the limit is {MAX_CHANNELS:,}.{remedy}")
        types, places = np.asarray(self.types)[first], self.places[first].copy()
        if self.on_sphere:
            places[:, :2] = np.degrees(places[:, :2])
        several = pd.Index(types).duplicated(keep=False)
        numbers = [
            place if kind >= 0 else [-kind] for place, kind in zip(places, self.kinds[first], strict=True)
        ]
        for digits in range(4, 18):
            spelled = ["/".join(f"{x:.{digits}g}" for x in place) for place in numbers]
            names = [f"{name}@{spelled[i]}" if several[i] else name for i, name in enumerate(types)]
            if len(set(names)) == len(names):
                break
        return _categorical(names, self.sites)
