"""An observation sequence in Fortran's records, in either byte order, in single or double precision."""

import struct

import numpy as np

from obscov.arrays import Array
from obscov.io.dart.sequence import Sequence, damaged

LINKS = 12  # bytes of the three links
MOST_EXTRAS = 64  # records
# The second number in the record that announces a forward operator's stored values.
EXTERNAL = -123


class _Records:
    """Fortran's records, each of which stands between two copies of its length."""

    def __init__(self, data: bytes) -> None:
        self.data, self.at = data, 0
        self.order = "<" if data[0] else ">"
        self.integer = struct.Struct(f"{self.order}i").unpack_from

    def next(self, length: int | None = None) -> bytes:
        start = self.at + 4
        size = self.integer(self.data, self.at)[0] if start <= len(self.data) else -1
        self.at = start + size + 4
        closed = self.data[self.at - 4 : self.at] == self.data[start - 4 : start]
        if size < 0 or length not in (None, size) or not closed:
            raise damaged(f"The record at byte {start - 4:,} is incomplete")
        return self.data[start : start + size]

    def integers(self, count: int) -> tuple[int, ...]:
        return struct.unpack(f"{self.order}{count}i", self.next(4 * count))

    def gather(self, places: Array, dtype: str) -> Array:
        """One number from each of these bytes on."""
        size = np.dtype(dtype).itemsize
        view = np.ndarray(len(self.data) - size + 1, self.order + dtype, self.data, strides=(1,))
        return view[places].astype(dtype)

    def contents(self, starts: Array, length: int) -> Array:
        """Check that records of this length start at these bytes, and return where their contents do."""
        wrong = (self.gather(starts, "i4") != length) | (self.gather(starts + 4 + length, "i4") != length)
        if wrong.any():
            raise damaged(f"The record at byte {starts[wrong.argmax()]:,} is incomplete")
        return starts + 4


def _text(record: bytes) -> str:
    return record.decode(errors="replace").strip()


def _tail(records: _Records, real: int, values: int) -> int:
    """Pass what a type adds, the time and the variance. Returns where a radiance's channel stands, or 0."""
    channel, start = 0, records.at
    for _ in range(MOST_EXTRAS):
        at, record = records.at, records.next()
        if record.strip() in (b"visir", b"mw"):
            records.next()
            channel = records.at + 16 - start
            records.next(16)
        elif len(record) == 8 and records.integer(record, 4)[0] == EXTERNAL:
            records.next()
        elif len(record) == 8:
            # It is the time if only the variance lies between it and the end, or the next observation's links.
            end = at + 16 + real + 8
            links = end + values * (real + 8)
            follows = links + 4 <= len(records.data) and records.integer(records.data, links)[0] == LINKS
            if end == len(records.data) or follows:
                records.next(real)
                return channel
    raise damaged(f"The observation before byte {start:,} has no time")


def _header(records: _Records) -> tuple[dict[int, str], list[str], int, int]:
    """The types by number, the names of the copies and quality values, and the counts of copies and observations."""
    if b"obs_sequence" in records.next():
        records.next()
    types = {}
    for _ in range(records.integers(1)[0]):
        record = records.next()
        if len(record) < 5:
            raise damaged("The header is incomplete")
        types[records.integer(record)[0]] = _text(record[4:])
    copies, qualities, count, _ = records.integers(4)
    if copies <= 0 or qualities < 0 or not 0 < count < len(records.data):
        raise damaged(f"The header promises {count:,} observations of {copies:,} copies")
    names = [_text(records.next()) for _ in range(copies + qualities)]
    records.integers(2)
    return types, names, copies, count


def _walk(records: _Records, at: int, count: int, real: int, values: int, head: int) -> tuple[Array, Array]:
    """The byte at which each observation starts, and how far into it its channel stands, or 0.

    Observations of one type are nearly always of one length, so that is tried first.
    """
    data, integer, size, links = records.data, records.integer, len(records.data), values * (real + 8)
    starts, channels, known = list[int](), list[int](), dict[int, tuple[int, int]]()
    while at < size and len(starts) < count:
        if at + head > size:
            raise damaged(f"The observation at byte {at:,} is incomplete")
        kind = integer(data, at + head - 8)[0]
        length, channel = known.get(kind, (size, 0))
        if at + length + links + 4 > size or integer(data, at + length + links)[0] != LINKS:
            records.at = at + head
            channel = _tail(records, real, values)
            length, channel = known[kind] = records.at - at, channel and head + channel
        starts.append(at)
        channels.append(channel)
        at += length
    if len(starts) != count or at != size:
        raise damaged(
            f"The header promises {count:,} observations, and there are {'more' if at < size else len(starts)}"
        )
    return np.array(starts), np.array(channels)


def read_binary(data: bytes) -> Sequence:
    records = _Records(data)
    types, names, copies, count = _header(records)
    # The first observation shows the sizes in bytes of a real and of a place.
    start, real = records.at, len(records.next())
    if real not in (4, 8):
        raise damaged(f"The record at byte {start:,} is no number")
    links = len(names) * (real + 8)  # where they stand in an observation
    records.at = start + links
    records.next(LINKS)
    place = len(records.next())
    if place < real:
        raise damaged("The observations have no place")
    head = links + (LINKS + 8) + (place + 8) + (4 + 8)  # up to the end of the type's number
    first, channels = _walk(records, start, count, real, len(names), head)
    stop, number = np.append(first[1:], len(data)), f"f{real}"

    # Only a place on the sphere with its level ends in a whole number, the level's kind.
    levelled, where = place == 3 * real + 4, records.contents(first + links + LINKS + 8, place)
    dtypes = [number] * 3 + ["i4"] if levelled else [number] * (place // real)
    axes = [records.gather(where + k * real, dtype) for k, dtype in enumerate(dtypes)]
    clock = records.contents(stop - real - 24, 8)
    with np.errstate(invalid="ignore"):
        return Sequence(
            names=names,
            copies=copies,
            read=lambda k: records.gather(records.contents(first + k * (real + 8), real), number),
            type_names=types,
            kinds=records.gather(records.contents(first + head - 12, 4), "i4"),
            on_sphere=levelled or len(axes) == 2,
            places=np.array(axes, float).T,
            clock=np.array([records.gather(clock + k, "i4") for k in (0, 4)], float).T,
            variances=records.gather(records.contents(stop - real - 8, real), number).astype(float),
            channels=np.where(channels > 0, records.gather(first + channels, "i4"), -1),
        )
