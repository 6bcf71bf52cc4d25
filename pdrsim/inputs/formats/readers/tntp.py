"""The Transportation Networks format: _net, _trips and _node files."""

import itertools
import re
import sys
from collections import defaultdict
from dataclasses import replace
from functools import cache

import numpy as np

from pdrsim.inputs.formats.coded import Coded, coded
from pdrsim.inputs.formats.costs import cost_fit
from pdrsim.inputs.formats.demands import DemandRows
from pdrsim.inputs.formats.links import Links, links_of_fields
from pdrsim.inputs.formats.names import Known, whole_id
from pdrsim.inputs.formats.nodes import Nodes
from pdrsim.inputs.formats.numbers import read_points, to_number, to_numbers
from pdrsim.inputs.formats.source import Source
from pdrsim.inputs.formats.table.columns import DataTable, cell_at, quantities_of, records_table
from pdrsim.inputs.formats.table.headings import end_pairs, heading_of, untitled
from pdrsim.support.arrays import Array
from pdrsim.support.timing import show_progress
from pdrsim.support.wording import printable, quote

ORIGIN = re.compile(r"origin\s*:?\s*(\S+)(.*)", re.I)
FIELDS = "init_node term_node capacity length free_flow_time b power speed toll link_type"
DESCRIBING = ("linktype", "type", "criticalspeed")  # These standard columns change no answer.
TAGS = ("NUMBER OF ZONES", "NUMBER OF NODES", "NUMBER OF LINKS", "FIRST THRU NODE", "TOTAL OD FLOW")
FACTORS = {"TOLL FACTOR": "toll", "DISTANCE FACTOR": "length"}
PLACEHOLDER = 99_999
MOST_MISSING = 0.1  # Published totals are often a few percent off.
NODE = re.compile(r"0*(\d{1,30})\.?", re.A)
BROKEN = re.compile(r":[ \t]*[;\n]|[;\n][ \t]*:")  # One side of a colon is missing.
TRIP = re.compile(r"([^\s:;]+)\s*:\s*([^\s:;]+)")
SIGNS = r"^\s*<(NUMBER OF \w+|END OF METADATA|FIRST THRU NODE)>"


def _is_data(line: str) -> bool:
    return line[0].isdigit() or bool(ORIGIN.match(line))


def cost_factors(source: Source) -> dict[str, float]:
    """The weights of toll and length, which the network's file or the trips' may state."""
    tags = re.findall(r"^[ \t]*<([^>\n]*)>([^~\n]*)", source.text[:20_000], re.M)
    found = {}
    for tag, text in tags:
        if (term := FACTORS.get(" ".join(tag.upper().split()))) is not None:
            weight = to_number(text.strip(" \t;"))
            if weight is None or not 0 <= weight < 1e300:
                raise source.error(f"<{tag}> is {quote(text.strip())}. Give a number, 0 or more.")
            found[term] = weight
            source.log.take(f"<{tag}>")
    return found


def _split(source: Source) -> tuple[dict[str, tuple[int, str]], list[tuple[int, str]]]:
    metadata, body = {}, list[tuple[int, str]]()
    for number, line in source.lines("~"):
        if line[0] == "<" and (tag := re.match(r"<([^>]*)>(.*)", line)):
            name = " ".join(tag[1].upper().split())
            metadata[name] = number, tag[2].strip(" \t;")
            if "END OF METADATA" in name:
                for _, text in (row for row in body if not _is_data(row[1])):
                    source.log.hold(text)
                body = [row for row in body if _is_data(row[1])]
            elif name not in TAGS:
                source.log.hold(f"<{tag[1]}>", [] if name in FACTORS else [metadata[name][1]])
        elif line.strip("; \t"):
            body.append((number, line))
    return metadata, body


def _vertex(source: Source, text: str, line: int) -> str:
    if not (whole := NODE.fullmatch(whole_id(text))):
        raise source.error(f"{quote(text)} is not a node number. Use a whole number.", line)
    return whole[1]


def _headings(source: Source, first_link: int, width: int) -> list[str]:
    """The headings above the links, if they name the ends and the capacity, or the usual ones."""
    above = [line.strip("~; \t") for line in source.text.split("\n", first_link)[: first_link - 1]]
    line = next(filter(None, reversed(above)), "")
    names = [name.strip() for name in re.split(r"\t+| {2,}", line) if name.strip()]
    names, usual = names if len(names) > 2 else line.split(), FIELDS.split()
    # Columns go by position, so headings that put an id first must match the rows one for one.
    orders = [[(0, 1)], [(1, 0)], [(1, 2) if len(names) == width else (0, 1)]]
    has_capacity = DataTable(source, names[:width]).amounts("capacity")
    if end_pairs(names)[0] not in orders or not has_capacity:
        names = usual[:3]
    if re.search(r"(?im)^<ORIGINAL HEADER>.*capacity[^\t\n]*\blane\b", source.text[:20_000]):
        names = [f"{name} per lane" if name.lower() == "capacity" else name for name in names]
    known = usual if len(names) in (3, len(usual) - 1) else []
    return names + [cell_at(known, n) or untitled(n) for n in range(len(names), width)]


def note_placeholders(links: Links) -> None:
    """Some networks fold the capacity into the delay function, and write a constant for it."""
    values = set(links.capacities.tolist())
    if len(values) == 1 and ((value := values.pop()) <= 1 or value >= PLACEHOLDER):
        doubt = "so these may be placeholders and no real limits"
        links.table.log.assume(f"every capacity is {value:g}, {doubt}")


