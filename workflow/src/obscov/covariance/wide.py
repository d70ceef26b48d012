# TEMPORARY
from obscov.covariance.family import AnyCorrelations as AnyCorrelations
from obscov.covariance.family import WideDiagonal as WideDiagonal
from obscov.covariance.family import WideFull as WideFull
