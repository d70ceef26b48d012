"""The `Plan` of a run, with the conditions of --where and the keys of --by. Nothing that the user writes is run."""

import operator
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, reduce
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.departures.readers.common import labels_of, usual
from obscov.errors import InputError
from obscov.io.names import items
from obscov.options import DesroziersOptions, HollingsworthOptions, flag

# Gives a column's values from its name and the texts that they will be compared with.
Lookup = Callable[[str, Sequence[str]], Array]

# Options that take a list, and that change what is summed.
_LISTS = ("channel", "omb", "oma", "qc", "accept", "missing")
LONGEST = 20_000  # characters
_SIGNS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_SIGNS |= {"==": operator.eq, "=": operator.eq, "!=": operator.ne}
_LETTER = r"""[^\s"'`<>=!()\[\],&|]"""  # of a word without quotes


def _typed_like(text: str, values: Array, name: str) -> Any:
    """Convert what the user wrote to the column's own type, so that 0.1 equals 0.1 in single precision."""
    with suppress(ValueError, OverflowError), np.errstate(over="ignore"):
        if values.dtype.kind == "M":
            return pd.to_datetime(text, utc=True, format="ISO8601").tz_convert(None).to_datetime64()
        if not np.isnan(float(text)):
            return values.dtype.type(text) if values.dtype.kind == "f" else float(text)
    kind = "dates such as 2024-03-18T12:00" if values.dtype.kind == "M" else "numbers"
    raise InputError(f"{name!r} holds {kind}, and {text!r} is none.")


class Condition(NamedTuple):
    columns: set[str]
    holds: Callable[[Lookup], Array]


def _comparison(name: str, absolute: bool, sign: str, texts: list[str]) -> Condition:
    """A column against some values. It holds where it does for any of them, and never in a gap."""

    def holds(lookup: Lookup) -> Array:
        values, compare = lookup(name, texts), _SIGNS[sign]
        if absolute and values.dtype.kind not in "iuf":
            raise InputError(f"{name!r} holds no numbers, so it has no absolute value.")
        if values.dtype.kind in "iufbM":
            values = np.abs(values) if absolute else values
            matches = (compare(values, _typed_like(text, values, name)) for text in texts)
            return reduce(operator.or_, matches) & pd.notna(values)
        if compare not in (operator.eq, operator.ne):
            raise InputError(f"{name!r} holds text, which takes only ==, != and in.")
        (codes, labels), wanted = labels_of(values), {text.casefold() for text in texts}
        answers = [compare(label.casefold() in wanted, True) for label in labels]
        return np.array([*answers, False])[codes]

    return Condition({name}, holds)


def _joined(join: Callable[[Array, Array], Array], parts: list[Condition]) -> Condition:
    columns = {name for part in parts for name in part.columns}
    return Condition(columns, lambda lookup: reduce(join, (part.holds(lookup) for part in parts)))


def _negated(part: Condition) -> Condition:
    return Condition(part.columns, lambda lookup: ~part.holds(lookup))


def _of_tokens(tokens: Iterable[Any]) -> Condition:
    """One parsed comparison. An operand is its text, and whether it stands in abs()."""
    (text, absolute), sign, right, *rest = tokens
    if sign == "in":
        return _comparison(text, absolute, "==", list(right))
    if sign == "not":
        return _joined(operator.and_, [_comparison(text, absolute, "!=", [one]) for one in right])
    mirrored = _comparison(right[0], right[1], sign.translate(str.maketrans("<>", "><")), [text])
    if rest:
        return _joined(operator.and_, [mirrored, _comparison(right[0], right[1], rest[0], [rest[1]])])
    starts_with_number = re.match(r"[-+]?\.?\d", text) and not absolute
    return mirrored if starts_with_number else _comparison(text, absolute, sign, [right[0]])


@cache
def _grammar() -> Any:
    import pyparsing as pp

    def keyword(word: str) -> pp.ParserElement:
        return pp.Regex(f"(?i:{word})(?!{_LETTER})").set_name(word).set_parse_action(lambda: word)

    def chain(part: pp.ParserElement, word: str, symbols: str, join: Any) -> pp.ParserElement:
        parts = part + pp.ZeroOrMore(pp.Suppress(keyword(word) | pp.one_of(symbols)) - part)
        return parts.set_parse_action(lambda tokens: _joined(join, list(tokens)))

    opening, closing = pp.one_of("( [").suppress(), pp.one_of(") ]").set_name("a closing bracket").suppress()
    quoted = pp.Regex(r""""[^"]*"|'[^']*'|`[^`]*`""").set_parse_action(lambda tokens: [tokens[0][1:-1]])
    word = (quoted | ~keyword("and|or|not|in") + pp.Regex(f"{_LETTER}+")).set_name("a name or a value")
    operand = (keyword("abs") + opening - word + closing | word).set_name(word.name)
    operand.set_parse_action(lambda tokens: (tokens[-1], len(tokens) > 1))
    words = pp.Group(opening - pp.DelimitedList(word) + closing | pp.DelimitedList(word)).set_name(word.name)
    sign, membership = pp.one_of(list(_SIGNS)), keyword("in") | keyword("not") - keyword("in").suppress()
    test = (membership - words | sign - operand + pp.Opt(sign - word)).set_name("a comparison")
    condition, factor = pp.Forward(), pp.Forward()
    negation = (keyword("not").set_name(word.name) - factor).set_parse_action(
        lambda tokens: _negated(tokens[1])
    )
    comparison = (operand - test).set_parse_action(_of_tokens)
    factor <<= (negation | opening - condition + closing | comparison).set_name(word.name)
    condition <<= chain(chain(factor, "and", "& && ,", operator.and_), "or", "| ||", operator.or_)
    return (condition + pp.StringEnd().set_name("and or or")).parse_with_tabs()


