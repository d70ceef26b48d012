"""The figures of the commands, and the look of the study's."""
