# TEMPORARY
from obscov.io import readable as readable
