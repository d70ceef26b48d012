# TEMPORARY
from obscov.filters.settings import Assimilation as Assimilation
from obscov.filters.settings import Noise as Noise
from obscov.filters.settings import colour as colour
