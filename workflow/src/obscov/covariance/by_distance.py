# TEMPORARY
from obscov.covariance.matern import spacing as spacing
from obscov.noise.distance import Falloff as Falloff
from obscov.noise.distance import IsotropicSlopes as Slopes  # noqa: F401
