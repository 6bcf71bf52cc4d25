"""The scenario's network and demands, from wherever it says they are."""

import inspect
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pdrsim.formats import catalogue
from pdrsim.formats.assembly import Directory, build_demands, build_network, demand_ends
from pdrsim.formats.graph import read_networkx
from pdrsim.formats.headers import USUAL_NAMES
from pdrsim.formats.numbers import read_amounts
from pdrsim.formats.records import Rows, swapped
from pdrsim.formats.source import Source
from pdrsim.problem.demands import MERGES, Demands
from pdrsim.problem.generators import DEMAND_GENERATORS, NETWORK_GENERATORS
from pdrsim.problem.network import LINK_KINDS, Network
from pdrsim.scenario.fields import Field, typed
from pdrsim.support.errors import counted, printable

READING = ("format", "columns", "encoding", "decimal", "sheet")
NETWORK_SOURCES = ("file", "edges", "generator", "graph")
DEMAND_SOURCES = ("file", "list", "generator")
COLUMN_ALIASES = {"amount": "demand"}


class Inputs:
    def __init__(self, network: Field, demands: Field, folder: Path) -> None:
        self._folder, self._bare_columns = folder, 0
        self._understood: list[str] = []
        self.network = self._network(_spelled_out(network))
        self.directory = Directory(self.network)
        self.demands = self._demands(_spelled_out(demands))

    @property
    def understood(self) -> str:
        return printable(f"Read {'. Read '.join(self._understood)}.")

    def _note(self, source: Source, found: str) -> None:
        origin = f"{source.path.name} as {source.format}" if source.format else source.path.name
        self._understood.append("; ".join([f"{origin}: {found}", *dict.fromkeys(source.notes)]))

    def _source(self, field: Field) -> Source:
        source = Source(field["file"].path(self._folder))
        if field["format"].given:
            source.format = field["format"].choice(catalogue.FORMATS)
        if field["decimal"].given:
            source.decimal = field["decimal"].choice((".", ","))
        for key in ("encoding", "sheet"):
            if field[key].given:
                setattr(source, key, field[key].name())
        columns = field["columns"]
        if isinstance(columns.value, list | tuple):
            names = [item.name() for item in columns.items("three column names", (3,))]
            value = "demand" if field.key == "demands" else "capacity"
            source.columns = dict(zip(("source", "target", value), names, strict=True))
        elif columns.expect([*USUAL_NAMES, *COLUMN_ALIASES]).given:
            source.columns = {COLUMN_ALIASES.get(k, k): columns[k].name() for k in columns.value}
        if not os.path.exists(source.path):
            with field["file"].blamed():
                _ = source.data
        return source

    def _network(self, field: Field) -> Network:
        field.expect((*NETWORK_SOURCES, "links", "capacity", "positions", *READING))
        kind, source = field.one_of(NETWORK_SOURCES), Source(Path("the network"))
        if kind == "generator":
            positions, ends, capacities = _generate(field[kind], NETWORK_GENERATORS)
            names = map(str, range(len(positions)))
            links = field["links"].choice(LINK_KINDS, "duplex")
            network = Network.from_links(tuple(names), ends, capacities, links, None, positions)
            source.notes.append("generated")
        else:
            if kind == "file":
                rows = catalogue.read_links(source := self._source(field))
            elif kind == "edges":
                rows = _inline(field[kind], "capacity", (2, 3))
            elif hasattr(field[kind].value, "is_directed"):
                rows = read_networkx(source, field[kind].value)
            else:
                raise field[kind].error("this is not a NetworkX graph. For a file, use file:.")
            if kind == "file" and not len(rows.values) and not rows.vertices:
                raise source.error("it holds no links. Give rows of source, target and capacity.")
            capacity = field["capacity"].number(most=np.inf) if field["capacity"].given else None
            links = field["links"].choice(LINK_KINDS, rows.links or "directed")
            network = build_network(rows, links, capacity, source.notes)
            self._bare_columns = rows.bare_columns
        if field["positions"].given:
            network = self._positioned(network, field["positions"], source.notes)
        found = [counted(network.vertex_count, "vertex", "vertices")]
        found += [counted(len(network.link_edges), f"{network.links} link")]
        found += [counted(int(network.zones.sum()), "zone")] * bool(network.zones.any())
        self._note(source, ", ".join(found))
        return network

    def _positioned(self, network: Network, field: Field, notes: list[str]) -> Network:
        source = self._source(_spelled_out(field).expect(("file", *READING)))
        directory, positions = Directory(network), network.positions.copy()
        for name, point in catalogue.read_positions(source).items():
            if (vertex := directory.find(name)) is not None:
                positions[vertex] = point
        placed = int(np.isfinite(positions[:, 0]).sum())
        if not placed:
            raise source.error("it places no vertex of the network. Give rows of vertex, x and y.")
        notes.append(f"{placed:,} placed by {source.path.name}")
        return replace(network, positions=positions)

    def _demands(self, field: Field) -> Demands:
        field.expect((*DEMAND_SOURCES, "scale", "merge", *READING))
        kind, source = field.one_of(DEMAND_SOURCES), Source(Path("the traffic"))
        if kind == "generator":
            *ends, amounts = _generate(field[kind], DEMAND_GENERATORS, self.network)
            source.notes.append("generated")
        else:
            if kind == "file":
                rows = catalogue.read_demands(source := self._source(field), self.directory.knows)
                if not source.data.strip():
                    raise source.error("it is empty. Give rows of source, target and demand.")
            else:
                rows = _inline(field[kind], "demand", (3,))
            # In the paper's files only links have a fourth column.
            if (self._bare_columns, rows.bare_columns) == (3, 4):
                raise swapped(source, "a network")
            ends, amounts = [*demand_ends(rows, self.directory, source.notes)], rows.values
        merge = field["merge"].choice(MERGES, "origin")
        demands = build_demands(ends[0], ends[1], amounts, merge, source.notes)
        self._note(source, counted(len(demands), "demand"))
        return demands


