"""Node-link JSON, as NetworkX, D3 and TopoHub write it."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from pdrsim.inputs.formats.demands import DemandRows, records_traffic
from pdrsim.inputs.formats.links import Links
from pdrsim.inputs.formats.names import Known, name_of
from pdrsim.inputs.formats.readers import tabular
from pdrsim.inputs.formats.readers.graphs import attribute_table, first_of, folded, graph_links
from pdrsim.inputs.formats.source import Source
from pdrsim.inputs.formats.table.frames import FrameGrid
from pdrsim.support.errors import InputError, quote

DEMANDS = ("demands", "demand", "traffic", "commodities")
NETWORK = ("nodes", "links", "edges", "directed", "multigraph")
DIRECTED = {"true": True, "1": True, "false": False, "0": False, "none": None}


def _parse(source: Source, read: Sequence[str]) -> dict[str, Any]:
    """The top object's entries, and its graph's. Those that are not `read` are accounted for."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(pairs)) < len(pairs):
            key = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise source.error(f"an object has two values for {quote(key)}. Keep only one.")
        return found

    try:
        data = folded(_object(source, json.loads(source.text, object_pairs_hook=unique)))
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise source.error(f"the JSON is broken ({error.msg}). Repair it.", error.lineno) from None
    except (RecursionError, ValueError):
        raise source.error("the JSON nests too deep or has a huge number. Simplify it.") from None
    if isinstance(data.get("graph"), dict):
        data |= {f"graph {key}": value for key, value in folded(data.pop("graph")).items()}
    for key, value in data.items():
        source.log.hold(key, [] if key.removeprefix("graph ") in (*NETWORK, *DEMANDS) else [value])
    source.log.take(*read)
    return data


def _object(source: Source, value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise source.error('it is not node-link JSON. Write links as {"source": 1, "target": 2}.')
    return value


def read_links(source: Source) -> Links:
    data = _parse(source, NETWORK)
    links = [_edge(source, link) for link in _links_in(source, data)]
    if (directed := str(data.get("directed")).lower()) not in DIRECTED:
        raise source.error('"directed" is neither true nor false. Choose one.')
    nodes = [node if isinstance(node, dict) else {"id": node} for node in data.get("nodes", ())]
    ids = [first_of(folded(node), ("id", "name", "label")) for node in nodes]
    if _by_position(source, nodes, ids, [end for link in links for end in link[:2]]):
        source.log.note("links name their ends by position in the list of nodes")
        ids = [place if name is None else name for place, name in enumerate(ids)]
        links = [(ids[tail], ids[head], attributes) for tail, head, attributes in links]
    listed = zip(ids, nodes, strict=True)
    return graph_links(source, listed, links, DIRECTED[directed], labelled=False)


def _links_in(source: Source, data: dict[str, Any]) -> list[Any]:
    if data.get("links") and data.get("edges"):
        raise source.error('it has both "links" and "edges". Keep only one list.')
    if data.get("hyperedges") or data.get("graphs"):
        raise source.error('it has "hyperedges" or several "graphs". Give one ordinary graph.')
    links = data.get("links") or data.get("edges", data.get("links"))
    if links is None and set(DEMANDS) & set(data):
        raise source.misplaced("demands")
    if not isinstance(links, list) or not isinstance(data.get("nodes", []), list):
        raise source.error('it lacks a list of "nodes", or of "links" or "edges". Add them.')
    return links


def _edge(source: Source, link: Any) -> tuple[Any, Any, dict[str, Any]]:
    """After a layout, D3 puts the whole node in place of its id."""
    keys = {key.casefold(): key for key in _object(source, link)}
    ends = (link.pop(first_of(keys, own), None) for own in (("source", "from"), ("target", "to")))
    tail, head = (first_of(end, ("id", "name")) if isinstance(end, dict) else end for end in ends)
    return tail, head, link


def _by_position(source: Source, nodes: list[Any], ids: list[Any], ends: list[Any]) -> bool:
    """Older D3 and NetworkX count the nodes from 0."""
    if not ends or not all(type(end) is int and 0 <= end < len(nodes) for end in ends):
        return False
    names, own_ids = list(map(name_of, ids)), any("id" in folded(node) for node in nodes)
    named = set(map(str, ends)) & set(names)
    if own_ids or len(named) < len(set(ends)):
        return not (own_ids and named)
    if any(names[end] != str(end) for end in ends) and "vertex" not in source.keys.columns:
        raise source.error(
            "a link's numbers could be the nodes' names, or their positions in the list. For "
            'names set columns: {vertex: name}. For positions give each node its "id".'
        )
    return False


def read_demands(source: Source, known: Known) -> DemandRows:
    """From "demands", at the top or under "graph": a list, or a mapping by source and target."""
    data = _parse(source, keys := [home + key for home in ("", "graph ") for key in DEMANDS])
    found = [key for key in keys if isinstance(data.get(key), dict | list)]
    if len(found) > 1:
        raise source.error(f"it has both {quote(found[0])} and {quote(found[1])}. Keep one.")
    if not found and {"links", "edges"} & set(data):
        raise source.misplaced('a network and no "demands"')
    if not found:
        raise source.error('it has no "demands". Give them as {"demands": {"a": {"b": 5}}}.')
    if (demands := data[found[0]]) and all(isinstance(item, dict) for item in demands):
        table = attribute_table(source, demands, str)
        columns = dict(zip(table.names, map(list, table.columns), strict=True))
        rows = tabular.demands_in(FrameGrid(source, known, columns), known)
    else:
        rows = records_traffic(source, list(_demand_records(source, demands, found[0])))
    ids = [node.get("id") for node in data.get("nodes", ()) if isinstance(node, dict)]
    places = {name_of(identity): str(place) for place, identity in enumerate(ids)}
    if source.path == known.path and places.keys() >= set(rows.end_names()):
        # The demands use the file's own ids, whatever the vertices have been named by.
        rows.ends, rows.by_position = [end.mapped(places.get) for end in rows.ends], True
    return rows


def _demand_records(source: Source, demands: Any, key: str) -> Iterator[tuple[Any, ...]]:
    for origin, item in demands.items() if isinstance(demands, dict) else enumerate(demands):
        place = f"{key}, {quote(origin)}"
        if isinstance(item, dict) and isinstance(origin, str):
            yield from ((place, name_of(origin), name_of(b), x) for b, x in item.items())
        elif isinstance(item, list) and len(item) == 3 and isinstance(origin, int):
            yield place, name_of(item[0]), name_of(item[1]), item[2]
        else:
            remedy = 'Write {"a": {"b": 5}}, or a list of [source, target, amount].'
            raise source.error(f"this is no demand. {remedy}", place)
