"""A table of vertices: where they lie, and which zone each belongs to."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from pdrsim.formats.names import name_of, whole_id
from pdrsim.formats.numbers import NOT_GIVEN, is_number, read_points
from pdrsim.formats.records import Known, Nodes
from pdrsim.formats.source import Source
from pdrsim.formats.table.cells import Grid, Row
from pdrsim.formats.table.columns import Columns, Headings
from pdrsim.formats.table.headings import AXES, heading_of, word_set

VERTEX_WORDS = word_set("vertex node name id label site city code no")
TITLES = {
    **AXES,
    "zone": ("zoneid", "zone", "taz", "tazid"),
    "centroid": ("type", "iscentroid", "centroid"),
}


def _titled(names: Sequence[Any], role: str) -> list[int]:
    """Best first."""
    words = (heading_of(name).words for name in names)
    titles = ["".join(w for w in own if w not in ("coord", "node", "pos")) for own in words]
    return [n for wanted in TITLES[role] for n, title in enumerate(titles) if title == wanted]


def node_header(source: Source, sample: Sequence[Row]) -> Row | None:
    for row in sample:
        headings, named = Headings(source, row.cells), {name_of(c).casefold() for c in row.cells}
        roles = {role for role in TITLES if headings.matching(role) or _titled(row.cells, role)}
        is_zoned = roles - {"x", "y"} and headings.titled("nodeid") is not None
        if roles >= {"x", "y"} or is_zoned or named & set(map(str.casefold, source.node_columns)):
            return row
    return None


def read_node_table(grid: Grid, known: Known) -> Nodes:
    source, header = grid.source, node_header(grid.source, grid.sample)
    body = grid.body(header.line + 1 if header else 0)
    if not header and (source.columns or not any(map(is_number, body.column(2).values))):
        raise source.error(
            "no columns of vertex, x and y were found. Rename them, or name them with "
            "columns: {vertex: ..., x: ..., y: ...} beside file:."
        )
    spare = (f"column {n + 1}" for n in range(3, len(body.columns)))
    titles = header.cells if header else ["vertex", "x", "y", *spare]
    headings = Headings(source, titles, header and grid.line(header.line))
    table = Columns(
        headings, body.column, lambda row: grid.place(body.lines[row]), grid.decimal_clues
    )
    table.hold_all()

    def chosen(role: str, found: list[int]) -> list[str]:
        if (column := headings.only(role, found[:1])) is None:
            return [""] * len(body)
        headings.use(role, column)
        return list(map(name_of, body.column(column)))

    vertices = chosen("vertex", _vertex_columns(table, known))
    x, y, zone_ids = (chosen(role, _titled(titles, role)) for role in ("x", "y", "zone"))
    zones = defaultdict(list)
    for vertex, zone in zip(vertices, zone_ids, strict=True):
        if zone.casefold() not in NOT_GIVEN:
            zones[whole_id(zone)].append(vertex)
    centroids = frozenset(vertices[row] for row in _centroids(table))
    positions = read_points(zip(vertices, x, y, strict=True))
    return Nodes(positions, dict(zones), centroids, by_vertex(table, vertices))


def _vertex_columns(table: Columns, known: Known) -> list[int]:
    """Best first. A table often has both ids and names, and the network has used one of them."""
    words = {n: set(heading_of(table.headings.names[n]).words) for n in table.headings.free()}
    found = [n for n in words if words[n] <= VERTEX_WORDS and (words[n] or n == 0)]
    counts = {n: sum(known(name_of(cell)) for cell in table.cells(n)) for n in found}
    return sorted(found, key=lambda n: (-counts[n], words[n] != {"node", "id"})) or [0]


def _centroids(table: Columns) -> list[int]:
    headings, rows = table.headings, []
    for column in _titled(headings.names, "centroid"):
        headings.source.harmless.add(name := name_of(headings.names[column]))
        marks = {"centroid", "zone centroid"}
        marks |= {"true", "yes", "1"} if "centroid" in heading_of(name).words else set()
        if own := [row for row, word in enumerate(table.words(column)) if whole_id(word) in marks]:
            headings.use("centroid", column)
            rows += own
    return rows


def by_vertex(table: Columns, vertices: Sequence[str]) -> dict[str, dict[str, float]]:
    parameters = table.parameters(table.headings.source.node_columns)
    return {name: dict(zip(vertices, values, strict=True)) for name, values in parameters.items()}
