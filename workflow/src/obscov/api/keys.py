# TEMPORARY
from obscov.api.coordinates import read_with_key as read_with_key
