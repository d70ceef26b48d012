# TEMPORARY
from obscov.filters.kalman import ErrorStates as ErrorStates
from obscov.filters.kalman import overlaps as overlaps
