"""The conditions of --where. They are parsed by a grammar, so nothing that the user writes is run."""

import operator
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.errors import InputError

# Gives a column's values from its name and the texts that they will be compared with.
Lookup = Callable[[str, list[str]], Array]

LONGEST = 20_000  # characters
_SIGNS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_SIGNS |= {"==": operator.eq, "=": operator.eq, "!=": operator.ne}
_MIRRORED = str.maketrans("<>", "><")
_LETTER = r"""[^\s"'`<>=!()\[\],&|]"""  # of a word without quotes


def typed_like(text: str, values: Array, name: str) -> Any:
    """Convert what the user wrote to the column's own type, so that 0.1 equals 0.1 in single precision."""
    with suppress(ValueError, OverflowError), np.errstate(over="ignore"):
        if values.dtype.kind == "M":
            return pd.to_datetime(text, utc=True, format="ISO8601").tz_convert(None).to_datetime64()
        if not np.isnan(float(text)):
            return values.dtype.type(text) if values.dtype.kind == "f" else float(text)
    kind = "dates such as 2024-03-18T12:00" if values.dtype.kind == "M" else "numbers"
    raise InputError(f"{name!r} holds {kind}, and {text!r} is none.")


class _Operand(NamedTuple):
    text: str
    absolute: bool = False


@dataclass(frozen=True)
class Comparison:
    """A column against some values. It holds where it does for any of them, and never in a gap."""

    column: _Operand
    sign: str
    texts: list[str]

    def columns(self) -> set[str]:
        return {self.column.text}

    def holds(self, lookup: Lookup) -> Array:
        name, compare = self.column.text, _SIGNS[self.sign]
        values = lookup(name, self.texts)
        if self.column.absolute:
            if values.dtype.kind not in "iuf":
                raise InputError(f"{name!r} holds no numbers, so it has no absolute value.")
            values = np.abs(values)
        if values.dtype.kind in "iufbM":
            matches = (compare(values, typed_like(text, values, name)) for text in self.texts)
            return reduce(operator.or_, matches) & pd.notna(values)
        if compare not in (operator.eq, operator.ne):
            raise InputError(f"{name!r} holds text, which takes only ==, != and in.")
        codes, distinct = pd.factorize(values.ravel())  # a gap's code is -1
        wanted = {text.casefold() for text in self.texts}
        answers = [compare(str(one).strip().casefold() in wanted, True) for one in distinct]
        return np.array([*answers, False])[codes].reshape(values.shape)


@dataclass(frozen=True)
class Combination:
    word: str  # and, or, or not
    parts: "list[Comparison | Combination]"

    def columns(self) -> set[str]:
        return {name for part in self.parts for name in part.columns()}

    def holds(self, lookup: Lookup) -> Array:
        masks = (part.holds(lookup) for part in self.parts)
        combined = reduce(operator.or_ if self.word == "or" else operator.and_, masks)
        return ~combined if self.word == "not" else combined


def _comparison(tokens: Any) -> Comparison | Combination:
    left, sign, right, *rest = tokens
    if sign == "in":
        return Comparison(left, "==", list(right))
    if sign == "not":
        return Combination("and", [Comparison(left, "!=", [text]) for text in right])
    mirrored = Comparison(right, sign.translate(_MIRRORED), [left.text])
    if rest:
        return Combination("and", [mirrored, Comparison(right, rest[0], [rest[1]])])
    starts_with_number = re.match(r"[-+]?\.?\d", left.text) and not left.absolute
    return mirrored if starts_with_number else Comparison(left, sign, [right.text])


@cache
def _grammar() -> Any:
    import pyparsing as pp

    def keyword(word: str) -> pp.ParserElement:
        return pp.Regex(f"(?i:{word})(?!{_LETTER})").set_name(word).set_parse_action(lambda: word)

    def joined(word: str, part: pp.ParserElement, symbols: str) -> pp.ParserElement:
        parts = part + pp.ZeroOrMore(pp.Suppress(keyword(word) | pp.one_of(symbols)) - part)
        return parts.set_parse_action(lambda tokens: Combination(word, list(tokens)))

    opening, closing = pp.one_of("( [").suppress(), pp.one_of(") ]").set_name("a closing bracket").suppress()
    quoted = pp.Regex(r""""[^"]*"|'[^']*'|`[^`]*`""").set_parse_action(lambda tokens: [tokens[0][1:-1]])
    word = (quoted | ~keyword("and|or|not|in") + pp.Regex(f"{_LETTER}+")).set_name("a name or a value")
    absolute = keyword("abs") + opening - word + closing
    operand = (absolute | word).set_name(word.name)
    operand.set_parse_action(lambda tokens: _Operand(tokens[-1], absolute=len(tokens) > 1))
    words = pp.Group(opening - pp.DelimitedList(word) + closing | pp.DelimitedList(word)).set_name(word.name)
    sign = pp.one_of(list(_SIGNS))
    membership = keyword("in") | keyword("not") - keyword("in").suppress()
    test = (membership - words | sign - operand + pp.Opt(sign - word)).set_name("a comparison")
    condition, factor = pp.Forward(), pp.Forward()
    negation = (keyword("not") - factor).set_parse_action(lambda tokens: Combination("not", [tokens[1]]))
    comparison = (operand - test).set_parse_action(_comparison)
    factor <<= (negation | opening - condition + closing | comparison).set_name(word.name)
    condition <<= joined("or", joined("and", factor, "& && ,"), "| ||")
    return (condition + pp.StringEnd().set_name("and or or")).parse_with_tabs()


@cache
def parse(text: str) -> Combination:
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
