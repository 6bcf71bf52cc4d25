"""The scenario's network and demands, and how they were understood."""

import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from pdrsim.inputs.formats import catalogue
from pdrsim.inputs.formats.catalogue import ALL, parts_of
from pdrsim.inputs.formats.demands import (
    block_of,
    build_demands,
    build_series,
    demand_ends,
    joined_worth,
)
from pdrsim.inputs.formats.names import Directory
from pdrsim.inputs.formats.network import build_network
from pdrsim.inputs.formats.nodes import Zones
from pdrsim.inputs.formats.readers import tntp
from pdrsim.inputs.formats.readers.graphs import read_networkx
from pdrsim.inputs.formats.records import OR_AS_TABLE, Known, MisplacedError, Nodes, Rows, misplaced
from pdrsim.inputs.formats.source import Source
from pdrsim.inputs.formats.units import Units, split_unit, split_units, unit_called
from pdrsim.inputs.scenario.doubts import check_keys, doubt_one_way_links, doubt_units
from pdrsim.inputs.scenario.fields import Field, typed
from pdrsim.inputs.scenario.readings import readings_of
from pdrsim.inputs.scenario.sources import (
    READING,
    WEIGHTS,
    generate,
    inline_rows,
    source_of,
    spelled_out,
)
from pdrsim.problem.demands import MERGES, Demands
from pdrsim.problem.generators import DEMAND_GENERATORS
from pdrsim.problem.network import Network
from pdrsim.problem.problem import Problem
from pdrsim.problem.topologies import NETWORK_GENERATORS
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError, counted, quote
from pdrsim.support.wording import listed

NETWORK_SOURCES = ("file", "edges", "generator", "graph", "table", "array")
DEMAND_SOURCES = ("file", "list", "generator", "table", "array")
NETWORK_KEYS: tuple[str, ...] = (
    "links",
    "capacity",
    "positions",
    "use",
    "through_zones",
    "unit",
    "order",
)
NETWORK_KEYS += ("module",)
READ_BY_FORMAT = ("file", *catalogue.FROM_PYTHON)
MATRIX_KEYS = ("rows", "matrix", "order")
BOTH_USES = (
    "it has no header, and is named as both the network and the demands, so each row would be a "
    f"link and a demand too. Give each a file of its own{OR_AS_TABLE}."
)
SCALINGS = ("scale", "of_limit")
SERIES_KEYS = ("interval", "rounds_per_interval", "dates")


def read_inputs(
    network: Field,
    demands: Field,
    folder: Path,
    needs: tuple[str, ...],
    columns: dict[str, tuple[str, ...]],
    seed: int,
) -> "Inputs":
    network, demands = spelled_out(network), spelled_out(demands)
    try:
        return Inputs(network, demands, folder, needs, columns, seed)
    except MisplacedError as error:
        remedy = "Name the links under network, and the traffic under demands."
        if network["file"].given and demands["file"].given:
            swapped = (
                replace(own, value={**own.value, "file": other.value["file"]})
                for own, other in ((network, demands), (demands, network))
            )
            with suppress(InputError), warnings.catch_warnings(action="ignore"):
                Inputs(next(swapped), next(swapped), folder, needs, columns, seed)
                remedy = "Are the network and demand files swapped?"
        raise InputError(f"{error} {remedy}") from None


