"""Node-link JSON, as NetworkX, D3 and TopoHub write it."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pdrsim.formats.graph import attribute_columns, graph_rows
from pdrsim.formats.names import name_of
from pdrsim.formats.records import Known, Rows, misplaced, rows_of
from pdrsim.formats.repeats import check_demands
from pdrsim.formats.source import Source
from pdrsim.formats.status import keep_in_service
from pdrsim.formats.table.headings import end_pairs
from pdrsim.support.errors import quote

ENDS = ("source", "target", "from", "to")
DEMAND_KEYS = ("demands", "demand", "traffic", "commodities")
PARTS = ("nodes", "links", "edges", "directed", "multigraph", *DEMAND_KEYS)


class Record(dict[str, Any]):
    """An object, with its keys in small letters."""

    __slots__ = ("pairs",)
    pairs: list[tuple[str, Any]]  # As they were written.


def recognises(start: str) -> bool:
    return start.lstrip().startswith("{")


def _parse(source: Source) -> Any:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        record = Record((key.strip().casefold(), value) for key, value in pairs)
        record.pairs = pairs
        return record

    try:
        data = json.loads(source.text, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        raise source.error(f"the JSON is broken ({error.msg}). Repair it.", error.lineno) from None
    except (RecursionError, ValueError):
        raise source.error(
            "the JSON nests too deep or has an endless number. Simplify it."
        ) from None
    return data


def read_links(source: Source) -> Rows:
    data = _record(source, _parse(source))
    if data.get("links") and data.get("edges"):
        raise source.error('it has both "links" and "edges". Keep only one list.')
    if data.get("hyperedges") or data.get("graphs"):
        raise source.error('it has "hyperedges" or several "graphs". Give one ordinary graph.')
    links, nodes = data.get("links") or data.get("edges", data.get("links")), data.get("nodes", [])
    if links is None and set(DEMAND_KEYS) & set(data):
        raise misplaced(source, "demands")
    if not isinstance(links, list) or not isinstance(nodes, list):
        raise source.error('it lacks a list of "nodes", or of "links" or "edges". Add them.')
    directed = {"true": True, "1": True, "false": False, "0": False, "none": None}
    if (stated := str(data.get("directed")).lower()) not in directed:
        raise source.error('"directed" is neither true nor false. Choose one.')
    nodes = [_record(source, node) if isinstance(node, dict) else {"id": node} for node in nodes]
    ids = [node.get("id", node.get("name", node.get("label"))) for node in nodes]
    links = [_written(source, link) for link in links]
    _account(source, data, ("nodes", "links", "edges", "directed", "multigraph"))
    ends = [
        _end(link.pop(key if key in link else other, None))
        for link in links
        for key, other in (("source", "from"), ("target", "to"))
    ]
    if _by_position(source, nodes, ids, ends):
        source.notes.append("links name their ends by position in the list of nodes")
        ids = [place if name is None else name for place, name in enumerate(ids)]
        ends = [ids[end] for end in ends]
    edges = list(zip(ends[::2], ends[1::2], links, strict=True))
    nodes = [dict(getattr(node, "pairs", node)) for node in nodes]
    return graph_rows(source, zip(ids, nodes, strict=True), edges, directed[stated], labelled=False)


def _end(value: Any) -> Any:
    """After a layout, D3 puts the whole node in place of its id."""
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value.get("id", value.get("name")) if isinstance(value, dict) else value


def _by_position(source: Source, nodes: list[Any], ids: list[Any], ends: list[Any]) -> bool:
    """Older D3 and NetworkX count the nodes from 0."""
    if not ends or not all(type(end) is int and 0 <= end < len(nodes) for end in ends):
        return False
    names, own_ids = list(map(name_of, ids)), any("id" in node for node in nodes)
    named = set(map(str, ends)) & set(names)
    if own_ids or len(named) < len(set(ends)):
        return not (own_ids and named)
    if any(names[end] != str(end) for end in ends) and "vertex" not in source.columns:
        raise source.error(
            "a link's numbers could be the nodes' names, or their positions in the list. For "
            'names set columns: {vertex: name}. For positions give each node its "id".'
        )
    return False


def _record(source: Source, value: Any) -> Record:
    if not isinstance(value, Record):
        raise source.error(
            'this is not node-link JSON. Write links as {"source": ..., "target": ...}.'
        )
    for key, item in value.pairs if len(value) < len(value.pairs) else ():
        if item != value[key.strip().casefold()]:
            raise source.error(f"an object has two values for {quote(key)}. Keep only one.")
    return value


def _written(source: Source, value: Any) -> dict[str, Any]:
    """A link or a demand, with its keys as they were written, but for those of its ends."""
    _record(source, value)
    keys = ((key.strip(), item) for key, item in value.pairs)
    return {key.casefold() if key.casefold() in ENDS else key: item for key, item in keys}


def _account(source: Source, data: Any, read: Sequence[str]) -> None:
    for key, value in data.pairs:
        if key.casefold() == "graph" and isinstance(value, Record):
            for inner, item in value.pairs:
                source.hold(f"graph {inner}", [item] * (inner.casefold() not in PARTS))
        else:
            source.hold(key, [value] * (key.strip().casefold() not in PARTS))
            source.take(key if key.strip().casefold() in read else "")


def read_demands(source: Source, known: Known) -> Rows:
    """From "demands", at the top or under "graph": a list, or a mapping by source and target."""
    data = _record(source, _parse(source))
    homes = [("", data), ("graph ", data.get("graph"))]
    found = [
        (prefix + key, value)
        for prefix, home in homes
        for key, value in getattr(home, "pairs", ())
        if key.casefold() in DEMAND_KEYS and isinstance(value, dict | list)
    ]
    if len(found) > 1:
        raise source.error(f"it has both {quote(found[0][0])} and {quote(found[1][0])}. Keep one.")
    if not found and {"links", "edges"} & set(data):
        raise misplaced(source, 'a network and no "demands"')
    if not found:
        raise source.error('it has no "demands". Give them as {"demands": {"a": {"b": 5}}}.')
    _account(source, data, ())
    key, demands = found[0]
    source.take(key)
    if isinstance(demands, list) and all(isinstance(item, dict) for item in demands):
        rows = _demand_objects(source, [_written(source, item) for item in demands], key)
    else:
        rows = rows_of(source, "demand", _demand_records(source, demands, key))
    ids = [node.get("id") for node in data.get("nodes", ()) if isinstance(node, dict)]
    places = {name_of(identity): str(place) for place, identity in enumerate(ids)}
    if source.path == known.path and places.keys() >= {*rows.sources, *rows.targets}:
        # They use the file's own ids, whatever the vertices have been named by.
        rows.sources, rows.targets = ([places[n] for n in e] for e in (rows.sources, rows.targets))
        rows.by_position = True
    return rows


def _demand_records(source: Source, demands: Any, key: str) -> Iterator[tuple[Any, ...]]:
    items = demands.pairs if isinstance(demands, Record) else enumerate(demands)
    for origin, item in items:
        place = f"{key}, {quote(origin)}"
        if isinstance(item, Record) and isinstance(origin, str):
            yield from ((place, name_of(origin), name_of(b), amount) for b, amount in item.pairs)
        elif isinstance(item, list) and len(item) == 3 and isinstance(origin, int):
            yield place, name_of(item[0]), name_of(item[1]), item[2]
        else:
            raise source.error(
                'this is no demand. Write {"a": {"b": 5}}, or a list of [source, target, amount].',
                place,
            )


def _demand_objects(source: Source, items: list[dict[str, Any]], key: str) -> Rows:
    columns = attribute_columns(source, items, lambda index: source.place(f"{key}[{index}]"))
    headings = columns.headings
    if not items:
        return rows_of(source, "demand", ())
    stated = headings.stated("source"), headings.stated("target")
    pairs, value = (
        end_pairs(headings.names, stated)[0],
        headings.only("demand", headings.amounts("demand")),
    )
    if len(pairs) != 1 or value is None:
        raise source.error(
            f"the demands' keys are {headings.listed(range(len(headings.names)))}. Say which is "
            "which with columns: {source: ..., target: ..., demand: ...}."
        )
    columns.hold_all()
    for role, column in zip(("source", "target"), pairs[0], strict=True):
        headings.use(role, column)
    columns.use_amounts("demand", value)
    sources, targets = (list(map(name_of, columns.cells(column))) for column in pairs[0])
    rows = Rows(sources, targets, np.zeros(len(items)), columns.place)
    rows, columns = keep_in_service(rows, columns, "demand")
    rows.values = columns.quantities(value, "demand")
    check_demands(rows, columns)
    return rows
