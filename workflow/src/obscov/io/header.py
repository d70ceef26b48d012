"""Finding the names, the first data and the decimal mark in the first rows of a text file or a sheet."""

import re
from collections import Counter
from itertools import pairwise
from typing import Literal

from obscov.errors import InputError
from obscov.io import names
from obscov.io.cells import kind
from obscov.options import Layout

Rows = list[list[str]]
# So many rows and columns are looked at to learn a table's form.
SAMPLE_ROWS, SAMPLE_COLUMNS = 300, 50


def usual_width(rows: Rows) -> int:
    """The commonest number of cells in the later rows, which are past any title."""
    return Counter(map(len, reversed(rows[len(rows) // 2 :]))).most_common(1)[0][0]


def _are_channel_numbers(row: list[str], below: Rows) -> bool:
    """True for rising whole numbers above columns of fractions."""
    cells = row[1:] if row[0] == "" else row
    if len(row) < 2 or not below or not all(cell.isdecimal() for cell in cells):
        return False
    whole = [cell.lstrip("-").isdecimal() for other in below for cell in other[len(row) - len(cells) :]]
    return all(int(a) < int(b) for a, b in pairwise(cells)) and sum(whole) <= len(whole) / 10


def _first_data(rows: Rows, width: int) -> tuple[int, dict[int, str]]:
    """The first row of data, and the kind of each column that holds numbers or dates in the later rows."""
    kinds = [{c: kind(cell) for c, cell in enumerate(row[:SAMPLE_COLUMNS])} for row in rows]
    kinds = [{c: one for c, one in row.items() if one != "gap"} for row in kinds]
    half, typed = len(rows) // 2, {}
    for c in range(min(width, SAMPLE_COLUMNS)):
        usual = Counter(row[c] for row in kinds[half:] if c in row).most_common(1)
        if usual and usual[0][0] != "word":
            typed[c] = usual[0][0]
    if not typed:
        raise InputError(
            "too few rows: there are only names or text, and no numbers. See also --separator and --encoding."
        )
    # The share of each row's cells that are like the later rows'.
    likeness = [
        sum(row.get(c) == typed[c] for c in typed) / max(1, len(row.keys() & typed.keys())) for row in kinds
    ]
    are_names = [len(row) == width and "" not in row[1:] and not likeness[i] for i, row in enumerate(rows)]
    least = [1, *(0.5 if names_above else 1 for names_above in are_names)]
    start = next((i for i in range(len(rows)) if likeness[i] >= least[i]), half)
    # A heading may hold numbers too, but in lines of other widths.
    for i in range(start + 2, half + 1):
        of_other_widths = sum(len(row) != width for row in rows[start:i])
        if are_names[i - 1] and likeness[i] and 2 * of_other_widths > i - start:
            start = i
    return start, typed


def locate(rows: Rows, layout: Layout) -> tuple[int | None, int]:
    """The positions of the names, or None, and of the first data among some non-empty `rows`."""
    width = usual_width(rows)
    start, typed = _first_data(rows, width)
    if layout.header is False:
        return None, start
    above = [i for i in range(start) if 2 * sum(map(bool, rows[i])) > min(width - 1, 2) or width == 1]
    if not above:
        empty_corner = len(rows[start]) > 2 and rows[start][0] == "" and 0 not in typed
        if layout.header or empty_corner or _are_channel_numbers(rows[start], rows[start + 1 :]):
            return start, start + 1
        return None, start

    def rank_as_names(i: int) -> tuple[bool, bool, int, bool, int]:
        cells = [cell for cell in rows[i] if cell]
        are_units = any(cell.startswith(("(", "[")) for cell in cells)
        has_a_time = bool(names.matching(names.TIME, cells))
        return len(rows[i]) == width, has_a_time, len(set(cells)), not are_units, i

    return max(above, key=rank_as_names), start


def describes_a_station(row: list[str]) -> bool:
    """True if a row above the data holds words and a place. Names may be depths too, but then follow a time."""
    precise = [cell for cell in row if re.fullmatch(r"[-+]?\d+\.\d{2,}", cell)]
    starts_with_a_name = kind(row[0]) == "word" and not names.matching(names.AXIS_OF_TIME, row[:1])
    return starts_with_a_name and 1 < len(precise) < len(row) - 1


def units_below(rows: Rows) -> dict[str, str]:
    """The unit of each name, from the row of names and any rows between it and the data."""
    if len(rows) < 2 or len(rows[0]) != len(rows[1]):
        return {}
    pairs = zip(rows[0], rows[1], strict=True)
    return {name: unit.strip("()[]") for name, unit in pairs if kind(unit) == "word" and unit.strip("-= ")}


def decimal_mark(rows: Rows, lines: list[int], separator: str) -> Literal[".", ","]:
    """The decimal mark. In a number like 1,234 the mark may also group thousands."""
    numbers = [
        (line, column, cell.lstrip("+-\u2212"))
        for line, row in zip(lines, rows, strict=True)
        for column, cell in enumerate(row[:SAMPLE_COLUMNS])
        if kind(cell) == "number"
    ]
    marked = [(line, column, cell) for line, column, cell in numbers if "," in cell or "." in cell]
    certain = {
        re.findall("[.,]", cell)[-1]
        for *_, cell in marked
        if not re.fullmatch(r"[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*", cell)
    }
    if certain or not marked:
        return "," if "," in certain else "."
    line, _, cell = next((entry for entry in marked if "," in entry[2]), marked[0])
    mark = cell[-4]
    if cell.count(mark) > 1:
        return "." if mark == "," else ","
    # Beside semicolons either mark is likely a decimal one, unless 963 stands in a column with 1,120.
    hundreds = {column for _, column, other in numbers if re.fullmatch(r"\d{3}", other)}
    doubtful = any(column in hundreds for _, column, _ in marked) if separator == ";" else mark == ","
    if doubtful:
        raise InputError(
            f"line {line}: {cell!r} is ambiguous, as its {mark!r} may group thousands. Give the decimal mark "
            "with --decimal."
        )
    return "," if mark == "," else "."
