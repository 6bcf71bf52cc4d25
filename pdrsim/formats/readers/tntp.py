"""The Transportation Networks format: _net, _trips and _node files."""

import itertools
import re
import sys
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from pdrsim.formats.coded import Coded, coded
from pdrsim.formats.costs import cost_fit, read_costs, read_metrics
from pdrsim.formats.links import read_lanes
from pdrsim.formats.names import whole_id
from pdrsim.formats.numbers import read_point, to_number, to_numbers
from pdrsim.formats.records import (
    CapacityCells,
    Known,
    Nodes,
    Rows,
    misplaced,
    read_quantities,
    rows_of,
)
from pdrsim.formats.source import Source
from pdrsim.formats.table.columns import Columns, Headings
from pdrsim.formats.table.headings import end_pairs, heading_of, per_lane
from pdrsim.problem.network import LinkDetails
from pdrsim.support.arrays import Array
from pdrsim.support.errors import printable, quote
from pdrsim.support.progress import show_progress

ORIGIN = re.compile(r"origin\s*:?\s*(\S+)(.*)", re.I)
USUAL = (
    "init_node",
    "term_node",
    "capacity",
    "length",
    "free_flow_time",
    "b",
    "power",
    "speed",
    "toll",
    "link_type",
)
DESCRIBING = ("linktype", "type", "criticalspeed")  # These standard columns change no answer.
TAGS = ("NUMBER OF ZONES", "NUMBER OF NODES", "NUMBER OF LINKS", "FIRST THRU NODE", "TOTAL OD FLOW")
FACTORS = {"TOLL FACTOR": "toll", "DISTANCE FACTOR": "length"}
PLACEHOLDER = 99_999
MOST_MISSING = 0.1  # Published totals are often a few percent off.
NODE = re.compile(r"0*(\d{1,30})\.?", re.A)
BROKEN = re.compile(r":[ \t]*[;\n]|[;\n][ \t]*:")  # One side of a colon is missing.
TRIP = re.compile(r"([^\s:;]+)\s*:\s*([^\s:;]+)")


def recognises(start: str) -> bool:
    return bool(
        re.search(r"^\s*<(NUMBER OF \w+|END OF METADATA|FIRST THRU NODE)>", start, re.I | re.M)
    )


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
            source.take(f"<{tag}>")
    return found


def _split(source: Source) -> tuple[dict[str, tuple[int, str]], list[tuple[int, str]]]:
    metadata, body = {}, list[tuple[int, str]]()
    for number, line in source.lines("~"):
        if line[0] == "<" and (tag := re.match(r"<([^>]*)>(.*)", line)):
            name = " ".join(tag[1].upper().split())
            metadata[name] = number, tag[2].strip(" \t;")
            if "END OF METADATA" in name:
                for _, text in (row for row in body if not _is_data(row[1])):
                    source.hold(text)
                body = [row for row in body if _is_data(row[1])]
            elif name not in TAGS:
                source.hold(f"<{tag[1]}>", [metadata[name][1]] * (name not in FACTORS))
        elif line.strip("; \t"):
            body.append((number, line))
    return metadata, body


def _vertex(source: Source, text: str, line: int) -> str:
    if not (whole := NODE.fullmatch(whole_id(text))):
        raise source.error(f"{quote(text)} is not a node number. Use a whole number.", line)
    return whole[1]


def _places(
    source: Source, first_link: int, width: int
) -> tuple[tuple[int, int, int], Sequence[str]]:
    """The columns of the tail, head and capacity: the first three, unless the headings, which
    are returned too, differ."""
    above = [line.strip("~; \t") for line in source.text.split("\n", first_link)[: first_link - 1]]
    line = next(filter(None, reversed(above)), "")
    names = [name.strip() for name in re.split(r"\t+| {2,}", line) if name.strip()]
    headings = Headings(source, names if len(names) > 2 else line.split(), first_link - 1)
    pairs, found = end_pairs(headings.names)[0], headings.amounts("capacity")
    if "capacity" in source.columns:
        found = [place for place in [headings.stated("capacity")] if place is not None]
    # Columns go by position, so headings that put an id first must match the rows one for one.
    orders = [[(0, 1)], [(1, 0)], *[[(1, 2)]] * (len(headings.names) == width)]
    if pairs not in orders or len(found) != 1 or found[0] >= width:
        return (0, 1, 2), ()
    for role, place in zip(("source", "target", "capacity"), (*pairs[0], found[0]), strict=True):
        headings.use(role, place)
    return (*pairs[0], found[0]), headings.names


def note_placeholders(source: Source, rows: Rows) -> None:
    """Some networks fold the capacity into the delay function, and write a constant for it."""
    values = set(rows.values.tolist())
    if len(values) == 1 and ((value := values.pop()) <= 1 or value >= PLACEHOLDER):
        source.assume(
            f"every capacity is {value:g}, so these may be placeholders and no real limits"
        )


