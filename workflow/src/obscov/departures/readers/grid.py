# TEMPORARY
from obscov.departures.readers.table import ARRAYS as NAME  # noqa: F401
