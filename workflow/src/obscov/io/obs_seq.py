"""DART's observation sequences, in text or binary. All observations are found at once, and a copy is read on demand.

pyDARTdiags reads them too, but requires plotly and a pandas older than 3, and builds every field of every record.
"""

import io
import re
import struct
from bisect import bisect_left
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.errors import InputError, Log, listed
from obscov.io import MAX_CHANNELS, MAX_UNPACKED_BYTES, names, readable
from obscov.io.flags import Screen
from obscov.io.series import from_long
from obscov.io.table import numbered
from obscov.options import Layout
from obscov.series import FEWEST_TIMES, Series

MISSING = -888888.0
QUALITY = "dart quality control"
REFUSED = [6, 7]  # the quality codes for what the incoming or the outlier test refused
DAYS_TO_1970 = 134_774  # DART counts from 1601
FIXED_SHARE = 0.9  # of the observations, which must come from places that are observed again and again
# The word that starts a radiance's extras. So many words later, past the angles and the instrument, is the channel.
_RADIANCES = {b"visir": 8, b"mw": 6}
_BLOCK = 2**22  # bytes that are searched at once
_LINKS = 12  # bytes of an observation's three links
_WIDEST = 400  # bytes of text that a place may take
_FOR_PANDAS = bytes.maketrans(b"\0\r\n,Dd", b"\n   ee")  # a zero byte ends a row
_AS_NUMBERS: dict[str, Any] = {"dtype": float, "keep_default_na": False, "na_values": ["NaN", "nan", "-nan"]}


def _damaged(what: str) -> InputError:
    return InputError(f"{what}. This DART file is truncated or damaged.")


def _categorical(labels: list[str], codes: Array) -> pd.Categorical:
    merged, distinct = pd.factorize(pd.Index(labels))
    return pd.Categorical.from_codes(merged[codes], distinct)


@dataclass(frozen=True)
class Sequence:
    """Arrays have one entry for each observation."""

    names: list[str]  # of the copies, and then of the quality values
    copies: int
    read: Callable[[int], Array]  # one of those, by its position
    type_names: dict[int, str]
    kinds: Array  # negative for an index into the state
    on_sphere: bool
    places: Array  # on the sphere the longitude and latitude in radians, a level, and its kind
    clock: Array  # seconds and days
    variances: Array
    channels: Array  # -1 where it is no radiance

    def __post_init__(self) -> None:
        unknown = set(np.unique(self.kinds[self.kinds >= 0]).tolist()) - self.type_names.keys()
        if unknown:
            raise _damaged(f"The header lacks the observation type {min(unknown)}")
        if not ((self.clock >= 0) & (self.clock <= (86400, 10**7))).all():
            raise _damaged("A time is impossible")
        if self.places.shape[1] <= self.on_sphere:
            raise _damaged("The observations have no place")

    def copy(self, position: int) -> Array:
        """A copy or a quality value, with NaN where it is missing."""
        values = self.read(position)
        return np.where((values == MISSING) | np.isinf(values), np.nan, values)

    def position(self, words: str) -> int | None:
        """The first copy or quality value whose name holds these words."""
        return next((i for i, name in enumerate(self.names) if words in " ".join(name.lower().split())), None)

    def needed(self, words: str) -> Array:
        position = self.position(words)
        if position is None:
            raise InputError(f"this DART file has no {words}, only {listed(self.names)}.")
        return self.copy(position)

    @property
    def times(self) -> Array:
        """Seconds since 1970."""
        return self.clock[:, 0] + 86400.0 * (self.clock[:, 1] - DAYS_TO_1970)

    @cached_property
    def types(self) -> pd.Categorical:
        codes, kinds = pd.factorize(np.maximum(self.kinds, -1))
        return _categorical([self.type_names.get(kind, "IDENTITY") for kind in kinds], codes)

    def fixed_sites(self) -> Array | None:
        """The number of each observation's site, if the same sites are observed at every time."""
        if (self.channels >= 0).any():
            return None
        sites, steps = numbered(self.kinds, *self.places.T), pd.factorize(self.times)[0]
        if not steps.any():  # one time shows that only for the simplest layouts
            return sites if sites.max() < len(self.types.categories) or self.places.shape[1] == 1 else None
        visits = np.bincount(sites[np.unique(numbered(sites, steps), return_index=True)[1]])
        return sites if np.mean(visits[sites] >= min(FEWEST_TIMES, steps.max() + 1)) >= FIXED_SHARE else None

    def site_names(self, sites: Array, remedy: str = "") -> pd.Categorical:
        """TYPE@place, with the fewest digits that tell the sites apart; or the type alone if it has one site."""
        first = np.unique(sites, return_index=True)[1]
        if len(first) > MAX_CHANNELS:
            raise InputError(f"{len(first):,} sites, but the limit is {MAX_CHANNELS:,}.{remedy}")
        types, kinds, places = np.asarray(self.types)[first], self.kinds[first], self.places[first]
        if self.on_sphere:
            places[:, :2] = np.degrees(places[:, :2])
        numbers = [place if kind >= 0 else [-kind] for place, kind in zip(places, kinds, strict=True)]
        several = pd.Index(types).duplicated(keep=False)
        for digits in range(4, 18):
            spelled = ["/".join(f"{x:.{digits}g}" for x in place) for place in numbers]
            labels = [f"{name}@{spelled[i]}" if several[i] else name for i, name in enumerate(types)]
            if len(set(labels)) == len(labels):
                break
        return _categorical(labels, sites)


