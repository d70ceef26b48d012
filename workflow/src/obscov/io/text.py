"""Delimited text as a table. Its first rows tell the separator, the names and the decimal mark; pandas reads the rest.

The sheets of workbooks are searched for their names and decimal marks in the same way.
"""

import csv
import io
import re
import warnings
from collections import Counter
from dataclasses import replace
from itertools import islice, pairwise
from pathlib import Path
from typing import Any, Literal, NamedTuple

import charset_normalizer
import pandas as pd

from obscov.errors import InputError, Log, listed
from obscov.io import MAX_TEXT_BYTES, MAX_VALUES, check_size
from obscov.io.instruments import UNKNOWN, Instrument, by_heading, joined_segments
from obscov.io.names import AXIS_OF_TIME, CHANNEL, TIME, matching
from obscov.io.table import GAP_WORDS, Table, kind, make_table, tidy
from obscov.options import Layout
from obscov.series import left_out, was_read

Rows = list[list[str]]
# So much is looked at to learn a table's form.
SAMPLE_ROWS, _SAMPLE_COLUMNS, _SAMPLE_BYTES = 300, 50, 2**20
# With more to choose from, the °C and µS of Windows-1252 pass for Chinese.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_FORMATS = "obscov reads text, xlsx, netCDF, Parquet, MATLAB, ODB-2 and DART."
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_COMMENT = r"[ \t]*(#(?!N/A|[A-Z/0]+!)|[%!]+ |//|sep=|```\w*$)"  # a spreadsheet's #N/A and #DIV/0! are cells


class _Heading(NamedTuple):
    """What the top of a text says of its table."""

    rows: dict[int, list[str]]  # the first rows of data, by their line
    separator: str
    names: list[str]
    units: dict[str, str]
    instrument: Instrument = UNKNOWN


def read_bytes(path: Path) -> bytes:
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise InputError(f"is too long: the limit is {MAX_TEXT_BYTES:,} bytes. Use netCDF, or a part of it.")
    return path.read_bytes()


def decode(path: Path, layout: Layout, log: Log) -> bytes:
    """The file in UTF-8, with \\n between lines."""
    data, encoding = read_bytes(path), layout.encoding
    if not encoding:
        telling = data[:_SAMPLE_BYTES] if data.isascii() else data  # all that it is given is decoded
        guess = charset_normalizer.from_bytes(telling, cp_isolation=_ENCODINGS).best()
        if guess is None:
            raise InputError(f"is binary, truncated, or text that needs --encoding. {_FORMATS}")
        encoding = guess.encoding
        if encoding == "cp1252" and not telling.isascii():
            was_read(log, "the characters as Windows-1252 (see --encoding)")
    try:
        data = data if encoding == "utf_8" and not layout.encoding else data.decode(encoding).encode()
    except (LookupError, UnicodeError) as error:
        raise InputError(f"is binary, truncated, or needs another --encoding ({error}).") from None
    if b"\0" in data:
        line = data.count(b"\n", 0, data.index(b"\0")) + 1
        raise InputError(f"line {line} holds binary data, or the text needs --encoding. {_FORMATS}")
    # Windows may double the \r, and joined files may each bring a byte-order mark.
    for old, new in ((b"\r\n", b"\n"), (b"\r\n", b"\n"), (b"\r", b"\n"), ("\ufeff".encode(), b"")):
        if old[0] in data:  # much faster than a replace that finds nothing
            data = data.replace(old, new)
    return data.removesuffix(b"\x1a")


def _sample(data: bytes, skipped: int = 0) -> tuple[dict[int, str], list[str]]:
    """The first records past the `skipped` lines, by the number of their first line, and the comments above them."""
    records, comments, stream = dict[int, str](), list[str](), io.BytesIO(data)
    lines = islice(enumerate(map(bytes.decode, stream), 1), skipped, None)
    for number, line in lines:
        comment = re.match(_COMMENT, line)
        if comment:
            comments += [] if records else [line[comment.end() :].strip()]
            continue
        for _ in range(5):  # a quoted name may span so many lines
            if line.count('"') % 2 and re.search(r'(^|[,;\t|])"[^"]*$', line):
                line += next(lines, (0, ""))[1]
        if line.strip(' \t\n,;|"\xa0'):
            records[number] = line.replace("\n", " ")
        if len(records) == SAMPLE_ROWS or (len(records) >= 20 and stream.tell() > _SAMPLE_BYTES):
            break
    return records, comments[-3:]


