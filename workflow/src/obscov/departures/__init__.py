"""R from the departures of an assimilation system: their readers, their sums, and the methods."""
