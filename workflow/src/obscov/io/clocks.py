# TEMPORARY
from obscov.io.roles import find_times as find_times
