# TEMPORARY
from obscov.signal.outliers import warn_of_outliers as warn_of_outliers
