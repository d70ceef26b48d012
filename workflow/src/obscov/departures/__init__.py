"""R from the departures of an assimilation system, in the order in which the data pass through the modules.

- Read: `readers` turn one cycle's files into `data.Departures`.
- Select: `selection` applies quality control and the `conditions`, and divides what is left into strata.
- Sum: `reduction` turns a cycle's `grids` into `sums`, and `gather` merges those of all files but for their `overlap`.
- Estimate: the `methods` turn sums into R, and `structure` adds how the errors vary and go together.
"""
