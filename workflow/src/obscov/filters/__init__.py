"""Kalman filters. `cycle` is the study's, for a batch of series. `kalman` filters one `record`, which may have gaps."""
