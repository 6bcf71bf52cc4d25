"""REPETITA's .graph and .demands files, whose ends are positions in the list of nodes."""

import re
from dataclasses import replace

from pdrsim.inputs.formats.demands import DemandRows, records_traffic
from pdrsim.inputs.formats.links import Links, links_of_fields
from pdrsim.inputs.formats.names import Known, name_of
from pdrsim.inputs.formats.nodes import Nodes
from pdrsim.inputs.formats.numbers import read_points
from pdrsim.inputs.formats.source import Source
from pdrsim.inputs.formats.table.columns import records_table
from pdrsim.support.wording import quote

SIGNS = r"^[ \t]*(NODES|EDGES|DEMANDS)[ \t]+(\d{1,12})[ \t]*$"
COLUMNS = {
    "NODES": ["label", "x", "y"],
    "EDGES": ["label", "src", "dest", "weight", "bw", "delay"],
    "DEMANDS": ["label", "src", "dest", "bw"],
}
READ = {"NODES": ("label", "x", "y"), **dict.fromkeys(("EDGES", "DEMANDS"), ("src", "dest", "bw"))}


def _sections(source: Source) -> dict[str, list[tuple[int, dict[str, str]]]]:
    sections: dict[str, list[tuple[int, dict[str, str]]]] = {}
    stated, name, columns = {}, "", [""]
    for number, line in source.lines("\0"):
        cells = line.split()
        if heading := re.match(SIGNS, line, re.I):
            name = heading[1].upper()
            columns, stated[name] = COLUMNS[name], (number, int(heading[2]))
            sections.setdefault(name, [])
        elif line.startswith("#") and not (name and re.match(r"#\d+\s", line)):
            continue
        elif not name:
            source.log.hold(line)
        elif not sections[name] and set(COLUMNS[name][:3]) <= set(line.lower().split()):
            columns = line.lower().split()
        elif len(cells) != len(columns):
            remedy = f"Give {' '.join(columns)}."
            raise source.error(f"this row does not match its columns. {remedy}", number)
        else:
            sections[name].append((number, dict(zip(columns, cells, strict=True))))
    for name, (number, count) in stated.items():
        for key in (key for _, row in sections[name][:1] for key in row if key not in READ[name]):
            source.log.hold(key, (row.get(key) for _, row in sections[name]))
        source.log.hold(name)
        source.compare(name, count, len(sections[name]), number)
    return sections


def read_links(source: Source) -> Links:
    sections = _sections(source)
    if "DEMANDS" in sections and "EDGES" not in sections:
        raise source.misplaced("demands")
    source.log.take("NODES", "EDGES")
    nodes = [node for _, node in sections.get("NODES", [])]
    names = [name_of(node["label"]) for node in nodes]
    if len(set(names)) < len(names):
        names = list(map(str, range(len(names))))
        source.log.note("labels repeat, so positions name the vertices")
    places = {str(place): name for place, name in enumerate(names)}

    def end(text: str, line: int) -> str:
        if text not in places:
            raise source.error(f"there is no node {quote(text)}. Count the nodes from 0.", line)
        return places[text]

    edges = sections.get("EDGES", [])
    headings = [key for _, edge in edges[:1] for key in edge if key not in ("src", "dest")]
    records = [(n, end(e["src"], n), end(e["dest"], n), *map(e.get, headings)) for n, e in edges]
    links = links_of_fields(records_table(source, headings, records), cost="weight")
    points = read_points((n, own["x"], own["y"]) for n, own in zip(names, nodes, strict=True))
    return replace(links, kind="directed", vertices=names, nodes=Nodes(points))


def read_demands(source: Source, known: Known) -> DemandRows:
    sections = _sections(source)
    if "DEMANDS" not in sections:
        raise source.misplaced("a network")
    records = [(n, row["src"], row["dest"], row.get("bw")) for n, row in sections["DEMANDS"]]
    source.log.take("DEMANDS")
    return replace(records_traffic(source, records), by_position=True)
