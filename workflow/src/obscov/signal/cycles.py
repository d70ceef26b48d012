# TEMPORARY
from obscov.signal.spectrum import without_cycles as without_cycles
