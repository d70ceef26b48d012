"""Finding the names, the first data and the decimal mark in the first rows of a text file or a sheet."""

import re
from collections import Counter
from itertools import pairwise

from obscov.errors import InputError
from obscov.io import names
from obscov.io.cells import kind
from obscov.io.layout import Layout

# How many rows are looked at to learn a table's form.
SAMPLE_ROWS = 300


def usual_width(rows: list[list[str]]) -> int:
    """The commonest number of cells in the later rows, which are past any title."""
    return Counter(map(len, reversed(rows[len(rows) // 2 :]))).most_common(1)[0][0]


def _numbered(row: list[str], below: list[list[str]]) -> bool:
    """Whether a row is rising whole numbers above columns of fractions: channel numbers, not data."""
    cells = row[1:] if row[0] == "" else row
    if len(row) < 2 or not below or not all(cell.isdecimal() for cell in cells):
        return False
    whole = [cell.lstrip("-").isdecimal() for other in below for cell in other[len(row) - len(cells) :]]
    return all(int(a) < int(b) for a, b in pairwise(cells)) and sum(whole) <= len(whole) / 10


def locate(rows: list[list[str]], layout: Layout) -> tuple[int | None, int]:
    """Which of the non-empty `rows` holds the names, if any does, and which the first data."""
    width = usual_width(rows)
    kinds = [[kind(cell) for cell in row[:50]] for row in rows]
    typed = {}
    for column in range(min(width, 50)):
        seen = Counter(
            row[column] for row in kinds[len(rows) // 2 :] if len(row) > column and row[column] != "gap"
        )
        if seen and (usual := seen.most_common(1)[0][0]) != "word":
            typed[column] = usual
    if not typed:
        raise InputError("too few rows: there are only names or text, and no numbers. See also --separator.")

    def fits(i: int) -> list[bool]:
        return [
            kinds[i][c] == usual for c, usual in typed.items() if c < len(kinds[i]) and kinds[i][c] != "gap"
        ]

    def names_only(i: int) -> bool:
        return len(rows[i]) == width and "" not in rows[i][1:] and not any(fits(i))

    # A row is data if it is like the later rows, or mostly so and below a row that can only be names.
    start = next(
        (
            i
            for i in range(len(rows))
            if any(fits(i))
            and (all(fits(i)) or (i and names_only(i - 1) and 2 * sum(fits(i)) >= len(fits(i))))
        ),
        len(rows) // 2,
    )
    # A heading may hold numbers too, but in lines of other widths.
    for i in range(start + 2, len(rows) // 2 + 1):
        if (
            names_only(i - 1)
            and any(fits(i))
            and 2 * sum(len(row) != width for row in rows[start:i]) > i - start
        ):
            start = i
    if layout.header is False:
        return None, start
    above = [i for i in range(start) if 2 * sum(map(bool, rows[i])) > min(width - 1, 2) or width == 1]
    if not above:
        corner = len(rows[start]) > 2 and rows[start][0] == "" and 0 not in typed
        if layout.header or corner or _numbered(rows[start], rows[start + 1 :]):
            return start, start + 1
        return None, start

    def likeness(i: int) -> tuple[bool, bool, int, bool, int]:
        row = rows[i]
        units = any(cell.startswith(("(", "[")) for cell in row)
        timed = bool(names.matching(names.TIME, filter(None, row)))
        return len(row) == width, timed, len(set(filter(None, row))), not units, i

    return max(above, key=likeness), start


def tells_of_a_station(row: list[str]) -> bool:
    """Whether a row above the data holds words and a place. Names may be depths too, but then follow a time."""
    precise = [cell for cell in row if re.fullmatch(r"[-+]?\d+\.\d{2,}", cell)]
    return (
        len(precise) > 1
        and kind(row[0]) == "word"
        and not names.matching(names.TIME + "|t", row[:1])
        and len(precise) < len(row) - 1
    )


def units_below(rows: list[list[str]]) -> dict[str, str]:
    """From the row of names and any rows between it and the data."""
    if len(rows) < 2 or len(rows[0]) != len(rows[1]):
        return {}
    return {
        name: unit.strip("()[]")
        for name, unit in zip(*rows[:2], strict=True)
        if kind(unit) == "word" and unit.strip("-= ")
    }


def decimal_mark(rows: list[list[str]], lines: list[int], separator: str) -> str:
    """The decimal mark. In a number like 1,234 the mark may also group thousands."""
    cells = [
        (line, column, cell.lstrip("+-\u2212"))
        for line, row in zip(lines, rows, strict=True)
        for column, cell in enumerate(row[:50])
        if kind(cell) == "number"
    ]
    marked = [(line, column, cell) for line, column, cell in cells if "," in cell or "." in cell]
    certain = {
        re.findall("[.,]", c)[-1] for *_, c in marked if not re.fullmatch(r"[1-9]\d{0,2}([.,]\d{3})+", c)
    }
    certain |= {c[-4] for *_, c in marked if "," in c and "." in c and c[-4:-3] in ".,"}
    if certain or not marked:
        return "," if "," in certain else "."
    line, _, cell = next((entry for entry in marked if "," in entry[2]), marked[0])
    if cell.count(mark := cell[-4]) > 1:
        return "." if mark == "," else ","
    mixed = {column for _, column, c in cells if re.fullmatch(r"\d{3}", c)} & {
        column for _, column, _ in marked
    }
    if mixed if separator == ";" else mark == ",":
        raise InputError(
            f"line {line}: {cell!r} is ambiguous, as its {mark!r} may group thousands. Give the decimal mark "
            "with --decimal."
        )
    return mark
