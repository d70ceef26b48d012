# TEMPORARY
from obscov.filters.localisation import places as places
from obscov.filters.localisation import tapers_of as tapers_of
