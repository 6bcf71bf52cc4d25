"""SNDlib's native and XML files. One file may hold both the network and its demands."""

import re
from collections.abc import Callable
from typing import Any

from pdrsim.formats import markup
from pdrsim.formats.numbers import read_point, to_number
from pdrsim.formats.records import Rows, name_of, rows_of, swapped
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
                sections[name].append((number, *ends, values[wanted - 1]))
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
            sections[f"{tag.upper()}S"] = [
                (
                    f"{tag} {item.get('id', number)}",
                    *(name_of(item.findtext(end)) for end in ("source", "target")),
                    item.findtext(value),
                )
                for number, item in enumerate(parent.findall(tag))
            ]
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
    rows.vertices, rows.links = [node[0] for node in nodes], "duplex"
    rows.positions = {name: point for name, x, y in nodes if (point := read_point(x, y))}
    source.notes.append("the file states no direction (set network.links to choose)")
    return rows


def read_demands(source: Source, known: Callable[[str], bool]) -> Rows:
    sections = _sections(source)
    if "DEMANDS" not in sections:
        raise swapped(source, "a network")
    return rows_of(source, "demand", sections["DEMANDS"])
