"""What the methods share that are given nothing but the model: they find R, Q and the state together.

`unknowns` come in `blocks`, `likelihood` with `adjoint` and `ensemble` give their slopes, and `newton` moves them.
`refinement` takes on further blocks, among them those of `persistence`, and `spikes` finds the values to leave out.
`limits` gives the intervals, `diagnosis` judges the fit, `tuned` describes its filter, and `method` runs it all.
"""
