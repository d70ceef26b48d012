# TEMPORARY
from obscov.filters.cycle import FilterMaker
from obscov.filters.settings import Assimilation
from obscov.twin import Twin


def Filters(twin: Twin, settings: Assimilation) -> FilterMaker:
    return FilterMaker(twin.system, settings, twin.first_states(), twin.streams)
