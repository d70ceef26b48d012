"""Python code without what cannot change its results: comments, layout, docstrings and functions' annotations."""

import ast
import hashlib
from typing import Any


def _walk(value: Any, items: list[Any]) -> list[Any]:
    """Adds the nodes to `items`, with enough text between them that different code gives a different sequence."""
    if isinstance(value, list):
        for item in value:
            _walk(item, items)
    elif not isinstance(value, ast.AST):
        items.append(repr(value))
    elif not (isinstance(value, ast.Expr) and isinstance(value.value, ast.Constant)):
        items.append(value)
        for name in value._fields:
            child = getattr(value, name, None)
            annotation = name == "returns" or (name == "annotation" and isinstance(value, ast.arg))
            if child is not None and child != [] and not annotation:
                items.append(name)
                _walk(child, items)
        items.append(")")
    return items


def nodes(tree: ast.AST) -> list[ast.AST]:
    return [item for item in _walk(tree, []) if isinstance(item, ast.AST)]


def digest(tree: ast.AST) -> bytes:
    words = (item if isinstance(item, str) else type(item).__name__ for item in _walk(tree, []))
    return hashlib.sha256(" ".join(words).encode()).digest()
