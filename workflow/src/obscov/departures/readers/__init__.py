"""One reader for each assimilation system's departures. `reading.read` chooses among them by a file's content."""
