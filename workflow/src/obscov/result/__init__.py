"""What the user gets: the Dataset, its printed summary, its figure and its files."""
