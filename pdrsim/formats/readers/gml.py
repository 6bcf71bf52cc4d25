"""The Graph Modelling Language. Parallel edges need no multigraph flag."""

import html
import re
from typing import Any

from pdrsim.formats.graph import graph_rows
from pdrsim.formats.records import Rows
from pdrsim.formats.source import DEEPEST_NESTING, Source
from pdrsim.support.errors import quote

TOKEN = re.compile(r'#[^\n]*|"[^"]*"?|[\[\]]|[^\s\[\]"]+')
STRUCTURE = ("node", "edge", "directed", "multigraph")
Pairs = list[tuple[str, Any]]


def recognises(start: str) -> bool:
    return bool(re.search(r"^[ \t]*graph\s*\[", start, re.I | re.M))


def _parse(source: Source) -> Pairs:
    stack: list[Pairs] = [[]]
    key = ""
    for match in TOKEN.finditer(source.text):
        token = match[0]
        if token[0] == "#":
            continue
        if key and token == "[" and len(stack) <= DEEPEST_NESTING:
            stack[-1].append((key, inner := []))  # type: ignore[var-annotated]
            stack.append(inner)
        elif key and token not in "[]" and token.count('"') != 1:
            stack[-1].append((key, html.unescape(token[1:-1][:4000]) if token[0] == '"' else token))
        elif not key and token == "]" and len(stack) > 1:
            stack.pop()
        elif not key and token[0].isalpha():
            key = token.lower()
            continue
        else:
            line = source.text.count("\n", 0, match.start()) + 1
            raise source.error(
                f"{quote(token)} is out of place. Write keys and values in turn, with brackets "
                f"that match and nest at most {DEEPEST_NESTING} deep.",
                line,
            )
        key = ""
    if key or len(stack) > 1:
        raise source.error("it ends inside a bracket. Is the file cut short?")
    return stack[0]


def _blocks(pairs: Pairs, name: str) -> list[Pairs]:
    return [value for key, value in pairs if key == name and isinstance(value, list)]


def _attributes(pairs: Pairs) -> dict[str, Any]:
    """A key with several values keeps them all, so that none is taken for the only one."""
    found: dict[str, Any] = {}
    for key, value in pairs:
        value = dict(value) if isinstance(value, list) else value
        found[key] = value if found.get(key, value) == value else [found[key], value]
    return found


def read_links(source: Source) -> Rows:
    graphs = _blocks(whole := _parse(source), "graph")
    if len(graphs) != 1:
        raise source.error(f"it has {len(graphs)} graph [ ] blocks. Give exactly one.")
    for prefix, pairs, read in (("", whole, ("graph",)), ("graph ", graphs[0], STRUCTURE)):
        for key, value in (pair for pair in pairs if pair[0] not in read):
            source.hold(prefix + key, [dict(value) if isinstance(value, list) else value])
    nodes, edges = (list(map(_attributes, _blocks(graphs[0], name))) for name in ("node", "edge"))
    return graph_rows(
        source,
        [(node.get("id"), node) for node in nodes],
        [(edge.pop("source", None), edge.pop("target", None), edge) for edge in edges],
        directed=str(dict(graphs[0]).get("directed")).lower() in ("1", "true"),
    )
