"""Filters for one real record: it has gaps, its start is unknown, and the filter has to survive a wrong R and Q."""
