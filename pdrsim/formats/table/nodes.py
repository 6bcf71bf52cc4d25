"""A table of vertices: where they lie, and which zone each belongs to."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from pdrsim.formats.names import name_of, whole_id
from pdrsim.formats.numbers import NOT_GIVEN, is_number, read_point
from pdrsim.formats.records import Known, Nodes
from pdrsim.formats.source import Source
from pdrsim.formats.table.cells import Grid, Row
from pdrsim.formats.table.columns import Columns, Headings
from pdrsim.formats.table.headings import AXES, heading_of
from pdrsim.support.errors import quote

VERTEX_WORDS = {"vertex", "node", "name", "id", "label", "site", "city", "code", "no"}
ZONE_HEADINGS = ("zoneid", "zone", "taz", "tazid")
CENTROID_HEADINGS = ("nodetype", "iscentroid", "centroid")


def axis_columns(names: Sequence[Any], axis: str) -> list[int]:
    """Best first."""
    cores = [
        "".join(word for word in heading_of(name).words if word not in ("coord", "node", "pos"))
        for name in names
    ]
    return [n for word in AXES[axis] for n, core in enumerate(cores) if core == word]


def _titled(names: Sequence[Any], titles: Sequence[str]) -> list[int]:
    return [n for n, name in enumerate(names) if heading_of(name).joined in titles]


def node_header(source: Source, sample: Sequence[Row]) -> Row | None:
    for row in sample:
        headings = Headings(source, row.cells)
        placed = all(headings.matching(axis) or axis_columns(row.cells, axis) for axis in AXES)
        zoned = headings.matching("zone") or _titled(row.cells, ZONE_HEADINGS)
        zoned = zoned or _titled(row.cells, CENTROID_HEADINGS)
        named = {name_of(cell).casefold() for cell in row.cells}
        placed = placed or any(name.casefold() in named for name in source.node_columns)
        if placed or (zoned and _titled(row.cells, ("nodeid",))):
            return row
    return None


def read_node_table(grid: Grid, known: Known) -> Nodes:
    source, header = grid.source, node_header(grid.source, grid.sample)
    body = [row.cells for row in grid.rows() if header is None or row.line > header.line]

    def cells(column: int | None) -> list[Any]:
        return [row[column] if column is not None and column < len(row) else "" for row in body]

    def names(column: int | None) -> list[str]:
        return list(map(name_of, cells(column)))

    if header is None:
        if source.columns or not any(all(map(is_number, row[1:3])) for row in body):
            raise source.error(
                "no columns of vertex, x and y were found. Rename them, or name them with "
                "columns: {vertex: ..., x: ..., y: ...} beside file:."
            )
        for spare in range(3, max(map(len, body))):
            source.hold(f"column {spare + 1}", cells(spare))
        return Nodes(_positions(names(0), cells(1), cells(2)))

    headings = Headings(source, header.cells, grid.line(header.line))

    def chosen(role: str, found: list[int]) -> int | None:
        column = headings.stated(role) if role in source.columns else next(iter(found), None)
        if column is not None:
            headings.use(role, column)
        return column

    # A table often has both ids and names, and the network has used one of them.
    words = {n: set(heading_of(header.cells[n]).words) for n in headings.free()}
    found = [n for n in words if words[n] <= VERTEX_WORDS and (words[n] or n == 0)]
    found.sort(key=lambda n: (-sum(map(known, names(n))), words[n] != {"node", "id"}))
    vertices = names(chosen("vertex", found or [0]))
    x, y = (cells(chosen(axis, axis_columns(header.cells, axis))) for axis in AXES)
    zones = defaultdict(list)
    column = chosen("zone", _titled(header.cells, ZONE_HEADINGS))
    for vertex, zone in zip(vertices, names(column), strict=True):
        if zone.casefold() not in NOT_GIVEN:
            zones[whole_id(zone)].append(vertex)
    marked = [
        (column, vertex)
        for column in _titled(header.cells, CENTROID_HEADINGS)
        for vertex, mark in zip(vertices, names(column), strict=True)
        if mark.casefold() in ("centroid", "zone centroid", "true", "yes")
        or (whole_id(mark) == "1" and "centroid" in heading_of(header.cells[column]).words)
    ]
    if marked:
        headings.use("centroid", marked[0][0])
    for place, heading in enumerate(header.cells):
        source.hold(heading, cells(place))
    headings.set_aside("zone", _titled(header.cells, ZONE_HEADINGS))
    source.harmless.update(
        name_of(header.cells[n]) for n in _titled(header.cells, CENTROID_HEADINGS)
    )
    centroids = frozenset(vertex for _, vertex in marked)
    table = Columns(
        headings,
        cells,
        lambda row: source.place(f"vertex {quote(vertices[row])}"),
        grid.decimal_clues,
    )
    return Nodes(_positions(vertices, x, y), dict(zones), centroids, by_vertex(table, vertices))


def by_vertex(table: Columns, vertices: Sequence[str]) -> dict[str, dict[str, float]]:
    parameters = table.parameters(table.headings.source.node_columns)
    return {name: dict(zip(vertices, values, strict=True)) for name, values in parameters.items()}


def _positions(names: list[str], x: list[Any], y: list[Any]) -> dict[str, tuple[float, float]]:
    points = map(read_point, x, y)
    return {name: point for name, point in zip(names, points, strict=True) if point}
