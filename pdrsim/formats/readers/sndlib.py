"""SNDlib's native and XML files. One file may hold both the network and its demands."""

import re
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from pdrsim.formats import markup
from pdrsim.formats.costs import plain_costs
from pdrsim.formats.details import modules_of
from pdrsim.formats.links import NO_DIRECTION
from pdrsim.formats.names import name_of
from pdrsim.formats.numbers import Place, read_amounts, read_point, to_number
from pdrsim.formats.records import BOTH, Known, Rows, misplaced, rows_of
from pdrsim.formats.source import Source
from pdrsim.formats.units import Unit, unit_called
from pdrsim.problem.network import LinkDetails
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError

SECTION = re.compile(r"^[ \t]*(NODES|LINKS|DEMANDS|META|ADMISSIBLE_PATHS)[ \t]*\(", re.I | re.M)
ENTRY = re.compile(r"([^\s()]+)\s*(?:\(\s*([^\s()]+)\s+([^\s()]+)\s*\)(.*))?")
SHAPES = {
    "NODES": "id ( longitude latitude )",
    "LINKS": "id ( source target ) capacity ...",
    "DEMANDS": "id ( source target ) unit value ...",
}
OTHER_SECTION = re.compile(r"([A-Z_]+)\s*\(\s*\)?")
LINK_FIELDS = ("capacity", "pre-installed capacity cost", "routing cost", "setup cost")
PATHS, PATH_LENGTH = "admissible paths", "max path length"
# These tags of the XML are about other models, or are a doubt of their own.
HARMLESS = "<granularity> <time> <admissiblePaths> <maxPathLength> granularity time"
READ = (
    "network version meta unit networkstructure nodes coordinatestype node id coordinates x y "
    "links link source target preinstalledmodule capacity routingcost demands demand demandvalue "
    "routingunit additionalmodules addmodule cost setupcost"
)
Sections = dict[str, list[tuple[Any, ...]]]


def recognises(start: str) -> bool:
    return bool(SECTION.search(start) or re.search(r"^\?SNDlib|<(\w+:)?network[\s>]", start, re.I))


def _native(source: Source) -> Sections:
    sections: Sections = {}
    name, unapplied = "", dict[str, None]()
    for number, line in source.lines("#"):
        if (heading := SECTION.match(line)) and not ENTRY.fullmatch(line):
            name = "" if line.endswith(")") else heading[1].upper()
            sections.setdefault(heading[1].upper(), [])
        elif not name and (other := OTHER_SECTION.fullmatch(line)):
            name = "" if line.endswith(")") else other[1]
            source.hold(other[1])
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
                modules = values[values.index("(") + 1 :] if "(" in values else []
                modules = [cell for text in modules if (cell := text.strip("()"))]
                sections[name].append((number, *ends, values[wanted - 1], last, modules))
                if name == "DEMANDS" and len(values) > 2 and values[2].isdigit():
                    unapplied[PATH_LENGTH] = None
                _account(source, name, values)
        elif name == "ADMISSIBLE_PATHS":
            unapplied[PATHS] = None
        elif name == "META":
            key, _, text = (part.strip() for part in line.partition("="))
            if key.lower() == "unit":
                sections[name].append((text,))
            elif text or "=" not in line:
                source.hold(key, [text])
        elif not name and not line.startswith("?"):
            source.hold(line)
    sections["UNAPPLIED"] = [(what,) for what in unapplied]
    if name in SHAPES:
        raise source.error(f"{name} has no closing bracket. Is the file cut short?")
    return sections


def _account(source: Source, section: str, values: list[str]) -> None:
    """The fields of a native entry that hold something, beyond its capacity or its value."""
    if section == "DEMANDS":
        for place in range(3, len(values)):
            source.hold(f"demand field {place + 1}", [values[place]])
        return
    plain = values[: (*values, "(").index("(")]
    names = [*LINK_FIELDS, *(f"link field {n + 1}" for n in range(4, len(plain)))]
    for name, value in zip(names[1:], plain[1:], strict=False):
        if to_number(value) != 0:
            source.hold(name, [value])


