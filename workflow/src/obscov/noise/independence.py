# TEMPORARY
from obscov.noise.persistence import second_opinion as second_opinion
from obscov.noise.persistence import weigh_detrend as weigh_detrend
from obscov.noise.persistence import weigh_likelihood as weigh_likelihood
