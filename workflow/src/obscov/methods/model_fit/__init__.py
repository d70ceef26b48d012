"""What the methods share that are given nothing but the model: they find R, Q and the state together.

`blocks` has the unknowns, `likelihood` and `ensemble` give their slopes, and `newton` moves them. `spikes` finds the
values to leave out, `persistence` adds errors with a memory, `diagnosis` judges where the fit ended, and
`method` runs it all.
"""
