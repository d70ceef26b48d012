# TEMPORARY
from obscov.noise.persistence import fit_persistent as fit_persistent
