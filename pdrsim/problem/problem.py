"""The question that a run answers: do these demands, at this scale, fit this network?"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pdrsim.problem.demands import Demands
from pdrsim.problem.network import Network
from pdrsim.support.arrays import Array

BY_ITSELF, BY_CHURN, BY_TAIL, BY_HEAD = (np.uint8(1 << bit) for bit in range(4))


@dataclass(frozen=True, eq=False)
class Problem:
    """The network and demands as read, and the three things that events can change."""

    network: Network
    demands: Demands
    scale: float
    rated: Array  # Each edge's capacity when it works.
    outages: Array  # Each edge's causes of failure, as bits. It works when it has none.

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

    def has_traffic_of(self, other: "Problem") -> bool:
        """Whether the two share their demands and their scale. It compares no amounts."""
        return self.demands is other.demands and self.scale == other.scale

    def scaled(self, scale: float) -> "Problem":
        return replace(self, scale=scale)

    def with_demands(self, demands: Demands) -> "Problem":
        return replace(self, demands=demands)

    def with_failed(self, edges: Array | list[int]) -> "Problem":
        outages = self.outages.copy()
        outages[edges] |= BY_ITSELF
        return replace(self, outages=outages)
