"""GraphML, as the Internet Topology Zoo, NetworkX and yEd write it."""

import re
from typing import Any
from xml.etree.ElementTree import Element

from pdrsim.formats import markup
from pdrsim.formats.graph import graph_rows
from pdrsim.formats.numbers import to_number
from pdrsim.formats.records import Rows
from pdrsim.formats.source import Source

READ = (
    "graphml key id for attr.name attr.type default graph edgedefault node edge source target "
    "directed data"
)


def recognises(start: str) -> bool:
    return bool(re.search(r"<(\w+:)?graphml[\s>]|<!DOCTYPE", start, re.I))


def read_links(source: Source) -> Rows:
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
