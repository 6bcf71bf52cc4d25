"""What GraphML, GML, node-link JSON and NetworkX share: nodes and edges with attributes."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from pdrsim.formats.headers import USUAL_NAMES
from pdrsim.formats.numbers import read_point
from pdrsim.formats.records import Rows, name_of, rows_of
from pdrsim.formats.source import Source
from pdrsim.support.errors import quote

Attributes = Mapping[Any, Any]


def graph_rows(
    source: Source,
    nodes: Iterable[tuple[Any, Attributes]],
    edges: Iterable[tuple[Any, Any, Attributes]],
    directed: bool,
    labelled: bool = True,
) -> Rows:
    """With `labelled`, labels name the vertices if all are there and no two are equal."""
    listed = [(name_of(identity), _folded(attributes)) for identity, attributes in nodes]
    names = {identity: identity for identity, _ in listed}
    if len(names) < len(listed) or "" in names:
        raise source.error("a node's id is missing or repeated. Give each an id of its own.")
    labels = [name_of(attributes.get("label")) for _, attributes in listed]
    if labelled and all(labels) and len(set(labels)) == len(labels):
        names = dict(zip(names, labels, strict=True))
    elif labelled and any(labels):
        source.notes.append("labels are missing or repeated, so ids name the vertices")

    keys = (
        [source.columns["capacity"].casefold()]
        if "capacity" in source.columns
        else USUAL_NAMES["capacity"]
    )
    records = []
    for number, (tail, head, attributes) in enumerate(edges):
        ends = [name_of(tail), name_of(head)]
        for end in ends:
            if end not in names and listed:
                raise source.error(f"no node has the id {quote(end)}. Add it.", f"edge {number}")
        first, second = (names.get(end, end) for end in ends)
        records.append((f"edge {number}", first, second, _first(_folded(attributes), keys)))
    rows = rows_of(source, "capacity", records)
    rows.vertices, rows.links = list(names.values()), "directed" if directed else "duplex"
    for identity, attributes in listed:
        if point := _position(attributes):
            rows.positions[names[identity]] = point
    return rows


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
    return read_point(_first(attributes, USUAL_NAMES["x"]), _first(attributes, USUAL_NAMES["y"]))


def read_networkx(source: Source, graph: Any) -> Rows:
    nodes, edges = graph.nodes(data=True), graph.edges(data=True)
    return graph_rows(source, nodes, edges, graph.is_directed(), labelled=False)
