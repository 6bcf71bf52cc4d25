"""GraphML and GML, as the Topology Zoo, NetworkX and yEd write them. Edges may be parallel."""

import html
import re
from typing import Any
from xml.etree.ElementTree import Element

from pdrsim.formats import markup
from pdrsim.formats.graph import graph_rows
from pdrsim.formats.numbers import to_number
from pdrsim.formats.records import Rows
from pdrsim.formats.source import DEEPEST_NESTING, Source
from pdrsim.support.errors import quote

READ = (
    "graphml key id for attr.name attr.type default graph edgedefault node edge source target "
    "directed data"
)
TOKEN = re.compile(r'#[^\n]*|"[^"]*"?|[\[\]]|[^\s\[\]"]+')
STRUCTURE = ("node", "edge", "directed", "multigraph")
Pairs = list[tuple[str, Any]]


def read_graphml(source: Source) -> Rows:
    root = markup.parse(source, READ)
    graphs = root.findall("graph")
    if len(graphs) != 1:
        raise source.error(
            f"it has {len(graphs)} <graph> elements. Save the network alone, as GraphML."
        )
    if (hyperedge := root.find(".//hyperedge")) is not None:
        raise source.error(
            "it has a hyperedge, which joins any number of nodes. Replace it by ordinary edges.",
            f"hyperedge {hyperedge.get('id', 0)}",
        )
    keys = root.findall("key")
    names = {key.get("id"): key.get("attr.name") or key.get("id") for key in keys}
    defaults = {
        kind: {
            names[key.get("id")]: default
            for key in keys
            if key.get("for", "all") in (kind, "all") and (default := key.findtext("default"))
        }
        for kind in ("node", "edge")
    }

    def attributes(item: Element) -> dict[str | None, Any]:
        data = {
            names.get(d.get("key"), d.get("key")): d.text
            for d in item.findall("data")
            if not len(d)
        }
        return _drawn(item) | defaults[item.tag] | data

    for data in (*root.findall("data"), *graphs[0].findall("data")):
        source.hold(f"graph {names.get(data.get('key'), data.get('key'))}", [data.text])
    edges, one_way = [], []
    outer = graphs[0].get("edgedefault", "")
    defaults_of = {
        e: g.get("edgedefault", outer) for g in root.iter("graph") for e in g.findall("edge")
    }
    for edge in graphs[0].iter("edge"):
        usually = defaults_of.get(edge, outer).lower() == "directed"
        edges.append((edge.get("source"), edge.get("target"), attributes(edge)))
        one_way.append(edge.get("directed", str(usually)).lower() in ("true", "1"))
    nodes = [(node.get("id"), attributes(node)) for node in graphs[0].iter("node")]
    mixed = any(one_way) and not all(one_way)
    return graph_rows(source, nodes, edges, one_way if mixed else any(one_way))


def _drawn(item: Element) -> dict[str | None, Any]:
    """The label and position in yEd's drawing of a node."""
    found: dict[str | None, Any] = {}
    if (label := item.findtext("data//nodelabel")) and label.strip():
        found["label"] = label
    if (box := item.find("data//geometry")) is not None:
        found |= {"x": box.get("x"), "y": -(to_number(box.get("y")) or 0)}  # Its y points down.
    return found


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


def read_gml(source: Source) -> Rows:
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
