"""What GraphML, GML, node-link JSON and NetworkX share: nodes and edges with attributes."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from pdrsim.formats.links import describe_links
from pdrsim.formats.names import Directory, name_of, whole_id
from pdrsim.formats.numbers import read_points
from pdrsim.formats.records import BOTH, FORWARD, Rows
from pdrsim.formats.source import Source
from pdrsim.formats.table.columns import Columns, Headings
from pdrsim.formats.table.headings import AXES, end_pairs
from pdrsim.formats.table.nodes import by_vertex
from pdrsim.formats.uses import usable_links
from pdrsim.support.errors import quote, suggest

Attributes = Mapping[Any, Any]
CREATOR = ("Creator", "creator")
# The Internet Topology Zoo describes each network by these, and gives each speed in two ways.
ZOO_RECORDS = re.compile(r"graph .*|node (internal|hyperedge)|link(speed|note|label|type)", re.I)
POSITIONS = ("pos", "graphics", *AXES["x"], *AXES["y"])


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
    listed = [(name_of(identity), _folded(attributes)) for identity, attributes in nodes]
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
    describe_links(rows, columns, columns.headings.only("capacity", _capacities(columns)))
    if rows.links == "duplex" and "direction" in source.used:
        _turn_one_way_links(rows, columns, dict(zip(ids, rows.vertices, strict=True)))
    if directed is None and rows.ways is None:
        rows.ways = np.full(len(rows.values), BOTH)
    return rows


def _describe_nodes(
    source: Source, rows: Rows, nodes: list[tuple[Any, Attributes]], namings: set[str]
) -> None:
    folded = [_folded(attributes) for _, attributes in nodes]
    rows.positions = read_points(
        (n, *_position(a)) for n, a in zip(rows.vertices, folded, strict=True)
    )
    asked = {name.casefold() for name in source.node_columns}
    if asked & {key for attributes in folded for key in attributes}:
        table = attribute_columns(source, folded, lambda n: source.place(f"node {nodes[n][0]}"))
        rows.node_columns = by_vertex(table, rows.vertices)
    read = {"id", *asked, *namings, *(POSITIONS if rows.positions else ())}
    for key in {key: None for _, found in nodes for key in found}:
        if str(key).casefold() not in read:
            source.hold(f"node {key}", (found.get(key) for _, found in nodes))
    if any(source.held.get(f"graph {key}") == ["Topology Zoo Toolset"] for key in CREATOR):
        source.harmless.update(name for name in source.held if ZOO_RECORDS.fullmatch(name))


def _turn_one_way_links(rows: Rows, columns: Columns, names: Mapping[str, str]) -> None:
    """An undirected graph keeps an edge's ends in any order, so OSMnx adds from and to."""
    headings, source = columns.headings, columns.headings.source
    if rows.ways is None or (rows.ways == BOTH).all():
        return
    for pair in end_pairs(headings.names)[0][:1]:
        tails, heads = ([names.get(whole_id(name_of(c))) for c in columns.cells(n)] for n in pair)
        ends = list(zip(rows.sources, rows.targets, tails, heads, strict=True))
        is_named = np.array([{a, b} == {tail, head} for a, b, tail, head in ends])
        if is_named[rows.ways != BOTH].all():
            rows.ways = rows.ways * np.array([1 if a == tail else -1 for a, _, tail, _ in ends])
            source.take(*(headings.names[n] for n in pair))
            return
    if source.links is None:
        source.doubt(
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
    if stated and stated.casefold() == "id":
        return {"id": ids}
    namings = {}
    for key in [stated.casefold()] if stated else ("label", "name"):
        names = [name_of(attributes.get(key)) for _, attributes in listed]
        if all(names) and len(set(names)) == len(names):
            namings[key] = names
        elif stated:
            keys = {key for _, attributes in listed for key in attributes}
            raise source.error(
                f"columns.vertex is {quote(stated)}, but not every node has one of its own. "
                f"{suggest(stated, ['id', *sorted(keys - {key})])}"
            )
        elif labelled and key == "label" and any(names):
            source.notes.append("labels are missing or repeated, so they name no vertex")
    if stated:
        return namings
    # Where ids only count the nodes, a name that is also another node's id must mean the name.
    counting = ids == [str(number) for number in range(len(ids))]
    clash = counting and bool(set(namings.get("name", ())) & set(ids))
    first = "label" if "label" in namings else "name" if clash else "id"
    namings = {"id": ids, **namings}
    first = first if labelled else "id"
    return {first: namings[first]} | {k: v for k, v in namings.items() if v != namings[first]}


def attribute_columns(source: Source, edges: Sequence[Attributes], place: Any) -> Columns:
    edges = [{str(key).casefold(): (str(key), value) for key, value in e.items()} for e in edges]
    keys = {folded: key for edge in edges for folded, (key, value) in edge.items() if _has(value)}
    order = list(keys)

    def cells(column: int) -> list[Any]:
        return [edge.get(order[column], (None, None))[1] for edge in edges]

    return Columns(Headings(source, list(keys.values()), noun="attribute"), cells, place)


def _has(value: Any) -> bool:
    return value is not None and not (isinstance(value, float | np.floating) and math.isnan(value))


def _capacities(columns: Columns) -> list[int]:
    """Two attributes with the same values are one."""
    found = columns.headings.amounts("capacity")
    return [
        n for n in found if n == found[0] or list(columns.words(n)) != list(columns.words(found[0]))
    ]


def _folded(attributes: Attributes) -> dict[str, Any]:
    return {str(key).casefold(): value for key, value in attributes.items()}


def _first(attributes: Attributes, keys: Iterable[str]) -> Any:
    return next((attributes[key] for key in keys if attributes.get(key) is not None), None)


def _position(attributes: Attributes) -> tuple[Any, Any]:
    pair = attributes.get("pos")
    if isinstance(pair, list | tuple | np.ndarray) and len(pair) > 1:
        return pair[0], pair[1]
    if isinstance(drawn := attributes.get("graphics"), Mapping):
        attributes = {**_folded(drawn), **attributes}
    return _first(attributes, AXES["x"]), _first(attributes, AXES["y"])


def read_networkx(source: Source, graph: Any) -> Rows:
    nodes, edges = graph.nodes(data=True), list(graph.edges(data=True))
    for key, value in graph.graph.items():
        source.hold(f"graph {key}", [value])
    return graph_rows(source, nodes, edges, graph.is_directed(), labelled=False)
