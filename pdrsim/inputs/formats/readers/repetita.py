"""REPETITA's .graph and .demands files, whose ends are positions in the list of nodes."""

import re

from pdrsim.inputs.formats.links import links_of
from pdrsim.inputs.formats.names import name_of
from pdrsim.inputs.formats.numbers import read_points
from pdrsim.inputs.formats.records import Known, Rows, misplaced, rows_of
from pdrsim.inputs.formats.source import Source
from pdrsim.support.errors import quote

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
            source.hold(line)
        elif not sections[name] and set(COLUMNS[name][:3]) <= set(line.lower().split()):
            columns = line.lower().split()
        elif len(cells) != len(columns):
            raise source.error(
                f"this row does not match its columns. Give {' '.join(columns)}.", number
            )
        else:
            sections[name].append((number, dict(zip(columns, cells, strict=True))))
    for name, (number, count) in stated.items():
        for key in (key for _, row in sections[name][:1] for key in row if key not in READ[name]):
            source.hold(key, (row.get(key) for _, row in sections[name]))
        source.hold(name)
        source.compare(name, count, len(sections[name]), number)
    return sections


def read_links(source: Source) -> Rows:
    sections = _sections(source)
    if "DEMANDS" in sections and "EDGES" not in sections:
        raise misplaced(source, "demands")
    source.take("NODES", "EDGES")
    nodes = [node for _, node in sections.get("NODES", [])]
    names = [name_of(node["label"]) for node in nodes]
    if len(set(names)) < len(names):
        names = list(map(str, range(len(names))))
        source.notes.append("labels repeat, so positions name the vertices")
    places = {str(place): name for place, name in enumerate(names)}

    def end(text: str, line: int) -> str:
        if text not in places:
            raise source.error(f"there is no node {quote(text)}. Count the nodes from 0.", line)
        return places[text]

    edges = sections.get("EDGES", [])
    headings = [key for _, edge in edges[:1] for key in edge if key not in ("src", "dest")]
    records = [(n, end(e["src"], n), end(e["dest"], n), *map(e.get, headings)) for n, e in edges]
    rows = links_of(source, headings, records, cost="weight")
    rows.vertices, rows.links = names, "directed"
    rows.positions = read_points(
        (n, own["x"], own["y"]) for n, own in zip(names, nodes, strict=True)
    )
    return rows


def read_demands(source: Source, known: Known) -> Rows:
    sections = _sections(source)
    if "DEMANDS" not in sections:
        raise misplaced(source, "a network")
    records = [(n, row["src"], row["dest"], row.get("bw")) for n, row in sections["DEMANDS"]]
    rows = rows_of(source, "demand", records)
    source.take("DEMANDS")
    rows.by_position = True
    return rows
