# TEMPORARY
from obscov.departures.conditions import Key as Key
