# TEMPORARY
from obscov.networks.training import Checkpoint as Checkpoint
