"""Nodes and edges with attributes, from GraphML, GML or NetworkX. JSON's end up here too."""

import html
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from pdrsim.inputs.formats import markup
from pdrsim.inputs.formats.links import describe_links
from pdrsim.inputs.formats.names import Directory, name_of, whole_id
from pdrsim.inputs.formats.nodes import by_vertex
from pdrsim.inputs.formats.numbers import read_points, to_number
from pdrsim.inputs.formats.records import BOTH, FORWARD, Rows
from pdrsim.inputs.formats.source import DEEPEST_NESTING, Source
from pdrsim.inputs.formats.status import usable_links
from pdrsim.inputs.formats.table.columns import Columns
from pdrsim.inputs.formats.table.headings import AXES, end_pairs
from pdrsim.support.errors import quote, suggest

Attributes = Mapping[Any, Any]
CREATOR = ("Creator", "creator")
# The Internet Topology Zoo describes each network by these, and gives each speed in two ways.
ZOO_RECORDS = re.compile(r"graph .*|node (internal|hyperedge)|link(speed|note|label|type)", re.I)
POSITIONS = ("pos", "graphics", *AXES["x"], *AXES["y"])
READ = (
    "graphml key id for attr.name attr.type default graph edgedefault node edge source target "
    "directed data"
)
TOKEN = re.compile(r'#[^\n]*|"[^"]*"?|[\[\]]|[^\s\[\]"]+')
STRUCTURE = ("node", "edge", "directed", "multigraph")
Pairs = list[tuple[str, Any]]


def graph_rows(
    source: Source,
    nodes: Iterable[tuple[Any, Attributes]],
    edges: Sequence[tuple[Any, Any, Attributes]],
    directed: bool | Sequence[bool] | None,
    labelled: bool = True,
) -> Rows:
    """`directed` may be given for each edge, and is None if the file does not say.

    With `labelled`, ids are the file's own bookkeeping, so labels name the vertices if they can.
    """
    nodes = list(nodes)
    listed = [(name_of(identity), folded(attributes)) for identity, attributes in nodes]
    ids = [identity for identity, _ in listed]
    if len(set(ids)) < len(ids) or "" in ids:
        raise source.error("a node's id is missing or repeated. Give each an id of its own.")
    namings = _namings(source, listed, labelled)
    chosen, directory = next(iter(namings)), Directory(ids)
    names = namings.pop(chosen)

    def end(number: int, side: int) -> str:
        name = name_of(edges[number][side])
        if (found := directory.find(name)) is None and listed:
            raise source.error(f"no node has the id {quote(name)}. Add it.", f"edge {number}")
        return name if found is None else names[found]

    def place(index: int) -> str:
        return source.place(f"edge {index}")

    sources, targets = ([end(number, side) for number in range(len(edges))] for side in (0, 1))
    rows = Rows(sources, targets, np.full(len(edges), np.nan), place, names, namings)
    if listed and (namings or chosen != "id"):
        source.used["vertex"] = chosen
    rows = _describe_edges(source, rows, [attributes for *_, attributes in edges], directed, ids)
    _describe_nodes(source, rows, nodes, {chosen, *namings})
    return rows


def _describe_edges(
    source: Source,
    rows: Rows,
    edges: list[Attributes],
    directed: bool | Sequence[bool] | None,
    ids: list[str],
) -> Rows:
    if isinstance(directed, bool):
        rows.links = "directed" if directed else "duplex"
    elif directed is not None:
        rows.links, rows.ways = "directed", np.where(directed, FORWARD, BOTH)
    (columns := attribute_columns(source, edges, rows.place)).hold_all()
    rows, columns = usable_links(rows, columns, {})
    capacity = columns.only("capacity", columns.different(columns.amounts("capacity")))
    describe_links(rows, columns, capacity)
    if rows.links == "duplex" and "direction" in source.used:
        _turn_one_way_links(rows, columns, dict(zip(ids, rows.vertices, strict=True)))
    if directed is None and rows.ways is None:
        rows.ways = np.full(len(rows.values), BOTH)
    return rows


def _describe_nodes(
    source: Source, rows: Rows, nodes: list[tuple[Any, Attributes]], namings: set[str]
) -> None:
    own = [folded(attributes) for _, attributes in nodes]
    rows.positions = read_points(
        (n, *_position(a)) for n, a in zip(rows.vertices, own, strict=True)
    )
    asked = {name.casefold() for name in source.node_columns}
    if asked & {key for attributes in own for key in attributes}:
        table = attribute_columns(source, own, lambda n: source.place(f"node {nodes[n][0]}"))
        rows.node_columns = by_vertex(table, rows.vertices)
    read = {"id", *asked, *namings, *(POSITIONS if rows.positions else ())}
    for key in {key: None for _, found in nodes for key in found}:
        if str(key).casefold() not in read:
            source.hold(f"node {key}", (found.get(key) for _, found in nodes))
    if any(source.held.get(f"graph {key}") == ["Topology Zoo Toolset"] for key in CREATOR):
        source.harmless.update(name for name in source.held if ZOO_RECORDS.fullmatch(name))


