"""YAML as lists, dicts and text that remembers its place.

Nothing is given a type here, so a vertex called 07 or NO stays as typed, and no tag builds objects.
"""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import YAMLError

from pdrsim.inputs.formats.source import DEEPEST_NESTING
from pdrsim.support.errors import InputError, quote

MOST_ALIASED = 1_000_000  # Values that aliases may stand for, in all.
MOST_MENDS = 20


class Text(str):
    place = ""
    plain = True  # Without quotation marks, so it may mean a number, true, false or null.
    raw = ""  # As typed between double quotation marks, where a path's backslashes survive.


class Items(list[Any]):
    place = ""


class Entries(dict[str, Any]):
    place = ""
    places: Mapping[str, str] = {}  # The keys that an override has set have places of their own.


def parse_yaml(text: str, name: str, numbered: bool = True) -> Any:
    for _ in range(MOST_MENDS):
        builder = _Builder(text, name, numbered)
        try:
            return builder.document(YAML(typ="safe", pure=True).parse(text))
        except InputError:
            raise
        except (YAMLError, ValueError, OverflowError, AssertionError) as error:
            failure = error
        line = getattr(getattr(failure, "problem_mark", None), "line", None)
        if line is None or "escape" not in str(failure):
            break
        lines = text.split("\n")  # A Windows path between double quotation marks.
        lines[line] = re.sub(r"\\+", "/", lines[line])
        text = "\n".join(lines)
    cause = getattr(failure, "problem", None) or str(failure).split("\n")[0]
    if opened := getattr(failure, "context_mark", None):
        cause += f", after what starts on line {opened.line + 1}" if numbered else ""
    raise InputError(
        f"{builder.place(line)}: this is not valid YAML: {cause}. "
        "Check the brackets and quotation marks, and indent with spaces."
    )


class _Builder:
    def __init__(self, text: str, name: str, numbered: bool) -> None:
        self._text, self._name, self._numbered = text, name, numbered
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._count = self._aliased = 0

    def place(self, line: int | None) -> str:
        return (
            f"{self._name}, line {line + 1}" if self._numbered and line is not None else self._name
        )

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
        if event.tag and not re.search(
            r"(:|^!!)(str|int|float|bool|null|seq|map)$", str(event.tag)
        ):
            raise self._error(event, f"the tag {quote(event.tag)} is not read. Remove it.")
        before, self._count = self._count, self._count + 1
        node: Any
        if isinstance(event, events.ScalarEvent):
            node = Text(event.value)
            node.plain = not event.style
            if event.style == '"':
                node.raw = self._text[event.start_mark.index + 1 : event.end_mark.index - 1]
        elif isinstance(event, events.SequenceStartEvent):
            node = Items(self._node(child, depth + 1) for child in self._children())
        else:
            node = self._entries(depth)
        node.place = self.place(event.start_mark.line)
        if event.anchor:
            self._anchors[event.anchor] = node, self._count - before
        return node

    def _children(self) -> Iterator[Any]:
        while not isinstance(event := next(self._stream), events.CollectionEndEvent):
            yield event

    def _entries(self, depth: int) -> Entries:
        entries = Entries()
        for event in self._children():
            key, value = self._node(event, depth + 1), self._node(next(self._stream), depth + 1)
            if not isinstance(key, str):
                raise self._error(event, "a key must be a word. Check the colons and brackets.")
            if key in entries:
                raise self._error(event, f"the key {quote(key)} is repeated. Keep only one.")
            entries[key] = value
        merged = entries.pop("<<", [])
        for other in merged if isinstance(merged, list) else [merged]:
            entries.update(
                {k: v for k, v in other.items() if k not in entries}
                if isinstance(other, dict)
                else {"<<": other}
            )
        return entries

    def _alias(self, event: Any) -> Any:
        if event.anchor not in self._anchors:
            raise self._error(
                event,
                f"*{event.anchor} has no anchor before it. Put the name in quotation marks, or "
                "define it.",
            )
        node, size = self._anchors[event.anchor]
        self._count, self._aliased = self._count + size, self._aliased + size
        if self._aliased > MOST_ALIASED:
            raise self._error(event, f"aliases expand to over {MOST_ALIASED:,} values. Use fewer.")
        return node