def _check_count(promised: int, present: int) -> None:
    if promised != present or not present:
        raise _damaged(f"The header promises {promised:,} observations, and there are {present:,}")


def _parsed(rows: Array, each: int) -> Array | None:
    """The numbers in these rows of bytes, or None unless every row holds `each` of them."""
    text = io.BytesIO(rows.tobytes().translate(_FOR_PANDAS))
    with suppress(ValueError):
        return pd.read_csv(text, sep=r"\s+", header=None, **_AS_NUMBERS).values.reshape(len(rows), each)
    return None


class _Lines:
    """The lines of a text, which are addressed by arrays of their numbers."""

    def __init__(self, data: bytes, written: bytes) -> None:
        """`written` is the text before its blank lines were joined to others. The bytes' positions are the same."""
        self.data, self.written = data + b" " * _WIDEST, written
        self.bytes = np.frombuffer(self.data, np.uint8)
        self.starts = np.append(0, self._places(b"\n", 0) + 1)

    def _places(self, word: bytes, after: int) -> Array:
        blocks = range(after, len(self.bytes), _BLOCK)
        places = np.hstack([at + np.flatnonzero(self.bytes[at : at + _BLOCK] == word[0]) for at in blocks])
        for k in range(1, len(word)):
            places = places[self.bytes[places + k] == word[k]]
        return places

    def in_file(self, line: int) -> int:
        """A line's number as an editor shows it."""
        return self.written.count(b"\n", 0, self.starts[line]) + 1

    def holding(self, word: bytes, after: int) -> Array:
        """The lines, past the byte `after`, that hold this word."""
        return np.searchsorted(self.starts, self._places(word, after), side="right") - 1

    def words(self, first: Array, stop: Array) -> Iterator[list[bytes]]:
        """The words in each stretch of lines."""
        for start, end in zip(self.starts[first].tolist(), self.starts[stop].tolist(), strict=True):
            yield self.data[start:end].replace(b",", b" ").split()

    def numbers(self, first: Array, stop: Array, each: int) -> Array:
        """Parse each stretch of lines, which holds `each` numbers, as one row of a table."""
        starts, lengths = self.starts[first], self.starts[stop] - self.starts[first]
        width = min(lengths.max(), _WIDEST)
        rows = np.lib.stride_tricks.sliding_window_view(self.bytes, width)[starts]
        if lengths.min() < width:
            rows[np.arange(width) >= lengths[:, None]] = ord(" ")
        rows[:, -1] = 0
        table = _parsed(rows, each)
        if table is None:
            row = bisect_left(range(len(rows)), True, key=lambda k: _parsed(rows[: k + 1], each) is None)
            text = " ".join(rows[row, :-1].tobytes().decode(errors="replace").split())
            wanted = "a number" if each == 1 else f"{each} numbers"
            raise _damaged(f"Line {self.in_file(first[row])} has {text[:100]!r} in place of {wanted}")
        return table


