"""The strata of --by: the bins of a column, or its distinct values."""

import re
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.departures.columns import column
from obscov.departures.conditions import like
from obscov.departures.data import Departures
from obscov.departures.readers.common import label_of
from obscov.departures.selection import Selection
from obscov.departures.sums import Stratum
from obscov.errors import InputError

MOST_STRATA = 20_000


@dataclass(frozen=True)
class Key:
    """A bin holds its lower edge, and the last bin also its upper one."""

    name: str
    edges: tuple[str, ...] = ()

    @classmethod
    def parse(cls, text: str) -> Self:
        name, colon, rest = (part.strip() for part in str(text).partition(":"))
        edges = tuple(edge.strip() for edge in rest.split(",")) if colon else ()
        if not name:
            raise InputError(
                f"--by {text!r} names no column. Write it like pressure:0,300,700,1100, or like month."
            )
        if not colon:
            return cls(name)
        kind = np.zeros(0, "M8[s]" if re.match(r"\d{4}-", edges[0]) else float)
        try:
            steps = np.diff([like(edge, kind, name) for edge in edges]).astype(float)
        except InputError:
            steps = np.zeros(0)
        if not len(steps) or not ((steps > 0).all() or (steps < 0).all()):
            raise InputError(
                f"--by {text!r}: give two or more edges, in order, such as {name}:0,300,700,1100."
            )
        return cls(name, edges if steps[0] > 0 else edges[::-1])

    def __str__(self) -> str:
        return f"{self.name}:{','.join(self.edges)}" if self.edges else self.name

    @property
    def bins(self) -> list[str]:
        return [f"{low} to {high}" for low, high in pairwise(self.edges)]

    def divide(self, found: Departures) -> tuple[Array, list[str]]:
        """Each value's position among the labels, or -1."""
        values = column(found, self.name, list(self.edges))
        if not self.edges:
            codes, distinct = pd.factorize(values.ravel())
            return codes.reshape(values.shape), [str(label_of(one)).strip() for one in distinct]
        if values.dtype.kind not in "iufM":
            raise InputError(
                f"--by {self}: {self.name!r} holds text, so it has no bins. Give the name alone."
            )
        edges = np.array([like(edge, values, self.name) for edge in self.edges])
        codes = np.searchsorted(edges[:-1], values, side="right") - 1
        return np.where(values <= edges[-1], codes, -1), self.bins


def divide(found: Departures, keys: list[Key], selection: Selection) -> tuple[Array, list[Stratum]]:
    """Each value's stratum, and the strata that have values. Those that fall into none leave the selection."""
    divided = [key.divide(found) for key in keys]
    for key, (codes, _) in zip(keys, divided, strict=True):
        selection.keep(
            f"lie outside the bins of {key.name}" if key.edges else f"have no {key.name}", codes >= 0
        )
    number, strata = np.zeros((1, 1), np.int64), list[Stratum]([()])
    for key, (codes, labels) in zip(keys, divided, strict=True):
        merged, labels = pd.factorize(
            pd.Index(labels, dtype=object)
        )  # 5 and 5.0, or names that differ by spaces
        joint = number * len(labels) + np.append(merged, 0)[codes]
        used = selection.used if joint.shape[1] > 1 else selection.used.any(axis=1, keepdims=True)
        met = np.unique(np.broadcast_to(joint, used.shape)[used])
        if len(met) > MOST_STRATA:
            raise InputError(
                f"--by {key.name} gives {len(met):,} strata, but the limit is {MOST_STRATA:,}. Give the edges of "
                f"bins, as in {key.name}:0,10,20."
            )
        number = np.searchsorted(met, joint)
        strata = [(*strata[one // len(labels)], labels[one % len(labels)]) for one in met]
    return number, strata
