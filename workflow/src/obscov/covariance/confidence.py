# TEMPORARY
from obscov.covariance.matrices import product_interval as product_interval
from obscov.settings import LEVEL as LEVEL
