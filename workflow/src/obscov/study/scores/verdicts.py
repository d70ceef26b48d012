"""From a paired difference and its interval to a verdict."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from obscov.arrays import Array
from obscov.study.scores.intervals import Interval
from obscov.study.scores.names import TIMES, TRUE_R

Test = Literal["below", "within", "at_most"]

# With fewer series, a bootstrap interval is too narrow to decide anything.
FEWEST_SERIES = 10
QUANTITIES = {
    "estimation": "estimating R",
    "eps_mse": "assimilation (eps_mse)",
    "rmse": "assimilation (rmse)",
    "crps": "assimilation (crps)",
    "seconds": "online time",
    "batch_seconds": "online time in a batch",
}


@dataclass(frozen=True)
class Claim:
    """A statement about the share by which `method`'s mean `quantity` exceeds `rival`'s. Lower is better."""

    quantity: str
    method: str
    rival: str
    test: Test = "below"
    margin: float = 0
    in_paper: bool = True
    aside: str = ""

    @property
    def id(self) -> str:
        return f"{self.quantity}.{self.method}.{self.rival}"

    @property
    def text(self) -> str:
        verb = {"below": "beats", "within": "matches", "at_most": "does as well as"}[self.test]
        margin = f", within {100 * self.margin:g}%" if self.test != "below" else ""
        rival = "the true R" if self.rival == TRUE_R else self.rival
        return f"{self.method} {verb} {rival} in {QUANTITIES[self.quantity]}{margin}{self.aside}"


def verdict(claim: Claim, difference: Interval, series: int = FEWEST_SERIES) -> str:
    """`holds` if the whole interval agrees with the claim, and `fails` if none of it does.

    To beat a rival takes more than the margin. A difference that is surely smaller is a `tie`.
    """
    value, low, high = difference
    # A side that blew up leaves no interval. That of a time says little, as rounds agree far better than runs do.
    if np.isinf(value) or value == -1 or claim.quantity in TIMES:
        low = high = value
    elif series < FEWEST_SERIES:
        return "inconclusive"
    # The margin is a ratio, so that a tie does not depend on which of the two is named first.
    least, most = 1 / (1 + claim.margin) - 1, claim.margin
    below, above = high < least, low > most
    inside = least <= low and high <= most
    outcomes = {
        "below": {"holds": below, "fails": above, "tie": inside},
        "within": {"holds": inside, "fails": below or above},
        "at_most": {"holds": high <= most, "fails": above},
    }
    return next((name for name, met in outcomes[claim.test].items() if met), "inconclusive")


def still_falling(validation_loss: Array, share: float) -> bool:
    """Whether the last quarter of a training's epochs lowered its best validation error by more than `share`."""
    earlier = validation_loss[: max(1, 1 + 3 * (len(validation_loss) - 1) // 4)]
    return bool(np.sqrt(validation_loss.min() / earlier.min()) < 1 - share)
