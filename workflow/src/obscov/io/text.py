"""Delimited text, in any of the usual encodings, separators and decimal marks, as a table."""

import csv
import io
import re
import warnings
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import charset_normalizer
import pandas as pd

from obscov.errors import InputError
from obscov.io import header, instruments, names
from obscov.io.cells import GAP_WORDS, kind, tidy
from obscov.io.instruments import UNKNOWN, Instrument
from obscov.io.limits import MAX_CHANNELS, MAX_TEXT_BYTES, MAX_VALUES, check_size
from obscov.io.table import Table, make_table
from obscov.log import Log, listed
from obscov.options import Layout

# With more to choose from, the °C and µS of Windows-1252 pass for Chinese.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_FORMATS = "obscov reads text, xlsx, netCDF, Parquet, MATLAB, ODB-2 and DART."
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_COMMENT = r"[ \t]*(#(?!N/A|[A-Z/0]+!)|[%!]+ |//|sep=)"  # a spreadsheet's #N/A and #DIV/0! are cells
_SAMPLE_BYTES = 2**20


@dataclass(frozen=True)
class _Heading:
    """What the top of a text says of its table."""

    rows: dict[int, list[str]]  # the first rows of data, by their line
    separator: str
    names: list[str] | None
    units: dict[str, str]
    instrument: Instrument = UNKNOWN


def _encoding(data: bytes, log: Log) -> str:
    telling = data[:_SAMPLE_BYTES] if data.isascii() else data  # all that it is given is decoded
    guess = charset_normalizer.from_bytes(telling, cp_isolation=_ENCODINGS).best()
    if guess is None:
        raise InputError(f"is binary, truncated, or text that needs --encoding. {_FORMATS}")
    if guess.encoding == "cp1252" and not telling.isascii():
        log.warnings.append("The text was read as Windows-1252. If names look wrong, give --encoding.")
    return guess.encoding


def decode(path: Path, layout: Layout, log: Log) -> bytes:
    """The file in UTF-8, with \\n between lines."""
    size = path.stat().st_size
    if size > MAX_TEXT_BYTES:
        raise InputError(
            f"{size:,} bytes of text, but the limit is {MAX_TEXT_BYTES:,}. Use netCDF, or a part of it."
        )
    data = path.read_bytes()
    encoding = layout.encoding or _encoding(data, log)
    try:
        if layout.encoding or encoding != "utf_8":
            data = data.decode(encoding).encode()
    except LookupError:
        raise InputError(f"--encoding: {encoding!r} is not a known encoding.") from None
    except UnicodeError as error:
        raise InputError(
            f"is not {encoding} ({error}). It is binary, truncated, or needs another --encoding."
        ) from None
    if b"\0" in data:
        line = data.count(b"\n", 0, data.index(b"\0")) + 1
        raise InputError(f"line {line} holds binary data, or the text needs --encoding. {_FORMATS}")
    # Windows may double the \r, and joined files may each bring a byte-order mark.
    for old, new in ((b"\r\n", b"\n"), (b"\r\n", b"\n"), (b"\r", b"\n"), ("\ufeff".encode(), b"")):
        if old[0] in data:  # much faster than a replace that finds nothing
            data = data.replace(old, new)
    return data.removesuffix(b"\x1a")


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = line.replace("\t", " ").strip()
    return [tidy(cell) for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]


def _width(rows: header.Rows) -> int:
    return header.usual_width(rows) if len(rows) > 4 else len(rows[0])


def _sample(data: bytes, skipped: int = 0) -> tuple[dict[int, str], list[str]]:
    """The first records past the `skipped` lines, by the number of their last line, and the comments above them."""
    records, comments, stream = dict[int, str](), list[str](), io.BytesIO(data)
    lines = islice(enumerate(map(bytes.decode, stream), 1), skipped, None)
    for number, line in lines:
        comment = re.match(_COMMENT, line)
        if comment:
            comments += [] if records else [line[comment.end() :].strip()]
            continue
        if line.count('"') % 2 and re.search(r'(^|[,;\t|])"[^"]*$', line):  # a quoted name that spans lines
            for _, more in islice(lines, 5):
                line, number = line + more, number + 1
                if line.count('"') % 2 == 0:
                    break
        if line.strip(' \t\n,;|"\xa0'):
            records[number] = line.replace("\n", " ")
        if len(records) == header.SAMPLE_ROWS or (len(records) >= 20 and stream.tell() > _SAMPLE_BYTES):
            break
    return records, comments[-3:]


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
        if header.usual_width([_split(line, separator) for line in later]) > 1:
            return separator
    return " "


