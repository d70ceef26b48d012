# TEMPORARY
from obscov.noise.distance import FALLOFF_PRIOR as FALLOFF_PRIOR
from obscov.noise.distance import describe as describe
from obscov.noise.distance import made_isotropic as made_isotropic
from obscov.noise.distance import warn_of_misfit as warn_of_misfit
