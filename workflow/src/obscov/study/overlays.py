"""The config as plain data: the text of its files, `like`, its migration, and the words for its faults.

Snakemake merges the overlays first. So one that shrinks or switches off an entry does the same to the entries that
are `like` it. An overlay seldom states its format, so format 1 is recognised by its keys.
"""

import argparse
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from copy import deepcopy
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError
from pydantic_core import ErrorDetails
from ruamel.yaml import YAML, YAMLError

from obscov.errors import InputError
from obscov.settings import SettingError, Settings

Model = TypeVar("Model", bound=Settings)

NOT_INHERITED = ("like", "enabled", "published")  # these say which jobs there are
CONSTRUCTED_NETWORKS = ("constructed1000", "constructed200")  # entries of the default config of format 1
CONSTRUCTION_KEYS = ("filter", "initialisation", "free_units", "gain", "targets", "ridge", "schedule")
# What these say of a constructed network means nothing to one that learns.
BUDGET_KEYS = ("epochs", "batches", "batch_size", "patience", "learning_rate", "divisor")
CONSTRUCTION_RATE = 1e-4  # at this learning rate or less, no network learns from random weights
ADAPTIVE_KINDS = {"d05": "adaptive_d05", "di01": "adaptive_di01", "em": "model_likelihood"}
ADAPTIVE_KEYS = ("enabled", "like", "series", "assimilate", "interval", "in_family", "members", "localise")


@cache
def _parse(text: str) -> Any:
    return YAML().load(text)  # its safe loader misses a repeated key beside a `<<`


def read(path: str | Path) -> Any:
    """Read a config file. Snakemake would pass over some faults in its text, and not say where the others are."""
    try:
        return _parse(Path(path).read_text(encoding="utf-8-sig"))
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8. Save the file as UTF-8.") from None
    except (YAMLError, ValueError) as error:
        problem = str(getattr(error, "problem", error)).partition(" with value")[0]
        mark = getattr(error, "problem_mark", None)
        place = f"line {mark.line + 1} " if mark else ""
        cause = "has a tab. YAML takes only spaces" if "\\t" in problem else f"is not YAML: {problem}"
        raise InputError(f"{path}: {place}{cause}.") from None


def check_files(command: Sequence[str], paths: Iterable[str | Path] | None = None) -> None:
    """Check Snakemake's command line, and the config files. By default, they are those that the command names."""
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    for spellings in (("--configfile", "--configfiles"), ("--config", "-C")):
        parser.add_argument(*spellings, action="append", nargs="*", default=[[]])
    flags = vars(parser.parse_known_args(command)[0])
    for flag, (_default, *uses) in flags.items():
        if len(uses) > 1:
            raise InputError(f"--{flag} is given twice, and only the last would count. Join their values.")
    for path in flags["configfile"][-1] if paths is None else paths:
        if not isinstance(read(path), dict):
            raise InputError(f"{path}: holds no keys. Write them as in `run: mine`.")


def _section(node: Any, *keys: Any) -> dict[Any, Any]:
    """The mapping under these keys, or an empty one. Whatever else stands there is left to the validation."""
    for key in keys:
        node = node.get(key) if isinstance(node, dict) else None
    return node if isinstance(node, dict) else {}


def is_off(entry: Any) -> bool:
    """Whether an entry is null or has `enabled: false`."""
    enabled = entry.get("enabled") if isinstance(entry, dict) else getattr(entry, "enabled", True)
    # Every spelling that Pydantic reads as false, since values given through --config arrive as text.
    return entry is None or str(enabled).lower() in ("false", "f", "no", "n", "off", "0", "0.0")


def switched_on(entries: Any) -> Any:
    """Leave out the entries that are off, whatever else they hold."""
    if not isinstance(entries, dict):
        return entries
    return {name: entry for name, entry in entries.items() if not is_off(entry)}


def _merged(base: Any, changes: Any) -> Any:
    """Merge mappings, unless their kinds differ. Replace anything else."""
    if not isinstance(base, dict) or not isinstance(changes, dict):
        return changes
    if "kind" in changes and changes["kind"] != base.get("kind"):
        return changes
    return base | {key: _merged(base.get(key), value) for key, value in changes.items()}


