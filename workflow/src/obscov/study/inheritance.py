"""`like`: an experiment or a method that is another one with some keys changed.

It is resolved after the overlays are merged, so an overlay that shrinks or switches off an entry does the same to
the entries that are like it.
"""

from contextlib import suppress
from typing import Any

from obscov.settings import SettingError

# These say which jobs there are. An entry that is like another has its own.
NOT_INHERITED = ("like", "enabled", "published")


def is_off(entry: Any) -> bool:
    enabled = entry.get("enabled") if isinstance(entry, dict) else getattr(entry, "enabled", True)
    # Every spelling that Pydantic reads as false, since values given through --config arrive as text.
    return entry is None or str(enabled).lower() in ("false", "f", "no", "n", "off", "0", "0.0")


def switched_on(entries: Any) -> Any:
    """Leave out the entries that are null or have `enabled: false`, whatever else they hold."""
    if not isinstance(entries, dict):
        return entries
    return {name: entry for name, entry in entries.items() if not is_off(entry)}


def _merged(base: Any, changes: Any) -> Any:
    """Mappings are merged, unless their kinds differ. Anything else is replaced."""
    if not isinstance(base, dict) or not isinstance(changes, dict):
        return changes
    if "kind" in changes and changes["kind"] != base.get("kind"):
        return changes
    return base | {key: _merged(base.get(key), value) for key, value in changes.items()}


def _resolved(entries: dict[str, Any], name: str, seen: tuple[str, ...] = ()) -> Any:
    entry = entries[name]
    if is_off(entry) or not isinstance(entry, dict) or entry.get("like") is None:
        return entry
    model = entry["like"]
    if not isinstance(model, str) or model not in entries:
        others = ", ".join(str(other) for other in entries if other != name)
        raise SettingError(
            f"{name}.like", f"should name one of {others or 'its neighbours'}, found {model!r}"
        )
    if model in (*seen, name):
        raise SettingError(f"{name}.like", f"goes in a circle through {model}")
    base = _resolved(entries, model, (*seen, name))
    if is_off(base) or not isinstance(base, dict):
        return None
    inherited = {key: value for key, value in base.items() if key not in NOT_INHERITED}
    return _merged(inherited, entry) | {"like": None}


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


def with_key(entry: Any, path: list[str], value: Any) -> Any:
    """A copy of plain data in which the key at the end of a path has this value. A number picks from a list."""
    if not path:
        return value
    key, rest = path[0], path[1:]
    if isinstance(entry, list) and key.isdecimal() and int(key) < len(entry):
        return [with_key(item, rest, value) if k == int(key) else item for k, item in enumerate(entry)]
    entry = entry if isinstance(entry, dict) else {}
    return entry | {key: with_key(entry.get(key), rest, value)}
