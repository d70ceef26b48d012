# TEMPORARY
from obscov.signal.remarks import warn_of_outliers as warn_of_outliers
