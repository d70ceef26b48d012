"""Delimited text, in any of the usual encodings, separators and decimal marks, as a table."""

import codecs
import csv
import io
import re
import warnings
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from obscov.errors import InputError
from obscov.io import names
from obscov.io.cells import GAP_WORDS, kind, tidy
from obscov.io.header import (
    SAMPLE_ROWS,
    decimal_mark,
    locate,
    tells_of_a_station,
    units_below,
    usual_width,
)
from obscov.io.known import Known, recognise
from obscov.io.layout import MAX_CHANNELS, MAX_VALUES, Layout, check_size, items
from obscov.io.table import RawTable
from obscov.log import Log, listed

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
# A spreadsheet's #N/A and #DIV/0! are cells, not comments.
_COMMENT = r"[ \t]*(#(?!N/A|[A-Z/0]+!)|[%!]+ |//|sep=)"
# The first rows hold at most this many bytes, however wide they are.
_SAMPLE_BYTES = 2**20


def decode(path: Path, layout: Layout, log: Log) -> bytes:
    """The file in UTF-8, with \\n between lines."""
    data = path.read_bytes()
    encoding = layout.encoding or next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if not encoding and 0 < len(data[:200]) <= 3 * data[:200].count(0) and data[:200].strip(b"\0"):
        encoding = "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    try:
        if encoding or not data.isascii():
            data = data.decode(encoding or "utf-8").replace("\ufeff", "").encode()
    except LookupError:
        raise InputError(f"--encoding: {encoding!r} is not a known encoding.") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        if encoding:
            raise InputError(
                f"line {line} is not {encoding}. The file is binary or truncated, or needs --encoding."
            ) from None
        text = data.decode(errors="replace")
        damaged = 2 * text.count("\ufffd") < len(text) - len(text.encode("ascii", errors="ignore"))
        how = "its stray bytes were replaced" if damaged else "read as Windows-1252"
        log.warnings.append(f"Line {line} is not UTF-8; {how}. If names look wrong, give --encoding.")
        data = (text if damaged else data.decode("cp1252", errors="replace")).encode()
    if (nul := data.find(0)) >= 0:
        line = data.count(b"\n", 0, nul) + 1
        raise InputError(
            f"line {line} holds binary data. obscov reads text, xlsx, netCDF, Parquet, MATLAB, ODB-2 and DART."
        )
    if b"\r" in data:
        data = (
            re.sub(rb"\r+\n|\r", b"\n", data)
            if b"\r\r" in data
            else data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        )
    return data.removesuffix(b"\x1a")


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = line.replace("\t", " ").strip()
    return [tidy(cell) for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]


def _sample(data: bytes, after: int = 0) -> tuple[dict[int, str], list[str]]:
    """The first records past so many lines, by the number of their last line, and the last comments above them."""
    records: dict[int, str] = {}
    comments, stream = list[str](), io.BytesIO(data)
    number = sum(1 for _ in islice(stream, after))
    while len(records) < SAMPLE_ROWS and (len(records) < 20 or stream.tell() < _SAMPLE_BYTES):
        if not (line := stream.readline().decode()):
            break
        number += 1
        if mark := re.match(_COMMENT, line):
            comments += [] if records else [line[mark.end() :].strip()]
            continue
        if line.count('"') % 2 and re.search(r'(^|[,;\t|])"[^"]*$', line):  # a quoted name that spans lines
            for more in islice(stream, 5):
                line, number = line + more.decode(), number + 1
                if line.count('"') % 2 == 0:
                    break
        if line.strip(' \t\n,;|"\xa0'):
            records[number] = line.replace("\n", " ")
    return records, comments[-3:]


