"""One reader for each assimilation system's departures. `gather` chooses among them by a file's content."""
