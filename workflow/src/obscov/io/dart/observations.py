# TEMPORARY
from obscov.io.obs_seq import as_series as as_series
from obscov.io.obs_seq import read_sequence as read_sequence
