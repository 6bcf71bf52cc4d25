"""GraphML, as the Internet Topology Zoo and NetworkX write it."""

import re
from xml.etree.ElementTree import Element

from pdrsim.formats import markup
from pdrsim.formats.graph import graph_rows
from pdrsim.formats.records import Rows
from pdrsim.formats.source import Source


def recognises(start: str) -> bool:
    return bool(re.search(r"<(\w+:)?graphml[\s>]|<!DOCTYPE", start, re.I))


def read_links(source: Source) -> Rows:
    root = markup.parse(source)
    graph = root.find("graph")
    if graph is None:
        raise source.error("it has no <graph>. Export the network as GraphML again.")
    keys = root.findall("key")
    names = {key.get("id"): key.get("attr.name") or key.get("id") for key in keys}
    defaults = {
        kind: {
            names[key.get("id")]: key.findtext("default")
            for key in keys
            if key.get("for", "all") in (kind, "all")
        }
        for kind in ("node", "edge")
    }

    def attributes(item: Element) -> dict[str | None, str | None]:
        data = item.findall("data")
        return defaults[item.tag] | {names.get(d.get("key"), d.get("key")): d.text for d in data}

    default = "true" if graph.get("edgedefault", "").lower() == "directed" else "false"
    items = list(graph.iter("edge"))
    one_way = [edge.get("directed", default).lower() in ("true", "1") for edge in items]
    edges = []
    for edge, directed in zip(items, one_way, strict=True):
        edges.append((edge.get("source"), edge.get("target"), attributes(edge)))
        if any(one_way) and not directed:  # In a mixed graph, it becomes two directed edges.
            edges.append((edge.get("target"), edge.get("source"), attributes(edge)))
    nodes = [(node.get("id"), attributes(node)) for node in graph.iter("node")]
    return graph_rows(source, nodes, edges, any(one_way))
