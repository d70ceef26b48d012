"""A hash of the code that a job can run. Snakemake sees a script change, but not the modules that it imports.

It follows names from definition to definition. A method of a class counts once some code that counts uses an
attribute of that name. So the hash may cover too much, but never too little, unless code is reached through text.
"""

import ast
import hashlib
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from fnmatch import fnmatch
from functools import cache

from obscov.study.code import PACKAGE
from obscov.syntax import digest, nodes

# These change no number. A registry imports every plug-in, but a job names its own.
PLUMBING = ("*.registry", "*.atomic", "*.moved", "*.owners", "*.progress", "*.provenance")
# Under any other decorator, a library may call a method that no code of ours names.
PLAIN_DECORATORS = {"abstractmethod", "cached_property", "classmethod", "property", "staticmethod"}


@dataclass(eq=False)
class _Definition:
    """A statement at the top of a module, or a method. A class is without the `methods` that wait to be named."""

    module: str
    node: ast.stmt
    methods: dict[str, "_Definition"] = field(default_factory=dict)


def _waits(member: ast.stmt, owner: ast.ClassDef) -> bool:
    return (
        isinstance(member, ast.FunctionDef)
        and not member.name.startswith("__")
        and set(map(ast.unparse, member.decorator_list)) <= PLAIN_DECORATORS
        and not any(isinstance(base, ast.Attribute) for base in owner.bases)  # such as keras.layers.Layer
    )


def _imports(node: ast.AST) -> Iterator[tuple[str, str]]:
    """Each name that a statement imports, and the dotted path of what it stands for."""
    if isinstance(node, ast.Import | ast.ImportFrom):
        prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
        yield from ((alias.asname or alias.name, prefix + alias.name) for alias in node.names)


@cache
def _names(module: str) -> dict[str, list[_Definition | str]]:
    """What each name of one of our modules is bound to. The statements that bind none are under the empty name."""
    path = PACKAGE.parent.joinpath(*module.split("."))
    files = [file for file in (path.with_suffix(".py"), path / "__init__.py") if file.is_file()]
    if not files or not module.startswith("obscov.") or any(fnmatch(module, pattern) for pattern in PLUMBING):
        return {}
    names = defaultdict[str, list[_Definition | str]](list)
    for node in ast.parse(files[0].read_bytes()).body:
        definition = _Definition(module, node)
        if isinstance(node, ast.ClassDef):
            waiting = [member for member in node.body if _waits(member, node)]
            definition.methods = {member.name: _Definition(module, member) for member in waiting}  # type: ignore[attr-defined]
            node.body = [member for member in node.body if member not in waiting]
        if isinstance(node, ast.ClassDef | ast.FunctionDef):
            names[node.name].append(definition)
        elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
            parts = nodes(node)
            for name, target in (pair for part in parts for pair in _imports(part)):
                names[name].append(target)
            bound = [
                part.id for part in parts if isinstance(part, ast.Name) and isinstance(part.ctx, ast.Store)
            ]
            for name in bound or [""] * (bool(parts) and not isinstance(node, ast.Import | ast.ImportFrom)):
                names[name].append(definition)
    return dict(names)


def _resolved(target: _Definition | str, attributes: set[str]) -> Iterator[_Definition | str]:
    """The definitions behind a dotted path; of a module, those among the `attributes`. Other paths stay text."""
    if isinstance(target, _Definition) or not target.startswith("obscov."):
        yield target
        return
    module, _, name = target.rpartition(".")
    bound = [*_names(module).get(name, []), *(t for key in attributes for t in _names(target).get(key, []))]
    for other in bound + _names(module).get("", []) * (name in _names(module)):
        yield from _resolved(other, attributes) if other != target else ()


@cache
def _read(definition: _Definition) -> tuple[bytes, set[_Definition], set[str]]:
    """Its digest, the definitions that it names, and the attributes that it uses."""
    parts = nodes(definition.node)
    attributes = {part.attr for part in parts if isinstance(part, ast.Attribute)}
    attributes |= {
        part.value for part in parts if isinstance(part, ast.Constant) and isinstance(part.value, str)
    }
    targets: list[_Definition | str] = [target for part in parts for _, target in _imports(part)]
    for name in {"", *(part.id for part in parts if isinstance(part, ast.Name))}:
        targets += _names(definition.module).get(name, [])
    named = {other for target in targets for other in _resolved(target, attributes)}
    outside = sorted(other for other in named if isinstance(other, str))
    ours = {other for other in named if isinstance(other, _Definition)}
    return digest(definition.node) + " ".join(outside).encode(), ours, attributes


def reachable(*roots: str) -> set[_Definition]:
    """From functions and classes, each given as module:name, on which `run` may be called."""
    named = (other for root in roots for other in _resolved(root.replace(":", "."), set()))
    waiting, seen, attributes = (
        {other for other in named if isinstance(other, _Definition)},
        set[_Definition](),
        {"run"},
    )
    while waiting:
        seen |= waiting
        attributes.update(*(_read(definition)[2] for definition in waiting))
        waiting = set().union(*(_read(definition)[1] for definition in waiting))
        waiting |= {method for owner in seen for name, method in owner.methods.items() if name in attributes}
        waiting -= seen
    return seen


@cache
def code_hash(*roots: str) -> str:
    return hashlib.sha256(
        b"".join(sorted(_read(definition)[0] for definition in reachable(*roots)))
    ).hexdigest()[:16]
