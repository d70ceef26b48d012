# TEMPORARY
from obscov.io import naming as naming
from obscov.io.inputs import sniff as sniff
