# TEMPORARY
from obscov.covariance.matern import KERNELS as KERNELS
from obscov.covariance.matern import distances as distances
from obscov.covariance.matern import matern_shapes as matern  # noqa: F401
