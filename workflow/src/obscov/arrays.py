"""The array type of the numerics, and the batches in which they work through series."""

from collections.abc import Iterator
from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


def blocks(series: range, size: int) -> Iterator[range]:
    return (series[start : start + size] for start in range(0, len(series), size))


BLOCK = 2**14  # A long record is worked through in so many times at once, which fit the cache.
