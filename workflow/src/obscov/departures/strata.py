"""The strata of --by: the bins of a column, or its distinct values."""

import re
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.departures.columns import column
from obscov.departures.conditions import typed_like
from obscov.departures.data import Departures
from obscov.departures.readers.common import label_of
from obscov.departures.selection import Selection
from obscov.departures.sums import Stratum
from obscov.errors import InputError

MOST_STRATA = 20_000


@dataclass(frozen=True)
class Key:
    """One use of --by. A bin holds its lower edge, and the last bin also its upper one."""

    name: str
    edges: tuple[str, ...] = ()

    @classmethod
    def parse(cls, text: str) -> Self:
        name, colon, rest = (part.strip() for part in str(text).partition(":"))
        if not name:
            raise InputError(
                f"--by {text!r} names no column. Write it like pressure:0,300,700, or like month."
            )
        if not colon:
            return cls(name)
        edges = tuple(edge.strip() for edge in rest.split(","))
        kind = np.zeros(0, "M8[s]" if re.match(r"\d{4}-", edges[0]) else float)
        with suppress(InputError):
            steps = np.diff([typed_like(edge, kind, name) for edge in edges]).astype(float)
            if len(steps) and ((steps > 0).all() or (steps < 0).all()):
                return cls(name, edges if steps[0] > 0 else edges[::-1])
        raise InputError(f"--by {text!r}: give two or more edges, in order, such as {name}:0,300,700,1100.")

    def __str__(self) -> str:
        return f"{self.name}:{','.join(self.edges)}" if self.edges else self.name

    @property
    def bins(self) -> list[str]:
        return [f"{low} to {high}" for low, high in pairwise(self.edges)]

    def classify(self, cycle: Departures) -> tuple[Array, list[str]]:
        """Each value's position among the labels, or -1; and the labels."""
        values = column(cycle, self.name, self.edges)
        if not self.edges:
            codes, distinct = pd.factorize(values.ravel())
            # 5 and 5.0, or names that differ by spaces, are one label.
            merged, labels = pd.factorize(np.array([str(label_of(one)).strip() for one in distinct], object))
            return np.append(merged, -1)[codes].reshape(values.shape), list(labels)
        if values.dtype.kind not in "iufM":
            raise InputError(
                f"--by {self}: {self.name!r} holds text, so it has no bins. Give the name alone."
            )
        edges = np.array([typed_like(edge, values, self.name) for edge in self.edges])
        codes = np.searchsorted(edges[:-1], values, side="right") - 1
        return np.where(values <= edges[-1], codes, -1), self.bins


def divide(cycle: Departures, keys: list[Key], selection: Selection) -> tuple[Array, list[Stratum]]:
    """Each value's stratum, and the strata that have values. Values in no stratum leave the selection."""
    classified = [key.classify(cycle) for key in keys]
    for key, (codes, _) in zip(keys, classified, strict=True):
        failure = f"lie outside the bins of {key.name}" if key.edges else f"have no {key.name}"
        selection.keep(failure, codes >= 0)
    numbers, strata = np.zeros((1, 1), np.int64), list[Stratum]([()])
    for key, (codes, labels) in zip(keys, classified, strict=True):
        joint = numbers * len(labels) + codes
        used = selection.used if joint.shape[1] > 1 else selection.used.any(axis=1, keepdims=True)
        filled = np.unique(np.broadcast_to(joint, used.shape)[used])
        if len(filled) > MOST_STRATA:
            raise InputError(
                f"--by {key.name} gives {len(filled):,} strata, but the limit is {MOST_STRATA:,}. Give the edges of "
                f"bins, as in {key.name}:0,10,20."
            )
        numbers = np.searchsorted(filled, joint)
        strata = [(*strata[one // len(labels)], labels[one % len(labels)]) for one in filled]
    return numbers, strata
