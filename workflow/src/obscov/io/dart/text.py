"""An observation sequence in text. Lines are found for all observations at once, and only those needed are parsed."""

import io
import re
from contextlib import suppress

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.errors import InputError
from obscov.io.dart.sequence import Sequence, damaged

# How many words after its name a radiance's channel stands: past the angles, the platform, satellite and sensor.
_CHANNEL = {b"visir": 8, b"mw": 6}
_BLOCK = 2**22
_LONGEST = 400  # bytes of one observation's numbers that are read at once


class _Lines:
    def __init__(self, data: bytes) -> None:
        self.data = data + b" " * _LONGEST
        self._bytes = np.frombuffer(self.data, np.uint8)
        self._windows = np.lib.stride_tricks.sliding_window_view(self._bytes, _LONGEST)
        self.starts = np.concatenate([[0], self._places(ord("\n")) + 1])

    def _places(self, byte: int) -> Array:
        blocks = range(0, len(self._bytes), _BLOCK)
        return np.concatenate([at + np.flatnonzero(self._bytes[at : at + _BLOCK] == byte) for at in blocks])

    def holding(self, word: bytes, after: int) -> Array:
        """The lines, past the byte `after`, that hold this word."""
        places = self._places(word[0])
        places = places[(places >= after) & (places <= len(self._bytes) - len(word))]
        for k in range(1, len(word)):
            places = places[self._bytes[places + k] == word[k]]
        return np.searchsorted(self.starts, places, side="right") - 1

    def texts(self, first: Array, stop: Array) -> list[bytes]:
        data, starts, ends = self.data, self.starts[first].tolist(), self.starts[stop].tolist()
        return [data[start:end] for start, end in zip(starts, ends, strict=True)]

    def _quickly(self, start: Array, end: Array) -> Array | None:
        """Parse each stretch of bytes as a row, with pandas. Returns None if that meets anything unusual."""
        lengths = end - start
        width = int(lengths.max(initial=0))
        if not 0 < width <= _LONGEST:
            return None
        rows = self._windows[start, :width]
        rows[rows < ord(" ")] = ord(" ")
        if lengths.min() < width:
            rows[np.arange(width) >= lengths[:, None]] = ord(" ")
        rows[:, -1] = ord("\n")
        with suppress(ValueError):
            table = pd.read_csv(io.BytesIO(rows.data), sep=r"\s+", header=None, dtype=float, na_filter=False)
            return table.to_numpy()
        return None

    def numbers(self, first: Array, stop: Array, each: int | None = None) -> Array:
        """The numbers (observation, number) in each observation's stretch of lines."""
        each = each or len(_words(self.texts(first[:1], stop[:1])[0]))
        numbers = self._quickly(self.starts[first], self.starts[stop])
        if numbers is not None and numbers.shape == (len(first), each):
            return numbers
        texts = self.texts(first, stop)
        try:
            return np.array(_words(b"".join(texts)), float).reshape(len(first), each)
        except ValueError:
            line = next(line for line, text in zip(first, texts, strict=True) if not _holds(text, each))
            raise damaged(
                f"Line {line + 1} does not hold the {each} number{'s' * (each > 1)} expected"
            ) from None


def _words(text: bytes) -> list[bytes]:
    return text.translate(bytes.maketrans(b",Dd", b" ee")).split()


def _holds(text: bytes, count: int) -> bool:
    try:
        return len([float(word) for word in _words(text)]) == count
    except ValueError:
        return False


def _header(text: str) -> tuple[dict[int, str], list[str], int, int]:
    """The types by number, the names of the copies and quality values, and the counts of copies and observations."""
    lines = [line.strip() for line in text.splitlines()]
    try:
        filled = [i for i, line in enumerate(lines) if line]
        end = next(k for k, i in enumerate(filled) if lines[i].startswith("num_copies:"))
        table = (lines[i].split() for i in filled[:end])
        types = {int(words[0]): words[1] for words in table if len(words) > 1}
        counts = re.findall(r"\d+", f"{lines[filled[end]]} {lines[filled[end + 1]]}")
        copies, qualities, count, _ = map(int, counts)
        names = lines[filled[end + 1] + 1 : filled[-1]]
    except (ValueError, IndexError, StopIteration):
        raise damaged("The header is incomplete") from None
    names = names if len(names) == copies + qualities else list(filter(None, names))
    if len(names) != copies + qualities:
        raise damaged("The header is incomplete")
    return types, names, copies, count


def _channels(lines: _Lines, kinds: Array, first: Array, stop: Array) -> Array:
    """The channels of radiances, from what a type adds between its number and the time; -1 for the rest."""
    channels = np.full(len(kinds), -1)
    for kind, one in zip(*np.unique(kinds, return_index=True), strict=True):
        words = lines.texts(first[one : one + 1], stop[one : one + 1])[0].split()
        at = _CHANNEL.get(words[0] if words else b"")
        if at:
            rows = np.flatnonzero(kinds == kind)
            try:
                texts = lines.texts(first[rows], stop[rows])
                channels[rows] = [int(text.replace(b",", b" ").split(None, at + 1)[at]) for text in texts]
            except (ValueError, IndexError, OverflowError):
                raise damaged(f"An observation of type {kind} lacks its channel") from None
    return channels


def _parsed(data: bytes) -> Sequence:
    head = re.search(rb"first:\s*-?\d+\s*last:\s*-?\d+", data[:_BLOCK])
    if not head:
        raise damaged("The header is incomplete")
    types, names, copies, count = _header(data[: head.end()].decode(errors="replace"))
    lines = _Lines(data)
    first, kind = lines.holding(b"OBS", head.end()), lines.holding(b"kind", head.end())
    if not count == len(first) == len(kind) or not count:
        raise damaged(
            f"The header promises {count:,} observations, and there are {min(len(first), len(kind)):,}"
        )
    stop = np.append(first[1:], len(lines.starts) - 1)
    tag = first + len(names) + 3  # past the copies, the links and obdef
    wrong = (kind < tag + 2) | (kind > tag + 3) | (kind + 4 > stop)
    if wrong.any() or not np.array_equal(lines.holding(b"obdef", head.end()), tag - 1):
        raise damaged(f"The observation at line {first[wrong.argmax()] + 1}, or a later one, is incomplete")
    kinds = np.nan_to_num(lines.numbers(kind + 1, kind + 2, 1)[:, 0]).clip(-(2**31), 2**31).astype(np.int64)
    on_sphere = lines.texts(tag[:1], tag[:1] + 1)[0].strip() in (b"loc3d", b"loc2s")
    places = lines.numbers(tag + 1, kind)
    if not places.size or (on_sphere and places.shape[1] < 2):
        raise damaged(f"Line {tag[0] + 2} is no place")
    return Sequence(
        names=names,
        copies=copies,
        read=lambda k: lines.numbers(first + 1 + k, first + 2 + k, 1)[:, 0],
        type_names=types,
        kinds=kinds,
        on_sphere=on_sphere,
        places=places,
        clock=lines.numbers(stop - 2, stop - 1, 2),
        variances=lines.numbers(stop - 1, stop, 1)[:, 0],
        channels=_channels(lines, np.maximum(kinds, -1), kind + 2, stop - 2),
    )


def read_text(data: bytes) -> Sequence:
    data = data if data.endswith(b"\n") else data + b"\n"
    try:
        return _parsed(data)
    except InputError:
        # Some compilers and editors leave blank lines.
        squeezed = re.sub(rb"\n\s*\n", b"\n", data)
        if len(squeezed) == len(data):
            raise
        return _parsed(squeezed)
