"""Changes to a scenario's keys, from --set and --vary."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from pdrsim.inputs.scenario.yaml_tree import Entries, Text, parse_yaml
from pdrsim.support.errors import InputError, quote

Override = tuple[str, Any]
Settings = Mapping[str, Any]  # By dotted key.

# Where a bare word is short for {name: word}.
NAMED = ("rule", "height", "congestion", "delay", "generator")
# A key that is set takes the place of the others in its group.
RIVALS = {"file", "edges", "list", "generator", "graph", "table", "array"}, {"scale", "of_limit"}
RANGE, WHOLE = re.compile(r"(-?\d[\d.]*?) *\.\. *(-?\d[\d.]*)"), re.compile(r"-?\d{1,18}")
LONGEST_RANGE = 100_000


def parse_setting(setting: str, flag: str = "--set") -> Override:
    """With --vary, the value is a list without its brackets."""
    key, equals, value = setting.partition("=")
    if not equals or not all(key.strip().split(".")) or not value.strip():
        example = "demands.scale=1.2" if flag == "--set" else "demands.scale=1,1.2"
        raise InputError(
            f"{flag} {quote(setting)} is not KEY=VALUE. Write it like {flag} {example}."
        )
    name = Text(key.strip())
    name.place = f"{flag} {key}"
    if flag == "--set":
        return name, parse_yaml(value, name.place, numbered=False)
    items = parse_yaml(f"[{value}]", name.place, numbered=False)
    return name, [value for item in items for value in _spelled_out(item, name.place)]


def _spelled_out(item: Any, place: str) -> Sequence[Any]:
    """A range such as 1..20 has both its ends in it."""
    if not (isinstance(item, Text) and item.plain and (ends := RANGE.fullmatch(item))):
        return [item]
    first, last = ends.groups()
    if not (WHOLE.fullmatch(first) and WHOLE.fullmatch(last)):
        raise InputError(f"{place}: {item} is no range of whole numbers. List the values.")
    if not 0 <= int(last) - int(first) < LONGEST_RANGE:
        raise InputError(
            f"{place}: {item} will not do. Give a range that rises, with at most "
            f"{LONGEST_RANGE:,} values, as in 1..20."
        )
    return range(int(first), int(last) + 1)


def overrides_of(settings: Settings | None) -> list[Override]:
    if settings is None:
        return []
    if not isinstance(settings, Mapping) or not all(
        isinstance(key, str) and key for key in settings
    ):
        raise InputError(
            'set must map dotted keys to values. Write it like {"demands.scale": 1.2}.'
        )
    return list(settings.items())


def override(tree: Any, key: str, value: Any) -> Any:
    """A copy of the tree with the value at a dotted key."""
    return _replace(tree, "", key.split("."), value, getattr(key, "place", f"set {key}"))


def _replace(node: Any, owner: str, keys: list[str], value: Any, place: str) -> Any:
    if not keys:
        return value
    key = Text(keys[0])
    key.place = place
    if isinstance(node, list | tuple):
        if not key.isdecimal() or int(key[:9]) >= len(node):
            raise InputError(f"{place}: {owner} is a list of {len(node)}. Use a position from 0.")
        items = list(node)
        items[int(key)] = _replace(node[int(key)], key, keys[1:], value, place)
        return items
    entries = Entries(node if isinstance(node, Mapping) else {})
    entries.place = getattr(node, "place", place)
    entries.places = getattr(node, "places", {}) | ({} if keys[1:] else {keys[0]: place})
    if node is not None and not isinstance(node, Mapping):
        if owner in NAMED:
            entries["name"] = node
        elif owner in ("network", "demands"):
            is_graph, is_table = hasattr(node, "is_directed"), hasattr(node, "columns")
            entries["graph" if is_graph else "table" if is_table else "file"] = node
    for rivals in RIVALS if owner in ("network", "demands") else ():
        for other in rivals - {key} if key in rivals else ():
            entries.pop(other, None)
    entries[key] = _replace(entries.get(key), key, keys[1:], value, place)
    return entries
