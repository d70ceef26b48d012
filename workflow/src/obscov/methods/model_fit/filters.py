# TEMPORARY
from obscov.methods.model_fit.likelihood import MOST_VARIABLES as MOST_VARIABLES
