"""Kalman filters.

`cycle` is the study's, and runs a batch of series on the same noise. `kalman` filters one `record`, which may have
gaps, and gives the likelihood's slopes.
"""
