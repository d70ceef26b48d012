# TEMPORARY
from obscov.series import on_time_steps as on_time_steps
from obscov.series import shortened as shortened
