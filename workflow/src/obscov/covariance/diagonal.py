# TEMPORARY
from obscov.covariance.family import Diagonal as Diagonal
