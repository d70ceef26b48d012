"""Readers for files and objects as users have them. `inputs.read` is the way in."""