def _separator(lines: list[str], layout: Layout) -> str:
    if layout.separator is not None:
        separator = {"tab": "\t", "\\t": "\t", "space": " "}.get(layout.separator, layout.separator)
        if len(separator) != 1 or separator in '"\n\r' or not separator.isascii():
            raise InputError(f"--separator: {separator!r} is not one character, tab or space.")
        return separator
    top, lines = lines[0], lines[len(lines) // 2 :][-20:]
    for separator in "\t;|,":
        if usual_width([_split(line, separator) for line in lines]) > 1:
            words = [word for line in lines for word in line.split()]
            one_name = "," not in top and len(top.split()) == 1
            decimal_commas = (len(words) > len(lines) or one_name) and all(
                re.fullmatch(r"[^,]*|[-+]?\d+,\d+([eE]\S+)?", w) for w in words
            )
            return " " if separator == "," and decimal_commas else separator
    return " "


def _stray_lines(data: bytes, table: pd.DataFrame, separator: str, width: int, log: Log) -> list[int]:
    """The blank lines, messages and footnotes. Refuses other lines with too few cells, which pandas fills with gaps."""
    suspects = set(table.index[table[width - 1].isna()])
    last, mark = table.index[-1], separator.encode()
    blank, texts = [], []
    for number, line in enumerate(io.BytesIO(data) if suspects else [], 1):
        if number not in suspects:
            continue
        if not line.strip(b" \t\n" + mark + b'"' * (width > 1)):
            blank.append(number)
        elif b'"' in line or separator == " " or line.count(mark) < width - 1:
            cells = _split(line.decode().rstrip("\n"), separator)
            if len(cells) >= width or line.count(b'"') % 2:
                continue
            footnote = (
                number > last - 5 and cells[0][:1].isalpha() and (separator == " " or not any(cells[1:]))
            )
            if not footnote and (number == last or set(map(kind, cells)) - {"gap"} != {"word"}):
                cause = "The file looks truncated." if number == last else "Mark each gap with NaN."
                raise InputError(f"line {number} has {len(cells)} of the table's {width} cells. {cause}")
            texts.append(number)
    if texts:
        more = f" with {len(texts) - 1:,} like it" * (len(texts) > 1)
        log.warnings.append(f"Line {texts[0]} is text and no row of the table, and was left out{more}.")
    return blank + texts


def _fit(spelled: str, first: str, rows: list[list[str]], separator: str, width: int) -> list[str] | None:
    """A name for each column, if a header of another width than the `rows` can be explained. `first` spells a row."""
    header = _split(spelled, separator)
    # Rows may have names, which R writes in quotes. Spaces also part a date from its time of day.
    if len(header) == width - 1 and (separator == " " or re.match(r'"\d+"(?!.*"\s*$)', first)):
        return ["", *header]
    if separator == " " and len(spaced := re.split(r"\s{2,}", spelled.strip())) == width:
        return spaced
    if not re.search(r"\w", "".join(header[width:])) and not any(
        cell for row in rows for cell in row[len(header) :]
    ):
        return (header + [""] * width)[:width]
    return None


def _parse(data: bytes, first: int, separator: str, **options: Any) -> tuple[pd.DataFrame, bytes]:
    """The cells from line `first` on, indexed by line, and the text with its comments emptied."""
    offset = sum(map(len, islice(io.BytesIO(data), first - 1)))
    if any(data.find(mark, offset) >= 0 for mark in (b"#", b"%", b"!", b"//")):
        data = b"\n" * (first - 1) + re.sub(rf"(?m)^{_COMMENT}.*|[ \t]+# .*".encode(), b"", data[offset:])
        offset = first - 1
    stream = io.BytesIO(data)
    stream.seek(offset)
    options |= {"keep_default_na": False, "skipinitialspace": True, "skip_blank_lines": False}
    try:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            table = pd.read_csv(stream, sep=r"\s+" if separator == " " else separator, **options)
    except pd.errors.ParserError as error:
        if found := re.search(r"(\d+) fields in line (\d+), saw (\d+)", str(error)):
            line = int(found[2]) + first - 1
            raise InputError(f"line {line} has {found[3]} cells, but the table has {found[1]}.") from None
        raise InputError("a quotation mark is never closed. The file looks truncated.") from None
    return table.set_axis(pd.RangeIndex(first, first + len(table), name="line")), data


@dataclass(frozen=True)
class _Heading:
    records: dict[int, str]  # the first rows of data, by their line
    separator: str
    header: list[str] | None
    units: dict[str, str]
    known: Known | None = None


def _width(rows: list[list[str]]) -> int:
    return usual_width(rows) if len(rows) > 4 else len(rows[0])


def _declared(data: bytes, known: Known, match: re.Match[str], layout: Layout) -> tuple[_Heading, Layout]:
    """The heading of a known layout, and the layout with the mark of gaps that it states."""
    top, rows = match.string[: match.end()], match.groupdict()
    if not (records := _sample(data, top.count("\n"))[0]):
        raise InputError(f"too few rows: this is {known.name}, with none below its heading.")
    separator = known.separator or _separator(list(records.values()), layout)
    described = {
        re.sub(r"(?<=\d) +(?=\d)", "_", found["name"].strip()): (found["unit"] or "").strip()
        for found in re.finditer(known.columns or "(?!)", top, re.M)
    }
    header = _split(rows["names"], separator) if rows.get("names") else list(described)
    if known.numbered:
        header = [
            str(k + 1) for k in range(_width([_split(record, separator) for record in records.values()]))
        ]
    header = [*known.split_first, *header[1:]] if known.split_first else header
    header = [
        f"{name} {k}" if (k := header[: i + 1].count(name)) > 1 and name else name
        for i, name in enumerate(header)
    ]
    units = dict(zip(header, _split(rows.get("units") or "", separator), strict=False)) or described
    marks = re.findall(known.fill, top, re.M) if known.fill else []
    layout = replace(layout, missing=",".join([*items(layout.missing), *marks])) if marks else layout
    body = [_split(record, separator) for record in records.values()]
    header += (
        [""] * (_width(body) - len(header)) * (not any(cell for row in body for cell in row[len(header) :]))
    )
    if len(header) < _width(body) or (len(header) > _width(body) and not known.short_rows):
        raise InputError(
            f"this is {known.name} with {len(header)} names, but line {min(records)} has {_width(body)} cells."
        )
    return _Heading(records, separator, header, units, known), layout


def _are_names(row: list[str]) -> bool:
    """A number may be a name too, such as a depth, but then follows the time's. A setting has a colon or a sign."""
    words = all(kind(cell) == "word" or not cell for cell in row) or names.matching(
        names.TIME + "|t", row[:1]
    )
    return bool(words) and not any(cell.endswith(":") or cell == "=" for cell in row)


def _commented(comments: list[str], separator: str, width: int) -> list[list[str]]:
    """The names in the last comment, or the names and the units in the last two."""
    rows = [_split(comment, separator) for comment in comments if re.search(r"\w", comment)][-2:]
    if len(rows) == 2 and set(map(len, rows)) == {width} and names.matching(names.TIME, rows[0]):
        return rows
    return [
        row
        for row in rows[-1:]
        if len(row) == width
        and _are_names(row)
        and (comments[-1].strip("-=# ") or names.matching(names.TIME, row))
    ]


def _guessed(data: bytes, layout: Layout) -> _Heading:
    records, comments = _sample(data)
    if not records:
        raise InputError("the file is empty, or holds only comments.")
    lines, separator = list(records), _separator(list(records.values()), layout)
    rows = [_split(record, separator) for record in records.values()]
    at, start = locate(rows, layout)
    if start == len(rows):
        raise InputError(f"too few rows: there are none below the names on line {lines[-1]}.")
    width, above = _width(rows[start:]), [] if at is None else rows[at:start]
    if at is not None and len(rows[at]) != width:
        fitted = _fit(records[lines[at]], records[lines[start]], rows[start:], separator, width)
        # A line with numbers in it tells of the station.
        if fitted is None and not any(kind(cell) == "number" or cell.endswith(":") for cell in rows[at]):
            raise InputError(
                f"line {lines[at]} has {len(rows[at])} names, but line {lines[start]} has {width} cells. Correct "
                "the names, or see --separator, --decimal and --no-header."
            )
        above = [] if fitted is None or tells_of_a_station(rows[at]) else [fitted]
    elif at is not None and not layout.header and tells_of_a_station(rows[at]):
        above = []
    if not above and layout.header is None:
        above = _commented(comments, separator, width)
    return _Heading(
        {line: records[line] for line in lines[start:]},
        separator,
        above[0] if above else None,
        units_below(above),
    )


def read_text(data: bytes, fields: int, layout: Layout, log: Log) -> RawTable:
    """With `fields` columns to a channel. A known layout is read by its own rules, and any other is guessed at."""
    found = recognise(data) if layout.header is not False and not layout.transpose else None
    heading, layout = _declared(data, *found, layout) if found else (_guessed(data, layout), layout)
    separator, header, known = heading.separator, heading.header, heading.known
    body = [_split(record, separator) for record in heading.records.values()]
    first, length, width = min(heading.records), data.count(b"\n"), len(header) if header else _width(body)
    if length * width > 2 * MAX_VALUES:
        raise InputError(
            f"about {length * width:,} cells, but the limit is {MAX_VALUES:,} values. Use a part."
        )
    if layout.channels is None and min(width // fields, length) > MAX_CHANNELS + 100:
        check_size(length, width // fields)
    decimal = layout.decimal or decimal_mark(body, list(heading.records), separator)

    # A channel may be called NA or 007.
    called = [*names.matching(names.CHANNEL, header or []), layout.channel]
    labels = [column for column, name in enumerate(header or []) if name in called]
    texts = [column for column, cell in enumerate(body[0]) if _is_text(cell, decimal)]
    gaps = sorted(GAP_WORDS | {"NaN", "NA", "NAN", "NULL"})
    columns = range(max(width, len(body[0])))
    table, data = _parse(
        data,
        first,
        separator,
        names=columns,
        decimal="." if decimal == separator else decimal,
        na_values={column: [""] if column in labels else gaps for column in columns} if labels else gaps,
        dtype=dict.fromkeys(labels + texts, object),
    )
    if table.iloc[:, width:].notna().any(axis=None):
        raise InputError(f"line {first} has {table.shape[1]} cells, but the table has {width}.")
    if not (known and known.short_rows) and (stray := _stray_lines(data, table, separator, width, log)):
        table = table.drop(stray)
    _check_end(data, body, separator, log)
    mark = ", decimal commas" if decimal == "," else ""
    between = _SEPARATORS.get(separator, repr(separator))
    said = (
        known.name
        if known
        else f"text separated by {between}{mark}, {'with' if header else 'without'} a header"
    )
    log.notes.append(f"Read {said}.")
    return RawTable(table.iloc[:, :width], header, replace(layout, decimal=decimal), heading.units, known)


def _is_text(cell: str, decimal: str) -> bool:
    """Whether a column that starts with this cell must not be left to pandas' reading of numbers."""
    return kind(cell) in ("date", "word") or (decimal == "," and "." in cell)


def _check_end(data: bytes, rows: list[list[str]], separator: str, log: Log) -> None:
    """Warn if the file stops inside its last number, which shows as fewer decimals than any other has."""
    cells = _split(data[data.rfind(b"\n") + 1 :].decode(), separator)
    if cells and kind(cells[-1]) == "number":
        ends = [cells[-1], *(row[-1] for row in rows[:-1] if kind(row[-1]) == "number")]
        decimals = np.array([len(re.sub(r"^[^.,]*", "", end)) for end in ends])
        if len(ends) > 1 and decimals[0] < decimals[1:].min():
            log.warnings.append(
                f"The file may be truncated: it stops at {listed(cells[-1:])}, with no line end."
            )
