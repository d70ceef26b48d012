"""Separating signal from noise in time."""
