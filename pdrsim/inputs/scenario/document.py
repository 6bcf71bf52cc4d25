"""A scenario as written: its YAML, and the changes that --set and --vary make to it.

Text remembers its place, for messages. Nothing is given a type here, so a vertex called 07 or NO
stays as typed, and no tag builds objects.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import YAMLError

from pdrsim.inputs.formats.files import DEEPEST_NESTING
from pdrsim.support.errors import InputError
from pdrsim.support.wording import quote

Override = tuple[str, Any]
Settings = Mapping[str, Any]  # By dotted key.

MOST_ALIASED = 1_000_000  # Values that aliases may stand for, in all.
MOST_MENDS = 20  # Lines with a Windows path between double quotation marks.
PLAIN_TAG = re.compile(r"(:|^!!)(str|int|float|bool|null|seq|map)$")
# Under these keys, a bare word is short for {name: word}.
NAMED = ("rule", "height", "congestion", "delay", "generator")
# A key that is set takes the place of the others in its group.
RIVALS = {"file", "edges", "list", "generator", "graph", "table", "array"}, {"scale", "of_limit"}
RANGE, WHOLE = re.compile(r"(-?\d[\d.]*?) *\.\. *(-?\d[\d.]*)"), re.compile(r"-?\d{1,18}")
LONGEST_RANGE = 100_000


class YamlText(str):
    place = ""
    plain = True  # Without quotation marks, so the text may mean a number, true, false or null.
    raw = ""  # As typed between double quotation marks, where a path's backslashes survive.


class YamlList(list[Any]):
    place = ""


class YamlMapping(dict[str, Any]):
    place = ""
    places: Mapping[str, str] = {}  # The keys that an override has set have places of their own.


def parse_yaml(text: str, name: str, numbered: bool = True) -> Any:
    for _ in range(MOST_MENDS):
        builder = _TreeBuilder(text, name, numbered)
        try:
            return builder.document(YAML(typ="safe", pure=True).parse(text))
        except InputError:
            raise
        except (YAMLError, ValueError, OverflowError, AssertionError) as error:
            failure = error
        line = getattr(getattr(failure, "problem_mark", None), "line", None)
        if line is None or "escape" not in str(failure):
            break
        lines = text.split("\n")  # The backslashes of a Windows path are no escapes.
        lines[line] = re.sub(r"\\+", "/", lines[line])
        text = "\n".join(lines)
    cause = getattr(failure, "problem", None) or str(failure).split("\n")[0]
    if opened := getattr(failure, "context_mark", None):
        cause += f", after what starts on line {opened.line + 1}" if numbered else ""
    raise InputError(
        f"{builder.place(line)}: this is not valid YAML: {cause}. "
        "Check the brackets and quotation marks, and indent with spaces."
    )


class _TreeBuilder:
    def __init__(self, text: str, name: str, numbered: bool) -> None:
        self._text, self._name, self._numbered = text, name, numbered
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._count = self._aliased = 0

    def place(self, line: int | None) -> str:
        if line is None or not self._numbered:
            return self._name
        return f"{self._name}, line {line + 1}"

    def document(self, stream: Iterator[Any]) -> Any:
        self._stream, found = stream, []
        for event in stream:
            if isinstance(event, events.NodeEvent):
                found.append((self._node(event, 0), event))
        found = [pair for pair in found if pair[0] != ""]
        if len(found) > 1:
            raise self._error(found[1][1], "a second YAML document starts here. Keep only one.")
        return found[0][0] if found else None

    def _error(self, event: Any, message: str) -> InputError:
        return InputError(f"{self.place(event.start_mark.line)}: {message}")

    def _node(self, event: Any, depth: int) -> Any:
        if depth > DEEPEST_NESTING:
            raise self._error(event, f"this nests more than {DEEPEST_NESTING} deep. Flatten it.")
        if isinstance(event, events.AliasEvent):
            return self._alias(event)
        if event.tag and not PLAIN_TAG.search(str(event.tag)):
            raise self._error(event, f"the tag {quote(event.tag)} is not read. Remove it.")
        before, self._count = self._count, self._count + 1
        node: Any
        if isinstance(event, events.ScalarEvent):
            node = YamlText(event.value)
            node.plain = not event.style
            if event.style == '"':
                node.raw = self._text[event.start_mark.index + 1 : event.end_mark.index - 1]
        elif isinstance(event, events.SequenceStartEvent):
            node = YamlList(self._node(child, depth + 1) for child in self._children())
        else:
            node = self._entries(depth)
        node.place = self.place(event.start_mark.line)
        if event.anchor:
            self._anchors[event.anchor] = node, self._count - before
        return node

    def _children(self) -> Iterator[Any]:
        while not isinstance(event := next(self._stream), events.CollectionEndEvent):
            yield event

    def _entries(self, depth: int) -> YamlMapping:
        entries = YamlMapping()
        for event in self._children():
            key, value = self._node(event, depth + 1), self._node(next(self._stream), depth + 1)
            if not isinstance(key, str):
                raise self._error(event, "a key must be a word. Check the colons and brackets.")
            if key in entries:
                raise self._error(event, f"the key {quote(key)} is repeated. Keep only one.")
            entries[key] = value
        merged = entries.pop("<<", [])
        for other in merged if isinstance(merged, list) else [merged]:
            for key, value in other.items() if isinstance(other, dict) else [("<<", other)]:
                entries.setdefault(key, value)
        return entries

    def _alias(self, event: Any) -> Any:
        if event.anchor not in self._anchors:
            remedy = "Put the name in quotation marks, or define it."
            raise self._error(event, f"*{event.anchor} has no anchor before it. {remedy}")
        node, size = self._anchors[event.anchor]
        self._count, self._aliased = self._count + size, self._aliased + size
        if self._aliased > MOST_ALIASED:
            raise self._error(event, f"aliases expand to over {MOST_ALIASED:,} values. Use fewer.")
        return node


def parse_setting(setting: str, flag: str = "--set") -> Override:
    """With --vary, the value is a list without its brackets."""
    key, equals, value = setting.partition("=")
    if not equals or not all(key.strip().split(".")) or not value.strip():
        example = "demands.scale=1.2" if flag == "--set" else "demands.scale=1,1.2"
        raise InputError(
            f"{flag} {quote(setting)} is not KEY=VALUE. Write it like {flag} {example}."
        )
    name = YamlText(key.strip())
    name.place = f"{flag} {key}"
    if flag == "--set":
        return name, parse_yaml(value, name.place, numbered=False)
    items = parse_yaml(f"[{value}]", name.place, numbered=False)
    return name, [value for item in items for value in _spelled_out(item, name.place)]


def _spelled_out(item: Any, place: str) -> Sequence[Any]:
    """A range such as 1..20 has both its ends in it."""
    if not (isinstance(item, YamlText) and item.plain and (ends := RANGE.fullmatch(item))):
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
    if not isinstance(settings, Mapping) or not all(isinstance(k, str) and k for k in settings):
        raise InputError('set must map dotted keys to values, as in {"demands.scale": 1.2}.')
    return list(settings.items())


def override(tree: Any, key: str, value: Any, place: str = "") -> Any:
    """A copy of the tree with the value at a dotted key. `place` is where the change was asked."""
    return _replace(tree, "", key.split("."), value, place or getattr(key, "place", f"set {key}"))


def _replace(node: Any, owner: str, keys: list[str], value: Any, place: str) -> Any:
    if not keys:
        return value
    key = YamlText(keys[0])
    key.place = place
    if isinstance(node, list | tuple):
        if not key.isdecimal() or int(key[:9]) >= len(node):
            raise InputError(f"{place}: {owner} is a list of {len(node)}. Use a position from 0.")
        items = list(node)
        items[int(key)] = _replace(node[int(key)], key, keys[1:], value, place)
        return items
    entries = YamlMapping(_as_mapping(node, owner))
    entries.place = getattr(node, "place", place)
    entries.places = getattr(node, "places", {}) | ({} if keys[1:] else {keys[0]: place})
    for rivals in RIVALS:
        if owner in ("network", "demands") and key in rivals:
            for other in rivals - {key}:
                entries.pop(other, None)
    entries[key] = _replace(entries.get(key), key, keys[1:], value, place)
    return entries


def _as_mapping(node: Any, owner: str) -> Mapping[str, Any]:
    """A name, a path, a graph or a table may stand alone for a mapping with that one key."""
    if isinstance(node, Mapping):
        return node
    if node is None or owner not in (*NAMED, "network", "demands"):
        return {}
    if owner in NAMED:
        return {"name": node}
    if hasattr(node, "is_directed"):
        return {"graph": node}
    return {"table" if hasattr(node, "columns") else "file": node}
