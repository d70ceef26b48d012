"""The ensemble Kalman filter: its settings, the analysis step and the cycle."""
