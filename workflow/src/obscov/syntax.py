"""Python code without what cannot change its results: comments, layout, docstrings and functions' annotations."""

import ast
import hashlib
from collections.abc import Iterator
from typing import Any


def _walk(value: Any) -> Iterator[Any]:
    """Nodes, and enough text between them that different code gives a different sequence."""
    if isinstance(value, list):
        for item in value:
            yield from _walk(item)
    elif not isinstance(value, ast.AST):
        yield repr(value)
    elif not (isinstance(value, ast.Expr) and isinstance(value.value, ast.Constant)):
        yield value
        for name, child in ast.iter_fields(value):
            annotation = name == "returns" or (name == "annotation" and isinstance(value, ast.arg))
            if child is not None and child != [] and not annotation:
                yield name
                yield from _walk(child)
        yield ")"


def nodes(tree: ast.AST) -> Iterator[ast.AST]:
    return (item for item in _walk(tree) if isinstance(item, ast.AST))


def digest(tree: ast.AST) -> bytes:
    words = (item if isinstance(item, str) else type(item).__name__ for item in _walk(tree))
    return hashlib.sha256(" ".join(words).encode()).digest()
