# TEMPORARY
from obscov.noise.constancy import MEANINGS as MEANINGS
from obscov.noise.constancy import PERIODS as PERIODS
from obscov.noise.constancy import Key as Key
