"""SNDlib's native and XML files. One file may hold both the network and its demands."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from pdrsim.inputs.formats import markup
from pdrsim.inputs.formats.coded import Coded
from pdrsim.inputs.formats.demands import DemandRows, records_traffic
from pdrsim.inputs.formats.directions import BOTH
from pdrsim.inputs.formats.links import NO_DIRECTION, Links, links_of_fields
from pdrsim.inputs.formats.names import Known, name_of
from pdrsim.inputs.formats.nodes import Nodes
from pdrsim.inputs.formats.numbers import is_number, read_amounts, read_points, to_number
from pdrsim.inputs.formats.source import Source
from pdrsim.inputs.formats.table.columns import cell_at, records_table
from pdrsim.inputs.formats.units import unit_called

SECTION = re.compile(r"^[ \t]*(NODES|LINKS|DEMANDS|META|ADMISSIBLE_PATHS)[ \t]*\(", re.I | re.M)
ENTRY = re.compile(r"([^\s()]+)\s*(?:\(\s*([^\s()]+)\s+([^\s()]+)\s*\)(.*))?")
SHAPES = {
    "NODES": "id ( longitude latitude )",
    "LINKS": "id ( source target ) capacity ...",
    "DEMANDS": "id ( source target ) unit value ...",
}
OTHER_SECTION = re.compile(r"([A-Z_]+)\s*\(\s*\)?")
# The fields of a link in the native format, with their paths in XML.
LINK_FIELDS = {
    "capacity": "preinstalledmodule/capacity",
    "pre-installed capacity cost": "preinstalledmodule/cost",
    "routing cost": "routingcost",
    "setup cost": "setupcost",
}
PATHS, PATH_LENGTH = "admissible paths", "max path length"
# These tags of the XML are about other models, or are a doubt of their own.
HARMLESS = "<granularity> <time> <admissiblePaths> <maxPathLength> granularity time"
READ = (
    "network version meta unit networkstructure nodes coordinatestype node id coordinates x y "
    "links link source target preinstalledmodule capacity routingcost demands demand demandvalue "
    "routingunit additionalmodules addmodule cost setupcost"
)
Sections = dict[str, list[tuple[Any, ...]]]
SIGNS = rf"{SECTION.pattern}|\A\?SNDlib|<(\w+:)?network[\s>]"


def _native(source: Source) -> Sections:
    sections: Sections = {}
    name = ""
    for number, line in source.lines("#"):
        heading = SECTION.match(line) if not ENTRY.fullmatch(line) else None
        if heading := heading or (None if name else OTHER_SECTION.fullmatch(line)):
            name = "" if line.endswith(")") else heading[1].upper()
            sections.setdefault(heading[1].upper(), [])
            source.log.hold("" if SECTION.match(line) else heading[1])
        elif line == ")":
            name = ""
        elif name in SHAPES:
            sections[name].append(_entry(source, name, number, line))
        elif name == "ADMISSIBLE_PATHS":
            sections[PATHS] = []
        elif name == "META":
            _meta(source, sections[name], line)
        elif not name and not line.startswith("?"):
            source.log.hold(line)
    if name in SHAPES:
        raise source.error(f"{name} has no closing bracket. Is the file cut short?")
    return sections


def _meta(source: Source, units: list[tuple[Any, ...]], line: str) -> None:
    key, _, text = (part.strip() for part in line.partition("="))
    if key.lower() == "unit":
        units.append((text,))
    elif text or "=" not in line:
        source.log.hold(key, [text])


def _entry(source: Source, section: str, number: int, line: str) -> tuple[Any, ...]:
    """A node's name and place, or a line's number, its ends and its fields."""
    entry = ENTRY.fullmatch(line)
    plain, _, listed = (entry[4] or "" if entry else "").partition("(")
    values, modules = plain.split(), listed.replace(")", " ").split()
    if not entry or len(values) < list(SHAPES).index(section):
        raise source.error(f"this entry cannot be read. Write {SHAPES[section]}", number)
    if section == "NODES":
        return name_of(entry[1]), entry[2], entry[3]
    width = len(LINK_FIELDS) if section == "LINKS" else 3
    for place in range(width, len(values)):
        source.log.hold(f"{section[:-1].lower()} field {place + 1}", [values[place]])
    fields = (cell_at(values, place) for place in range(width))
    return number, name_of(entry[2]), name_of(entry[3]), *fields, modules[::2], modules[1::2]


def _xml(source: Source) -> Sections:
    root = markup.parse(source, READ)
    sections: Sections = {"META": [(unit.text,) for unit in root.iterfind("meta/unit")]}
    sections["NODES"] = [
        (name_of(node.get("id")), node.findtext("coordinates/x"), node.findtext("coordinates/y"))
        for node in root.iter("node")
    ]
    demand_fields = "routingunit", "demandvalue", "maxpathlength"
    for tag, paths in (("link", tuple(LINK_FIELDS.values())), ("demand", demand_fields)):
        for parent in root.iter(f"{tag}s"):
            entries = sections.setdefault(f"{tag.upper()}S", [])
            for number, item in enumerate(parent.findall(tag)):
                ends = (name_of(item.findtext(end)) for end in ("source", "target"))
                modules = (
                    [m.findtext(k) for m in item.iter("addmodule")] for k in ("capacity", "cost")
                )
                fields = map(item.findtext, paths)
                entries.append((f"{tag} {item.get('id', number)}", *ends, *fields, *modules))
    if root.find(".//admissiblepath") is not None:
        sections[PATHS] = []
    if len(root.findall(".//demands")) > 1:
        raise source.error("it has several <demands> elements. Keep only one.")
    return sections


def _sections(source: Source) -> Sections:
    sections = _xml(source) if source.text.lstrip().startswith("<") else _native(source)
    for name in filter(sections.get, ("LINKS", "DEMANDS")):
        source.log.hold(name)
    source.log.harmless.update(HARMLESS.split(), LINK_FIELDS)
    return sections


def _unit(source: Source, sections: Sections) -> str:
    text = next((str(text) for (text,) in sections.get("META", ())), "")
    if text and unit_called(text) is None:
        source.log.hold(f"unit {text}")
    return text


def read_links(source: Source) -> Links:
    sections = _sections(source)
    if sections.get("DEMANDS") and not sections.get("LINKS"):
        raise source.misplaced("demands")
    links, nodes = sections.get("LINKS", []), sections.get("NODES", [])
    # A capacity of 0 is SNDlib's way to say that none is installed.
    links = [(*row[:3], None if to_number(row[3]) == 0 else row[3], *row[4:]) for row in links]
    has_modules = any(row[-2] for row in links)
    headings = [*LINK_FIELDS, "module", "module cost"] if has_modules else [*LINK_FIELDS]
    table = records_table(source, headings, links, _unit(source, sections))
    found = links_of_fields(table, cost="routing cost")
    found.vertices, found.nodes = [node[0] for node in nodes], Nodes(read_points(nodes))
    found.ways, found.has_ids = np.full(len(links), BOTH), True
    found.details = replace(found.details, only_modules=has_modules)
    source.log.take("LINKS")
    if any(map(to_number, source.log.held["setup cost"])):
        cause = "the setup costs cannot be counted in the price of an upgrade."
        source.doubt(cause, names=["setup cost"], question="price")
    if source.keys.links is None:
        source.log.assume(NO_DIRECTION.format("two-way, unless all are listed both ways"))
    return found


def read_demands(source: Source, known: Known) -> DemandRows:
    sections = _sections(source)
    if "DEMANDS" not in sections:
        raise source.misplaced("a network")
    demands = sections["DEMANDS"]
    rows = records_traffic(source, [(*d[:3], d[4]) for d in demands], _unit(source, sections))
    source.log.take("DEMANDS")
    limits = {PATHS: PATHS in sections, PATH_LENGTH: any(is_number(d[5]) for d in demands)}
    for name in filter(limits.get, limits):
        cause = f"the {name} cannot be applied, so a demand would take any path."
        source.doubt(cause, names=[name])
    units = read_amounts(Coded([demand[3] for demand in demands]), "routing unit", rows.place)
    if (units := np.where(np.isnan(units), 1, units)).size and (units != 1).any():
        source.log.note("each value × its routing unit")
        with np.errstate(over="ignore"):
            rows.values = read_amounts(Coded(rows.values * units), "demand", rows.place)
    return rows
