"""The scenario's network and demands, and how they were understood."""

import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pdrsim.inputs.formats import catalogue
from pdrsim.inputs.formats.catalogue import ALL, parts_of
from pdrsim.inputs.formats.coded import Coded
from pdrsim.inputs.formats.demands import (
    DemandRows,
    build_demands,
    build_series,
    demand_ends,
    joined_worth,
    series_part,
)
from pdrsim.inputs.formats.links import Links
from pdrsim.inputs.formats.names import Directory, Known
from pdrsim.inputs.formats.network import build_network
from pdrsim.inputs.formats.nodes import Nodes, Zones
from pdrsim.inputs.formats.readers import tntp
from pdrsim.inputs.formats.readers.graphs import read_networkx
from pdrsim.inputs.formats.source import OR_AS_TABLE, MisplacedError, Source
from pdrsim.inputs.formats.table.columns import DataTable
from pdrsim.inputs.formats.units import Units, split_unit, split_units, unit_called
from pdrsim.inputs.scenario.entry import Entry, typed
from pdrsim.inputs.scenario.readings import Reading, readings_of
from pdrsim.inputs.scenario.sources import (
    READING,
    WEIGHTS,
    check_keys,
    generate,
    inline_links,
    inline_traffic,
    one_or_more,
    source_of,
    spelled_out,
)
from pdrsim.inputs.scenario.unused import doubt_one_way_links, doubt_units
from pdrsim.problem.demands import MERGES, Demands
from pdrsim.problem.generators import DEMAND_GENERATORS, NETWORK_GENERATORS
from pdrsim.problem.network import Network
from pdrsim.problem.problem import Problem
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError
from pdrsim.support.wording import counted, listed, quote

NETWORK_SOURCES = ("file", "edges", "generator", "graph", "table", "array")
DEMAND_SOURCES = ("file", "list", "generator", "table", "array")
NETWORK_KEYS = ("links", "capacity", "positions", "use", "through_zones", "unit", "order", "module")
READ_BY_FORMAT = ("file", *catalogue.FROM_PYTHON)
MATRIX_KEYS = ("rows", "matrix", "order")
BOTH_USES = (
    "it has no header, and is named as both the network and the demands, so each row would be a "
    f"link and a demand too. Give each a file of its own{OR_AS_TABLE}."
)
SCALINGS = ("scale", "of_limit")
SERIES_KEYS = ("interval", "rounds_per_interval", "dates")


@dataclass(frozen=True)
class Inputs:
    network: Network
    demands: Demands
    idle_pairs: set[tuple[int, int]]  # The input lists these with a demand of 0.
    readings: list[Reading]


def read_inputs(
    network: Entry,
    demands: Entry,
    folder: Path,
    needs: tuple[str, ...],
    columns: dict[str, tuple[str, ...]],
    seed: int,
) -> Inputs:
    network = spelled_out(network).expect(
        (*NETWORK_SOURCES, *NETWORK_KEYS, *WEIGHTS.values(), *READING)
    )
    demands = spelled_out(demands).expect(
        (*DEMAND_SOURCES, *SCALINGS, "merge", "names", *MATRIX_KEYS, *SERIES_KEYS, *READING)
    )

    def reader(network: Entry, demands: Entry) -> InputReader:
        links = source_of(network, folder, "the network")
        traffic = source_of(demands, folder, "the traffic")
        links.keys.needs = traffic.keys.needs = needs
        links.keys.link_columns, links.keys.node_columns = columns["links"], columns["nodes"]
        links.units = traffic.units = _units(network["unit"])
        return InputReader(links, traffic, folder, seed)

    first = reader(network, demands)
    try:
        return first.read(network, demands)
    except InputError as error:
        is_misplaced = isinstance(error, MisplacedError)
        # The paper's files have no headings, so only trying them the other way round can tell.
        may_be_swapped = is_misplaced or first.links.format == first.traffic.format == "paper"
        remedy = (
            " Name the links under network, and the traffic under demands." if is_misplaced else ""
        )
        if may_be_swapped and network["file"].given and demands["file"].given:
            pairs = (network, demands), (demands, network)
            swapped = [replace(a, value={**a.value, "file": b.value["file"]}) for a, b in pairs]
            with suppress(InputError), warnings.catch_warnings(action="ignore"):
                reader(*swapped).read(*swapped)
                remedy = " Are the network and demand files swapped?"
        gap = "\n" if remedy and "\n" in str(error) else ""  # A line to paste must stand alone.
        raise InputError(f"{error}{gap}{remedy}") from None


