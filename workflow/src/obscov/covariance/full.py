# TEMPORARY
from obscov.covariance.family import Full as Full
from obscov.covariance.family import random_correlations as random_correlations
from obscov.covariance.wide import AnyCorrelations as AnyCorrelations
