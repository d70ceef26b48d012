"""The filter on the series of a twin experiment."""

from obscov.enkf.cycle import FilterMaker
from obscov.enkf.setup import Assimilation
from obscov.seeds import Streams
from obscov.twin import Twin
from obscov.twin.blind import first_states


class Filters(FilterMaker):
    """Makes the filter of any batch of a twin experiment."""

    def __init__(self, twin: Twin, settings: Assimilation) -> None:
        super().__init__(twin.system, settings, first_states(twin), Streams(twin.seeds, twin.split))
        self.twin = twin
