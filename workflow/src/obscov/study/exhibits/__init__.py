"""The tables and figures, each in the file that is named as its rule."""
