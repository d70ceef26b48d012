# TEMPORARY
from obscov.series import FEWEST_TIMES as FEWEST_TIMES
from obscov.series import Series as Series
