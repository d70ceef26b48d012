# TEMPORARY
from obscov.covariance.matrices import KERNELS as KERNELS
from obscov.covariance.matrices import distances as distances
from obscov.covariance.matrices import matern as matern
from obscov.covariance.matrices import matern_shapes as matern_shapes
from obscov.covariance.matrices import spacing as spacing
