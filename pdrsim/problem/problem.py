"""The question that a run answers: do these demands, at this scale, fit this network?"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pdrsim.problem.demands import Demands
from pdrsim.problem.network import Network
from pdrsim.support.arrays import Array, adjacency, group

BY_ITSELF, BY_CHURN, BY_TAIL, BY_HEAD = (np.uint8(1 << bit) for bit in range(4))


@dataclass(frozen=True, eq=False)
class Problem:
    """The network and demands as read, and the three things that events can change."""

    network: Network
    demands: Demands
    scale: float
    rated: Array  # Each edge's capacity when it works.
    outages: Array  # Each edge's causes of failure, as bits. An edge with none works.

    @classmethod
    def intact(cls, network: Network, demands: Demands, scale: float = 1.0) -> "Problem":
        return cls(network, demands, scale, network.capacities, np.zeros(network.edge_count, "u1"))

    @cached_property
    def failed(self) -> Array:
        return self.outages > 0

    @cached_property
    def capacities(self) -> Array:
        return np.where(self.failed, 0.0, self.rated)

    @cached_property
    def amounts(self) -> Array:
        return self.demands.amounts * self.scale

    @cached_property
    def largest_demand(self) -> float:
        """The yardstick for flows; 1 when there is no demand."""
        return float(self.amounts.max(initial=0.0)) or 1.0

    @cached_property
    def _turned(self) -> "Problem":
        network = replace(self.network, tails=self.network.heads, heads=self.network.tails)
        return replace(self, network=network, demands=self.demands.outbound)

    @property
    def outbound(self) -> "Problem":
        """The same question, in which each commodity has one source.

        Commodities by destination become commodities by origin once every edge and demand is
        turned round. All keep their numbers, so flows, loads and prices hold for both problems.
        Searches, repairs and the router work on this one, and so know only of origins.
        """
        return self._turned if self.demands.by_destination else self

    @property
    def outbound_vertices(self) -> Array:
        """The number in `outbound` of each split vertex. Turning swaps a zone's two halves."""
        numbers = np.arange(self.network.split_vertex_count)
        if self.demands.by_destination:
            zones = np.flatnonzero(self.network.zones)
            numbers = np.append(self.network.arrivals, zones)
        return numbers

    def demand_name(self, demand: int) -> str:
        names, demands = self.network.vertex_names, self.demands
        return f"{names[demands.sources[demand]]} → {names[demands.targets[demand]]}"

    def has_traffic_of(self, other: "Problem") -> bool:
        """Whether the two share their demands and their scale. No amounts are compared."""
        return self.demands is other.demands and self.scale == other.scale

    def scaled(self, scale: float) -> "Problem":
        return replace(self, scale=scale)

    def with_demands(self, demands: Demands) -> "Problem":
        return replace(self, demands=demands)

    def with_failed(self, edges: Array | list[int]) -> "Problem":
        outages = self.outages.copy()
        outages[edges] |= BY_ITSELF
        return replace(self, outages=outages)


class Named:
    """A base for all that shows a frame: the names that go with its rows and columns."""

    _problem: Problem

    @property
    def vertex_names(self) -> list[str]:
        return list(self._problem.network.vertex_names)

    @property
    def edge_ends(self) -> list[tuple[str, str]]:
        """The names of each edge's tail and head."""
        return self._problem.network.edge_ends()

    @property
    def commodity_names(self) -> list[str]:
        return self._problem.demands.commodity_names(self._problem.network.vertex_names)


def pathless(problem: Problem) -> Array:
    """The demands with no path, by one search from each strong component that some must leave."""
    from scipy.sparse.csgraph import breadth_first_order, connected_components

    network, demands = problem.network, problem.demands
    ends = np.array([network.tails, network.arrivals[network.heads]])[:, problem.capacities > 0]
    graph = adjacency(ends[0], ends[1], network.split_vertex_count)
    if not len(demands):
        return np.empty(0, int)
    count, part = connected_components(graph, True, "strong")
    parts = adjacency(part[ends[0]], part[ends[1]], count)
    origin, target = part[demands.sources], part[network.arrivals[demands.targets]]
    start, members = group(origin, count)
    cut_off = np.zeros(len(demands), bool)
    for source in np.unique(origin[origin != target]):
        mine = members[start[source] : start[source + 1]]
        cut_off[mine] = ~np.isin(target[mine], breadth_first_order(parts, source, True, False))
    return np.flatnonzero(cut_off)


def reachable_amounts(problem: Problem) -> Array:
    """The scaled amounts, with 0 for a demand that has no path."""
    amounts = problem.amounts.copy()
    amounts[pathless(problem)] = 0
    return amounts
