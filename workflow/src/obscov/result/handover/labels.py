"""A result's one matrix, under the channel numbers or the variables' names that another system knows."""

import re

import xarray as xr

from obscov.arrays import Array
from obscov.errors import InputError
from obscov.log import listed

_WORD = r"ch|chan|channel|band|bt|tb|radiance|brightness[ _]?temperature"
_CHANNEL_NUMBER = re.compile(
    rf"(?:(?P<before>.*?[\W_]|.*(?=(?-i:C)h))??(?:(?:{_WORD})[\W_]*){{1,2}})?(?P<number>\d{{1,9}})(?:\.0*)?"
    r"(?P<after>\s*[(\[].*|[ _][a-z]+)?",
    re.I,
)
# JEDI's variables are single words. These are the names that a lone column of departures gets.
_VARIABLE = re.compile(r"(?!(omb|oma|o_b|fg_depar|innovation|observation|value)$)[a-z]\w*", re.I | re.ASCII)


def channel_numbers(names: list[str]) -> list[int] | None:
    """Of names that are numbers, or that differ only in a number after a word such as ch or Tb."""
    matches = [match for name in names if (match := _CHANNEL_NUMBER.fullmatch(name.strip()))]
    numbers = [int(match["number"]) for match in matches]
    alike = len({((match["before"] or "").lower(), (match["after"] or "").lower()) for match in matches}) == 1
    return numbers if alike and len(set(numbers)) == len(names) else None


def one_matrix(result: xr.Dataset, form: str) -> tuple[xr.Dataset, list[int] | None, Array]:
    """The result without its strata, its channels' numbers unless they are JEDI's variables, and R."""
    strata = result["R"].dims[:-2]
    if any(result.sizes[key] > 1 for key in strata):
        raise InputError(
            f"--format {form} holds one R, and --by gives several. Choose one stratum with --where."
        )
    names, jedi = [str(name) for name in result["channel"].values], form != "gsi"
    needs = (
        f"--format {form} needs the channel numbers of one instrument"
        + ", or JEDI's names of variables" * jedi
    )
    if not result.attrs["channels_named"]:
        raise InputError(f"{needs}, and the input has none.")
    numbers, codes = channel_numbers(names), result.attrs.get("channel_codes")
    if codes or not (numbers or (jedi and all(map(_VARIABLE.fullmatch, names)))):
        raise InputError(
            f"{needs}, and these are {f'{codes}: ' if codes else ''}{listed(names)}. -o R.csv takes any names."
        )
    result = result.isel(dict.fromkeys(strata, 0))
    return result, numbers, result["R"].values
