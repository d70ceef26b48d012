# TEMPORARY
from obscov.filters.error_states import ErrorStates as ErrorStates
from obscov.filters.error_states import overlaps as overlaps
