"""The steps of the study, each in the file that is named as its rule."""
