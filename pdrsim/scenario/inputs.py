"""The scenario's network and demands, and how they were understood."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pdrsim.formats import catalogue
from pdrsim.formats.assembly import build_demands, build_network, demand_ends
from pdrsim.formats.costs import note_blanks
from pdrsim.formats.graph import read_networkx
from pdrsim.formats.names import Directory
from pdrsim.formats.records import Nodes, Rows, swapped
from pdrsim.formats.source import Source
from pdrsim.formats.table.headings import bit_rate
from pdrsim.formats.zones import Zones
from pdrsim.problem.demands import MERGES, Demands
from pdrsim.problem.generators import DEMAND_GENERATORS
from pdrsim.problem.network import Network
from pdrsim.problem.topologies import NETWORK_GENERATORS
from pdrsim.scenario.fields import Field
from pdrsim.scenario.sources import READING, generate, inline_rows, source_of, spelled_out
from pdrsim.support.errors import InputError, counted, printable, quote, warn

NETWORK_SOURCES = ("file", "edges", "generator", "graph")
DEMAND_SOURCES = ("file", "list", "generator")
WEIGHTS = ("toll_weight", "distance_weight")
MATRIX_KEYS = ("rows", "ignore", "matrix")


@dataclass(frozen=True)
class Reading:
    """How one input was understood."""

    name: str
    format: str | None
    found: str
    used: dict[str, str]
    unused: list[str]
    notes: list[str]

    @classmethod
    def of(cls, source: Source, found: str) -> "Reading":
        name = source.path.name + (f", sheet {quote(source.sheet)}," if source.sheet else "")
        notes = list(dict.fromkeys(source.notes))
        return cls(name, source.format, found, source.used, source.unused, notes)

    @property
    def title(self) -> str:
        return f"{self.name} as {self.format}" if self.format else self.name

    @property
    def columns(self) -> str:
        return ", ".join(
            quote(name) + f" as {role}" * (name.casefold() != role)
            for role, name in self.used.items()
        )

    def __str__(self) -> str:
        used = [f"used {self.columns}"] * bool(self.used)
        return printable("; ".join([f"Read {self.title}: {self.found}", *used, *self.notes]))


class Inputs:
    def __init__(self, network: Field, demands: Field, folder: Path, goal: str) -> None:
        self._folder, self._bare_columns = folder, 0
        self.readings: list[Reading] = []
        self._aliases: dict[str, Directory] = {}
        network = spelled_out(network).expect(
            (*NETWORK_SOURCES, "links", "capacity", "positions", *WEIGHTS, *READING)
        )
        self._links = source_of(network, folder, "the network")
        self._links.goal = goal
        self.network = self._network(network)
        if self.network.costs is None and goal != "fit":
            note_blanks(self._links, 1, 1)
            for key in (key for key in WEIGHTS if network[key].number(0.0)):
                raise network[key].error("the links have no tolls or lengths. Remove it.")
        self.directory = Directory(self.network.vertex_names)
        self._zones = Zones()
        self._read_nodes(network["positions"])
        self.demands = self._demands(spelled_out(demands))
        found = [counted(self.network.vertex_count, "vertex", "vertices")]
        found += [counted(len(self.network.link_edges), f"{self.network.links} link")]
        found += [counted(int(self.network.zones.sum()), "zone")] * bool(self.network.zones.any())
        self.readings.insert(0, Reading.of(self._links, ", ".join(found)))

    def _find(self, name: str) -> int | None:
        """A vertex, by any of its names."""
        found = (directory.find(name) for directory in (self.directory, *self._aliases.values()))
        return next((number for number in found if number is not None), None)

    def _knows(self, name: str) -> bool:
        return self._find(name) is not None or self._zones.directory.knows(name)

    def _network(self, field: Field) -> Network:
        kind, source = field.one_of(NETWORK_SOURCES), self._links
        if kind == "generator":
            positions, ends, capacities = generate(field[kind], NETWORK_GENERATORS)
            names, links = tuple(map(str, range(len(positions)))), source.links or "duplex"
            source.notes.append("generated")
            return Network.from_links(names, ends, capacities, links, None, positions)
        if kind == "file":
            rows = catalogue.read_links(source)
            if not len(rows.values) and not rows.vertices:
                raise source.error("it holds no links. Give rows of source, target and capacity.")
        elif kind == "edges":
            rows = inline_rows(source, field[kind], "capacity", (2, 3, 4))
        elif hasattr(field[kind].value, "is_directed"):
            rows = read_networkx(source, field[kind].value)
        else:
            raise field[kind].error("this is not a NetworkX graph. For a file, use file:.")
        self._bare_columns = rows.bare_columns
        self._aliases = {key: Directory(names) for key, names in rows.aliases.items()}
        capacity = field["capacity"].number(most=np.inf) if field["capacity"].given else None
        return build_network(source, rows, capacity)

    def _read_nodes(self, field: Field) -> None:
        if field.given:
            source = source_of(spelled_out(field).expect(("file", *READING)), self._folder)
            nodes = catalogue.read_nodes(source, self._knows)
            if not self._take_nodes(source, nodes):
                raise source.error(
                    "it places no vertex of the network. Give rows of vertex, x and y."
                )
        if self._zones.directory.names:
            return
        try:
            if found := catalogue.companion_nodes(self._links, self._knows):
                source, nodes = found
                wanted = replace(nodes, positions={}) if field.given else nodes
                self._take_nodes(source, wanted)
        except InputError as error:
            warn(f"The node table is not used. {error}")

    def _take_nodes(self, source: Source, nodes: Nodes) -> bool:
        positions, placed = self.network.positions.copy(), set()
        for name, point in nodes.positions.items():
            if (vertex := self._find(name)) is not None:
                positions[vertex] = point
                placed.add(vertex)
        self.network = replace(self.network, positions=positions)
        if nodes.zones:
            self._zones = Zones(nodes, source.path.name)
        found = [f"{len(placed):,} placed"] + [counted(len(nodes.zones), "zone id")] * bool(
            nodes.zones
        )
        if placed or nodes.zones:
            self.readings.append(Reading.of(source, ", ".join(found)))
        return bool(placed or nodes.zones)

    def _demands(self, field: Field) -> Demands:
        field.expect((*DEMAND_SOURCES, "scale", "merge", "names", *MATRIX_KEYS, *READING))
        kind, source = field.one_of(DEMAND_SOURCES), source_of(field, self._folder, "the traffic")
        if kind == "generator":
            *ends, amounts = generate(field[kind], DEMAND_GENERATORS, self.network)
            source.notes.append("generated")
        else:
            if kind == "file":
                rows = self._demand_file(source, field["scale"].given)
            else:
                rows = replace(inline_rows(source, field[kind], "demand", (3,)), names="vertices")
            self._choose_naming(source, rows)
            rows = self._zones.to_vertices(source, rows, self.directory)
            ends, amounts = [*demand_ends(rows, self.directory, source.notes)], rows.values
        matrix = any(note.startswith("a matrix") for note in source.notes)
        for key in MATRIX_KEYS:
            if field[key].given and not (source.format == "omx" if key == "matrix" else matrix):
                wanted = "an OMX file" if key == "matrix" else "a matrix"
                raise field[key].error(
                    f"this is for {wanted}, which the demands are not. Remove it."
                )
        merge = field["merge"].choice(MERGES, "origin")
        idle = (amounts == 0) & (ends[0] != ends[1])
        self.idle_pairs = set(zip(ends[0][idle].tolist(), ends[1][idle].tolist(), strict=True))
        demands = build_demands(ends[0], ends[1], amounts, merge, source.notes)
        self.readings.append(Reading.of(source, counted(len(demands), "demand")))
        return demands

    def _demand_file(self, source: Source, scaled: bool) -> Rows:
        rows, links = catalogue.read_demands(source, self._knows), self._links
        if not source.data.strip():
            raise source.error("it is empty. Give rows of source, target and demand.")
        columns = links.used.get("capacity"), source.used.get("demand")
        same = (source.path, source.sheet, columns[1]) == (links.path, links.sheet, columns[0])
        # In the paper's files only links have a fourth column.
        if (self._bare_columns, rows.bare_columns) == (3, 4) or (
            same and columns[0] and "demand" not in source.columns
        ):
            raise swapped(source, "a network")
        units = [bit_rate(column) for column in columns]
        if all(units) and units[0] != units[1] and not scaled:
            source.warn(
                f"the demands are in {units[1]} and the capacities in {units[0]}, and units are "
                "not converted. Convert them with demands.scale."
            )
        return rows

    def _choose_naming(self, source: Source, rows: Rows) -> None:
        """A graph's nodes may have both ids and names. The demands show which are in use."""
        if not self._aliases or rows.by_position:
            return
        names, present = {*rows.sources, *rows.targets}, self._links.used["vertex"]
        own = {name: self.directory.find(name) for name in names}
        for key, other in self._aliases.items():
            found = {name: other.find(name) for name in names}
            if None in found.values() or found == own:
                continue
            if set(own.values()) == {None}:
                self.network = replace(self.network, vertex_names=tuple(other.names))
                self.directory, self._links.used["vertex"] = other, key
                return
            if present == "id" and self._links.format is not None:
                name = min(name for name in names if own[name] != found[name])
                raise source.error(
                    f"these could be the nodes' ids or their {key}s, which differ for "
                    f"{quote(name)}. Choose with network.columns: {{vertex: id}} or "
                    f"{{vertex: {key}}}."
                )
