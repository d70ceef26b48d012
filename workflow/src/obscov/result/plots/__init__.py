"""The figures of the commands."""

from matplotlib.ticker import FuncFormatter

PLAIN_NUMBERS = FuncFormatter(lambda value, _: f"{value:g}".replace("-", "\N{MINUS SIGN}"))
