"""From a series to its errors without a model: what sensors do to the values, and the signal that hides the noise."""
