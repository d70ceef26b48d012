# TEMPORARY
from obscov.signal.events import KEPT as KEPT
from obscov.signal.events import OUTLIER_DEVIATIONS as OUTLIER_DEVIATIONS
from obscov.signal.events import QUARTILE as QUARTILE
from obscov.signal.events import loudness as loudness
from obscov.signal.events import report_outliers as report_outliers
from obscov.signal.events import robust_deviation as robust_deviation
from obscov.signal.events import size_range as size_range
from obscov.signal.events import warn_of_outliers as warn_of_outliers