def _links(source: Source, body: list[tuple[int, str]]) -> Links:
    rows = [line.replace(";", " ").split() for _, line in body]
    names = _headings(source, body[0][0] if body else 0, max(map(len, rows), default=3))
    (ends, *_), records = end_pairs(names)[0], []
    for (number, line), cells in zip(body, rows, strict=True):
        if len(cells) <= max(ends) + 1:
            raise source.error("this link is cut short. Give its tail, head and capacity.", number)
        if sum(len(part.split()) > 2 for part in line.split(";")) > 1:
            raise source.error("this line holds several links. Give each a line.", number)
        records.append((number, *(_vertex(source, cells[end], number) for end in ends), *cells))
    source.log.used |= {"source": names[ends[0]], "target": names[ends[1]]}
    source.log.harmless.update(name for name in names if heading_of(name).joined in DESCRIBING)
    table = replace(records_table(source, names, records), lines=np.array([n for n, _ in body]))
    links = links_of_fields(table, cost=max(filter(cost_fit, names), key=cost_fit, default=""))
    return replace(links, kind="directed")


def read_links(source: Source) -> Links:
    metadata, body = _split(source)
    if any(ORIGIN.match(line) for _, line in body):
        raise source.misplaced("demands")
    body = list(itertools.dropwhile(lambda row: not re.search(r"\d", row[1]), body))  # Headings.
    note_placeholders(links := _links(source, body))
    line_number, text = metadata.get("FIRST THRU NODE", (0, ""))
    first_through = int(_vertex(source, text.split()[0], line_number)) if text else 0
    if first_through > 1:
        links.zones = lambda name: int(name) < first_through
    zone_count = to_number(metadata.get("NUMBER OF ZONES", (0, ""))[1]) or 0
    links.centroids = lambda name: name.isdecimal() and 0 < int(name[:30]) <= zone_count
    _compare(source, metadata, "NUMBER OF LINKS", len(body))
    return links


def _compare(
    source: Source, metadata: dict[str, tuple[int, str]], tag: str, found: float, leeway: float = 0
) -> None:
    line, text = metadata.get(tag, (0, ""))
    if (stated := to_number(text)) is not None:
        source.compare(f"<{tag}>", stated, found, line, leeway)


def read_demands(source: Source, known: Known) -> DemandRows:
    metadata, body = _split(source)
    of_network = "NUMBER OF LINKS" in metadata or "FIRST THRU NODE" in metadata
    if of_network and not any(ORIGIN.match(line) for _, line in body):
        raise source.misplaced("a network")
    rows = _trips(source, body)
    _compare(source, metadata, "TOTAL OD FLOW", float(rows.values.sum()), MOST_MISSING)
    return rows


def _trips(source: Source, body: list[tuple[int, str]]) -> DemandRows:
    """The lines of each origin are split in one call."""
    starts = [n for n, (_, line) in enumerate(body) if line[0] in "Oo" and ORIGIN.match(line)]
    _refuse_other_lines(source, body[: starts[0] if starts else None][:1], has_origin=False)
    origins, counts, targets, amounts = [], [], list[int](), list[str]()
    code_of: dict[str, int] = defaultdict(itertools.count().__next__)
    for first, last in itertools.pairwise([*starts, len(body)]):
        show_progress(f"Reading {printable(source.path.name)}", first, len(body))
        number, heading = body[first][0], ORIGIN.match(body[first][1])
        assert heading is not None
        origins.append(_vertex(source, heading[1].rstrip(";:"), number))
        body[first] = number, heading[2]
        text = "\n".join([line for _, line in body[first:last]])
        words = text.replace(";", " ").replace(":", " : ").split()
        counts.append(count := text.count(":"))
        if len(words) != 3 * count or words[1::3].count(":") != count or BROKEN.search(text):
            _refuse_other_lines(source, body[first:last], has_origin=True)
        targets += map(code_of.__getitem__, words[::3])
        amounts += map(sys.intern, words[2::3])

    @cache
    def lines() -> Array:
        return np.repeat([number for number, _ in body], [line.count(":") for _, line in body])

    cells, written = coded(amounts), Coded(list(code_of), np.array(targets, np.int32))
    for name in (name for name in written.values if not NODE.fullmatch(whole_id(name))):
        _vertex(source, name, int(lines()[written.equals(name).argmax()]))
    # Full tables list zones that no link touches.
    kept = np.flatnonzero(to_numbers(cells) != 0)
    sources = coded(origins).take(np.repeat(np.arange(len(origins)), counts)[kept])
    ends = sources, written.take(kept).mapped(lambda name: _vertex(source, name, 0))

    def place(index: int) -> str:
        return source.place(int(lines()[kept[index]]))

    return DemandRows(ends, quantities_of(source, cells.take(kept), "demand", place), place)


def _refuse_other_lines(source: Source, lines: list[tuple[int, str]], has_origin: bool) -> None:
    for number, line in lines:
        if (rest := TRIP.sub("", line).strip("; \t")) or not has_origin:
            remedy = "Write Origin 1, and below it 2 : 100.0;"
            raise source.error(f"{quote(rest or line)} is not a trip. {remedy}", number)


def read_nodes(source: Source, known: Known) -> Nodes:
    rows = [line.replace(";", " ").split() for _, line in _split(source)[1]]
    for place in range(3, max(map(len, rows), default=0)):
        source.log.hold(untitled(place), (row[place] for row in rows if place < len(row)))
    return Nodes(read_points(row[:3] for row in rows if len(row) > 2))
