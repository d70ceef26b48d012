"""A user's Python file: a model, a method or a network's architecture. Its faults become messages with their line."""

import ast
import hashlib
import os
import runpy
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from obscov.errors import InputError
from obscov.syntax import digest

PathLike = str | os.PathLike


@contextmanager
def blaming(label: str, action: str | Callable[[], str], neighbours: Iterable[Path] = ()) -> Iterator[None]:
    """Turn whatever the code of the file `label` raises into one message, with the last line that was the user's."""
    try:
        with np.errstate(all="ignore"), redirect_stdout(sys.stderr):
            yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        places = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
        places += [(error.filename or "", error.lineno)] if isinstance(error, SyntaxError) else []
        own = {label: label} | {str(path.resolve()): str(path) for path in neighbours}
        place = [label, *(f"{own[file]}, line {line}" for file, line in places if file in own)][-1]
        cause = f"{type(error).__name__}: {str(error).strip()}"
        raise InputError(f"{place}: {action() if callable(action) else action} failed with {cause}") from None


def _tree(path: Path) -> ast.Module:
    with suppress(SyntaxError, ValueError):  # running the file reports it
        return ast.parse(path.read_bytes())
    return ast.Module([], [])


def sources(path: Path) -> list[Path]:
    """The file, and the modules and packages beside it that it imports, be it inside a function."""
    if not path.is_file():
        raise InputError(f"{path}: no such file. The path is relative to the folder that you run in.")
    files = [path]
    for file in files:
        for node in ast.walk(_tree(file)):
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            names += [node.module] if isinstance(node, ast.ImportFrom) and node.module else []
            for name in names:
                top = path.parent / name.partition(".")[0]
                beside = [top.with_suffix(".py"), *sorted(top.rglob("*.py"))]
                files += [other for other in beside if other.is_file() and other not in files]
    return files


def fingerprint(files: Iterable[Path], *more: bytes) -> str:
    """A hash of the files, which ignores the comments and docstrings of Python files."""
    contents = (digest(_tree(file)) if file.suffix == ".py" else file.read_bytes() for file in files)
    return hashlib.sha256(b"".join([*contents, *more])).hexdigest()[:16]


class UserFile:
    """Runs the file, and keeps its names."""

    def __init__(self, path: Path) -> None:
        self.path, self._sources = path, sources(path)
        self._neighbours: dict[str, ModuleType] = {}
        with self.running("importing the file"):
            self.names = runpy.run_path(str(path))

    @contextmanager
    def running(self, action: str) -> Iterator[None]:
        """Run the file's code. Its neighbours are importable only meanwhile, as another file's may share names."""
        folder, known = self.path.resolve().parent, set(sys.modules)
        sys.path.insert(0, str(folder))
        sys.modules.update(self._neighbours)
        try:
            with blaming(str(self.path), action, self._sources):
                yield
        finally:
            sys.path.remove(str(folder))
            for name in sys.modules.keys() - known:
                source = Path(getattr(sys.modules[name], "__file__", None) or "/")
                if source.is_relative_to(folder / name.split(".")[0]) or source == folder / f"{name}.py":
                    self._neighbours[name] = sys.modules.pop(name)

    def function(self, name: str, usage: str) -> Callable[..., Any]:
        if not callable(self.names.get(name)):
            raise InputError(f"{self.path}: defines no function {usage}")
        return self.names[name]  # type: ignore[no-any-return]

    def returned(self, name: str, what: str) -> InputError:
        """A fault in a function's result. The line is that of its `return`, or of its `def` if it has several."""
        place = str(self.path)
        for node in _tree(self.path).body:
            if isinstance(node, ast.FunctionDef) and node.name == name:
                returns = [part for part in ast.walk(node) if isinstance(part, ast.Return)]
                place = f"{self.path}, line {(returns[0] if len(returns) == 1 else node).lineno}"
        return InputError(f"{place}: {name} returned {what}")

    @property
    def files(self) -> list[Path]:
        """All that it depends on: its sources, and the files that it names under `data_files`."""
        path, declared = self.path, self.names.get("data_files", [])
        entries = [declared] if isinstance(declared, PathLike) else declared
        if not (isinstance(entries, list | tuple) and all(isinstance(one, PathLike) for one in entries)):
            raise InputError(f"{path}: data_files should be a list of paths")
        data = [path.parent / entry if (path.parent / entry).is_file() else Path(entry) for entry in entries]
        for file in data:
            if not file.is_file():
                raise InputError(f"{path}: data_files names {file}, but there is no such file beside it")
        imported = sorted(Path(module.__file__ or "") for module in self._neighbours.values())
        return list(dict.fromkeys(file.resolve() for file in (*self._sources, *imported, *data)))
