"""Kalman filters.

`cycle` is the study's ensemble filter, for a batch of series with known Q and start. `kalman` and `ensemble_likelihood`
filter one real record, which has gaps and an unknown start, and give the likelihood of R and Q.
"""
