# TEMPORARY
from obscov.networks.stored import load as load
