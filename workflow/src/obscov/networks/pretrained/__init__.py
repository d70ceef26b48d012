"""One network that reads the errors of any series: its prior, its input, its layers and its training."""