def _resolved(entries: dict[str, Any], name: str, heirs: tuple[str, ...] = ()) -> Any:
    """Give an entry the keys of the one that it is like. Return None if that one is switched off."""
    entry, parent = entries[name], _section(entries, name).get("like")
    if parent is None or is_off(entry):
        return entry
    if not isinstance(parent, str) or parent not in entries:
        others = ", ".join(str(other) for other in entries if other != name) or "its neighbours"
        raise SettingError(f"{name}.like", f"should name one of {others}, found {parent!r}")
    if parent in (*heirs, name):
        raise SettingError(f"{name}.like", f"goes in a circle through {parent}")
    base = _resolved(entries, parent, (*heirs, name))
    if is_off(base) or not isinstance(base, dict):
        return None
    passed_on = {key: value for key, value in base.items() if key not in NOT_INHERITED}
    return _merged(passed_on, entry) | {"like": None}


def inherited(entries: Any, name: Any) -> Any:
    """One entry with all its keys, if they can be found."""
    with suppress(SettingError):
        return _resolved(entries, name) or entries[name]
    return entries[name]


def with_likes(entries: Any) -> Any:
    """The entries that are switched on, each with the keys of the entry that it is like."""
    if not isinstance(entries, dict):
        return entries
    return switched_on({name: _resolved(entries, name) for name in entries})


def _locate(location: Iterable[int | str], given: Any) -> tuple[list[str], int]:
    """Give the keys that lead to a fault, and count the entries on the way that are like another."""
    keys, heirs = [], 0
    for key in location:  # Pydantic puts the names of a union's members among the keys
        if isinstance(given, list):
            given = dict(enumerate(given))
        if isinstance(given, dict) and key in given:
            keys.append(str(key))
            heirs += _section(given, key).get("like") is not None
            given = inherited(given, key)
    return keys, heirs


def _explain(fault: ErrorDetails) -> tuple[list[str], str]:
    """Give the keys that a fault's location lacks, and its message."""
    context = fault.get("ctx", {})
    match fault["type"], context.get("error"):
        case "missing", _:
            return [str(fault["loc"][-1])], "is missing"
        case "union_tag_not_found", _:
            return ["kind"], "is missing"
        case "union_tag_invalid", _:
            return ["kind"], f"should be one of {context['expected_tags']}, found '{context['tag']}'"
        case "too_short", _ if context["min_length"] == 1:
            return [], "needs at least one entry, not counting any that is switched off"
        case _, ValueError() as cause:
            return [cause.key] if isinstance(cause, SettingError) else [], str(cause)
    message = re.sub(r"^Input | or instance of \w+|, unable to parse.*", "", fault["msg"])
    return [], f"{message}, found {fault['input']!r:.60}"


def validated(model: type[Model], given: Any, prefix: str = "") -> Model:
    """Validate plain data, or raise an InputError with a line for each key at fault. `prefix` starts each line."""
    try:
        return model.model_validate(given)
    except ValidationError as error:
        faults = [(*_locate(fault["loc"], given), *_explain(fault)) for fault in error.errors()]
    fewest = min(heirs for _, heirs, _, _ in faults)  # the faults of the others may only be inherited
    lines: dict[str, str] = {}
    for keys, heirs, further, message in faults:
        if heirs == fewest:
            lines.setdefault(".".join(keys + further), message)  # a union fails once for each of its members
    raise InputError("\n".join(f"{prefix}{path}: {message}" for path, message in lines.items()))


