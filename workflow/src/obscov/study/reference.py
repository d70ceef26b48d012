"""`python -m obscov.study.reference` writes the config's JSON schema and config/README.md from the model."""

import json
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

from obscov.atomic import write_text
from obscov.study.code import study_folder
from obscov.study.config import Config

Node = dict[str, Any]

INTRODUCTION = """\
# Config

<!-- Written by `make docs` from the model in obscov.study.config. Edit that, not this file. -->

`config.yaml` is the paper's study, and is always read. An overlay, and then `--config`, replace single keys:

```sh
snakemake --cores 8 --configfile config/quick.yaml
snakemake --cores 8 --config run=d05 'experiments={lorenz: {estimators: {d05: {iterations: 5}}}}'
snakemake --cores 8 --config 'experiments={shallow_water: {enabled: false}}'
```

Put targets before these two options, and write nested keys as above: Snakemake refuses dotted ones.
An experiment or a method with `like` takes the keys that it lacks from another one, overlays included.
Mappings are merged and lists are replaced. To change a `kind`, also set the old kind's keys to null.
Save config files as UTF-8. `../workflow/schemas/config.schema.json` describes a whole config, for editors.
"""
TYPES = {"string": "text", "boolean": "true or false"}
BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}


@cache
def _models() -> dict[str, Node]:
    return Config.model_json_schema()["$defs"]


def _line(text: str) -> str:
    return " ".join(text.split()).replace("|", r"\|")


def _name(reference: Node) -> str:
    return str(reference["$ref"].rpartition("/")[2])


def _type(node: Node | bool) -> str:
    if not isinstance(node, dict) or not node:
        return "anything"
    if "$ref" in node:
        return f"[{_name(node)}](#{_name(node).lower()})"
    if options := node.get("anyOf") or node.get("oneOf"):
        return " or ".join(map(_type, options))
    if values := node.get("enum") or ("const" in node and [node["const"]]):
        return ", ".join(dict.fromkeys(f"`{value}`" for value in values))
    if "prefixItems" in node:
        return f"[{', '.join(map(_type, node['prefixItems']))}]"
    if node["type"] == "array":
        return f"list of {_type(node['items'])}"
    if node["type"] == "object":
        return f"name: {_type(node['additionalProperties'])}"
    bounds = (f"{sign} {node[key]}" for key, sign in BOUNDS.items() if node.get(key, 1e9) < 1e9)
    return " ".join([TYPES.get(node["type"]) or node["type"], ", ".join(bounds)]).strip()


def _default(node: Node) -> str:
    if "default" not in node:
        return "required"
    return "" if isinstance(node["default"], dict) else f"`{json.dumps(node['default'])}`"


def _table(keys: dict[str, Node]) -> Iterator[str]:
    if keys:
        yield from ("| key | value | default | meaning |", "|---|---|---|---|")
        for key, node in keys.items():
            meaning = node.get("description") or _models()[_name(node)]["description"]
            yield f"| `{key}` | {_type(node)} | {_default(node)} | {_line(meaning)} |"
        yield ""


def _sections(title: str, model: Node, keys: dict[str, Node], waiting: dict[str, Node]) -> Iterator[str]:
    """A model's section, and then those of its parts that are still `waiting`. Kinds share one table."""
    kind = model["properties"].get("kind", {}).get("const")
    lead = f"`kind: {kind}`. " * bool(kind) + _line(model.get("description", ""))
    yield f"{'###' if kind else '##'} {title}\n" + (f"\n{lead}\n" if lead else "")
    yield from _table(keys)
    for key, node in keys.items():
        names = [part.partition('"')[0] for part in json.dumps(node).split("#/$defs/")[1:]]
        parts = {name: waiting.pop(name) for name in names if name in waiting}
        shared = {}
        if len(parts) > 1:
            first, *others = (part["properties"] for part in parts.values())
            shared = {own: value for own, value in first.items() if all(o.get(own) == value for o in others)}
            yield from (f"## Every kind of `{key}`", "", *_table(shared))
        for name, part in parts.items():
            own = {k: value for k, value in part["properties"].items() if k not in (*shared, "kind")}
            yield from _sections(name, part, own, waiting)


def _overlays(folder: Path) -> Iterator[str]:
    """Each overlay, described by its opening comment."""
    yield from ("| overlay | purpose |", "|---|---|")
    for file in sorted(folder.glob("*.yaml")):
        comment, overlay, _ = file.read_text(encoding="utf-8").partition("\nrun:")
        if overlay and file.stem != "config":
            yield f"| `{file.name}` | {_line(comment.replace('#', ''))} |"
    yield ""


def _allowing_likes() -> Node:
    """The schema for editors. An entry that is like another one need not be whole."""
    schema = Config.model_json_schema()
    for entries in (
        schema["properties"]["experiments"],
        schema["$defs"]["Experiment"]["properties"]["estimators"],
    ):
        partial = {"type": "object", "required": ["like"]}
        entries["additionalProperties"] = {"anyOf": [entries["additionalProperties"], partial]}
    return schema


def generated() -> dict[Path, str]:
    """The text that each generated file should have."""
    folder, schema = study_folder(), Config.model_json_schema()
    sections = _sections("Top level", schema, schema["properties"], dict(_models()))
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return {
        folder / "workflow/schemas/config.schema.json": json.dumps(dialect | _allowing_likes(), indent=1)
        + "\n",
        folder / "config/README.md": "\n".join([INTRODUCTION, *_overlays(folder / "config"), *sections]),
    }


if __name__ == "__main__":
    for path, text in generated().items():
        write_text(path, text)
