"""What a method for departures is given, and what it finds."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from obscov.arrays import Array
from obscov.data.finding import Finding
from obscov.departures.sums import Sums

# A variable of a result: its dimensions after the stratum, its values, and its meaning.
Variable = tuple[tuple[str, ...], Array, str]


class Strata(NamedTuple):
    sums: Sums
    whole: Array  # the positions of the strata that get an R; any others are bins of distance
    known: Array  # (stratum among those, channel), whether there are enough values


@dataclass(frozen=True)
class StrataFinding(Finding):
    """Every array has the stratum as its first axis."""

    strata: Strata
    variables: dict[str, Variable]
    attrs: dict[str, Any] = field(default_factory=dict)


def background_variables(HBHt: Array, bias: Array, known: Array) -> dict[str, Variable]:
    HBHt = np.where(known[:, :, None] & known[:, None, :], HBHt, np.nan)
    return {
        "HBHt": (("channel", "channel_2"), HBHt, "covariance of the background's errors at the observations"),
        "bias": (("channel",), bias, "mean of observation minus background"),
    }
