"""A network in the user's terms: named vertices, and edges in input order."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pdrsim.support.arrays import Array

LINK_KINDS = ("directed", "duplex", "shared")


class Module(NamedTuple):
    """An upgrade buys capacity in whole modules. What the input does not give is NaN."""

    size: float
    price: float


@dataclass(frozen=True, eq=False)
class LinkDetails:
    """Values by link. What the input does not give is empty, and a blank number is NaN."""

    names: tuple[str, ...] = ()
    groups: tuple[tuple[str, ...], ...] = ()  # The links of one group share a risk.
    upgrade_costs: Array | None = None
    # The faults say why a column is of no use.
    faults: Mapping[str, str] = field(default_factory=dict)
    columns: Mapping[str, Array] = field(default_factory=dict)  # Parameters come from these.
    modules: tuple[tuple[Module, ...], ...] = ()
    ceilings: Array | None = None
    usable: Array | None = None  # The network's capacities are this share of those installed.
    only_modules: bool = False  # A link with no module cannot be upgraded at all.
    usual_sizes: tuple[float, ...] = ()  # The modules of a link that has none of its own.

    def of_rows(self, rows: Array) -> "LinkDetails":
        def picked(values: Any) -> Any:
            if isinstance(values, np.ndarray):
                return values[rows]
            return values and tuple(values[row] for row in rows)

        by_link = ("names", "groups", "upgrade_costs", "modules", "ceilings", "usable")
        columns = {name: values[rows] for name, values in self.columns.items()}
        return replace(self, columns=columns, **{key: picked(vars(self)[key]) for key in by_link})


@dataclass(frozen=True, eq=False)
class Network:
    """A duplex or shared link is two edges, forward then back."""

    vertex_names: tuple[str, ...]
    tails: Array
    heads: Array
    capacities: Array
    links: str
    zones: Array  # True where routes may start or end but not cross.
    positions: Array  # Vertices × 2, NaN where unknown.
    costs: Array | None = None  # The `cost_terms`, if the input gave any.
    details: LinkDetails = field(default_factory=LinkDetails)
    vertex_columns: Mapping[str, Array] = field(default_factory=dict)
    metrics: Array | None = None  # Routers' shortest paths go by these, or else by hops.

    @classmethod
    def from_links(
        cls,
        vertex_names: tuple[str, ...],
        ends: Array,
        capacities: Array,
        links: str = "directed",
        zones: Array | None = None,
        positions: Array | None = None,
    ) -> "Network":
        """A duplex link may have two capacities, forward and back."""
        ends = np.asarray(ends, np.int64).reshape(-1, 2)
        capacities = np.asarray(capacities, np.float64)
        if links != "directed":
            ends = np.hstack([ends, ends[:, ::-1]]).reshape(-1, 2)
            capacities = capacities.ravel() if capacities.ndim == 2 else np.repeat(capacities, 2)
        count = len(vertex_names)
        zones = np.zeros(count, bool) if zones is None else zones
        positions = np.full((count, 2), np.nan) if positions is None else positions
        tails, heads = ends.T.copy()
        return cls(vertex_names, tails, heads, capacities, links, zones, positions)

    def with_vertices(self, names: list[str], zones: list[bool]) -> "Network":
        """The new vertices have no links."""
        blank = np.full(len(names), np.nan)
        return replace(
            self,
            vertex_names=(*self.vertex_names, *names),
            zones=np.append(self.zones, zones),
            positions=np.vstack([self.positions, np.column_stack([blank, blank])]),
            vertex_columns={k: np.append(v, blank) for k, v in self.vertex_columns.items()},
        )

    @property
    def path_lengths(self) -> Array:
        """Each edge's length for shortest paths with even splits."""
        return np.ones(self.edge_count) if self.metrics is None else self.metrics

    @property
    def vertex_count(self) -> int:
        return len(self.vertex_names)

    @property
    def edge_count(self) -> int:
        return len(self.tails)

    @property
    def shared(self) -> bool:
        return self.links == "shared"

    @cached_property
    def cost_terms(self) -> Array:
        """A row each of the cost, its free-flow part, and BPR's B and power or else NaN."""
        usual = np.array([[1], [1], [np.nan], [np.nan]])
        return np.repeat(usual, self.edge_count, axis=1) if self.costs is None else self.costs

    @cached_property
    def link_edges(self) -> Array:
        """One row for each input link, holding its edge or its two edges."""
        return np.arange(self.edge_count).reshape(-1, 1 if self.links == "directed" else 2)

    @cached_property
    def arrivals(self) -> Array:
        """Where flow into each vertex lands. A zone has a second, dead-end vertex for that."""
        arrivals = np.arange(self.vertex_count)
        arrivals[self.zones] = self.vertex_count + np.arange(self.zones.sum())
        return arrivals

    @property
    def split_vertex_count(self) -> int:
        return self.vertex_count + int(self.zones.sum())

    def pooled(self, loads: Array) -> Array:
        """The load that counts against each edge's capacity: both ways, on a shared link."""
        return np.repeat(loads[::2] + loads[1::2], 2, axis=0) if self.shared else loads

    def counted_once(self, edges: Array) -> Array:
        """Keep one edge of each shared link."""
        return edges[edges % 2 == 0] if self.shared else edges

    def edge_ends(self) -> list[tuple[str, str]]:
        names, ends = self.vertex_names, zip(self.tails.tolist(), self.heads.tolist(), strict=True)
        return [(names[tail], names[head]) for tail, head in ends]

    def edge_name(self, edge: int, both_ways: bool = False) -> str:
        arrow = "↔" if both_ways or self.shared else "→"
        names = self.vertex_names
        ends = f"{names[self.tails[edge]]} {arrow} {names[self.heads[edge]]}"
        label = self.details.names[self.link_of(edge)] if self.details.names else ""
        return f"{label} ({ends})" if label else ends

    def link_of(self, edges: Any) -> Any:
        return edges // self.link_edges.shape[1]

    def link_name(self, edge: int) -> str:
        return self.edge_name(edge, self.links != "directed")


def utilisation(loads: Array, capacities: Array) -> Array:
    """Load over capacity, where an empty edge counts as 0 even if it has no capacity."""
    with np.errstate(divide="ignore", over="ignore"):
        return np.divide(loads, capacities, out=np.zeros(len(loads)), where=loads > 0)