def _split(line: str, separator: str) -> list[str]:
    line = line.replace("\t", " ").strip() if separator == " " else line
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error as error:
        raise InputError(f"a line is no row of a table: {error}.") from None
    return [tidy(cell) for cell in cells]


def _width(rows: Rows) -> int:
    """The commonest number of cells in the later rows, which are past any title."""
    return Counter(map(len, reversed(rows[len(rows) // 2 :]))).most_common(1)[0][0]


def _separator(lines: list[str], layout: Layout) -> str:
    """The first of tab, semicolon, bar, comma and space that divides the later lines.

    The sniffers of csv and clevercsv split at decimal commas, and at the spaces and commas inside dates.
    """
    if layout.separator is not None:
        separator = {"tab": "\t", "\\t": "\t", "space": " "}.get(layout.separator, layout.separator)
        if len(separator) != 1 or separator in '"\n\r' or not separator.isascii():
            raise InputError(f"--separator: {separator!r} is not one character, tab or space.")
        return separator
    later = lines[len(lines) // 2 :][-20:]
    words = " ".join(later).split()
    spaced_or_single = len(words) > len(later) or ("," not in lines[0] and len(lines[0].split()) == 1)
    decimal_commas = spaced_or_single and all(re.fullmatch(r"[^,]*|[-+]?\d+,\d+([eE]\S+)?", w) for w in words)
    for separator in "\t;|" if decimal_commas else "\t;|,":
        if _width([_split(line, separator) for line in later]) > 1:
            return separator
    return " "


def decimal_mark(rows: dict[int, list[str]], separator: str) -> Literal[".", ","]:
    """The decimal mark in some `rows`, by their line. In a number like 1,234 the mark may also group thousands."""
    cells = {(line, c): cell for line, row in rows.items() for c, cell in enumerate(row[:_SAMPLE_COLUMNS])}
    numbers = {place: cell.lstrip("+-\u2212") for place, cell in cells.items() if kind(cell) == "number"}
    marked = {place: cell for place, cell in numbers.items() if "," in cell or "." in cell}
    certain = [one for one in marked.values() if not re.fullmatch(r"[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*", one)]
    if certain or not marked:
        return "," if any(cell.rfind(",") > cell.rfind(".") for cell in certain) else "."
    (line, _), cell = max(marked.items(), key=lambda item: "," in item[1])
    mark = cell[-4]
    if cell.count(mark) > 1:
        return "." if mark == "," else ","
    # Beside semicolons either mark is likely a decimal one, unless 963 stands in a column with 1,120.
    hundreds = {column for (_, column), other in numbers.items() if re.fullmatch(r"\d{3}", other)}
    doubtful = any(column in hundreds for _, column in marked) if separator == ";" else mark == ","
    if doubtful:
        raise InputError(f"line {line}: {cell!r} is ambiguous: {mark!r} may group thousands. Give --decimal.")
    return "," if mark == "," else "."


def _first_data(rows: Rows, width: int) -> tuple[int, dict[int, str]]:
    """The first row of data, and the kind of each column that holds numbers or dates in the later rows."""
    kinds = [dict(enumerate(map(kind, row[:_SAMPLE_COLUMNS]))) for row in rows]
    kinds = [{c: one for c, one in row.items() if one != "gap"} for row in kinds]
    half, typed = len(rows) // 2, {}
    for c in range(min(width, _SAMPLE_COLUMNS)):
        usual = Counter(row[c] for row in kinds[half:] if c in row).most_common(1)
        if usual and usual[0][0] != "word":
            typed[c] = usual[0][0]
    if not typed:
        raise InputError("too few rows: there is only text, and no number. See --separator and --encoding.")
    # The share of each row's cells that are like the later rows'.
    likeness = [len(row.items() & typed.items()) / max(1, len(row.keys() & typed.keys())) for row in kinds]
    are_names = [len(row) == width and "" not in row[1:] and not likeness[i] for i, row in enumerate(rows)]
    least = [1, *(0.5 if names_above else 1 for names_above in are_names)]
    start = next((i for i in range(len(rows)) if likeness[i] >= least[i]), half)
    # A heading may hold numbers too, but in lines of other widths.
    for i in range(start + 2, half + 1):
        of_other_widths = sum(len(row) != width for row in rows[start:i])
        if are_names[i - 1] and likeness[i] and 2 * of_other_widths > i - start:
            start = i
    return start, typed


def _are_channel_numbers(row: list[str], below: Rows) -> bool:
    """True for rising whole numbers above columns of fractions."""
    cells = row[1:] if row[0] == "" else row
    if len(row) < 2 or not below or not all(cell.isdecimal() for cell in cells):
        return False
    whole = [cell.lstrip("-").isdecimal() for other in below for cell in other[len(row) - len(cells) :]]
    return all(int(a) < int(b) for a, b in pairwise(cells)) and sum(whole) <= len(whole) / 10


def locate(rows: Rows, layout: Layout) -> tuple[int | None, int]:
    """The positions of the names, or None, and of the first data among some non-empty `rows`."""
    width = _width(rows)
    start, typed = _first_data(rows, width)
    above = [i for i in range(start) if 2 * sum(map(bool, rows[i])) > min(width - 1, 2) or width == 1]

    def rank_as_names(i: int) -> tuple[bool, bool, int, bool, int]:
        cells = [cell for cell in rows[i] if cell]
        are_units = any(cell.startswith(("(", "[")) for cell in cells)
        return len(rows[i]) == width, bool(matching(TIME, cells)), len(set(cells)), not are_units, i

    if layout.header is False:
        return None, start
    if above:
        return max(above, key=rank_as_names), start
    empty_corner = len(rows[start]) > 2 and rows[start][0] == "" and 0 not in typed
    is_header = layout.header or empty_corner or _are_channel_numbers(rows[start], rows[start + 1 :])
    return (start, start + 1) if is_header else (None, start)


def names_and_units(above: Rows) -> tuple[list[str], dict[str, str]]:
    """From the row of names and any rows between it and the data. Both are empty if there are no such rows."""
    names, below = [*above, [], []][:2]
    pairs = zip(names, below, strict=True) if len(below) == len(names) else ()
    units = {name: unit for name, unit in pairs if kind(unit) == "word" and unit.strip("-= ")}
    return names, {name: re.sub(r"^[(\[](.*)[)\]]$", r"\1", unit) for name, unit in units.items()}


def _describes_a_station(row: list[str]) -> bool:
    """True if a row above the data holds words and a place. Names may be depths too, but then follow a time."""
    precise = [cell for cell in row if re.fullmatch(r"[-+]?\d+\.\d{2,}", cell)]
    return kind(row[0]) == "word" and not matching(AXIS_OF_TIME, row[:1]) and 1 < len(precise) < len(row) - 1


def _fitted_names(spelled: str, first: str, rows: Rows, separator: str) -> Rows:
    """A row of names, if a header of another width than the `rows` can be explained. `first` spells a row."""
    columns, width = _split(spelled, separator), _width(rows)
    # Rows may have names, which R writes in quotes. Spaces also part a date from its time of day.
    if len(columns) == width - 1 and (separator == " " or re.match(r'"\d+"(?!.*"\s*$)', first)):
        return [["", *columns]]
    widely_spaced = re.split(r"\s{2,}", spelled.strip())
    if separator == " " and len(widely_spaced) == width:
        return [widely_spaced]
    has_nameless_cells = any(cell for row in rows for cell in row[len(columns) :])
    has_spare_names = re.search(r"\w", "".join(columns[width:]))
    return [] if has_nameless_cells or has_spare_names else [(columns + [""] * width)[:width]]


def _commented_names(comments: list[str], separator: str, width: int) -> Rows:
    """The names in the last comment, or the names and the units in the last two."""
    rows = [_split(comment, separator) for comment in comments if re.search(r"\w", comment)][-2:]
    if len(rows) == 2 and set(map(len, rows)) == {width} and matching(TIME, rows[0]):
        return rows
    last = rows[-1] if rows else []
    if len(last) != width or any(cell.endswith(":") or cell == "=" for cell in last):
        return []
    # A number may be a name too, such as a depth, but then follows the time's. Words above a rule are a title.
    worded = all(kind(cell) == "word" or not cell for cell in last) or matching(AXIS_OF_TIME, last[:1])
    return [last] if worded and (comments[-1].strip("-=# ") or matching(TIME, last)) else []


def _guessed_heading(data: bytes, layout: Layout) -> _Heading:
    records, comments = _sample(data)
    if not records:
        raise InputError("the file is empty, or holds only comments.")
    lines, spelled = list(records), list(records.values())
    separator = _separator(spelled, layout)
    rows = [_split(record, separator) for record in spelled]
    at, start = locate(rows, layout)
    if start == len(rows):
        raise InputError(f"too few rows: there are none below the names on line {lines[-1]}.")
    width, above = _width(rows[start:]), []
    if at is not None and (layout.header or not _describes_a_station(rows[at])):
        above = rows[at:start]
        if len(rows[at]) != width:
            above = _fitted_names(spelled[at], spelled[start], rows[start:], separator)
        if not above and not any(kind(cell) == "number" or cell.endswith(":") for cell in rows[at]):
            fault = f"line {lines[at]} has {len(rows[at])} names, but line {lines[start]} has {width} cells."
            raise InputError(f"{fault} Correct the names, or see --separator, --decimal and --no-header.")
    if not above and layout.header is None:
        above = _commented_names(comments, separator, width)
    body = dict(zip(lines[start:], rows[start:], strict=True))
    return _Heading(body, separator, *names_and_units(above))


def _declared_heading(data: bytes, instrument: Instrument, match: re.Match[str], layout: Layout) -> _Heading:
    top, spelled = match.string[: match.end()], {"names": "", "units": ""} | match.groupdict("")
    records = _sample(data, top.count("\n"))[0]
    if not records:
        raise InputError(f"too few rows: this is {instrument.name}, with none below its heading.")
    separator = _separator(list(records.values()), layout)
    rows = {line: _split(record, separator) for line, record in records.items()}
    width, described = _width(list(rows.values())), {}
    for one in re.finditer(instrument.columns, top, re.M) if instrument.columns else ():
        described[re.sub(r"(?<=\d) +(?=\d)", "_", one["name"].strip())] = (one["unit"] or "").strip()
    columns = _split(spelled["names"], separator) or list(described) or [str(k + 1) for k in range(width)]
    columns[:1] = instrument.split_first or columns[:1]
    counts = [columns[: i + 1].count(name) for i, name in enumerate(columns)]
    columns = [f"{name} {k}" if name and k > 1 else name for name, k in zip(columns, counts, strict=True)]
    units = dict(zip(columns, _split(spelled["units"], separator), strict=False)) or described
    if not any(cell for row in rows.values() for cell in row[len(columns) :]):
        columns += [""] * (width - len(columns))
    if len(columns) < width or (len(columns) > width and not instrument.short_rows):
        fault = f"{len(columns)} names, but line {min(rows)} has {width} cells"
        raise InputError(f"this is {instrument.name} with {fault}.")
    if spelled.get("fill"):
        instrument = replace(instrument, fills={".*": (pd.to_numeric(spelled["fill"], errors="coerce"),)})
    return _Heading(rows, separator, columns, units, instrument)


def _parse(stream: io.BytesIO, heading: _Heading, width: int, layout: Layout) -> pd.DataFrame:
    """The cells of a `stream` that stands at the first row of data, indexed by line."""
    first, separator = min(heading.rows), heading.separator
    columns = range(max(width, len(heading.rows[first])))
    # A channel may be called NA or 007, and pandas must not make numbers of dates such as 01.02.2024.
    labelling = [*matching(CHANNEL, heading.names), layout.channel]
    labels = [c for c, name in enumerate(heading.names) if name in labelling]
    texts = [c for c, cell in enumerate(heading.rows[first]) if kind(cell) in ("date", "word")]
    texts += [c for c, cell in enumerate(heading.rows[first]) if layout.decimal == "," and "." in cell]
    gaps: Any = sorted(GAP_WORDS | {"NaN", "NA", "NAN", "NULL"})
    try:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            rows = pd.read_csv(
                stream,
                sep=r"\s+" if separator == " " else separator,
                names=columns,
                decimal="." if layout.decimal == separator else layout.decimal,
                dtype=dict.fromkeys(labels + texts, object),
                na_values={c: [""] if c in labels else gaps for c in columns} if labels else gaps,
                keep_default_na=False,
                skipinitialspace=True,
                skip_blank_lines=False,
            )
    except pd.errors.ParserError as error:
        counts = re.search(r"fields in line (\d+), saw (\d+)", str(error))
        if counts is None:
            raise InputError("a quotation mark is never closed. The file looks truncated.") from None
        line = int(counts[1]) + first - 1
        raise InputError(f"line {line} has {counts[2]} cells, but the table has {width}.") from None
    if rows.iloc[:, width:].notna().any(axis=None):
        raise InputError(f"line {first} has {rows.shape[1]} cells, but the table has {width}.")
    return rows.iloc[:, :width].set_axis(pd.RangeIndex(first, first + len(rows), name="line"))


def _without_stray_lines(data: bytes, rows: pd.DataFrame, separator: str, log: Log) -> pd.DataFrame:
    """Drop blank lines, messages and footnotes. Refuse other short lines, which pandas fills with gaps."""
    width, last, mark = rows.shape[1], rows.index[-1], separator.encode()
    suspects, blank, texts = set(rows.index[rows.iloc[:, -1].isna()]), [], []
    for number, line in enumerate(io.BytesIO(data) if suspects else [], 1):
        if number not in suspects:
            continue
        if not line.strip(b" \t\n" + mark + (b'"' if width > 1 else b"")):
            blank.append(number)
        elif b'"' in line or separator == " " or line.count(mark) < width - 1:
            cells = _split(line.decode().rstrip("\n"), separator)
            if len(cells) >= width or line.count(b'"') % 2:
                continue
            is_prose = cells[0][:1].isalpha() and (separator == " " or not any(cells[1:]))
            is_footnote = is_prose and number > last - 5
            if not is_footnote and (number == last or set(map(kind, cells)) - {"gap"} != {"word"}):
                cause = "The file looks truncated." if number == last else "Mark each gap with NaN."
                raise InputError(f"line {number} has {len(cells)} of the table's {width} cells. {cause}")
            texts.append(number)
    if texts:
        more = f" with {len(texts) - 1:,} like it" if len(texts) > 1 else ""
        left_out(log, f"line {texts[0]}{more}, as text and no row of the table")
    return rows.drop(blank + texts) if blank or texts else rows


def _check_last_number(data: bytes, heading: _Heading, log: Log) -> None:
    """Warn if the file stops inside its last number, which shows as fewer decimals than any other has."""
    last = _split(data[data.rfind(b"\n") + 1 :].decode(), heading.separator)[-1:]
    others = [row[-1] for row in list(heading.rows.values())[:-1] if kind(row[-1]) == "number"]
    decimals = [len(re.sub(r"^[^.,]*", "", number)) for number in last + others]
    if last and others and kind(last[0]) == "number" and decimals[0] < min(decimals[1:]):
        log.warnings.append(f"The file may be truncated: it stops at {listed(last)}, with no line end.")


def read_text(path: Path, layout: Layout, log: Log, roles: int) -> Table:
    """Read an instrument's layout by its own rules, and guess at any other."""
    data = decode(path, layout, log)
    known = by_heading(data) if layout.header is not False and not layout.transpose else None
    data = joined_segments(data, *known) if known and known[0].segments else data
    heading = _declared_heading(data, *known, layout) if known else _guessed_heading(data, layout)
    sample, separator, header, units, instrument = heading
    length, width = data.count(b"\n"), len(header) or _width(list(sample.values()))
    if length * width > 2 * MAX_VALUES:
        check_size(length * width, 1)
    layout = replace(layout, decimal=layout.decimal or decimal_mark(sample, separator))

    start = sum(map(len, islice(io.BytesIO(data), min(sample) - 1)))
    if any(data.find(mark, start) >= 0 for mark in (b"#", b"%", b"!", b"//", b"`")):
        data = data[:start] + re.sub(rf"(?m)^{_COMMENT}.*|[ \t]+# .*".encode(), b"", data[start:])
    with io.BytesIO(data) as stream:
        stream.seek(start)
        rows = _parse(stream, heading, width, layout)
    rows = rows if instrument.short_rows else _without_stray_lines(data, rows, separator, log)
    if instrument.segments:  # each may count its time from 0, and then only the rows' order is left
        rows = rows.dropna(how="all")
        instrument = replace(instrument, time="") if rows[0].dropna().duplicated().any() else instrument
    _check_last_number(data, heading, log)
    del data  # a large text is not kept while its columns are typed
    between = _SEPARATORS.get(separator, repr(separator))
    between += ", decimal commas" if layout.decimal == "," else ""
    form = instrument.name or f"text separated by {between}, {'with' if header else 'without'} a header"
    was_read(log, form)
    table = make_table(rows, header, units, layout, log, roles)
    return replace(table, instrument=instrument) if known else table