def _xml(source: Source) -> Sections:
    root = markup.parse(source, READ)
    sections: Sections = {
        "NODES": [],
        "META": [(unit.text,) for unit in root.iterfind("meta/unit")],
    }
    paths = ".//preinstalledmodule/cost", ".//routingcost", ".//setupcost"
    for name, path in zip(LINK_FIELDS[1:], paths, strict=True):
        if costs := [cost.text for cost in root.iterfind(path) if to_number(cost.text)]:
            source.hold(name, costs)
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
                    [
                        m.findtext(key)
                        for m in item.iter("addmodule")
                        for key in ("capacity", "cost")
                    ],
                )
                for number, item in enumerate(parent.findall(tag))
            )
    limits = {PATHS: root.find(".//admissiblepath") is not None}
    limits[PATH_LENGTH] = any(to_number(e.text) is not None for e in root.iter("maxpathlength"))
    sections["UNAPPLIED"] = [(what,) for what, is_there in limits.items() if is_there]
    if len(root.findall(".//demands")) > 1:
        raise source.error("it has several <demands> elements. Keep only one.")
    return sections


def _sections(source: Source) -> Sections:
    sections = _xml(source) if source.text.lstrip().startswith("<") else _native(source)
    for name in filter(sections.get, ("LINKS", "DEMANDS")):
        source.hold(name)
    source.harmless.update(HARMLESS.split(), LINK_FIELDS)
    return sections


def _unit(source: Source, sections: Sections) -> Unit | None:
    text = next((str(text) for (text,) in sections.get("META", ())), "")
    if text and unit_called(text) is None:
        source.hold(f"unit {text}")
    return unit_called(text)


def read_links(source: Source) -> Rows:
    sections = _sections(source)
    if sections.get("DEMANDS") and not sections.get("LINKS"):
        raise misplaced(source, "demands")
    # A capacity of 0 is SNDlib's way to say that none is installed.
    links = [
        (*row[:3], None if to_number(row[3]) == 0 else row[3]) for row in sections.get("LINKS", [])
    ]
    rows, nodes = (
        rows_of(source, "capacity", links, _unit(source, sections)),
        sections.get("NODES", []),
    )
    source.take("LINKS")
    rows.vertices, rows.ways = [node[0] for node in nodes], np.full(len(links), BOTH)
    costs = [row[4] for row in sections.get("LINKS", [])]
    rows.costs = partial(plain_costs, source, costs, "routing cost", rows.place)
    rows.content = rows.place  # Each link has an id of its own.
    rows.details = _upgrades(source, sections, rows)
    rows.positions = {name: point for name, x, y in nodes if (point := read_point(x, y))}
    if source.links is None:
        source.assume(NO_DIRECTION.format("two-way, unless all are listed both ways"))
    return rows


def _upgrades(source: Source, sections: Sections, rows: Rows) -> LinkDetails:
    """Each link lists its additional modules, as sizes and prices in turn."""
    cells = [row[5] for row in sections.get("LINKS", [])]
    if not any(cells):
        return LinkDetails()
    source.used["module"], unit = "additional modules", _unit(source, sections)

    def read_sizes(cells: Sequence[Any], place: Place) -> Array:
        sizes = read_amounts(cells, "module", place)
        return source.units.in_target(sizes, (), unit, "module", place)

    def read_prices(cells: Sequence[Any], place: Place) -> Array:
        return read_amounts(cells, "module cost", place)

    sizes, prices = ([own[side::2] for own in cells] for side in (0, 1))
    try:
        modules = modules_of(sizes, prices, rows.place, read_sizes, read_prices)
    except InputError as error:
        return LinkDetails(faults={"upgrade": str(error)})
    if "setup cost" in source.held:
        cause = "the setup costs cannot be counted in the price of an upgrade."
        source.doubt(cause, names=["setup cost"], question="price")
    return LinkDetails(modules=modules, only_modules=True)


def read_demands(source: Source, known: Known) -> Rows:
    sections = _sections(source)
    if "DEMANDS" not in sections:
        raise misplaced(source, "a network")
    records = (record[:4] for record in sections["DEMANDS"])
    rows = rows_of(source, "demand", records, _unit(source, sections))
    source.take("DEMANDS")
    for (what,) in sections.get("UNAPPLIED", ()):
        source.doubt(
            f"the {what} cannot be applied, so a demand would take any path.", names=[what]
        )
    units = read_amounts([record[4] for record in sections["DEMANDS"]], "routing unit", rows.place)
    if (units := np.where(np.isnan(units), 1, units)).size and (units != 1).any():
        source.notes.append("each value × its routing unit")
        with np.errstate(over="ignore"):
            rows.values = read_amounts((rows.values * units).tolist(), "demand", rows.place)
    return rows
