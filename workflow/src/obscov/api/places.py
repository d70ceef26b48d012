# TEMPORARY
from obscov.api.coordinates import channel_places as channel_places
from obscov.api.coordinates import of_model as of_model