def _declared_heading(data: bytes, instrument: Instrument, match: re.Match[str], layout: Layout) -> _Heading:
    top, spelled = match.string[: match.end()], match.groupdict()
    records = _sample(data, top.count("\n"))[0]
    if not records:
        raise InputError(f"too few rows: this is {instrument.name}, with none below its heading.")
    separator = instrument.separator or _separator(list(records.values()), layout)
    rows = {line: _split(record, separator) for line, record in records.items()}
    width = _width(list(rows.values()))
    described = {
        re.sub(r"(?<=\d) +(?=\d)", "_", column["name"].strip()): (column["unit"] or "").strip()
        for column in re.finditer(instrument.columns or "(?!)", top, re.M)
    }
    columns = _split(spelled.get("names") or "", separator) or list(described)
    if instrument.numbered:
        columns = [str(k + 1) for k in range(width)]
    columns[:1] = instrument.split_first or columns[:1]
    counts = [columns[: i + 1].count(name) for i, name in enumerate(columns)]
    columns = [f"{name} {k}" if name and k > 1 else name for name, k in zip(columns, counts, strict=True)]
    units = dict(zip(columns, _split(spelled.get("units") or "", separator), strict=False)) or described
    if not any(cell for row in rows.values() for cell in row[len(columns) :]):
        columns += [""] * (width - len(columns))
    if len(columns) < width or (len(columns) > width and not instrument.short_rows):
        raise InputError(
            f"this is {instrument.name} with {len(columns)} names, but line {min(rows)} has {width} cells."
        )
    marks = re.findall(instrument.fill, top, re.M) if instrument.fill else []
    if marks:
        instrument = replace(instrument, fills={".*": tuple(pd.to_numeric(marks, errors="coerce"))})
    return _Heading(rows, separator, columns, units, instrument)


def _fitted_names(spelled: str, first: str, rows: header.Rows, separator: str) -> list[str] | None:
    """A name for each column, if a header of another width than the `rows` can be explained. `first` spells a row."""
    columns, width = _split(spelled, separator), _width(rows)
    # Rows may have names, which R writes in quotes. Spaces also part a date from its time of day.
    if len(columns) == width - 1 and (separator == " " or re.match(r'"\d+"(?!.*"\s*$)', first)):
        return ["", *columns]
    widely_spaced = re.split(r"\s{2,}", spelled.strip())
    if separator == " " and len(widely_spaced) == width:
        return widely_spaced
    if re.search(r"\w", "".join(columns[width:])) or any(
        cell for row in rows for cell in row[len(columns) :]
    ):
        return None
    return (columns + [""] * width)[:width]


def _commented_names(comments: list[str], separator: str, width: int) -> header.Rows:
    """The names in the last comment, or the names and the units in the last two."""
    rows = [_split(comment, separator) for comment in comments if re.search(r"\w", comment)][-2:]
    if len(rows) == 2 and set(map(len, rows)) == {width} and names.matching(names.TIME, rows[0]):
        return rows
    if not rows or len(rows[-1]) != width or any(cell.endswith(":") or cell == "=" for cell in rows[-1]):
        return []
    # A number may be a name too, such as a depth, but then follows the time's. Words above a rule are a title.
    last = rows[-1]
    worded = all(kind(cell) == "word" or not cell for cell in last) or names.matching(
        names.AXIS_OF_TIME, last[:1]
    )
    return [last] if worded and (comments[-1].strip("-=# ") or names.matching(names.TIME, last)) else []


def _guessed_heading(data: bytes, layout: Layout) -> _Heading:
    records, comments = _sample(data)
    if not records:
        raise InputError("the file is empty, or holds only comments.")
    lines, spelled = list(records), list(records.values())
    separator = _separator(spelled, layout)
    rows = [_split(record, separator) for record in spelled]
    at, start = header.locate(rows, layout)
    if start == len(rows):
        raise InputError(f"too few rows: there are none below the names on line {lines[-1]}.")
    width, above = _width(rows[start:]), [] if at is None else rows[at:start]
    if at is not None and not layout.header and header.describes_a_station(rows[at]):
        above = []
    elif at is not None and len(rows[at]) != width:
        fitted = _fitted_names(spelled[at], spelled[start], rows[start:], separator)
        if fitted is None and not any(kind(cell) == "number" or cell.endswith(":") for cell in rows[at]):
            raise InputError(
                f"line {lines[at]} has {len(rows[at])} names, but line {lines[start]} has {width} cells. Correct "
                "the names, or see --separator, --decimal and --no-header."
            )
        above = [fitted] if fitted else []
    if not above and layout.header is None:
        above = _commented_names(comments, separator, width)
    body = dict(zip(lines[start:], rows[start:], strict=True))
    return _Heading(body, separator, above[0] if above else None, header.units_below(above))


def _from_line(data: bytes, first: int) -> tuple[bytes, int]:
    """The text with the comments from line `first` on emptied, and the offset of that line."""
    offset = sum(map(len, islice(io.BytesIO(data), first - 1)))
    if any(data.find(mark, offset) >= 0 for mark in (b"#", b"%", b"!", b"//")):
        data = data[:offset] + re.sub(rf"(?m)^{_COMMENT}.*|[ \t]+# .*".encode(), b"", data[offset:])
    return data, offset


