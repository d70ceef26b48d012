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
    parent = entry["like"]
    if not isinstance(parent, str) or parent not in entries:
        others = ", ".join(str(other) for other in entries if other != name)
        raise SettingError(
            f"{name}.like", f"should name one of {others or 'its neighbours'}, found {parent!r}"
        )
    if parent in (*seen, name):
        raise SettingError(f"{name}.like", f"goes in a circle through {parent}")
    base = _resolved(entries, parent, (*seen, name))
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
