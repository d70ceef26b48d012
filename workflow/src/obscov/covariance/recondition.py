# TEMPORARY
from obscov.covariance.matrices import METHODS as METHODS
from obscov.covariance.matrices import condition_number as condition_number
from obscov.covariance.matrices import minimum_eigenvalue as minimum_eigenvalue
from obscov.covariance.matrices import of_correlations as of_correlations
from obscov.covariance.matrices import ridge as ridge
