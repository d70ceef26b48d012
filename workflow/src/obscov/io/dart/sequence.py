"""An observation sequence in memory, whether it was text or binary."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.data.records import FEWEST_TIMES
from obscov.errors import InputError
from obscov.log import listed

MISSING = -888888.0
QUALITY = "dart quality control"
# DART counts days from 1601.
DAYS_TO_1970 = 134_774
# Sites are fixed if at least this share of the observations comes from places that are observed again and again.
FIXED_SHARE = 0.9


def damaged(what: str) -> InputError:
    return InputError(f"{what}. This DART file is truncated or damaged.")


def numbered(*keys: Array) -> Array:
    """A number from 0 for each combination of the keys, in the order of their first appearance."""
    new = np.ones(len(keys[0]), bool)
    if all(key.dtype.kind in "iuf" for key in keys):
        new[1:] = np.logical_or.reduce([key[1:] != key[:-1] for key in keys])
    heads = np.flatnonzero(new)  # the rows of a report usually follow each other
    codes = np.zeros(len(heads), np.int64)
    for key in keys:
        own, distinct = pd.factorize(key if len(heads) == len(key) else key[heads], use_na_sentinel=False)
        codes = pd.factorize(codes * len(distinct) + own)[0]
    return np.repeat(codes, np.diff(heads, append=len(new)))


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
        if unknown := set(np.unique(self.kinds[self.kinds >= 0]).tolist()) - self.type_names.keys():
            raise damaged(f"The header lacks the observation type {min(unknown)}")
        if not ((self.clock >= 0) & (self.clock <= (86400, 10**7))).all():
            raise damaged("A time is impossible")

    def copy(self, position: int) -> Array:
        values = self.read(position).astype(float)
        return np.where((values == MISSING) | np.isinf(values), np.nan, values)

    def position(self, words: str) -> int | None:
        return next((i for i, name in enumerate(self.names) if words in " ".join(name.lower().split())), None)

    def needed(self, words: str, remedy: str = "") -> Array:
        if (position := self.position(words)) is None:
            raise InputError(f"this DART file has no {words}, only {listed(self.names)}.{remedy}")
        return self.copy(position)

    @property
    def incoming(self) -> int | None:
        """The position of the provider's quality value."""
        return next((k for k in range(self.copies, len(self.names)) if k != self.position(QUALITY)), None)

    @property
    def times(self) -> Array:
        """Seconds since 1970."""
        return self.clock[:, 0] + 86400.0 * (self.clock[:, 1] - DAYS_TO_1970)

    @cached_property
    def types(self) -> pd.Categorical:
        codes, kinds = pd.factorize(np.maximum(self.kinds, -1))
        merged, names = pd.factorize(
            pd.Index(
                [self.type_names.get(kind, f"TYPE_{kind}" if kind > 0 else "IDENTITY") for kind in kinds]
            )
        )
        return pd.Categorical.from_codes(merged[codes], names)

    @cached_property
    def sites(self) -> Array:
        return numbered(self.kinds, self.channels, *self.places.T)

    @cached_property
    def is_fixed(self) -> bool:
        """Whether the same sites are observed at every time. One time shows that only for the simplest layouts."""
        if (self.channels >= 0).any():
            return False
        moments = pd.factorize(self.times)[0]
        if not moments.any():
            return self.sites.max() < len(self.types.categories) or self.places.shape[1] == 1
        visit = numbered(self.sites, moments)
        visits = np.bincount(self.sites[np.unique(visit, return_index=True)[1]])
        return bool(np.mean(visits[self.sites] >= min(FEWEST_TIMES, moments.max() + 1)) >= FIXED_SHARE)

    def site_names(self) -> pd.Categorical:
        """TYPE@place, with the fewest digits that tell the sites apart; or the type alone if it has one site."""
        first = np.unique(self.sites, return_index=True)[1]
        types, places = np.asarray(self.types)[first], self.places[first].copy()
        if self.on_sphere:
            places[:, :2] = np.degrees(places[:, :2])
        several = pd.Index(types).duplicated(keep=False)
        for digits in range(4, 18):
            names = [
                f"{name}@" + "/".join(f"{x:.{digits}g}" for x in (place if kind >= 0 else [-kind]))
                if many
                else name
                for name, place, kind, many in zip(types, places, self.kinds[first], several, strict=True)
            ]
            if len(set(names)) == len(names):
                break
        merged, distinct = pd.factorize(pd.Index(names))
        return pd.Categorical.from_codes(merged[self.sites], distinct)