def _from_text(data: bytes, written: bytes) -> Sequence:
    """Find the observations by the words OBS, obdef and kind."""
    counts = rb"num_copies:\s*(\d+)\s*num_qc:\s*(\d+)\s*num_obs:\s*(\d+)\s*max_num_obs:\s*\d+"
    head = re.search(counts + rb"[^\n]*\n(.*?\n)[ \t]*first:\s*-?\d+\s*last:\s*-?\d+", data[:_BLOCK], re.S)
    labels = [line.strip() for line in head[4].decode(errors="replace").splitlines()] if head else []
    if not head or len(labels) != int(head[1]) + int(head[2]):
        raise _damaged("The header is incomplete")
    table = re.findall(r"^\s*(\d+)[ \t]+(\S+)", data[: head.start()].decode(errors="replace"), re.M)
    lines = _Lines(data, written)
    first, obdef, kind = (lines.holding(word, head.end()) for word in (b"OBS", b"obdef", b"kind"))
    for marked in (first, obdef, kind):
        _check_count(int(head[3]), len(marked))
    stop = np.append(first[1:], len(lines.starts) - 1)
    # The copies and the links precede obdef. The kind of place follows it, and the place takes one line or two.
    wrong = (obdef != first + len(labels) + 2) | ~np.isin(kind - obdef, (3, 4)) | (kind + 4 > stop)
    if wrong.any():
        raise _damaged(f"The observation at line {lines.in_file(first[wrong.argmax()])} is incomplete")

    def column(line: Array) -> Array:
        return lines.numbers(line, line + 1, 1)[:, 0]

    kinds = np.nan_to_num(column(kind + 1)).clip(-(2**31), 2**31).astype(int)
    channels, (tag, *place) = np.full(len(kinds), -1), next(lines.words(obdef[:1] + 1, kind[:1]))
    for code in np.unique(kinds[kinds >= 0]):
        rows = np.flatnonzero(kinds == code)
        word = next(lines.words(kind[rows[:1]] + 2, stop[rows[:1]]))[0]
        if word in _RADIANCES:
            extras = lines.words(kind[rows] + 2, stop[rows] - 2)
            channels[rows] = [int(words[_RADIANCES[word]]) for words in extras]
    return Sequence(
        names=labels,
        copies=int(head[1]),
        read=lambda k: column(first + 1 + k),
        type_names={int(code): name for code, name in table},
        kinds=kinds,
        on_sphere=tag in (b"loc3d", b"loc2s"),
        places=lines.numbers(obdef + 2, kind, len(place)),
        clock=lines.numbers(stop - 2, stop - 1, 2),
        variances=column(stop - 1),
        channels=channels,
    )


class _Records:
    """Fortran's records, each of which stands between two copies of its length, in either byte order."""

    def __init__(self, data: bytes) -> None:
        self.data, self.at, self.order = data, 0, "<" if data[0] else ">"

    def next(self) -> bytes:
        """The record at the byte `at`, which moves past it."""
        start = self.at + 4
        (size,) = struct.unpack_from(f"{self.order}I", self.data, self.at)
        self.at = start + size + 4
        if self.data[self.at - 4 : self.at] != self.data[start - 4 : start]:
            raise _damaged(f"The record at byte {start - 4:,} is incomplete")
        return self.data[start : start + size]

    def pattern(self, size: int) -> bytes:
        """A regular expression for any record of this size."""
        length = re.escape(struct.pack(f"{self.order}I", size))
        return b"%b.{%d}%b" % (length, size, length)

    def numbers(self, starts: Array, dtypes: list[str]) -> Array:
        """The numbers (record, number) in the records that start at these bytes."""
        record = np.dtype([("", self.order + dtype) for dtype in ("i4", *dtypes, "i4")])
        size = record.itemsize
        view = np.ndarray(len(self.data) - size + 1, f"V{size}", self.data, strides=(1,))  # from every byte
        opening, *numbers, closing = (view[starts].view(record)[name] for name in record.names or ())
        wrong = (opening != size - 8) | (closing != opening)
        if wrong.any():
            raise _damaged(f"The record at byte {starts[wrong.argmax()]:,} is incomplete")
        with np.errstate(invalid="ignore"):
            return np.array(numbers, float).T