class InputReader:
    """Reads the network, then any table of nodes, and then the demands, which refer to both."""

    def __init__(self, links: Source, traffic: Source, folder: Path, seed: int) -> None:
        self.links, self.traffic, self._folder, self._seed = links, traffic, folder, seed
        self._rows = Links(DataTable(links, ()), np.zeros(0))  # As the network's reader found them.
        self._zones, self._centroids = Zones(), list[str]()
        self._found: list[tuple[Source, str]] = []
        self._idle_pairs: set[tuple[int, int]] = set()

    def read(self, network: Entry, demands: Entry) -> Inputs:
        try:
            self._read_network(network)
            self._read_nodes(network["positions"])
            found = self._read_demands(demands)
            self._close_centroids(network["through_zones"])
        except MisplacedError:
            raise
        except InputError as error:  # An earlier doubt may well be its cause.
            raise InputError(_refusal([self.links, self.traffic], str(error))) from None
        links, problem = self.links, Problem.intact(self.network, found.peak)
        if not demands["generator"].given:
            doubt_units(links, self.traffic, problem, demands)
        is_stated = links.keys.links or self._rows.kind or self._rows.ways is not None
        if links.format not in (None, "paper") and len(self._rows.table) and not is_stated:
            doubt_one_way_links(links, problem)
        readings = self._account(network, demands)
        faults = {key: text for key in ("price", "metric") if (text := links.refusal(key))}
        details = replace(self.network.details, faults={**self.network.details.faults, **faults})
        return Inputs(replace(self.network, details=details), found, self._idle_pairs, readings)

    def _account(self, network: Entry, demands: Entry) -> list[Reading]:
        """Say how each input was read, and refuse them if anything is still in doubt."""
        links, zones = self.links, int(self.network.zones.sum())
        links.log.heeded |= {"unit"} if links.units.found else set()
        links.log.notes += links.units.note("capacity")
        self.traffic.log.notes += links.units.note("demand")
        found = counted(self.network.vertex_count, "vertex", "vertices")
        found += f", {counted(len(self.network.link_edges), f'{self.network.links} link')}"
        found += f", {counted(zones, 'zone')}" if zones else ""
        readings = readings_of([(links, found), *self._found])
        entries = {entry.key: entry for entry in (demands, spelled_out(network["positions"]))}
        sources = [reading.source for reading in readings]
        for source in sources:
            keys = network if source is links else entries.get(source.keys.key, Entry(None))
            check_keys(source, keys, sources)
        if refusal := _refusal(sources):
            raise InputError(refusal)
        return readings

    @property
    def _known(self) -> Known:
        zones = self._zones.directory.names or self._centroids
        return Known(self._knows, self.network.vertex_names, zones, self.links.path)

    def _find(self, name: str) -> int | None:
        """A vertex, by any of its names."""
        found = (directory.find(name) for directory in (self._directory, *self._aliases.values()))
        return next((number for number in found if number is not None), None)

    def _knows(self, name: str) -> bool:
        return self._find(name) is not None or self._zones.directory.knows(name)

    def _read_network(self, entry: Entry) -> None:
        self.network, log = self._network(entry), self.links.log
        self._directory = Directory(self.network.vertex_names)
        self._aliases = {key: Directory(names) for key, names in self._rows.aliases.items()}
        if entry["module"].given:
            sizes = _module_sizes(entry["module"], self.links.units)
            details = replace(self.network.details, usual_sizes=sizes)
            self.network = replace(self.network, details=details)
            if not details.modules or not all(own and own[0].size > 0 for own in details.modules):
                log.heeded.add("module")
        if self.network.costs is None and "costs" in self.links.keys.needs:
            log.assume("every link with no cost counts 1 for each unit of flow")
            for key in (key for key in WEIGHTS.values() if entry[key].number(0.0)):
                raise entry[key].error("the links have no tolls or lengths. Remove it.")

    def _network(self, entry: Entry) -> Network:
        kind, source = entry.one_of(NETWORK_SOURCES), self.links
        if isinstance(given := entry[kind].value, Network):  # A fork's.
            for key in (key for key in entry.value if key not in (kind, "links", "positions")):
                raise entry[key].error("a fork has no file to read again. Set network.file too.")
            if source.keys.links != given.links:
                raise entry["links"].error("a fork keeps its links. Set network.file too.")
            return given
        if kind == "generator":
            positions, ends, capacities = generate(entry[kind], NETWORK_GENERATORS, self._seed)
            names, links = tuple(map(str, range(len(positions)))), source.keys.links or "duplex"
            source.log.note("generated")
            return Network.from_links(names, ends, capacities, links, None, positions)
        if kind in READ_BY_FORMAT:
            self._rows = catalogue.read_links(source)
            if {"costs", "metric"} & set(source.keys.needs):
                self._take_cost_factors()
            if not len(self._rows.table) and not self._rows.vertices:
                raise source.error("it holds no links. Give rows of source, target and capacity.")
        elif kind == "edges":
            self._rows = inline_links(source, entry[kind])
        elif hasattr(given, "is_directed"):
            self._rows = read_networkx(source, given)
        else:
            raise entry[kind].error("this is not a NetworkX graph. For a file, use file:.")
        return build_network(self._rows, _capacity(entry["capacity"], source.units))

    def _take_cost_factors(self) -> None:
        """TNTP states the weights of toll and length in either file. The scenario's own win."""
        files = [source for source in (self.links, self.traffic) if source.path.is_file()]
        stated = [tntp.cost_factors(s) for s in files if catalogue.format_of(s) == "tntp"]
        for term, key in WEIGHTS.items():
            weights = list(dict.fromkeys(found[term] for found in stated if term in found))
            if len(weights) > 1 and term not in self.links.keys.weights:
                raise self.links.error(
                    f"it weighs the {term} by {weights[0]:g}, but {self.traffic.path.name} by "
                    f"{weights[1]:g}. Choose with network.{key}."
                )
            if weights:
                self.links.keys.weights.setdefault(term, weights[0])

    def _close_centroids(self, entry: Entry) -> None:
        """Routes keep out of marked centroids."""
        network, through, names = self.network, entry.switch(), self._centroids
        if through is False and not names and not network.zones.any():
            names = self._zones.vertices or list(filter(self._rows.centroids, network.vertex_names))
        if names or network.zones.any():
            self.links.log.heeded.add("through_zones")
        zones = network.zones.copy()
        zones[[vertex for vertex in map(self._find, names) if vertex is not None]] = True
        self.network = replace(network, zones=zones & (not through))
        if through is None and names:
            self.links.log.assume("no route crosses a centroid (see network.through_zones)")

    def _read_nodes(self, entry: Entry) -> None:
        if entry.given:
            source = source_of(spelled_out(entry).expect(("file", "table", *READING)), self._folder)
            source.keys.node_columns = self.links.keys.node_columns
            if not self._take_nodes(source, catalogue.read_nodes(source, self._known)):
                raise source.error("it places no vertex of the network. Give rows of vertex, x, y.")
        if not self._known.zones and (found := catalogue.companion_nodes(self.links, self._known)):
            source, nodes = found
            self._take_nodes(source, replace(nodes, positions={}) if entry.given else nodes)

    def _take_nodes(self, source: Source, nodes: Nodes) -> bool:
        """False if the table says nothing of this network."""
        positions, columns = self.network.positions.copy(), dict(self.network.vertex_columns)
        placed = {
            n: xy for name, xy in nodes.positions.items() if (n := self._find(name)) is not None
        }
        positions[list(placed)] = np.reshape(list(placed.values()), (-1, 2))
        for column, values in nodes.columns.items():
            own = {self._find(name): value for name, value in values.items()}
            columns[column] = np.array([own.get(n, np.nan) for n in range(len(positions))])
        self.network = replace(self.network, positions=positions, vertex_columns=columns)
        found, self._centroids = f"{len(placed):,} placed", sorted(nodes.centroids)
        if nodes.zones:
            self._zones = Zones(nodes, source.path.name)
            found += f", {counted(len(nodes.zones), 'zone id')}"
        found += f", {counted(len(nodes.centroids), 'centroid')}" if nodes.centroids else ""
        if useful := bool(placed or nodes.zones or nodes.centroids or nodes.columns):
            self._found.append((source, found))
        return useful

    def _read_demands(self, entry: Entry) -> Demands:
        kind, source = entry.one_of(DEMAND_SOURCES), self.traffic
        if isinstance(stored := entry[kind].value, Demands):  # A fork's.
            return replace(stored, merge=entry["merge"].choice(MERGES))
        merge = entry["merge"].choice(MERGES, "origin")
        if kind == "generator":
            *pairs, amounts = generate(entry[kind], DEMAND_GENERATORS, self._seed, self.network)
            source.log.note("generated")
            demands = self._one_matrix(np.array(pairs), amounts, None, merge)
        elif kind == "list":
            rows = inline_traffic(source, entry[kind])
            demands = self._one_matrix(self._ends(source, rows), rows.values, rows.worth, merge)
        else:
            demands = self._from_files(source, merge)
            if not len(demands):
                source.log.assume(
                    "no demand is above 0 and between two vertices, so there is no traffic"
                )
        if source.format == "omx" or (source.format == "xlsx" and source.keys.matrix == ALL):
            source.log.heeded.add("matrix")
        if idle := [k for k in MATRIX_KEYS if entry[k].given and k not in source.log.heeded]:
            key = idle[0]
            wanted = "an OMX file, or as all for a workbook" if key == "matrix" else "a matrix"
            raise entry[key].error(f"this is for {wanted}, which the demands are not. Remove it.")
        found = counted(len(demands), "demand")
        if series := demands.series:
            ends = " to ".join(dict.fromkeys(map(quote, (series.labels[0], series.labels[-1]))))
            found += f" in {counted(len(series), 'interval')}, {ends}"
        self._found.append((source, found))
        return demands

    def _one_matrix(self, ends: Array, amounts: Array, worth: Array | None, merge: str) -> Demands:
        idle = (amounts == 0) & (ends[0] != ends[1])
        self._idle_pairs = set(zip(*ends[:, idle].tolist(), strict=True))
        return build_demands(ends, amounts, worth, merge, self.traffic.log)

    def _from_files(self, source: Source, merge: str) -> Demands:
        parts = []
        for name, part in parts_of(source, self._known):
            rows = catalogue.read_demands(part, self._known)
            self._refuse_links_as_demands(part)
            ends = self._ends(part, rows)
            if not name and not rows.series:
                return self._one_matrix(ends, rows.values, rows.worth, merge)
            parts.append(series_part(part, name, rows, ends))
        count = sum(len(part.labels) for part in parts)
        if source.keys.sums_times or (count == 1 and not name):
            source.log.notes += [f"added up {count:,} intervals"] if count > 1 else []
            amounts = np.concatenate([part.totals for part in parts])
            ends = np.hstack([part.ends for part in parts])
            return self._one_matrix(ends, amounts, joined_worth(parts), merge)
        source.log.notes += [f"a series, since {rows.series}"] if rows.series else []
        return build_series(source, parts, merge)

    def _refuse_links_as_demands(self, source: Source) -> None:
        links, table = self.links, self._rows.table
        if source.keys.columns.get("demand") or not _is_same_table(source, links):
            return
        if table.widths is not None and not table.header:
            raise source.error(BOTH_USES)
        used = source.log.used
        if "demand" in used and used["demand"] == links.log.used.get("capacity"):
            raise source.misplaced("a network")

    def _ends(self, source: Source, rows: DemandRows) -> Array:
        if self._aliases and not rows.by_position:
            self._choose_naming(source, rows.end_names())
        rows = self._zones.to_vertices(source, rows, self._directory)
        # A header may declare a zone that no link touches. Its demands are then stranded.
        unlinked = [n for n in rows.end_names() if self._rows.centroids(n) and not self._knows(n)]
        if unlinked and not rows.by_position:
            self.network = self.network.with_vertices(unlinked, [*map(self._rows.zones, unlinked)])
            self._directory = Directory(self.network.vertex_names)
            self.links.log.note(f"no link touches the zone {listed(unlinked)}")
        return demand_ends(rows, self._directory, source.log)

    def _choose_naming(self, source: Source, names: list[str]) -> None:
        """A graph's nodes may have both ids and names. The demands show which are in use."""
        own, used = {name: self._directory.find(name) for name in names}, self.links.log.used
        for key, other in self._aliases.items():
            found = {name: other.find(name) for name in names}
            if None in found.values() or found == own:
                continue
            if set(own.values()) == {None}:
                self.network = replace(self.network, vertex_names=tuple(other.names))
                self._directory, used["vertex"] = other, key
                return
            if used["vertex"] == "id" and self.links.format is not None:
                name = quote(min(name for name in names if own[name] != found[name]))
                raise source.error(
                    f"these could be the nodes' ids or their {key}s, which differ for {name}. "
                    f"Choose with network.columns: {{vertex: id}} or {{vertex: {key}}}."
                )


