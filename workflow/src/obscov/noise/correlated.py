# TEMPORARY
from obscov.noise.memory import MATTERS as MATTERS
from obscov.noise.memory import check_length as check_length
from obscov.noise.memory import describe as describe
from obscov.noise.memory import from_errors as from_errors
from obscov.noise.memory import lags_shown as lags_shown
