"""The migration of a config from format 1 to format 2.

An overlay seldom states its format, and Snakemake merges it into the defaults before it is seen here. So the old
format is recognised by its keys, and a config that has none of them passes unchanged.
"""

import copy
from collections.abc import Iterator
from typing import Any

from obscov.study.inheritance import inherited, is_off

FORMAT_VERSION = 2
CONSTRUCTED_NETWORKS = ("constructed1000", "constructed200")  # entries of the default config of format 1
CONSTRUCTION_KEYS = ("filter", "initialisation", "free_units", "gain", "targets", "ridge", "schedule")
# What these say of a constructed network means nothing to one that learns.
BUDGET_KEYS = ("epochs", "batches", "batch_size", "patience", "learning_rate", "divisor")
# A constructed network needed a learning rate of at most this, at which no network learns from random weights.
CONSTRUCTION_RATE = 1e-4
ADAPTIVE_KINDS = {"d05": "adaptive_d05", "di01": "adaptive_di01", "em": "model_likelihood"}
ADAPTIVE_KEYS = ("enabled", "like", "series", "assimilate", "interval", "in_family", "members", "localise")


def _section(node: Any, *keys: str) -> dict[Any, Any]:
    """The mapping under these keys, or an empty one. Whatever else stands there is left to the validation."""
    for key in keys:
        node = node.get(key) if isinstance(node, dict) else None
    return node if isinstance(node, dict) else {}


def _methods(config: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    """The path and the entry of every method, and of every other entry that has a `training`."""
    estimators = [("experiments", name, "estimators") for name in _section(config, "experiments")]
    others = [("disturbances", "methods"), ("published_recipe", "experiments"), ("regimes", "candidates")]
    for keys in (*estimators, *others):
        for name, entry in _section(config, *keys).items():
            path = ".".join(map(str, (*keys, name)))
            if isinstance(entry, list):
                yield from ((f"{path}.{k}", _section(candidate)) for k, candidate in enumerate(entry))
            else:
                yield path, _section(entry)


def _cannot_learn(training: dict[str, Any]) -> bool:
    """Whether the budget suits only a network that starts from constructed weights."""
    try:
        rate, epochs = float(training.get("learning_rate", 1)), float(training.get("epochs", 1))
    except (TypeError, ValueError):
        return False
    return 0 < rate <= CONSTRUCTION_RATE or epochs == 0


def _migrate_network(path: str, method: dict[str, Any], is_format_2: bool) -> Iterator[str]:
    """Switch off a constructed copy of another network, and have any other constructed network learn."""
    training = _section(method, "training")
    has_keys = any(key in training for key in CONSTRUCTION_KEYS)
    names = (path.rpartition(".")[2], method.get("like"))
    was_shipped = "kind" not in method and any(name in CONSTRUCTED_NETWORKS for name in names)
    if was_shipped or (has_keys and method.get("like")):
        if not is_off(method):
            yield f"Dropped {path}, as constructed networks are gone."
        method["enabled"] = False
        return
    # In format 1, a network without a recipe was constructed.
    lacks_recipe = training.get("recipe") is None and (method.get("kind") == "lstm" or "recipe" in training)
    is_constructed = has_keys or (lacks_recipe and _cannot_learn(training))
    if not is_constructed and not (lacks_recipe and (not is_format_2 or "recipe" in training)):
        return
    recipe = training.get("recipe") or "default"
    gone = CONSTRUCTION_KEYS + (BUDGET_KEYS if is_constructed and recipe == "default" else ())
    method["training"] = {key: training[key] for key in training if key not in gone} | {"recipe": recipe}
    if not is_off(method):
        dropped = ", ".join(key for key in training if key in gone)
        note = f"{path} learns by the recipe {recipe}, as constructed networks are gone."
        yield f"{note} Dropped from its training: {dropped}." if dropped else f"{note} State that recipe."


def _spell_out_adaptive_methods(config: dict[str, Any]) -> None:
    """Give each method that has or inherits `adaptive` all its keys, since its kind is about to change."""
    experiments = _section(config, "experiments")
    original = copy.deepcopy(experiments)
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
    dropped = [key for key in method if key not in ("kind", *ADAPTIVE_KEYS)]
    kept = {key: method[key] for key in ADAPTIVE_KEYS if method.get(key) is not None}
    method.clear()
    method.update(kept, kind=kind)
    yield f"{path} has the kind {kind} in place of the key adaptive." + (
        f" Dropped {', '.join(dropped)}, which it never used." if dropped else ""
    )


def _migrate_sweeps(sweeps: dict[str, Any]) -> Iterator[str]:
    for name, entry in sweeps.items():
        sweep = _section(entry)
        keys = str(sweep.get("key")).split(".")
        is_gone = keys[-1] in (*CONSTRUCTION_KEYS, "adaptive") or set(keys) & set(CONSTRUCTED_NETWORKS)
        if keys[0] == "estimators" and is_gone and not is_off(sweep):
            sweep.update(enabled=False)
            yield f"Dropped sweeps.{name}, as the key {sweep['key']} is gone."
        elif isinstance(sweep.get("methods"), list):
            kept = [method for method in sweep["methods"] if method not in CONSTRUCTED_NETWORKS]
            if kept != sweep["methods"]:
                sweep.update({"methods": kept} if kept else {"enabled": False})
                yield f"Dropped the constructed networks from sweeps.{name}."


def migrate(config: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """Return the config in format 2, and one sentence for each change."""
    config = copy.deepcopy(config)
    notes: list[str] = []
    version = str(config.get("format_version", 1))
    if version not in ("1", "2"):
        return config, notes
    config["format_version"] = FORMAT_VERSION
    if config.pop("ablation", None):
        notes.append("Dropped ablation, as that target is gone.")
    _spell_out_adaptive_methods(config)
    for path, method in _methods(config):
        notes += _migrate_adaptive(path, method)
        notes += _migrate_network(path, method, version == "2")
    notes += _migrate_sweeps(_section(config, "sweeps"))
    return config, notes
