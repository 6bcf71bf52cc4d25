"""Node-link JSON, as NetworkX and D3 write it."""

import json
from typing import Any

from pdrsim.formats.graph import graph_rows
from pdrsim.formats.records import Rows
from pdrsim.formats.source import Source


def recognises(start: str) -> bool:
    return start.lstrip().startswith("{")


def read_links(source: Source) -> Rows:
    try:
        data = json.loads(source.text)
    except json.JSONDecodeError as error:
        raise source.error(f"the JSON is broken ({error.msg}). Repair it.", error.lineno) from None
    except (RecursionError, ValueError):
        raise source.error(
            "the JSON nests too deep or has an endless number. Simplify it."
        ) from None
    data = _record(source, data)
    links, nodes = data.get("links", data.get("edges")), data.get("nodes", [])
    if not isinstance(links, list) or not isinstance(nodes, list):
        raise source.error('it lacks a list of "nodes", or of "links" or "edges". Add them.')
    directed = str(data.get("directed", False)).lower()
    if directed not in ("true", "false", "1", "0"):
        raise source.error('"directed" is neither true nor false. Choose one.')
    nodes = [_record(source, node if isinstance(node, dict) else {"id": node}) for node in nodes]
    links = [_record(source, link) for link in links]
    return graph_rows(
        source,
        [(node.get("id", node.get("name")), node) for node in nodes],
        [(link.get("source"), link.get("target"), link) for link in links],
        directed in ("true", "1"),
        labelled=False,
    )


def _record(source: Source, value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise source.error(
            'this is not node-link JSON. Write links as {"source": ..., "target": ...}.'
        )
    return {key.strip().casefold(): item for key, item in value.items()}