@cache
def parse(text: str) -> Condition:
    """Parse comparisons, `LOW < NAME < HIGH`, `NAME in (A, B)` and `abs(NAME)`, with and, or, not and brackets."""
    from pyparsing import ParseBaseException

    fault = f"it has more than {LONGEST:,} characters"
    try:
        if len(text) <= LONGEST:
            return _grammar().parse_string(text)[0]
    except RecursionError:
        fault = "it has too many brackets within each other"
    except ParseBaseException as error:
        rest = text[error.loc :].strip()
        fault = error.msg.lower() + (f" before {rest[:30]!r}" if rest else " at the end")
    raise InputError(f"--where {text[:200]!r}: {fault}. Write conditions like 'latitude > 60'.")


class Key(NamedTuple):
    """One use of --by. A bin holds its lower edge, and the last bin also its upper one."""

    name: str
    edges: tuple[str, ...] = ()

    @classmethod
    def parse(cls, text: str) -> Self:
        name, colon, rest = (part.strip() for part in str(text).partition(":"))
        if not name:
            raise InputError(f"--by {text!r} names no column. Write it like month, or pressure:0,300,700.")
        if not colon:
            return cls(name)
        edges = tuple(edge.strip() for edge in rest.split(","))
        kind = np.zeros(0, "M8[s]" if re.match(r"\d{4}-", edges[0]) else float)
        with suppress(InputError):
            steps = np.diff([_typed_like(edge, kind, name) for edge in edges]).astype(float)
            if len(steps) and ((steps > 0).all() or (steps < 0).all()):
                return cls(name, edges if steps[0] > 0 else edges[::-1])
        raise InputError(f"--by {text!r}: give two or more edges, in order, such as {name}:0,300,700,1100.")

    def __str__(self) -> str:
        return f"{self.name}:{','.join(self.edges)}" if self.edges else self.name

    @property
    def bins(self) -> list[str]:
        return [f"{low} to {high}" for low, high in pairwise(self.edges)]

    def classify(self, values: Array) -> tuple[Array, list[str]]:
        """Each value's position among the labels, or -1; and the labels."""
        if not self.edges:
            return labels_of(values)
        if values.dtype.kind not in "iufM":
            raise InputError(f"--by {self}: that column holds text, so it has no bins. Give the name alone.")
        edges = np.array([_typed_like(edge, values, self.name) for edge in self.edges])
        codes = np.searchsorted(edges[:-1], values, side="right") - 1
        return np.where(values <= edges[-1], codes, -1), self.bins


def _as_options(settings: dict[str, Any]) -> str:
    options = [flag(name) if one is True else f"{flag(name)} {one!r}" for name, one in settings.items()]
    return " ".join(options).replace("[", "").replace("]", "") or "no options"


@dataclass
class Plan:
    """The options, and what the run has found out that each cycle must know."""

    options: HollingsworthOptions
    alone: bool = True  # whether there is only one cycle of files
    start: float | None = None  # what is earlier is skipped
    by_cycle: bool = False  # whether `start` is a cycle, and not an observation's own time
    settled: float | None = None  # what is earlier is spin-up, and counts only in `R_raw`

    def __post_init__(self) -> None:
        """Parse --where and --by, so that a fault in them shows before any file is read."""
        self.where = {text: parse(text) for text in self.options.where or ()}
        texts = [[text] if ":" in text else text.split(",") for text in self.options.by or ()]
        self.keys = [Key.parse(text) for some in texts for text in some]
        self.divided_by = {key.name.casefold() for key in self.keys}
        if len(self.divided_by) < len(self.keys):
            raise InputError("--by names a column twice.")
        varying, self.correlated = (getattr(self.options, name, None) for name in ("varying", "correlated"))
        self.varying = "time" if str(varying).casefold() in ("time", "cycle") else varying
        self.analysis = isinstance(self.options, DesroziersOptions)  # whether the method needs O-A
        self.roles = ["omb", "oma"] if self.analysis else ["omb"]
        self.sites_are_channels = self.analysis and self.correlated != "distance"  # or else they are places
        named = {key.name for key in self.keys}.union(
            *(condition.columns for condition in self.where.values())
        )
        self.separates_satellites = "file" in map(str.casefold, named) or bool(usual("satellite", named))

    @property
    def settings(self) -> dict[str, Any]:
        """The options that change what is summed, each in one spelling. Sums merge only if these agree."""
        given: dict[str, Any] = {name: ",".join(items(getattr(self.options, name))) for name in _LISTS}
        given |= {"pool": self.options.pool, "where": sorted(self.options.where or ())}
        given["keep_outliers"] = self.options.keep_outliers
        given |= {"by": list(map(str, self.keys)), "varying": self.varying, "correlated": self.correlated}
        return {name: value for name, value in given.items() if value}

    def adopting(self, settings: dict[str, Any], may_change: bool) -> Self:
        """The plan that stored sums were made with. It must hold all of this plan's settings."""
        if settings == self.settings:
            return self
        if not may_change or any(settings.get(name) != value for name, value in self.settings.items()):
            made, given = _as_options(settings), _as_options(self.settings)
            raise InputError(f"these sums were made with {made}, and not with {given}. Make them again.")
        return replace(self, options=replace(self.options, **settings))
