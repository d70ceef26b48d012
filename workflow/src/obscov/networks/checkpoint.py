# TEMPORARY
from obscov.networks.loop import Checkpoint as Checkpoint
