"""R from the departures of an assimilation system, in the order in which the data pass through the modules.

`readers` turn a cycle's files into `Departures`, of which `selection` keeps what quality control and the `conditions`
allow. `reduction` makes `sums` of those and of their `pairs`, after `screening`, and `gather` merges the sums of all
files. The `methods` turn sums into R, with the `variogram` and with allowance for the system's `assumptions`.
`diagnosis` checks that R, and `structure` adds how the errors vary and go together.
"""