class Inputs:
    def __init__(
        self,
        network: Field,
        demands: Field,
        folder: Path,
        needs: tuple[str, ...],
        columns: dict[str, tuple[str, ...]],
        seed: int,
    ) -> None:
        self._seed = seed
        self._folder = folder
        self._link_rows: Rows | None = None
        self._aliases: dict[str, Directory] = {}
        self._zones, self._centroids = Zones(), list[str]()
        network.expect((*NETWORK_SOURCES, *NETWORK_KEYS, *WEIGHTS.values(), *READING))
        demands.expect(
            (*DEMAND_SOURCES, *SCALINGS, "merge", "names", *MATRIX_KEYS, *SERIES_KEYS, *READING)
        )
        self._links = links = source_of(network, folder, "the network")
        self._traffic = traffic = source_of(demands, folder, "the traffic")
        links.needs = traffic.needs = needs
        links.link_columns, links.node_columns = columns["links"], columns["nodes"]
        links.units = traffic.units = _units(network["unit"])
        self._found: list[tuple[Source, str]] = []

        try:
            self._read(network, demands)
        except MisplacedError:
            raise
        except InputError as error:  # An earlier doubt may well be its cause.
            raise InputError(_refusal([links, traffic], str(error))) from None
        self._account(network, demands)

    def _read(self, network: Field, demands: Field) -> None:
        links = self._links
        self.network = self._network(network)
        if (module := network["module"]).given:
            details = replace(self.network.details, usual_sizes=self._module_sizes(module))
            self.network = replace(self.network, details=details)
            if not details.modules or not all(own and own[0].size > 0 for own in details.modules):
                links.heeded.add("module")
        if self.network.costs is None and "costs" in links.needs:
            links.assume("every link with no cost counts 1 for each unit of flow")
            for key in (key for key in WEIGHTS.values() if network[key].number(0.0)):
                raise network[key].error("the links have no tolls or lengths. Remove it.")
        self.directory = Directory(self.network.vertex_names)
        self._read_nodes(network["positions"])
        self.demands = self._demands(demands)
        self._close_centroids(network["through_zones"])
        problem, rows = Problem.intact(self.network, self.demands.peak), self._link_rows
        if not demands["generator"].given:
            doubt_units(links, self._traffic, problem, demands)
        is_table = links.format not in (None, "paper")
        if is_table and rows and (links.links, rows.links) == (None, None) and rows.ways is None:
            doubt_one_way_links(links, problem)
        self._link_rows = None

    def _account(self, network: Field, demands: Field) -> None:
        """Say how each input was read, and refuse them if anything is still in doubt."""
        links = self._links
        links.heeded |= {"unit"} if links.units.found else set()
        links.notes += links.units.note("capacity")
        self._traffic.notes += links.units.note("demand")
        found = [counted(self.network.vertex_count, "vertex", "vertices")]
        found += [counted(len(self.network.link_edges), f"{self.network.links} link")]
        found += [counted(int(self.network.zones.sum()), "zone")] * bool(self.network.zones.any())
        self.readings = readings_of([(links, ", ".join(found)), *self._found])
        fields = {field.key: field for field in (demands, spelled_out(network["positions"]))}
        sources = [reading.source for reading in self.readings]
        for reading in self.readings:
            keys = network if reading.source is links else fields.get(reading.source.key)
            check_keys(reading.source, keys or Field(None), sources)
        if refusal := _refusal(sources):
            raise InputError(refusal)
        faults = {question: links.refusal(question) for question in ("price", "metric")}
        if faults := {question: text for question, text in faults.items() if text}:
            details = replace(
                self.network.details, faults={**self.network.details.faults, **faults}
            )
            self.network = replace(self.network, details=details)

    @property
    def _known(self) -> Known:
        zones = self._zones.directory.names or self._centroids
        return Known(self._knows, self.network.vertex_names, zones, self._links.path)

    def _find(self, name: str) -> int | None:
        """A vertex, by any of its names."""
        found = (directory.find(name) for directory in (self.directory, *self._aliases.values()))
        return next((number for number in found if number is not None), None)

    def _knows(self, name: str) -> bool:
        return self._find(name) is not None or self._zones.directory.knows(name)

    def _network(self, field: Field) -> Network:
        kind, source = field.one_of(NETWORK_SOURCES), self._links
        if isinstance(stored := field[kind].value, Network):  # A fork's.
            for key in (key for key in field.value if key not in (kind, "links", "positions")):
                raise field[key].error("a fork has no file to read again. Set network.file too.")
            if source.links != stored.links:
                raise field["links"].error("a fork keeps its links. Set network.file too.")
            return stored
        if kind == "generator":
            positions, ends, capacities = generate(field[kind], NETWORK_GENERATORS, self._seed)
            names, links = tuple(map(str, range(len(positions)))), source.links or "duplex"
            source.notes.append("generated")
            return Network.from_links(names, ends, capacities, links, None, positions)
        if kind in READ_BY_FORMAT:
            rows = catalogue.read_links(source)
            if {"costs", "metric"} & set(source.needs):
                self._take_cost_factors()
            if not len(rows.values) and not rows.vertices:
                raise source.error("it holds no links. Give rows of source, target and capacity.")
        elif kind == "edges":
            rows = inline_rows(source, field[kind], "capacity", (2, 3, 4))
        elif hasattr(field[kind].value, "is_directed"):
            rows = read_networkx(source, field[kind].value)
        else:
            raise field[kind].error("this is not a NetworkX graph. For a file, use file:.")
        self._link_rows = rows
        self._aliases = {key: Directory(names) for key, names in rows.aliases.items()}
        return build_network(source, rows, self._capacity(field["capacity"]))

    def _capacity(self, field: Field) -> float | None:
        number, unit = split_unit(field.value)
        if unit is None:
            return field.number(most=np.inf) if field.given else None
        value = np.array([replace(field, value=number).number(most=np.inf)])
        return float(
            self._links.units.convert(value, [unit], None, "capacity", lambda _: field.where)[0]
        )

    def _module_sizes(self, field: Field) -> tuple[float, ...]:
        items = (
            field.items("a size, or a list of sizes")
            if isinstance(field.value, list | tuple)
            else [field]
        )
        numbers, units = split_units([typed(item.value) for item in items])
        sizes = [
            replace(i, value=n, near=i.place).number(exclusive=(0,))
            for i, n in zip(items, numbers, strict=True)
        ]
        found = self._links.units.in_target(
            np.array(sizes), units, None, "module", lambda n: items[n].where
        )
        return tuple(found.tolist())

    def _take_cost_factors(self) -> None:
        """TNTP states the weights of toll and length in either file. The scenario's own win."""
        files = [s for s in (self._links, self._traffic) if s.path.is_file()]
        stated = [tntp.cost_factors(s) for s in files if catalogue.format_of(s) == "tntp"]
        for term, key in WEIGHTS.items():
            weights = list(dict.fromkeys(found[term] for found in stated if term in found))
            if len(weights) > 1 and term not in self._links.weights:
                raise self._links.error(
                    f"it weighs the {term} by {weights[0]:g}, but {self._traffic.path.name} by "
                    f"{weights[1]:g}. Choose with network.{key}."
                )
            if weights:
                self._links.weights.setdefault(term, weights[0])

    def _is_centroid(self, name: str) -> bool:
        return self._link_rows is not None and self._link_rows.centroids(name)

    def _close_centroids(self, field: Field) -> None:
        """Routes keep out of marked centroids."""
        network, through = self.network, field.switch()
        names = self._centroids
        if through is False and not names and not network.zones.any():
            names = self._zones.vertices or list(filter(self._is_centroid, network.vertex_names))
        if names or network.zones.any():
            self._links.heeded.add("through_zones")
        zones = network.zones.copy()
        zones[[vertex for vertex in map(self._find, names) if vertex is not None]] = True
        self.network = replace(network, zones=zones & (not through))
        if through is None and names:
            self._links.assume("no route crosses a centroid (see network.through_zones)")

    def _read_nodes(self, field: Field) -> None:
        if field.given:
            source = source_of(spelled_out(field).expect(("file", "table", *READING)), self._folder)
            source.node_columns = self._links.node_columns
            nodes = catalogue.read_nodes(source, self._known)
            if not self._take_nodes(source, nodes):
                raise source.error(
                    "it places no vertex of the network. Give rows of vertex, x and y."
                )
        if self._known.zones:
            return
        if found := catalogue.companion_nodes(self._links, self._known):
            source, nodes = found
            self._take_nodes(source, replace(nodes, positions={}) if field.given else nodes)

    def _take_nodes(self, source: Source, nodes: Nodes) -> bool:
        positions, placed = self.network.positions.copy(), set()
        for name, point in nodes.positions.items():
            if (vertex := self._find(name)) is not None:
                positions[vertex] = point
                placed.add(vertex)
        columns = dict(self.network.vertex_columns)
        for column, values in nodes.columns.items():
            own = {self._find(name): value for name, value in values.items()}
            columns[column] = np.array([own.get(n, np.nan) for n in range(len(positions))])
        self.network = replace(self.network, positions=positions, vertex_columns=columns)
        if nodes.zones:
            self._zones = Zones(nodes, source.path.name)
        self._centroids = sorted(nodes.centroids)
        found = [f"{len(placed):,} placed"]
        found += [counted(len(nodes.zones), "zone id")] * bool(nodes.zones)
        found += [counted(len(nodes.centroids), "centroid")] * bool(nodes.centroids)
        if useful := bool(placed or nodes.zones or nodes.centroids or nodes.columns):
            self._found.append((source, ", ".join(found)))
        return useful

    def _demands(self, field: Field) -> Demands:
        kind, source = field.one_of(DEMAND_SOURCES), self._traffic
        self.idle_pairs: set[tuple[int, int]] = set()
        if isinstance(stored := field[kind].value, Demands):  # A fork's.
            return replace(stored, merge=field["merge"].choice(MERGES))
        merge = field["merge"].choice(MERGES, "origin")
        if kind == "generator":
            *pairs, amounts = generate(field[kind], DEMAND_GENERATORS, self._seed, self.network)
            source.notes.append("generated")
            demands = self._one_matrix(np.array(pairs), amounts, None, merge)
        elif kind == "list":
            rows = replace(inline_rows(source, field[kind], "demand", (3, 4)), names="vertices")
            demands = self._one_matrix(self._ends(source, rows), rows.values, rows.worth, merge)
        else:
            demands = self._from_files(source, merge)
        parted = source.format == "omx" or (source.format == "xlsx" and source.matrix == ALL)
        for key in MATRIX_KEYS:
            if field[key].given and not (parted if key == "matrix" else key in source.heeded):
                wanted = "an OMX file, or as all for a workbook" if key == "matrix" else "a matrix"
                raise field[key].error(
                    f"this is for {wanted}, which the demands are not. Remove it."
                )
        if kind in READ_BY_FORMAT and not len(demands):
            source.assume("no demand is above 0 and between two vertices, so there is no traffic")
        found = counted(len(demands), "demand")
        if series := demands.series:
            ends = " to ".join(dict.fromkeys(map(quote, (series.labels[0], series.labels[-1]))))
            found += f" in {counted(len(series), 'interval')}, {ends}"
        self._found.append((source, found))
        return demands

    def _ends(self, source: Source, rows: Rows) -> Array:
        self._choose_naming(source, rows)
        rows = self._zones.to_vertices(source, rows, self.directory)
        # A header may declare a zone that no link touches. Its demands are then stranded.
        unlinked = [n for n in rows.end_names() if self._is_centroid(n) and not self._knows(n)]
        if unlinked and self._link_rows and not rows.by_position:
            zones = list(map(self._link_rows.zones, unlinked))
            self.network = self.network.with_vertices(unlinked, zones)
            self.directory = Directory(self.network.vertex_names)
            self._links.notes.append(f"no link touches the zone {listed(unlinked)}")
        return demand_ends(rows, self.directory, source.notes)

    def _one_matrix(self, ends: Array, amounts: Array, worth: Array | None, merge: str) -> Demands:
        idle = (amounts == 0) & (ends[0] != ends[1])
        self.idle_pairs = set(zip(*ends[:, idle].tolist(), strict=True))
        return build_demands(ends, amounts, worth, merge, self._traffic.notes)

    def _from_files(self, source: Source, merge: str) -> Demands:
        blocks = []
        for name, part in parts_of(source, self._known):
            rows = self._demand_file(part)
            ends = self._ends(part, rows)
            if not name and not rows.series:
                break
            blocks.append(block_of(part, name, rows, ends))
        if not blocks:
            return self._one_matrix(ends, rows.values, rows.worth, merge)
        count = sum(len(block.labels) for block in blocks)
        if source.sums_times or (count == 1 and not name):
            source.notes += [f"added up {count:,} intervals"] * (count > 1)
            amounts = np.concatenate([block.totals for block in blocks])
            ends = np.hstack([block.ends for block in blocks])
            return self._one_matrix(ends, amounts, joined_worth(blocks), merge)
        source.notes += [f"a series, since {rows.series}"] * bool(rows.series)
        return build_series(source, blocks, merge)

    def _demand_file(self, source: Source) -> Rows:
        links, link_rows = self._links, self._link_rows
        # In the paper's files only links have a fourth column.
        if link_rows and link_rows.bare_columns == 3 and self._reads_as_links(source):
            raise misplaced(source, "a network")
        is_headerless = link_rows and link_rows.is_headerless and not source.columns.get("demand")
        if is_headerless and not links.sheet and _is_same_table(source, links):
            raise source.error(BOTH_USES)
        rows = catalogue.read_demands(source, self._known)
        if is_headerless and _is_same_table(source, links):  # A workbook's sheet is known by now.
            raise source.error(BOTH_USES)
        columns = links.used.get("capacity"), source.used.get("demand")
        same = _is_same_table(source, links) and columns[0] == columns[1]
        if same and columns[0] and "demand" not in source.columns:
            raise misplaced(source, "a network")
        return rows

    def _reads_as_links(self, demands: Source) -> bool:
        """Whether a file is the paper's links, and joins every vertex."""
        with suppress(InputError):
            lines = (line.partition("#")[0].split() for line in demands.text[:20_000].split("\n"))
            first = next(filter(None, lines), [])
            if len(first) == 4 and not demands.columns:
                rows = catalogue.read_links(Source(demands.path))
                looped = any(map(rows.staying, range(len(rows.values))))
                joined = {*rows.sources, *rows.targets} >= set(self.network.vertex_names)
                return rows.bare_columns == 4 and joined and not looped
        return False

    def _choose_naming(self, source: Source, rows: Rows) -> None:
        """A graph's nodes may have both ids and names. The demands show which are in use."""
        if not self._aliases or rows.by_position:
            return
        names, present = rows.end_names(), self._links.used["vertex"]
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


def _refusal(sources: list[Source], error: str = "") -> str:
    """One message for all that is in doubt, or a blank."""
    return "\n".join(filter(None, [*(source.refusal() for source in sources), error]))


def _is_same_table(first: Source, second: Source) -> bool:
    if first.table is not None or not (first.path.exists() and second.path.exists()):
        return first.table is not None and first.table is second.table
    return first.path.samefile(second.path) and first.sheet == second.sheet


def _units(field: Field) -> Units:
    if not field.given:
        return Units()
    if (unit := unit_called(field.text())) is None:
        raise field.error(f"{quote(field.value)} is no known unit. Give one such as Gbps or veh/h.")
    return Units(unit, chosen=True)