def _spelled_out(field: Field) -> Field:
    """A path or a graph may stand alone."""
    if hasattr(field.value, "is_directed"):
        return replace(field, value={"graph": field.value})
    if field.given and isinstance(field.value, str | os.PathLike):
        return replace(field, value={"file": field.value}, near=field.place)
    return field


def _inline(field: Field, what: str, lengths: tuple[int, ...]) -> Rows:
    shape = f"[source, target, {what}]"
    items = field.items(f"a list of {shape}")
    rows = [item.items(shape, lengths) for item in items]
    cells = [row[2].value if len(row) > 2 and row[2].given else None for row in rows]
    cells = [cell if isinstance(cell, list | dict) else typed(cell) for cell in cells]

    def place(index: int) -> str:
        return items[index].where

    for row, cell in zip(rows, cells, strict=True):
        if isinstance(cell, list | dict) or (isinstance(cell, str) and "," in cell):
            row[2].number()
    sources, targets = ([row[side].name() for row in rows] for side in (0, 1))
    return Rows(sources, targets, read_amounts(cells, what, place), place)


def _generate(field: Field, generators: Mapping[str, Callable[..., Any]], *first: Any) -> Any:
    """A generator's defaults give its parameters and their types."""
    name, given = field.named()
    generator = generators[name.choice(generators)]
    parameters = list(inspect.signature(generator).parameters.values())[len(first) :]
    defaults = {parameter.name: parameter.default for parameter in parameters}
    if given:
        field.expect(("name", *defaults))
    values = {key: _parameter(item, key, defaults[key]) for key, item in given.items()}
    with field.blamed():
        return generator(*first, **values)


def _parameter(field: Field, key: str, default: Any) -> Any:
    if isinstance(default, int):
        return field.count(least=0 if key in ("seed", "count") else 1)
    if isinstance(default, float):
        return field.number()
    if not isinstance(field.value, list | tuple):
        return field.number(), field.number()
    low, high = field.items("a number, or [least, most]", (2,))
    return low.number(), high.number(least=low.number())
