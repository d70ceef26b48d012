"""The conditions of --where, parsed by a small grammar. Nothing that the user writes is run."""

import operator
import re
from collections.abc import Callable
from contextlib import suppress
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.errors import InputError

# Gives a column's values by its name. It is told the numbers that they will be held against.
Lookup = Callable[[str, list[str]], Array]
Condition = Callable[[Lookup], Array]

LONGEST, DEEPEST = 20_000, 20
_TOKEN = re.compile(r"""\s*("[^"]*"|'[^']*'|`[^`]*`|[<>=!]=|&&|\|\||[<>=()\[\],&|]|[^\s"'`<>=!()\[\],&|]+)""")
_SPELLED = {"&": "and", "&&": "and", "|": "or", "||": "or", "=": "==", "[": "(", "]": ")"}
_OPERATORS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_OPERATORS |= {"==": operator.eq, "!=": operator.ne}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "==", "!=": "!="}
_RESERVED = {*_OPERATORS, "(", ")", ",", "and", "or", "not", "in", ""}


def like(text: str, values: Array, name: str) -> Any:
    """What the user wrote, as a value of the column's own type. So 0.1 equals 0.1 in single precision."""
    with suppress(ValueError, OverflowError), np.errstate(over="ignore"):
        if values.dtype.kind == "M":
            return pd.to_datetime(text, utc=True, format="ISO8601").tz_convert(None).to_datetime64()
        if not np.isnan(number := float(text)):
            return values.dtype.type(number) if values.dtype.kind == "f" else number
    kind = "dates such as 2024-03-18T12:00" if values.dtype.kind == "M" else "numbers"
    raise InputError(f"{name!r} holds {kind}, and {text!r} is none.")


def _compared(values: Array, sign: str, texts: list[str], name: str) -> Array:
    """Where the comparison holds with any of the texts. It never does in a gap."""
    if values.dtype.kind in "iufbM":
        found = [_OPERATORS[sign](values, like(text, values, name)) for text in texts]
        return reduce(operator.or_, found) & pd.notna(values)
    if sign not in ("==", "!="):
        raise InputError(f"{name!r} holds text, which takes only ==, != and in.")
    codes, distinct = pd.factorize(values.ravel())
    wanted = {text.casefold() for text in texts}
    holds = [(str(one).strip().casefold() in wanted) == (sign == "==") for one in distinct]
    return np.array([*holds, False])[codes].reshape(values.shape)


class _Parser:
    def __init__(self, text: str) -> None:
        self.text, self.tokens, self.depth = text, _TOKEN.findall(text), 0
        if len(text) > LONGEST or _TOKEN.sub("", text).strip():
            raise self.refused(f"at most {LONGEST:,} characters, with every quote closed and no lone !")
        self.tokens.reverse()

    def refused(self, wanted: str) -> InputError:
        return InputError(
            f"--where {self.text[:200]!r}: expected {wanted}. Write conditions like 'latitude > 60'."
        )

    def lacking(self, wanted: str) -> InputError:
        return self.refused(f"{wanted} before {self.tokens[-1]!r}" if self.tokens else f"{wanted} at the end")

    def peek(self) -> str:
        return _SPELLED.get(self.tokens[-1], self.tokens[-1].lower()) if self.tokens else ""

    def take(self, *words: str) -> str:
        if (word := self.peek()) not in words:
            return ""
        self.tokens.pop()
        return word

    def need(self, *words: str) -> str:
        if not (word := self.take(*words)):
            raise self.lacking(" or ".join(words))
        return word

    def word(self) -> str:
        if self.peek() in _RESERVED:
            raise self.lacking("a name or a value")
        token = self.tokens.pop()
        return token[1:-1] if token[0] in "\"'`" else token

    def column(self) -> tuple[str, bool]:
        """Its name, and whether its absolute value is meant."""
        if (name := self.word()).lower() == "abs" and self.take("("):
            return self.word(), bool(self.need(")"))
        return name, False

    def comparison(self) -> Condition:
        first = self.column()
        if self.peek() in ("not", "in"):
            return self.membership(first)
        sign, second = self.need(*_OPERATORS), self.column()
        if last := self.take(*_OPERATORS):
            return _both([_test(second, _MIRRORED[sign], [first[0]]), _test(second, last, [self.word()])])
        if re.match(r"[-+]?\.?\d", first[0]) and not first[1]:
            return _test(second, _MIRRORED[sign], [first[0]])
        return _test(first, sign, [second[0]])

    def membership(self, column: tuple[str, bool]) -> Condition:
        negated = self.take("not")
        self.need("in")
        opened, texts = self.take("("), [self.word()]
        while self.take(","):
            texts.append(self.word())
        if opened:
            self.need(")")
        return (
            _both([_test(column, "!=", [text]) for text in texts]) if negated else _test(column, "==", texts)
        )

    def factor(self) -> Condition:
        if not (word := self.take("not", "(")):
            return self.comparison()
        self.depth += 1
        if self.depth > DEEPEST:
            raise self.refused(f"at most {DEEPEST} brackets within each other")
        inner = self.factor() if word == "not" else self.either()
        self.depth -= 1
        if word == "not":
            return lambda lookup: ~inner(lookup)
        self.need(")")
        return inner

    def either(self) -> Condition:
        terms = [[self.factor()]]
        while word := self.take("and", ",", "or"):
            terms += [[]] * (word == "or")
            terms[-1].append(self.factor())
        return lambda lookup: reduce(operator.or_, (_both(term)(lookup) for term in terms))


def _test(column: tuple[str, bool], sign: str, texts: list[str]) -> Condition:
    name, absolute = column

    def test(lookup: Lookup) -> Array:
        values = lookup(name, texts)
        if absolute and values.dtype.kind not in "iuf":
            raise InputError(f"{name!r} holds no numbers, so it has no absolute value.")
        return _compared(np.abs(values) if absolute else values, sign, texts, name)

    return test


def _both(conditions: list[Condition]) -> Condition:
    return lambda lookup: reduce(operator.and_, (one(lookup) for one in conditions))


def parse(text: str) -> Condition:
    """Comparisons, `LOW < NAME < HIGH`, `NAME in (A, B)` and `abs(NAME)`, joined by and, or, not and brackets."""
    parser = _Parser(text)
    condition = parser.either()
    if parser.tokens:
        raise parser.lacking("and or or")
    return condition
