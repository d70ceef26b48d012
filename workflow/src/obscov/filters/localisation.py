# TEMPORARY
from obscov.filters.analysis import Localisation as Localisation
from obscov.systems.base import places as places
