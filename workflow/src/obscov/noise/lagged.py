# TEMPORARY
from obscov.noise.memory_fit import Autocovariance as Lagged  # noqa: F401
from obscov.noise.memory_fit import MemoryFit as Fitted  # noqa: F401