def _parse(stream: io.BytesIO, heading: _Heading, width: int, layout: Layout) -> pd.DataFrame:
    """The cells from the first row of data on, indexed by line."""
    first, separator, decimal = min(heading.rows), heading.separator, layout.decimal
    columns = range(max(width, len(heading.rows[first])))
    # A channel may be called NA or 007, and pandas must not make numbers of dates such as 01.02.2024.
    labelling = [*names.matching(names.CHANNEL, heading.names or []), layout.channel]
    labels = [c for c, name in enumerate(heading.names or []) if name in labelling]
    texts = [
        c
        for c, cell in enumerate(heading.rows[first])
        if kind(cell) in ("date", "word") or (decimal == "," and "." in cell)
    ]
    gaps: Any = sorted(GAP_WORDS | {"NaN", "NA", "NAN", "NULL"})
    try:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            rows = pd.read_csv(
                stream,
                sep=r"\s+" if separator == " " else separator,
                names=columns,
                decimal="." if decimal == separator else decimal,
                dtype=dict.fromkeys(labels + texts, object),
                na_values={c: [""] if c in labels else gaps for c in columns} if labels else gaps,
                keep_default_na=False,
                skipinitialspace=True,
                skip_blank_lines=False,
            )
    except pd.errors.ParserError as error:
        counts = re.search(r"(\d+) fields in line (\d+), saw (\d+)", str(error))
        if counts is None:
            raise InputError("a quotation mark is never closed. The file looks truncated.") from None
        line = int(counts[2]) + first - 1
        raise InputError(f"line {line} has {counts[3]} cells, but the table has {counts[1]}.") from None
    if rows.iloc[:, width:].notna().any(axis=None):
        raise InputError(f"line {first} has {rows.shape[1]} cells, but the table has {width}.")
    return rows.iloc[:, :width].set_axis(pd.RangeIndex(first, first + len(rows), name="line"))


def _without_stray_lines(data: bytes, rows: pd.DataFrame, separator: str, log: Log) -> pd.DataFrame:
    """Drop blank lines, messages and footnotes. Refuse other short lines, which pandas fills with gaps."""
    width, last, mark = rows.shape[1], rows.index[-1], separator.encode()
    suspects = set(rows.index[rows.iloc[:, -1].isna()])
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
            is_prose = cells[0][:1].isalpha() and (separator == " " or not any(cells[1:]))
            footnote = is_prose and number > last - 5
            if not footnote and (number == last or set(map(kind, cells)) - {"gap"} != {"word"}):
                cause = "The file looks truncated." if number == last else "Mark each gap with NaN."
                raise InputError(f"line {number} has {len(cells)} of the table's {width} cells. {cause}")
            texts.append(number)
    if texts:
        more = f" with {len(texts) - 1:,} like it" if len(texts) > 1 else ""
        log.warnings.append(f"Line {texts[0]} is text and no row of the table, and was left out{more}.")
    return rows.drop(blank + texts) if blank or texts else rows


def _check_last_number(data: bytes, heading: _Heading, log: Log) -> None:
    """Warn if the file stops inside its last number, which shows as fewer decimals than any other has."""
    last = _split(data[data.rfind(b"\n") + 1 :].decode(), heading.separator)[-1:]
    others = [row[-1] for row in list(heading.rows.values())[:-1] if kind(row[-1]) == "number"]
    decimals = [len(re.sub(r"^[^.,]*", "", number)) for number in last + others]
    if last and others and kind(last[0]) == "number" and decimals[0] < min(decimals[1:]):
        log.warnings.append(f"The file may be truncated: it stops at {listed(last)}, with no line end.")


def read_text(path: Path, layout: Layout, log: Log, columns_per_channel: int) -> Table:
    """Read an instrument's layout by its own rules, and guess at any other."""
    data = decode(path, layout, log)
    known = instruments.by_heading(data) if layout.header is not False and not layout.transpose else None
    heading = _declared_heading(data, *known, layout) if known else _guessed_heading(data, layout)
    sample, separator = list(heading.rows.values()), heading.separator
    length, width = data.count(b"\n"), len(heading.names) if heading.names else _width(sample)
    if length * width > 2 * MAX_VALUES:
        raise InputError(
            f"about {length * width:,} cells, but the limit is {MAX_VALUES:,} values. Use a part."
        )
    if layout.channels is None and min(width // columns_per_channel, length) > MAX_CHANNELS + 100:
        check_size(length, width // columns_per_channel)
    layout = replace(
        layout, decimal=layout.decimal or header.decimal_mark(sample, list(heading.rows), separator)
    )
    data, offset = _from_line(data, min(heading.rows))
    stream = io.BytesIO(data)
    stream.seek(offset)
    rows = _parse(stream, heading, width, layout)
    if not heading.instrument.short_rows:
        rows = _without_stray_lines(data, rows, separator, log)
    _check_last_number(data, heading, log)
    del data, stream  # a large text is not kept while its columns are typed
    if not known:
        between = _SEPARATORS.get(separator, repr(separator)) + ", decimal commas" * (layout.decimal == ",")
        log.notes.append(
            f"Read text separated by {between}, {'with' if heading.names else 'without'} a header."
        )
    return make_table(
        rows, heading.names, layout, log, columns_per_channel, heading.units, heading.instrument
    )
