"""A table of vertices: where they lie, and which zone each belongs to.

In some tables a zone id marks the zone's one centroid. In others it only says where a node lies,
and the demands name centroid nodes.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from pdrsim.inputs.formats.demands import DemandRows
from pdrsim.inputs.formats.names import Directory, Known, loosely, name_of, whole_id
from pdrsim.inputs.formats.numbers import NOT_GIVEN, is_number, read_points
from pdrsim.inputs.formats.source import Source
from pdrsim.inputs.formats.table.cells import Grid, GridRow
from pdrsim.inputs.formats.table.columns import DataTable
from pdrsim.inputs.formats.table.headings import AXES, heading_of, title_of, word_set
from pdrsim.support.errors import InputError
from pdrsim.support.wording import quote, suggest

VERTEX_WORDS = word_set("vertex node name id label site city code no")
TITLES = {
    **AXES,
    "zone": ("zoneid", "zone", "taz", "tazid"),
    "centroid": ("type", "iscentroid", "centroid"),
}


@dataclass
class Nodes:
    positions: dict[str, tuple[float, float]] = field(default_factory=dict)
    zones: dict[str, list[str]] = field(default_factory=dict)  # The vertices of each zone id.
    centroids: frozenset[str] = frozenset()
    columns: dict[str, dict[str, float]] = field(default_factory=dict)  # Each by vertex.


def _titled(names: Sequence[Any], role: str) -> list[int]:
    """The columns whose headings name this role, the best first."""
    titles = [title_of(name, ("coord", "node", "pos")) for name in names]
    return [n for wanted in TITLES[role] for n, title in enumerate(titles) if title == wanted]


def node_header(grid: Grid) -> GridRow | None:
    asked = set(map(str.casefold, grid.source.keys.node_columns))
    for row in grid.sample:
        headings = grid.headings(row)
        roles = {role for role in TITLES if headings.matching(role) or _titled(row.cells, role)}
        is_zoned = roles - {"x", "y"} and headings.titled("nodeid") is not None
        if roles >= {"x", "y"} or is_zoned or asked & set(map(str.casefold, headings.names)):
            return row
    return None


def read_node_table(grid: Grid, known: Known) -> Nodes:
    table = grid.body(header.line + 1 if (header := node_header(grid)) else 0)
    if not header and (table.keys.columns or not any(map(is_number, table.column(2).values))):
        raise table.error(
            "no columns of vertex, x and y were found. Rename them, or name them with "
            "columns: {vertex: ..., x: ..., y: ...} beside file:."
        )
    titles = header.cells if header else ["vertex", "x", "y", *table.names[3:]]
    table = replace(table, names=titles, header=grid.place(header.line) if header else "")
    table.hold_all()

    def chosen(role: str, found: list[int]) -> list[str]:
        column = table.choose(role, found[:1])
        return [""] * len(table) if column is None else list(map(name_of, table.column(column)))

    vertices = chosen("vertex", _vertex_columns(table, known))
    x, y, zone_ids = (chosen(role, _titled(titles, role)) for role in ("x", "y", "zone"))
    zones = defaultdict(list)
    for vertex, zone in zip(vertices, zone_ids, strict=True):
        if zone.casefold() not in NOT_GIVEN:
            zones[whole_id(zone)].append(vertex)
    centroids = frozenset(vertices[row] for row in _centroids(table))
    positions = read_points(zip(vertices, x, y, strict=True))
    return Nodes(positions, dict(zones), centroids, by_vertex(table, vertices))


def _vertex_columns(table: DataTable, known: Known) -> list[int]:
    """The columns that may name vertices, the best first. The network may use ids or names."""
    words = {n: set(heading_of(table.names[n]).words) for n in table.free()}
    found = [n for n in words if words[n] <= VERTEX_WORDS and (words[n] or n == 0)]
    counts = {n: sum(known(name_of(cell)) for cell in table.column(n)) for n in found}
    return sorted(found, key=lambda n: (-counts[n], words[n] != {"node", "id"})) or [0]


def _centroids(table: DataTable) -> list[int]:
    rows = []
    for column in _titled(table.names, "centroid"):
        table.log.harmless.add(name := table.names[column])
        marks = {"centroid", "zone centroid"}
        marks |= {"true", "yes", "1"} if "centroid" in heading_of(name).words else set()
        if own := [row for row, word in enumerate(table.words(column)) if whole_id(word) in marks]:
            table.use("centroid", column)
            rows += own
    return rows


def by_vertex(table: DataTable, vertices: Sequence[str]) -> dict[str, dict[str, float]]:
    parameters = table.parameters(table.keys.node_columns)
    return {name: dict(zip(vertices, values, strict=True)) for name, values in parameters.items()}


class Zones:
    def __init__(self, nodes: Nodes | None = None, table: str = "") -> None:
        nodes, self._table = nodes or Nodes(), table
        self._members = {
            zone: [name for name in members if name in nodes.centroids] or members
            for zone, members in nodes.zones.items()
        }
        self.directory = Directory(list(self._members))
        # Some tables write 0 where others leave a blank.
        self._ties = all(len(found) == 1 for zone, found in self._members.items() if zone != "0")

    @property
    def vertices(self) -> list[str]:
        """The one vertex of each zone that has just one."""
        return [found[0] for found in self._members.values() if len(found) == 1]

    def _candidates(self, name: str) -> list[str]:
        if (number := self.directory.find(name)) is None:
            return []
        members = self._members[self.directory.names[number]]
        return [member for member in members if loosely(member) == loosely(name)] or members

    def to_vertices(self, source: Source, rows: DemandRows, vertices: Directory) -> DemandRows:
        """The same demands, with any zones replaced by their vertices."""
        if not self._members:
            if source.keys.names == "zones":
                cause = "demands.names is zones, but no node table has a zone_id."
                raise source.error(f"{cause} Name one under network.positions, or remove the key.")
            return rows
        source.log.heeded.add("names")
        if (source.keys.names or rows.names) == "vertices" or rows.by_position:
            return rows
        found = {name: self._candidates(name) for name in rows.end_names()}
        if source.keys.names is None and not self._are_zones(source, rows, found, vertices):
            return rows
        for name in (name for name, members in found.items() if len(members) != 1):
            cause = (
                f"zone {quote(name)} has {len(found[name])} nodes in {self._table}. Mark one with "
                "the node_type centroid."
                if found[name]
                else f"no node of {self._table} has the zone_id {quote(name)}. "
                f"{suggest(name, self.directory.names)}"
            )
            place = rows.first_use({name})[1]
            raise InputError(f"{place}: {cause} If these are nodes, set demands.names: vertices.")
        source.log.note(f"zones tied to nodes by {self._table}")
        return replace(rows, ends=[end.mapped(lambda name: found[name][0]) for end in rows.ends])

    def _are_zones(
        self, source: Source, rows: DemandRows, found: dict[str, list[str]], vertices: Directory
    ) -> bool:
        moved = [n for n, own in found.items() if own and list(map(loosely, own)) != [loosely(n)]]
        if not moved:
            return False
        are_nodes = all(map(vertices.knows, found))
        if rows.names == "zones" and (self._ties or not are_nodes):
            return True
        if not all(found.values()):
            if rows.names == "zones":
                source.log.note(f"the names are nodes, not the zone ids of {self._table}")
            return False
        if are_nodes:
            raise source.error(
                f"{quote(moved[0])} could be that node, or that zone, which {self._table} ties to "
                f"node {quote(found[moved[0]][0])}. Choose with demands.names: vertices or zones."
            )
        return True
