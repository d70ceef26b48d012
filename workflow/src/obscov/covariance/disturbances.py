# TEMPORARY
from obscov.covariance.memory import changing as changing
from obscov.covariance.memory import persisting as persisting
