# TEMPORARY
from obscov.covariance.matrices import EIGENVALUE_FLOOR as EIGENVALUE_FLOOR
from obscov.covariance.matrices import ROUNDING as ROUNDING
from obscov.covariance.matrices import correlations as correlations
from obscov.covariance.matrices import is_semidefinite as is_semidefinite
from obscov.covariance.matrices import make_usable as make_usable
from obscov.covariance.matrices import pool_fields as pool_fields
from obscov.covariance.matrices import scale as scale
from obscov.covariance.matrices import symmetrise as symmetrise
from obscov.covariance.matrices import variances as variances
