# TEMPORARY
from obscov.io.flags import difference as difference
