# TEMPORARY
from obscov.time_steps import MAX_TIMES as MAX_TIMES
from obscov.time_steps import on_time_steps as on_time_steps
from obscov.time_steps import shortened as shortened
