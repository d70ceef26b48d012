# TEMPORARY
from obscov.networks.recipes import Training as Training
