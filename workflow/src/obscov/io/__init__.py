"""Reading the user's data, and storing results.

An input with columns (`text`, `formats`, a DataFrame, netCDF vectors) becomes a `table.Table`, whose columns are typed
once. `clocks` finds its times and `roles` sorts the other columns. netCDF arrays become a `grid.Grid`. A series
(`series`, `datasets`) and departures are views of these two. `inputs.read_series` is the way in.
"""
