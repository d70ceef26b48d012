"""What holds for the errors of any method: whether they vary in size, persist in time, or fall with distance."""
