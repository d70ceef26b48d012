"""Write the config's JSON schema, and the tables of config/README.md, from the model in obscov.study.config."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from obscov.settings import Settings

# Reading the docstrings slows every import down, so only this script asks for it, before any subclass exists.
Settings.model_config["use_attribute_docstrings"] = True
from obscov.study.config import Config  # noqa: E402

Node = dict[str, Any]

ROOT, SCHEMA = Path(__file__).parents[1], Config.model_json_schema()
MARK = "<!-- `make generated` writes the rest of this page. To change it, edit the docstrings of the settings. -->\n"
TYPES = {"string": "text", "boolean": "true or false"}
BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}


def _line(text: str) -> str:
    return " ".join(text.split()).replace("|", r"\|")


def _name(reference: Node) -> str:
    return str(reference["$ref"].rpartition("/")[2])


def _type(node: Node | bool) -> str:
    if not isinstance(node, dict) or not node:
        return "anything"
    if "$ref" in node:
        return f"[{_name(node)}](#{_name(node).lower()})"
    if "anyOf" in node or "oneOf" in node:
        return " or ".join(map(_type, node.get("anyOf") or node["oneOf"]))
    if "enum" in node or "const" in node:
        return ", ".join(f"`{value}`" for value in node.get("enum") or [node["const"]])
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
            meaning = node.get("description") or SCHEMA["$defs"][_name(node)]["description"]
            yield f"| `{key}` | {_type(node)} | {_default(node)} | {_line(meaning)} |"
        yield ""


def _sections(title: str, model: Node, keys: dict[str, Node], waiting: dict[str, Node]) -> Iterator[str]:
    """A model's section, and then those of its parts that are still `waiting`. Kinds share one table."""
    kind = model["properties"].get("kind")
    lead = (f"`kind`: {_type(kind)}. " if kind else "") + _line(model.get("description", ""))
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
    page = ROOT / "config/README.md"
    introduction = page.read_text(encoding="utf-8").partition(MARK)[0]
    sections = _sections("Top level", SCHEMA, SCHEMA["properties"], dict(SCHEMA["$defs"]))
    schema = {"$schema": "https://json-schema.org/draft/2020-12/schema"} | _allowing_likes()
    return {
        ROOT / "workflow/schemas/config.schema.json": json.dumps(schema, indent=1) + "\n",
        page: "\n".join([introduction + MARK, "## Overlays\n", *_overlays(page.parent), *sections]),
    }


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text, encoding="utf-8")
