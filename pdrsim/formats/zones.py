"""Demands between zones, where a node table ties zone ids to vertices.

In some tables a zone id marks the zone's one centroid. In others it only says where a node lies,
and the demands name centroid nodes.
"""

from dataclasses import replace

from pdrsim.formats.coded import coded
from pdrsim.formats.names import Directory, loosely
from pdrsim.formats.records import Nodes, Rows
from pdrsim.formats.source import Source
from pdrsim.support.errors import InputError, quote, suggest


class Zones:
    def __init__(self, nodes: Nodes | None = None, table: str = "") -> None:
        nodes, self._table = nodes or Nodes({}), table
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

    def to_vertices(self, source: Source, rows: Rows, vertices: Directory) -> Rows:
        """The same demands, with any zones replaced by their vertices."""
        if source.names == "zones" and not self._members:
            raise source.error(
                "demands.names is zones, but no node table has a zone_id. Name one under "
                "network.positions, or remove demands.names."
            )
        source.heeded |= {"names"} if self._members else set()
        if not self._members or (source.names or rows.names) == "vertices" or rows.by_position:
            return rows
        names = rows.end_names()
        found = {name: self._candidates(name) for name in names}
        moved = [
            name
            for name in names
            if found[name] and (len(found[name]) > 1 or loosely(found[name][0]) != loosely(name))
        ]
        if source.names is None and not (moved and self._are_zones(source, rows, found, vertices)):
            if moved and rows.names == "zones":
                source.notes.append(f"the names are nodes, not the zone ids of {self._table}")
            return rows
        for name in (name for name in names if len(found[name]) != 1):
            place = rows.first_use({name})[1]
            cause = (
                f"zone {quote(name)} has {len(found[name])} nodes in {self._table}. Mark one with "
                "the node_type centroid."
                if found[name]
                else f"no node of {self._table} has the zone_id {quote(name)}. "
                f"{suggest(name, self.directory.names)}"
            )
            raise InputError(f"{place}: {cause} If these are nodes, set demands.names: vertices.")
        source.notes.append(f"zones tied to nodes by {self._table}")
        sources, targets = (
            coded(side).mapped(lambda name: found[name][0]) for side in (rows.sources, rows.targets)
        )
        return replace(rows, sources=sources, targets=targets)

    def _are_zones(
        self, source: Source, rows: Rows, found: dict[str, list[str]], vertices: Directory
    ) -> bool:
        if not all(map(vertices.knows, found)):
            return rows.names == "zones" or all(found.values())
        if rows.names == "zones" and self._ties:
            return True
        if not all(found.values()):
            return False
        name = next(name for name in found if list(map(loosely, found[name])) != [loosely(name)])
        raise source.error(
            f"{quote(name)} could be that node, or that zone, which {self._table} ties to node "
            f"{quote(found[name][0])}. Choose with demands.names: vertices or zones."
        )
