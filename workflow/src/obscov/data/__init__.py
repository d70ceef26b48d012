"""What every reader returns, and what every estimator takes and gives."""
