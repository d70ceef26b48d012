"""Reading the user's data, and storing results. `inputs.read_series` is the way in.

An input with columns (`text`, `formats`, a DataFrame, netCDF vectors) becomes a `table.Table`. `dates` finds its times,
`roles` sorts its other columns, and `series` arranges the measurements as time by channel.
"""
