"""The filter on the series of a twin experiment."""

from collections.abc import Iterator

from obscov.arrays import Array, blocks
from obscov.filters.cycle import FilterMaker
from obscov.filters.setup import Assimilation
from obscov.progress import progress
from obscov.seeds import Streams
from obscov.twin import Twin
from obscov.twin.blind import first_states


class Filters(FilterMaker):
    """Makes the filter of any batch of a twin experiment."""

    def __init__(self, twin: Twin, settings: Assimilation) -> None:
        super().__init__(twin.system, settings, first_states(twin), Streams(twin.seeds, twin.split))
        self.twin = twin

    def batches(self, series: range) -> Iterator[tuple[range, Array]]:
        """The series in batches that suit the filter, each with its observations."""
        for batch in progress(blocks(series, self.batch_size), len(series)):
            yield batch, self.twin.observations(batch, self.system.steps)