def _methods(config: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield the path and the entry of every method, and of every other entry that has a `training`."""
    estimators = [("experiments", name, "estimators") for name in _section(config, "experiments")]
    others = [("disturbances", "methods"), ("published_recipe", "experiments"), ("regimes", "candidates")]
    for keys in (*estimators, *others):
        for name, entry in _section(config, *keys).items():
            path = ".".join(map(str, (*keys, name)))
            if isinstance(entry, list):
                yield from ((f"{path}.{k}", _section(candidate)) for k, candidate in enumerate(entry))
            else:
                yield path, _section(entry)


def _migrate_network(path: str, method: dict[str, Any], is_format_2: bool) -> Iterator[str]:
    """Switch off a constructed copy of another network, and have any other constructed network learn."""
    training, like = _section(method, "training"), method.get("like")
    is_constructed = any(key in training for key in CONSTRUCTION_KEYS)
    was_shipped = path.rpartition(".")[2] in CONSTRUCTED_NETWORKS or like in CONSTRUCTED_NETWORKS
    if (was_shipped and "kind" not in method) or (is_constructed and like):
        method["enabled"] = False
        yield f"Dropped {path}, as constructed networks are gone."
        return
    # In format 1, a network without a recipe was constructed.
    lacks_recipe = training.get("recipe") is None and (method.get("kind") == "lstm" or "recipe" in training)
    with suppress(TypeError, ValueError):
        rate, epochs = float(training.get("learning_rate", 1)), float(training.get("epochs", 1))
        is_constructed |= lacks_recipe and (0 < rate <= CONSTRUCTION_RATE or epochs == 0)
    if is_constructed or (lacks_recipe and (not is_format_2 or "recipe" in training)):
        recipe = training.get("recipe") or "default"
        gone = CONSTRUCTION_KEYS + (BUDGET_KEYS if is_constructed and recipe == "default" else ())
        method["training"] = {key: training[key] for key in training if key not in gone} | {"recipe": recipe}
        dropped = ", ".join(key for key in training if key in gone)
        note = f"{path} learns by the recipe {recipe}, as constructed networks are gone."
        yield f"{note} Dropped from its training: {dropped}." if dropped else f"{note} State that recipe."


def _spell_out_adaptive_methods(config: dict[str, Any]) -> None:
    """Give each method that has or inherits `adaptive` all its keys, since its kind is about to change."""
    experiments = _section(config, "experiments")
    original = deepcopy(experiments)
    for name in original:
        whole = inherited(original, name)
        for method in _section(whole, "estimators"):
            entry = _section(inherited(whole["estimators"], method))
            if "adaptive" in entry:
                interval = entry.get("interval") or _section(whole, "assimilation").get("interval", 10)
                estimators = _section(experiments[name], "estimators")
                experiments[name]["estimators"] = estimators | {method: entry | {"interval": interval}}


def _migrate_adaptive(path: str, method: dict[str, Any]) -> Iterator[str]:
    """Turn `adaptive: true` into the kind that it stood for."""
    if _section(method, "tune").pop("adaptive", None):
        yield f"Dropped {path}.tune.adaptive. Compare the adaptive kind as a method of its own."
    kind = ADAPTIVE_KINDS.get(str(method.get("kind")))
    if kind is None or "adaptive" not in method:
        return
    if is_off({"enabled": method.pop("adaptive")}):
        yield f"Dropped {path}.adaptive, which was false."
        return
    dropped = ", ".join(str(key) for key in method if key not in ("kind", *ADAPTIVE_KEYS))
    kept = {key: method[key] for key in ADAPTIVE_KEYS if method.get(key) is not None}
    method.clear()
    method.update(kept, kind=kind)
    note = f"{path} has the kind {kind} in place of the key adaptive."
    yield f"{note} Dropped {dropped}, which it never used." if dropped else note


def _migrate_sweep(name: str, sweep: dict[str, Any]) -> Iterator[str]:
    keys, methods = str(sweep.get("key")).split("."), sweep.get("methods")
    is_gone = keys[-1] in (*CONSTRUCTION_KEYS, "adaptive") or set(keys) & set(CONSTRUCTED_NETWORKS)
    if keys[0] == "estimators" and is_gone and not is_off(sweep):
        sweep.update(enabled=False)
        yield f"Dropped sweeps.{name}, as the key {sweep['key']} is gone."
    elif isinstance(methods, list) and any(method in CONSTRUCTED_NETWORKS for method in methods):
        kept = [method for method in methods if method not in CONSTRUCTED_NETWORKS]
        sweep.update({"methods": kept} if kept else {"enabled": False})
        yield f"Dropped the constructed networks from sweeps.{name}."


def migrate(config: dict[str, Any]) -> Iterator[str]:
    """Change a config of format 1 into one of format 2, and yield a sentence for each change."""
    version = str(config.get("format_version", 1))
    if version not in ("1", "2"):
        return
    config["format_version"] = 2
    if config.pop("ablation", None):
        yield "Dropped ablation, as that target is gone."
    _spell_out_adaptive_methods(config)
    for path, method in _methods(config):
        is_on = not is_off(method)
        yield from _migrate_adaptive(path, method)
        yield from (note for note in _migrate_network(path, method, version == "2") if is_on)
    for name in _section(config, "sweeps"):
        yield from _migrate_sweep(name, _section(config, "sweeps", name))
