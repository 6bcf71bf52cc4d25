"""What GraphML, GML, node-link JSON and NetworkX share: nodes and edges with attributes."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from pdrsim.formats.links import describe_links
from pdrsim.formats.names import Directory, name_of, whole_id
from pdrsim.formats.numbers import read_point, to_number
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
    if isinstance(directed, bool):
        rows.links = "directed" if directed else "duplex"
    elif directed is not None:
        rows.links, rows.ways = "directed", np.where(directed, FORWARD, BOTH)
    columns = attribute_columns(source, [attributes for *_, attributes in edges], place)
    columns.hold_all()
    rows, columns = usable_links(rows, columns, {})
    describe_links(rows, columns, _capacity(columns))
    if rows.links == "duplex" and "direction" in source.used:
        _turn_one_way_links(rows, columns, dict(zip(ids, names, strict=True)))
    if directed is None and rows.ways is None:
        rows.ways = np.full(len(rows.values), BOTH)
    for name, (_, attributes) in zip(names, listed, strict=True):
        if point := _position(attributes):
            rows.positions[name] = point
    asked = {name.casefold() for name in source.node_columns}
    if asked & {key for _, attributes in listed for key in attributes}:
        table = attribute_columns(
            source, [a for _, a in listed], lambda n: source.place(f"node {ids[n]}")
        )
        rows.node_columns = by_vertex(table, names)
    read = {"id", *asked, chosen, *namings, *(POSITIONS if rows.positions else ())}
    for key in {key: None for _, found in nodes for key in found}:
        if str(key).casefold() not in read:
            source.hold(f"node {key}", (found.get(key) for _, found in nodes))
    if any(source.held.get(f"graph {key}") == ["Topology Zoo Toolset"] for key in CREATOR):
        source.harmless.update(name for name in source.held if ZOO_RECORDS.fullmatch(name))
    return rows


def _turn_one_way_links(rows: Rows, columns: Columns, names: Mapping[str, str]) -> None:
    """An undirected graph keeps an edge's ends in any order, so OSMnx adds from and to."""
    headings, source = columns.headings, columns.headings.source
    if rows.ways is None or (rows.ways == BOTH).all():
        return
    for pair in end_pairs(headings.names)[0][:1]:
        tails, heads = ([names.get(whole_id(name_of(c))) for c in columns.cells(n)] for n in pair)
        ends = list(zip(rows.sources, rows.targets, tails, heads, strict=True))
        if all(
            {a, b} == {tail, head}
            for (a, b, tail, head), way in zip(ends, rows.ways, strict=True)
            if way != BOTH
        ):
            rows.ways = rows.ways * np.array([1 if a == tail else -1 for a, _, tail, _ in ends])
            headings.use("source", pair[0])
            headings.use("target", pair[1])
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
        values = (edge.get(order[column], (None, None))[1] for edge in edges)
        return list(values)

    return Columns(Headings(source, list(keys.values()), noun="attribute"), cells, place)


def _has(value: Any) -> bool:
    return value is not None and not (isinstance(value, float | np.floating) and math.isnan(value))


def _capacity(columns: Columns) -> int | None:
    """Two attributes leave no doubt if they agree wherever an edge has both."""
    headings, cells = columns.headings, columns.cells
    if not headings.names and not headings.source.columns.get("capacity"):
        return None
    found = headings.amounts("capacity")
    if len(found) < 2 or "capacity" in headings.source.columns:
        return headings.only("capacity", found)
    given = [[c for c in row if _has(c)] for row in zip(*map(cells, found), strict=True)]
    if any(len(set(map(to_number, values))) > 1 for values in given):
        return headings.only("capacity", found)
    merged = [values[0] if values else None for values in given]
    columns.cells = lambda column: merged if column == found[0] else cells(column)
    headings.use("capacity too", found[1])
    return found[0]


def _folded(attributes: Attributes) -> dict[str, Any]:
    return {str(key).casefold(): value for key, value in attributes.items()}


def _first(attributes: Attributes, keys: Iterable[str]) -> Any:
    return next((attributes[key] for key in keys if attributes.get(key) is not None), None)


def _position(attributes: Attributes) -> tuple[float, float] | None:
    pair = attributes.get("pos")
    if isinstance(pair, list | tuple | np.ndarray) and len(pair) > 1:
        return read_point(pair[0], pair[1])
    if isinstance(drawn := attributes.get("graphics"), Mapping):
        attributes = {**_folded(drawn), **attributes}
    return read_point(_first(attributes, AXES["x"]), _first(attributes, AXES["y"]))


def read_networkx(source: Source, graph: Any) -> Rows:
    nodes, edges = graph.nodes(data=True), list(graph.edges(data=True))
    for key, value in graph.graph.items():
        source.hold(f"graph {key}", [value])
    return graph_rows(source, nodes, edges, graph.is_directed(), labelled=False)
