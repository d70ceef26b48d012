# TEMPORARY
from obscov.signal.spectrum import Bands as Bands
from obscov.signal.spectrum import Cuts as Cuts
from obscov.signal.spectrum import by_cut as by_cut