def read_links(source: Source) -> Rows:
    metadata, body = _split(source)
    if any(ORIGIN.match(line) for _, line in body):
        raise misplaced(source, "demands")
    while body and not any(letter.isdigit() for letter in body[0][1]):  # Column headings.
        body.pop(0)
    first_line, first = body[0] if body else (0, "")
    (tail, head, capacity), names = _places(
        source, first_line, len(first.replace(";", " ").split())
    )
    records, table = [], []
    for number, line in body:
        cells = line.replace(";", " ").split()
        if len(cells) <= max(tail, head, capacity):
            raise source.error("this link is cut short. Give its tail, head and capacity.", number)
        if sum(len(part.split()) > 2 for part in line.split(";")) > 1:
            raise source.error("this line holds several links. Give each a line.", number)
        ends = (_vertex(source, cells[place], number) for place in (tail, head))
        records.append((number, *ends, cells[capacity]))
        table.append(cells)
    rows = rows_of(source, "capacity", records)
    rows.links = "directed"
    named = any(map(cost_fit, names)) and all(len(cells) <= len(names) + 1 for cells in table[:1])
    columns = Columns(
        Headings(source, names if named else USUAL[: max(map(len, table), default=0)]),
        lambda place: [cells[place] if place < len(cells) else "" for cells in table],
        rows.place,
    )
    lines, sizes = np.array([number for number, _ in body], int), np.ones((len(body), 2))
    rows.origin = CapacityCells(lines, np.full(sizes.shape, capacity), sizes, False)
    titles = list(names or USUAL[: len(columns.headings.names)])
    spare = range(len(titles), max(map(len, table), default=0))
    is_usual = (tail, head, capacity) == (0, 1, 2) and len(titles) in (3, len(USUAL) - 1)
    titles += [USUAL[n] if is_usual and n < len(USUAL) else f"column {n + 1}" for n in spare]
    for place, title in enumerate(titles):
        if place not in (tail, head, capacity):
            source.hold(title, columns.cells(place))
    source.harmless.update(title for title in titles if heading_of(title).joined in DESCRIBING)
    original = re.search(r"(?im)^<ORIGINAL HEADER>.*(capacity[^\t\n]*)", source.text[:20_000])
    of_lane = bool(original and per_lane(original[1]))
    if len(titles) > capacity:
        read_lanes(rows, replace(columns, headings=Headings(source, titles)), capacity, of_lane)
    rows.costs = partial(read_costs, columns, is_specified=True)
    if source.columns.get("metric"):
        rows.metrics = partial(read_metrics, columns)
    rows.details = LinkDetails(columns=columns.parameters(source.link_columns))
    note_placeholders(source, rows)

    line_number, text = metadata.get("FIRST THRU NODE", (0, ""))
    first_through = int(_vertex(source, text.split()[0], line_number)) if text else 0
    if first_through > 1:
        rows.zones = lambda name: int(name) < first_through
    zone_count = to_number(metadata.get("NUMBER OF ZONES", (0, ""))[1]) or 0
    rows.centroids = lambda name: name.isdecimal() and 0 < int(name[:30]) <= zone_count
    _compare(source, metadata, "NUMBER OF LINKS", len(records))
    return rows


def _compare(
    source: Source, metadata: dict[str, tuple[int, str]], tag: str, found: float, leeway: float = 0
) -> None:
    line, text = metadata.get(tag, (0, ""))
    if (stated := to_number(text)) is not None:
        source.compare(f"<{tag}>", stated, found, line, leeway)


def read_demands(source: Source, known: Known) -> Rows:
    metadata, body = _split(source)
    of_network = "NUMBER OF LINKS" in metadata or "FIRST THRU NODE" in metadata
    if of_network and not any(ORIGIN.match(line) for _, line in body):
        raise misplaced(source, "a network")
    rows = _trips(source, body)
    _compare(source, metadata, "TOTAL OD FLOW", float(rows.values.sum()), MOST_MISSING)
    return rows


def _trips(source: Source, body: list[tuple[int, str]]) -> Rows:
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

    return Rows(*ends, read_quantities(source, cells.take(kept), "demand", place), place)


def _refuse_other_lines(source: Source, lines: list[tuple[int, str]], has_origin: bool) -> None:
    for number, line in lines:
        if (rest := TRIP.sub("", line).strip("; \t")) or not has_origin:
            raise source.error(
                f"{quote(rest or line)} is not a trip. Write Origin 1, and below it 2 : 100.0;",
                number,
            )


def read_nodes(source: Source, known: Known) -> Nodes:
    rows = [line.replace(";", " ").split() for _, line in _split(source)[1]]
    for place in range(3, max(map(len, rows), default=0)):
        source.hold(f"column {place + 1}", (row[place] for row in rows if place < len(row)))
    return Nodes({row[0]: p for row in rows if len(row) > 2 and (p := read_point(*row[1:3]))})
