"""A hash of Python code without what cannot change its results: comments, layout, docstrings and annotations."""

import ast
import hashlib
from typing import Any


def _spell(value: Any, words: list[str]) -> None:
    """Append words that describe a syntax tree. Unlike `ast.dump`, they are the same in every version of Python."""
    if isinstance(value, list):
        for item in value:
            _spell(item, words)
    elif not isinstance(value, ast.AST):
        words.append(repr(value))
    elif not (isinstance(value, ast.Expr) and isinstance(value.value, ast.Constant)):
        words.append(type(value).__name__)
        for name, child in ast.iter_fields(value):
            # The annotations of a class's fields stay, as Pydantic acts on them.
            in_signature = name == "returns" or (name == "annotation" and isinstance(value, ast.arg))
            if child is not None and child != [] and not in_signature:
                words.append(name)
                _spell(child, words)
        words.append(")")


def digest(tree: ast.AST) -> bytes:
    words: list[str] = []
    _spell(tree, words)
    return hashlib.sha256(" ".join(words).encode()).digest()
