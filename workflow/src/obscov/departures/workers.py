# TEMPORARY
from obscov.departures.gather import outcomes as outcomes