def _turn_one_way_links(rows: Rows, columns: Columns, names: Mapping[str, str]) -> None:
    """An undirected graph keeps an edge's ends in any order, so OSMnx adds from and to."""
    if rows.ways is None or (rows.ways == BOTH).all():
        return
    for pair in end_pairs(columns.names)[0][:1]:
        tails, heads = ([names.get(whole_id(name_of(c))) for c in columns.cells(n)] for n in pair)
        ends = list(zip(rows.sources, rows.targets, tails, heads, strict=True))
        is_named = np.array([{a, b} == {tail, head} for a, b, tail, head in ends])
        if is_named[rows.ways != BOTH].all():
            rows.ways = rows.ways * np.array([1 if a == tail else -1 for a, _, tail, _ in ends])
            columns.source.take(*(columns.names[n] for n in pair))
            return
    if columns.source.links is None:
        columns.source.doubt(
            "it has one-way links, but an undirected graph keeps their ends in no certain order. "
            "Give each edge the attributes from and to, or save it as a directed graph.",
            {"If each runs from its source to its target": {"links": "directed"}},
        )


def _namings(
    source: Source, listed: list[tuple[str, dict[str, Any]]], labelled: bool
) -> dict[str, list[str]]:
    """The attributes that could name the vertices. The first does, unless the demands differ."""
    ids, stated = [identity for identity, _ in listed], source.columns.get("vertex")
    source.heeded.add("columns.vertex")
    keys = [stated.casefold()] if stated else ["label", "name"]
    found = {key: [name_of(own.get(key)) for _, own in listed] for key in keys} | {"id": ids}
    unique = {key: names for key, names in found.items() if len(set(names) - {""}) == len(ids)}
    if not stated:
        if labelled and "label" not in unique and any(found["label"]):
            source.notes.append("labels are missing or repeated, so they name no vertex")
        return _in_order(unique, labelled)
    if keys[0] not in unique:
        others = {key for _, attributes in listed for key in attributes} - {keys[0], "id"}
        raise source.error(
            f"columns.vertex is {quote(stated)}, but not every node has one of its own. "
            f"{suggest(stated, ['id', *sorted(others)])}"
        )
    return {keys[0]: unique[keys[0]]}


def _in_order(namings: dict[str, list[str]], labelled: bool) -> dict[str, list[str]]:
    first, ids = "id", namings["id"]
    are_counted = ids == list(map(str, range(len(ids))))
    if labelled and "label" in namings:
        first = "label"
    elif labelled and are_counted and set(namings.get("name", ())) & set(ids):
        first = "name"  # A name that is also another node's number must mean the name.
    others = {
        key: names for key, names in ({"id": ids} | namings).items() if names != namings[first]
    }
    return {first: namings[first]} | others


def attribute_columns(source: Source, edges: Sequence[Attributes], place: Any) -> Columns:
    edges = [{str(key).casefold(): (str(key), value) for key, value in e.items()} for e in edges]
    keys = {own: key for edge in edges for own, (key, value) in edge.items() if _has(value)}
    order = list(keys)

    def cells(column: int) -> list[Any]:
        return [edge.get(order[column], (None, None))[1] for edge in edges]

    return Columns(source, list(keys.values()), noun="attribute", cells=cells, place=place)


def _has(value: Any) -> bool:
    return value is not None and not (isinstance(value, float | np.floating) and math.isnan(value))


def folded(attributes: Attributes) -> dict[str, Any]:
    return {str(key).casefold(): value for key, value in attributes.items()}


def first_of(attributes: Attributes, keys: Iterable[str]) -> Any:
    return next((attributes[key] for key in keys if attributes.get(key) is not None), None)


def _position(attributes: Attributes) -> tuple[Any, Any]:
    pair = attributes.get("pos")
    if isinstance(pair, list | tuple | np.ndarray) and len(pair) > 1:
        return pair[0], pair[1]
    if isinstance(drawn := attributes.get("graphics"), Mapping):
        attributes = {**folded(drawn), **attributes}
    return first_of(attributes, AXES["x"]), first_of(attributes, AXES["y"])


def read_networkx(source: Source, graph: Any) -> Rows:
    nodes, edges = graph.nodes(data=True), list(graph.edges(data=True))
    for key, value in graph.graph.items():
        source.hold(f"graph {key}", [value])
    return graph_rows(source, nodes, edges, graph.is_directed(), labelled=False)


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
        # A drawing's y points down.
        found |= {"x": box.get("x"), "y": -(to_number(box.get("y")) or 0)}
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