def _from_binary(data: bytes) -> Sequence:
    """Find the observations by their links, place and type. Each record takes 8 bytes more than its content."""
    records = _Records(data)
    if b"obs_sequence" in records.next():
        records.next()
    integer = struct.Struct(f"{records.order}i").unpack_from
    table = [records.next() for _ in range(integer(records.next())[0])]
    copies, qualities, count, _ = struct.unpack(f"{records.order}4i", records.next())
    labels = [records.next().decode(errors="replace").strip() for _ in range(copies + qualities)]
    records.next()
    # The first observation shows the sizes of a real and of a place.
    start, sizes = records.at, [len(records.next()) for _ in range(len(labels) + 2)]
    size, place = sizes[0], sizes[-1]
    if size not in (4, 8):
        raise _damaged(f"The record at byte {start:,} is no number")
    real, values = f"f{size}", len(labels) * (size + 8)
    middle = b"".join(map(records.pattern, (_LINKS, place, 4))) + b".{0,%d}" % values  # skip the next values
    links = np.array([match.start() for match in re.compile(middle, re.S).finditer(data, start)], int)
    _check_count(count, len(links))
    stop, places = np.append(links[1:] - values, len(data)), links + (_LINKS + 8)
    extras = places + (place + 8) + (4 + 8)  # what a type adds, before the time and the variance
    kinds, channels = records.numbers(extras - (4 + 8), ["i4"])[:, 0].astype(int), np.full(count, -1)
    for code, one in zip(*np.unique(np.maximum(kinds, -1), return_index=True), strict=True):
        records.at = extras[one]
        if records.next().strip() in _RADIANCES:
            records.next()
            rows = kinds == code
            channels[rows] = records.numbers(extras[rows] + records.at - extras[one], ["i4"] * 4)[:, 3]
    levelled = place == 3 * size + 4  # only a place on the sphere ends in a whole number, its level's kind
    return Sequence(
        names=labels,
        copies=copies,
        read=lambda k: records.numbers(links - values + k * (size + 8), [real])[:, 0],
        type_names={integer(entry)[0]: entry[4:].decode(errors="replace").strip() for entry in table},
        kinds=kinds,
        on_sphere=levelled or place == 2 * size,
        places=records.numbers(places, [real] * 3 + ["i4"] if levelled else [real] * (place // size)),
        clock=records.numbers(stop - (size + 8) - (8 + 8), ["i4", "i4"]),
        variances=records.numbers(stop - (size + 8), [real])[:, 0],
        channels=channels,
    )


def read_sequence(path: Path, binary: bool) -> Sequence:
    size = path.stat().st_size
    if size > MAX_UNPACKED_BYTES:
        raise InputError(f"has {size:,} bytes, but the limit is {MAX_UNPACKED_BYTES:,}. Split it by time.")
    data = path.read_bytes()
    with readable("DART file"):
        if binary:
            return _from_binary(data)
        with suppress(InputError):
            return _from_text(data, data)
        written = re.sub(rb"\r\n?", b"\n", data + b"\n")  # some editors change the lines' ends,
        return _from_text(re.sub(rb"\n(?=[^\S\n]*\n)", b" ", written), written)  # or leave blank lines


def as_series(sequence: Sequence, layout: Layout, log: Log) -> Series:
    """The observations of fixed sites, with one channel for each site."""
    values, sites, screen = sequence.needed("observation"), sequence.fixed_sites(), Screen(layout)
    if sites is None:
        raise InputError(
            "these observations come from moving platforms, so they form no series. Use `obscov desroziers`, or "
            "`obscov hollingsworth` if there is no posterior."
        )
    used, quality = ~np.isnan(values), sequence.position(QUALITY)
    if layout.qc is not None:
        name = names.quality(sequence.names, layout)
        quality = None if name is None else sequence.names.index(name)
    if quality is not None and (layout.qc, layout.accept) == (None, None):
        used &= ~np.isin(sequence.copy(quality), REFUSED)
    elif quality is not None:
        used &= ~screen.rejected(sequence.copy(quality), sequence.names[quality], ["0"])
        screen.tell(log)
    if not used.any():
        raise InputError(f"none of the {len(used):,} observations passed quality control.")
    log.notes.append(f"Read DART's fixed sites. Of {len(used):,} observations, {used.sum():,} are used.")
    times = pd.Index(sequence.times[used].astype("M8[s]"))
    rows = pd.Index(np.flatnonzero(used) + 1, name="observation")
    return from_long(times, sequence.site_names(sites)[used], values[used], rows, layout, log)
