# TEMPORARY
from obscov.series import pair_counts as pair_counts
from obscov.series import usable as usable
