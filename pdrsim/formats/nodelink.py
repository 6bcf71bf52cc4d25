"""Node-link JSON, as NetworkX and D3 write it."""

import json
from typing import Any

from pdrsim.formats.graph import graph_rows
from pdrsim.formats.names import name_of
from pdrsim.formats.records import Rows
from pdrsim.formats.source import Source
from pdrsim.support.errors import quote


def recognises(start: str) -> bool:
    return start.lstrip().startswith("{")


def _parse(source: Source) -> Any:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        record = {key.strip().casefold(): value for key, value in pairs}
        if len(record) < len(pairs):
            for key, value in pairs:
                if value != record[key.strip().casefold()]:
                    repeated.append(key)
        return record

    repeated: list[str] = []
    try:
        data = json.loads(source.text, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        raise source.error(f"the JSON is broken ({error.msg}). Repair it.", error.lineno) from None
    except (RecursionError, ValueError):
        raise source.error(
            "the JSON nests too deep or has an endless number. Simplify it."
        ) from None
    if repeated:
        raise source.error(f"an object has two values for {quote(repeated[0])}. Keep only one.")
    return data


def read_links(source: Source) -> Rows:
    data = _record(source, _parse(source))
    if data.get("links") and data.get("edges"):
        raise source.error('it has both "links" and "edges". Keep only one list.')
    if data.get("hyperedges") or data.get("graphs"):
        raise source.error('it has "hyperedges" or several "graphs". Give one ordinary graph.')
    links, nodes = data.get("links") or data.get("edges", data.get("links")), data.get("nodes", [])
    if not isinstance(links, list) or not isinstance(nodes, list):
        raise source.error('it lacks a list of "nodes", or of "links" or "edges". Add them.')
    directed = {"true": True, "1": True, "false": False, "0": False, "none": None}
    if (stated := str(data.get("directed")).lower()) not in directed:
        raise source.error('"directed" is neither true nor false. Choose one.')
    nodes = [node if isinstance(node, dict) else {"id": node} for node in nodes]
    ids = [node.get("id", node.get("name", node.get("label"))) for node in nodes]
    links = [dict(_record(source, link)) for link in links]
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


def _record(source: Source, value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise source.error(
            'this is not node-link JSON. Write links as {"source": ..., "target": ...}.'
        )
    return value
