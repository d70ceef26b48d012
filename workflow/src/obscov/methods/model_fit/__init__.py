"""What the methods share that are given nothing but the model: they find R, Q and the state together.

`blocks` has the unknowns, `likelihood` the filters that give their slopes, and `newton` the loop that moves them.
`fit` and `persistence` run that loop in stages, and `diagnosis` judges where it ended.
"""
