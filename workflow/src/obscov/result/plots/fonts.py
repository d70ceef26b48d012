"""Fonts for names in any script."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import matplotlib as mpl
import xarray as xr
from matplotlib import font_manager

from obscov.log import listed


def _lacking(path: str, letters: set[str]) -> set[str]:
    with suppress(OSError, RuntimeError):
        known = font_manager.get_font(path).get_charmap()
        return {letter for letter in letters if ord(letter) not in known}
    return letters


@contextmanager
def fonts_for(result: xr.Dataset) -> Iterator[str]:
    """Add the installed fonts that the result's names need. It yields a note on the names that none can show."""
    texts = [variable.values.ravel() for variable in result.variables.values() if variable.dtype.kind in "OU"]
    names = [*map(str, result.dims), *(str(name) for some in texts for name in some)]
    families = list(mpl.rcParams["font.family"])
    letters = {letter for letter in "".join(names) if not letter.isascii() and letter.isprintable()}
    letters = _lacking(font_manager.findfont(font_manager.FontProperties()), letters)
    for font in font_manager.fontManager.ttflist if letters else ():
        if "last resort" not in font.name.lower() and (rest := _lacking(font.fname, letters)) != letters:
            families, letters = [*families, font.name], rest
    unreadable = dict.fromkeys(name for name in names if letters & set(name))
    with mpl.rc_context({"font.family": families}):
        yield (
            f"\nNo installed font has the letters of {listed(unreadable)}, so the plot shows boxes for them. "
            "Install one that does, such as Noto Sans, and delete Matplotlib's cache of fonts."
        ) * bool(unreadable)
