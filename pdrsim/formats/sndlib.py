"""SNDlib's native and XML files. One file may hold both the network and its demands."""

import re
from functools import partial
from typing import Any

import numpy as np

from pdrsim.formats import markup
from pdrsim.formats.costs import plain_costs
from pdrsim.formats.names import name_of
from pdrsim.formats.numbers import read_amounts, read_point, to_number
from pdrsim.formats.records import BOTH, Known, Rows, rows_of, swapped
from pdrsim.formats.source import Source

SECTION = re.compile(r"^[ \t]*(NODES|LINKS|DEMANDS|META|ADMISSIBLE_PATHS)[ \t]*\(", re.I | re.M)
ENTRY = re.compile(r"([^\s()]+)\s*(?:\(\s*([^\s()]+)\s+([^\s()]+)\s*\)(.*))?")
SHAPES = {
    "NODES": "id ( longitude latitude )",
    "LINKS": "id ( source target ) capacity ...",
    "DEMANDS": "id ( source target ) unit value ...",
}
Sections = dict[str, list[tuple[Any, ...]]]


def recognises(start: str) -> bool:
    return bool(SECTION.search(start) or re.search(r"^\?SNDlib|<(\w+:)?network[\s>]", start, re.I))


def _native(source: Source) -> Sections:
    sections: Sections = {}
    name = ""
    for number, line in source.lines("#"):
        if (heading := SECTION.match(line)) and not ENTRY.fullmatch(line):
            name = "" if line.endswith(")") else heading[1].upper()
            sections.setdefault(heading[1].upper(), [])
        elif line == ")":
            name = ""
        elif name in SHAPES:
            entry = ENTRY.fullmatch(line)
            values = (entry[4] or "").replace("(", " ( ").split() if entry else []
            wanted = ("NODES", "LINKS", "DEMANDS").index(name)
            if not entry or len(values) < wanted:
                raise source.error(f"this entry cannot be read. Write {SHAPES[name]}", number)
            if name == "NODES":
                sections[name].append((name_of(entry[1]), entry[2], entry[3]))
            else:
                ends = name_of(entry[2]), name_of(entry[3])
                cost = values[2] if len(values) > 2 and "(" not in values[:3] else None
                last = cost if name == "LINKS" else values[0]  # The routing cost, or routing unit.
                sections[name].append((number, *ends, values[wanted - 1], last))
                if name == "DEMANDS" and len(values) > 2 and values[2].isdigit():
                    source.notes.append("limits on path length are not applied")
        elif name == "ADMISSIBLE_PATHS":
            source.notes.append("admissible paths are not applied")
    if name in SHAPES:
        raise source.error(f"{name} has no closing bracket. Is the file cut short?")
    return sections


def _xml(source: Source) -> Sections:
    root = markup.parse(source)
    sections: Sections = {"NODES": []}
    for node in root.iter("node"):
        point = node.findtext("coordinates/x"), node.findtext("coordinates/y")
        sections["NODES"].append((name_of(node.get("id")), *point))
    for tag, value in (("link", "preinstalledmodule/capacity"), ("demand", "demandvalue")):
        for parent in root.iter(f"{tag}s"):
            sections.setdefault(f"{tag.upper()}S", []).extend(
                (
                    f"{tag} {item.get('id', number)}",
                    *(name_of(item.findtext(end)) for end in ("source", "target")),
                    item.findtext(value),
                    item.findtext("routingcost" if tag == "link" else "routingunit"),
                )
                for number, item in enumerate(parent.findall(tag))
            )
    if root.find(".//admissiblepath") is not None or root.find(".//maxpathlength") is not None:
        source.notes.append("admissible paths and limits on path length are not applied")
    if len(root.findall(".//demands")) > 1:
        raise source.error("it has several <demands> elements. Keep only one.")
    return sections


def _sections(source: Source) -> Sections:
    return _xml(source) if source.text.lstrip().startswith("<") else _native(source)


def read_links(source: Source) -> Rows:
    sections = _sections(source)
    if sections.get("DEMANDS") and not sections.get("LINKS"):
        raise swapped(source, "demands")
    # A capacity of 0 is SNDlib's way to say that none is installed.
    links = [
        (*row[:3], None if to_number(row[3]) == 0 else row[3]) for row in sections.get("LINKS", [])
    ]
    rows, nodes = rows_of(source, "capacity", links), sections.get("NODES", [])
    rows.vertices, rows.ways = [node[0] for node in nodes], np.full(len(links), BOTH)
    costs = [row[4] for row in sections.get("LINKS", [])]
    rows.costs = partial(plain_costs, source, costs, "routing cost", rows.place)
    rows.positions = {name: point for name, x, y in nodes if (point := read_point(x, y))}
    if source.links is None:
        source.notes.append("the file states no direction (set network.links to choose)")
    return rows


def read_demands(source: Source, known: Known) -> Rows:
    sections = _sections(source)
    if "DEMANDS" not in sections:
        raise swapped(source, "a network")
    rows = rows_of(source, "demand", (record[:4] for record in sections["DEMANDS"]))
    units = read_amounts([record[4] for record in sections["DEMANDS"]], "routing unit", rows.place)
    if (units := np.where(np.isnan(units), 1, units)).size and (units != 1).any():
        source.notes.append("each value × its routing unit")
        with np.errstate(over="ignore"):
            rows.values = read_amounts((rows.values * units).tolist(), "demand", rows.place)
    return rows
