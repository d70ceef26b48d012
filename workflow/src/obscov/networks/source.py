"""What a network asks of the simulated series on which it trains. A `Twin` has all of it."""

from collections.abc import Sized
from typing import Protocol

from obscov.arrays import Array
from obscov.covariance.family import Family
from obscov.seeds import Seeds


class Source(Sized, Protocol):
    """Series whose R is known because it was drawn. They are never the series that are to be estimated."""

    @property
    def family(self) -> Family: ...

    @property
    def seeds(self) -> Seeds: ...

    @property
    def split(self) -> str: ...

    @property
    def channels(self) -> int: ...

    @property
    def signals(self) -> int:
        """How many of the series differ in their signal."""

    def signal(self, series: range, steps: int) -> Array:
        """Error-free observations (series, step, channel)."""

    def observations(self, series: range, steps: int) -> Array: ...

    def true_parameters(self, series: range) -> Array: ...
