# TEMPORARY
from obscov.io.formats import naming as naming
from obscov.io.formats import sniff as sniff
