# TEMPORARY
from obscov.departures.sums import TITLE as TITLE
from obscov.departures.sums import read_sums as read_sums
