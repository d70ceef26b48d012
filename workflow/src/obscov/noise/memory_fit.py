# TEMPORARY
from obscov.noise.memory import MemoryFit as MemoryFit
from obscov.noise.memory import fit_memory as fit_memory
