"""TOTEM's XML: a domain, which is a network, or a traffic matrix."""

from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import Element

from pdrsim.inputs.formats import markup
from pdrsim.inputs.formats.demands import DemandRows, records_traffic
from pdrsim.inputs.formats.links import Links, links_of_fields
from pdrsim.inputs.formats.names import Known, name_of
from pdrsim.inputs.formats.nodes import Nodes
from pdrsim.inputs.formats.numbers import read_points
from pdrsim.inputs.formats.source import Source
from pdrsim.inputs.formats.table.columns import records_table

READ = (
    "trafficmatrixfile info units unit type value intratm src dst id domain topology nodes node "
    "location latitude longitude links link from to bw igp static metric status"
)
# These identify a domain or a router, or say when and for how long traffic was measured.
HARMLESS = ("ASID", "<rid>", "<date>", "<duration>", "<diff-serv>", "<interfaces>", "if")
SIGNS = r"<(\w+:)?(TrafficMatrixFile|IntraTM|domain)[\s>]"


def _parse(source: Source) -> Element:
    source.log.harmless.update(HARMLESS)
    return markup.parse(source, READ)


def _is_down(item: Element) -> bool:
    return (item.findtext("status") or "").strip().upper() == "DOWN"


def _unit(root: Element) -> str:
    stated = (unit for unit in root.iter("unit") if unit.get("type") == "bandwidth")
    return next((unit.get("value", "") for unit in stated), "")


def _attribute(parent: Element, path: str, name: str) -> Any:
    return None if (found := parent.find(path)) is None else found.get(name)


def read_links(source: Source) -> Links:
    root = _parse(source)
    if root.tag != "domain":
        raise source.misplaced("demands")
    links, nodes = root.findall("topology/links/link"), root.findall("topology/nodes/node")
    names = [name_of(node.get("id")) for node in nodes]
    failed = {name for name, node in zip(names, nodes, strict=True) if _is_down(node)}
    metrics = {own.get("id"): own.findtext("static/metric") for own in root.iterfind("igp//link")}
    records = []
    for number, link in enumerate(links):
        ends = [name_of(_attribute(link, end, "node")) for end in ("from", "to")]
        status = "down" if _is_down(link) or failed & set(ends) else "up"
        cells = link.findtext("bw"), metrics.get(link.get("id")), status
        records.append((f"link {link.get('id', number)}", *ends, *cells))
    table = records_table(source, ("bw", "metric", "status"), records, _unit(root))
    x, y = ([_attribute(node, "location", a) for node in nodes] for a in ("longitude", "latitude"))
    points = read_points(zip(names, x, y, strict=True))
    found = links_of_fields(table, cost="metric")
    return replace(found, kind="directed", vertices=names, nodes=Nodes(points))


def read_demands(source: Source, known: Known) -> DemandRows:
    root = _parse(source)
    if len(matrices := list(root.iter("intratm"))) > 1:
        raise source.error("it has several <IntraTM> matrices. Keep only one.")
    if root.tag == "domain":
        raise source.misplaced("a network")
    if not matrices:
        raise source.error("it has no <IntraTM> matrix. Export the traffic within the domain.")
    records = [
        (f"src {src.get('id')}", name_of(src.get("id")), name_of(dst.get("id")), dst.text)
        for src in matrices[0].findall("src")
        for dst in src.findall("dst")
    ]
    return records_traffic(source, records, _unit(root))
