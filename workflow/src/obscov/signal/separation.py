# TEMPORARY
from obscov.signal.spectrum import CLEAR as CLEAR
