"""The Transportation Networks format: _net, _trips and _node files."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from pdrsim.formats.costs import cost_fit, read_costs
from pdrsim.formats.names import whole_id
from pdrsim.formats.numbers import read_point, to_number
from pdrsim.formats.records import Known, Nodes, Rows, misplaced, rows_of
from pdrsim.formats.source import Source
from pdrsim.formats.table.columns import Columns, Headings
from pdrsim.formats.table.headings import end_pairs
from pdrsim.problem.network import LinkDetails
from pdrsim.support.errors import quote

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
)
TAGS = ("NUMBER OF ZONES", "NUMBER OF NODES", "NUMBER OF LINKS", "FIRST THRU NODE", "TOTAL OD FLOW")
FACTORS = {"TOLL FACTOR": "toll", "DISTANCE FACTOR": "length"}
PLACEHOLDER = 99_999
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
        if tag := re.match(r"<([^>]*)>(.*)", line):
            metadata[" ".join(tag[1].upper().split())] = number, tag[2].strip(" \t;")
            if "END OF METADATA" in tag[1].upper():
                source.hold(*(text for _, text in body if not _is_data(text)))
                body = [row for row in body if _is_data(row[1])]
            elif " ".join(tag[1].upper().split()) not in TAGS:
                source.hold(f"<{tag[1]}>")
        elif line.strip("; \t"):
            body.append((number, line))
    return metadata, body


def _vertex(source: Source, text: str, line: int) -> str:
    if not (whole := re.fullmatch(r"0*(\d{1,30})\.?", whole_id(text), re.A)):
        raise source.error(f"{quote(text)} is not a node number. Use a whole number.", line)
    return whole[1]


def _places(source: Source, first_link: int) -> tuple[tuple[int, int, int], Sequence[str]]:
    """The columns of the tail, head and capacity: the first three, unless the headings, which
    are returned too, differ."""
    above = [line.strip("~; \t") for line in source.text.split("\n", first_link)[: first_link - 1]]
    line = next(filter(None, reversed(above)), "")
    names = [name.strip() for name in re.split(r"\t+| {2,}", line) if name.strip()]
    headings = Headings(source, names if len(names) > 2 else line.split(), first_link - 1)
    pairs, found = end_pairs(headings.names)[0], headings.amounts("capacity")
    if "capacity" in source.columns:
        found = [place for place in [headings.stated("capacity")] if place is not None]
    if pairs not in ([(0, 1)], [(1, 0)], [(1, 2)]) or len(found) != 1:
        return (0, 1, 2), ()
    for role, place in zip(("source", "target", "capacity"), (*pairs[0], found[0]), strict=True):
        headings.use(role, place)
    return (*pairs[0], found[0]), headings.names


def note_placeholders(source: Source, rows: Rows) -> None:
    """Some networks fold the capacity into the delay function, and write a constant for it."""
    values = set(rows.values.tolist())
    if len(values) == 1 and ((value := values.pop()) <= 1 or value >= PLACEHOLDER):
        source.notes.append(
            f"every capacity is {value:g}, so these may be placeholders and no real limits"
        )


def read_links(source: Source) -> Rows:
    metadata, body = _split(source)
    if any(ORIGIN.match(line) for _, line in body):
        raise misplaced(source, "demands")
    while body and not any(letter.isdigit() for letter in body[0][1]):  # Column headings.
        body.pop(0)
    (tail, head, capacity), names = _places(source, body[0][0] if body else 0)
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
    titles = list(names or USUAL[: len(columns.headings.names)])
    titles += [f"column {n + 1}" for n in range(len(titles), max(map(len, table), default=0))]
    source.hold(*(name for n, name in enumerate(titles) if n not in (tail, head, capacity)))
    rows.costs = partial(read_costs, columns)
    rows.details = LinkDetails(columns=columns.parameters(source.link_columns))
    note_placeholders(source, rows)

    line_number, text = metadata.get("FIRST THRU NODE", (0, ""))
    first_through = int(_vertex(source, text.split()[0], line_number)) if text else 0
    if first_through > 1:
        rows.zones = lambda name: int(name) < first_through
    zone_count = to_number(metadata.get("NUMBER OF ZONES", (0, ""))[1]) or 0
    rows.centroids = lambda name: int(name) <= zone_count
    found = {
        "NUMBER OF LINKS": len(records),
        "NUMBER OF NODES": len({*rows.sources, *rows.targets}),
    }
    for tag, count in found.items():
        line_number, text = metadata.get(tag, (1, "missing"))
        if to_number(text) != count:
            source.warn(
                f"<{tag}> is {text}, but the links show {count}. All were read.", line_number
            )
    return rows


def read_demands(source: Source, known: Known) -> Rows:
    metadata, body = _split(source)
    of_network = "NUMBER OF LINKS" in metadata or "FIRST THRU NODE" in metadata
    if of_network and not any(ORIGIN.match(line) for _, line in body):
        raise misplaced(source, "a network")
    rows = rows_of(source, "demand", _trips(source, body))
    line, text = metadata.get("TOTAL OD FLOW", (0, ""))
    stated, total = to_number(text), float(rows.values.sum())
    if stated is not None and abs(stated - total) > 1e-3 * total:
        source.warn(f"<TOTAL OD FLOW> is {text}, but the trips add up to {total:g}.", line)
    return rows


def _trips(source: Source, body: list[tuple[int, str]]) -> Iterator[tuple[int, str, str, Any]]:
    origin, names = "", {"": ""}
    for number, line in body:
        if block := ORIGIN.match(line):
            origin, line = _vertex(source, block[1].rstrip(";:"), number), block[2]
        if (rest := TRIP.sub("", line).strip("; \t")) or not origin:
            raise source.error(
                f"{quote(rest or line)} is not a trip. Write Origin 1, and below it 2 : 100.0;",
                number,
            )
        for target, amount in TRIP.findall(line):
            if target not in names:
                names[target] = _vertex(source, target, number)
            if to_number(amount) != 0:  # Full tables list zones that no link touches.
                yield number, origin, names[target], amount


def read_nodes(source: Source, known: Known) -> Nodes:
    rows = [line.replace(";", " ").split() for _, line in _split(source)[1]]
    source.hold(*(f"column {n + 1}" for n in range(3, max(map(len, rows), default=0))))
    return Nodes({row[0]: p for row in rows if len(row) > 2 and (p := read_point(*row[1:3]))})
