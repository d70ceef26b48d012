"""R from the departures of an assimilation system.

- Read: `readers` turn one cycle's files into `data.Departures`.
- Select: `selection` applies quality control and the `conditions`, and `strata` divides what is left.
- Sum: `reduction` turns a cycle into `sums.Sums`, and `gather` merges those of all files.
- Estimate: `desroziers` and `hollingsworth` turn sums into a `stratified.Stratified`.
- Check: `estimate` adds `varying`, `correlated` and the `checks`, and makes the Dataset.
"""