def _capacity(entry: Entry, units: Units) -> float | None:
    number, unit = split_unit(entry.value)
    if unit is None:
        return entry.number(most=np.inf) if entry.given else None
    value = np.array([replace(entry, value=number).number(most=np.inf)])
    return float(units.convert(value, [unit], None, "capacity", lambda _: entry.where)[0])


def _module_sizes(entry: Entry, units: Units) -> tuple[float, ...]:
    items = one_or_more(entry)
    numbers, own = split_units(Coded([typed(item.value) for item in items]))
    pairs = zip(items, numbers, strict=True)
    sizes = [replace(item, value=n, near=item.place).number(exclusive=(0,)) for item, n in pairs]
    found = units.in_target(np.array(sizes), own, None, "module", lambda n: items[n].where)
    return tuple(found.tolist())


def _refusal(sources: list[Source], error: str = "") -> str:
    """One message for all that is in doubt, or a blank."""
    return "\n".join(filter(None, [*(source.refusal() for source in sources), error]))


def _is_same_table(first: Source, second: Source) -> bool:
    if first.table is not None or not (first.path.exists() and second.path.exists()):
        return first.table is not None and first.table is second.table
    return first.path.samefile(second.path) and first.sheet == second.sheet


def _units(entry: Entry) -> Units:
    if not entry.given:
        return Units()
    if (unit := unit_called(entry.text())) is None:
        raise entry.error(f"{quote(entry.value)} is no known unit. Give one such as Gbps or veh/h.")
    return Units(unit, chosen=True)
