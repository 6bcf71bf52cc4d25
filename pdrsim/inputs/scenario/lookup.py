"""The vertices, edges and commodities that a scenario names, in lists or by the labels of tables.

A Series, a DataFrame or a DataArray goes by its labels. pandas is never imported.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pdrsim.inputs.formats.names import Directory, name_of
from pdrsim.inputs.scenario.entry import Entry, typed
from pdrsim.problem.network import Network
from pdrsim.problem.problem import Problem
from pdrsim.support.arrays import Array, group
from pdrsim.support.wording import counted, quote, suggest

BY_POSITION = "It goes by its labels. To go by position, give its .to_numpy()."


class Finder:
    """Finds a network's vertices by name, and its edges by their ends."""

    def __init__(self, network: Network) -> None:
        self.network, self._directory = network, Directory(network.vertex_names)

    def vertex(self, entry: Entry) -> int:
        return _number(entry, self._directory, entry.name(), "vertex")

    @cached_property
    def _by_tail(self) -> tuple[Array, Array]:
        return group(self.network.tails, self.network.vertex_count)

    def _leaving(self, tail: int) -> Array:
        start, edges = self._by_tail
        return edges[start[tail] : start[tail + 1]]

    def _edges(self, tail: int, head: int) -> Array:
        leaving = self._leaving(tail)
        return leaving[self.network.heads[leaving] == head]

    def from_to(self, tail: int, head: int) -> str:
        return f"from {self.network.vertex_names[tail]} to {self.network.vertex_names[head]}"

    def edges(self, entry: Entry, tail: int, head: int) -> Array:
        """The edges from one vertex to another, of which `entry` needs at least one."""
        if len(edges := self._edges(tail, head)):
            return edges
        heads = self.network.heads[self._leaving(tail)[:12]]
        reached = ", ".join(self.network.vertex_names[vertex] for vertex in heads)
        choices = f"Its links lead to {reached}" if reached else "No link leaves it"
        raise entry.error(
            f"there is no link {self.from_to(tail, head)}. Name one that exists. {choices}."
        )

    def values(self, entry: Entry, side: str) -> Iterator[tuple[Array | int, Entry]]:
        """Each value that an entry gives by name, with the vertex or the edges that it is for."""
        if (table := as_labelled(entry.value)) is not None:
            if table.ndim == 2 and table.shape[1] != 1:
                raise entry.error(f"this table has {table.shape[1]} columns. Give one of them.")
            labels = table.index.tolist()
            if side == "vertex":
                agents: Any = _labelled(entry, labels, self.network.vertex_names, "vertex")
            else:
                agents = self.labelled_edges(entry, labels)
            for label, own, value in zip(labels, agents, np.ravel(table).tolist(), strict=True):
                yield own, Entry(value, f"{entry.key}[{label!r}]", entry.place)
        elif side == "edge":
            for item in entry.items("a list such as [[Denver, Houston, 0.2]]"):
                tail, head, value = item.items("[source, target, value]", (3,))
                yield self.edges(item, self.vertex(tail), self.vertex(head)), value
        elif isinstance(entry.value, Mapping):
            for key, value in entry.value.items():
                name = Entry(key, entry.key, entry.place)
                yield self.vertex(name), Entry(value, f"{entry.key}.{key}", name.place)
        else:
            raise entry.error("give a mapping of names to values, such as {Denver: 5}.")

    def labelled_edges(self, entry: Entry, labels: list[Any]) -> list[Array]:
        """A pair that is given once means all its parallel edges. Repeats take them in turn."""
        if labels == list(range(edge_count := self.network.edge_count)):
            return list(np.arange(edge_count)[:, np.newaxis])
        # Other numbers could be those of the edges, or of the rows of a table that was sorted.
        if not all(isinstance(label, tuple) and len(label) == 2 for label in labels):
            raise entry.error(
                f"its labels do not name this network's {counted(edge_count, 'edge')}. Index it by "
                f"source and target, as edge_ends is. {BY_POSITION}"
            )
        pairs = [
            tuple(_number(entry, self._directory, name_of(e), "vertex", BY_POSITION) for e in ends)
            for ends in labels
        ]
        turns = {}
        for pair, count in Counter(pairs).items():
            if not len(edges := self._edges(*pair)) or count not in (1, len(edges)):
                raise entry.error(
                    f"it has {counted(count, 'value')} {self.from_to(*pair)}, where the network "
                    f"has {counted(len(edges), 'edge')}. Give one for each edge."
                )
            turns[pair] = iter(edges.reshape(count, -1))
        return [next(turns[pair]) for pair in pairs]


def as_labelled(value: Any) -> Any:
    """A Series or a DataFrame, or None for a value that has no labels."""
    if hasattr(value, "coords") and value.ndim in (1, 2):
        value = value.to_pandas()
    return value if hasattr(value, "reindex") and hasattr(value, "index") else None


def _number(entry: Entry, directory: Directory, name: str, kind: str, advice: str = "") -> int:
    if (number := directory.find(name)) is None:
        choices = suggest(name, directory.names)
        raise entry.error(f"no {kind} is called {quote(name)}. {choices} {advice}".rstrip())
    return number


def _labelled(entry: Entry, labels: list[Any], names: Sequence[str], kind: str) -> list[int]:
    """Labels that count from 0 are positions, unless the names are numbers too."""
    if labels == list(range(len(names))) and not any(name.isdecimal() for name in names):
        return labels
    directory = Directory(names)
    numbers = [_number(entry, directory, name_of(label), kind, BY_POSITION) for label in labels]
    for number, count in Counter(numbers).items():
        if count > 1:
            raise entry.error(f"{quote(names[number])} has {count} values. Give it one.")
    return numbers


def read_flow(entry: Entry, problem: Problem) -> Array:
    """A flow as edges × commodities, from an array or a table."""
    shape = problem.network.edge_count, problem.demands.commodity_count
    wanted = f"an array of {shape[0]:,} edges × {shape[1]:,} commodities, as a Simulation's flow is"
    table = as_labelled(entry.value)
    given = entry.value if table is None else _flow_by_labels(entry, table, problem)
    try:
        flow = np.array(typed(given), float)
    except (ValueError, TypeError):
        raise entry.error(f"this is no array of numbers. Give {wanted}.") from None
    if flow.shape != shape:
        raise entry.error(f"this array has the shape {flow.shape}. Give {wanted}.")
    if len(wrong := np.argwhere(~(np.isfinite(flow) & (flow >= 0)))):
        edge, commodity = wrong[0]
        raise entry.error(
            f"the flow at [{edge}, {commodity}] is {flow[edge, commodity]:g}. Give finite numbers "
            "that are 0 or more."
        )
    return flow


def _flow_by_labels(entry: Entry, table: Any, problem: Problem) -> Array:
    """Edges and commodities that the table does not name get 0."""
    if table.ndim != 2:
        raise entry.error("this is one column. Give a table with a column for each commodity.")
    network, names = problem.network, problem.demands.commodity_names(problem.network.vertex_names)
    rows = Finder(network).labelled_edges(entry, table.index.tolist())
    labels = [" → ".join(map(name_of, c)) if isinstance(c, tuple) else c for c in table.columns]
    columns = _labelled(entry, labels, names, "commodity")
    flow = np.zeros((network.edge_count, len(names)), object)
    for label, edges, values in zip(table.index, rows, table.to_numpy(), strict=True):
        if len(edges) > 1:
            raise entry.error(f"{quote(label)} means {len(edges)} edges. Give each its own row.")
        flow[edges[0], columns] = values
    return flow
