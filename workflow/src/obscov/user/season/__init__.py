"""From any number of files of departures to their sums."""
