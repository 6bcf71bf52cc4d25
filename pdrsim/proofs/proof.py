"""A routing and some prices, and what the two prove together."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pdrsim.problem.network import utilisation
from pdrsim.proofs.paths.arcs import ArcGraph
from pdrsim.proofs.prices import Pricing, tightest
from pdrsim.support.arrays import Array

EXACT = 1 + 1e-12  # Up to this utilisation, a routing fits with no help from the slack.


class OriginFlows(NamedTuple):
    """A slab of flows, for the origins from `first`. The i-th has starts[i] to starts[i + 1]."""

    first: int
    starts: Array
    arcs: Array
    amounts: Array


class FlowBuffers(NamedTuple):
    """Room for the entries of many origins, a row each, so that threads can write at once."""

    counts: Array
    arcs: Array
    amounts: Array

    @classmethod
    def blank(cls, origins: int, width: int) -> "FlowBuffers":
        shape = origins, width + 1
        return cls(np.zeros(origins, np.int64), np.empty(shape, np.int32), np.empty(shape))

    def packed(self, first: int) -> OriginFlows:
        """Return the entries as a slab whose first origin is `first`."""
        counts = self.counts.tolist()
        arcs = np.concatenate([self.arcs[row, :count] for row, count in enumerate(counts)])
        amounts = np.concatenate([self.amounts[row, :count] for row, count in enumerate(counts)])
        return OriginFlows(first, np.cumsum([0, *counts]), arcs, amounts)


@dataclass(frozen=True)
class Routing:
    """A flow for each origin that meets its demands exactly."""

    load: Array  # Each edge has one load.
    worst: float  # This is the highest utilisation of any capacity.
    slabs: Sequence[OriginFlows]  # These are this process's slabs, if the prover keeps them.
    # Without slabs, the routing is rebuilt from the agents' flow and this plan of trees.
    trees: Array | None = None


def no_routing(graph: ArcGraph) -> Routing:
    """Return a placeholder routing, whose lower bound on the scale is 0."""
    return Routing(np.zeros(len(graph.edge_resources)), np.inf, ())


def edge_loads(graph: ArcGraph, slab: OriginFlows) -> Array:
    loads = np.zeros(len(graph.topology.edge))
    loads[graph.topology.edge] = np.bincount(slab.arcs, slab.amounts, len(loads))
    return loads


def added_slabs(first: OriginFlows, second: OriginFlows) -> OriginFlows:
    """The sum of two flows for the same origins."""
    from scipy.sparse import csr_array

    shape = len(first.starts) - 1, 1 + max(first.arcs.max(initial=0), second.arcs.max(initial=0))
    ours, theirs = (csr_array((s.amounts, s.arcs, s.starts), shape) for s in (first, second))
    total = ours + theirs
    starts, arcs = total.indptr.astype(int), total.indices.astype(np.int32)
    return OriginFlows(first.first, starts, arcs, total.data)


def routing_of(graph: ArcGraph, load: Array, slabs: Sequence[OriginFlows] = ()) -> Routing:
    return Routing(load, graph.worst(graph.pooled(load)), slabs)


@dataclass(frozen=True)
class Limits:
    """The proved lower and upper limits on the total that a goal seeks."""

    lower: float
    upper: float
    gap: float
    routed: float  # What the routing's traffic pays in all.
    carried: Array | None = None  # If demands may go short, this is what each gets.


@dataclass(frozen=True)
class Proof:
    graph: ArcGraph
    routing: Routing
    pricing: Pricing
    slack: float
    bottleneck: tuple[int, ...] | None = None
    limits: Limits | None = None
    is_completed: bool = False  # The centralised router has had a part in an agents' proof.

    @property
    def verdict(self) -> str:
        """Whether the traffic fits."""
        if self.pricing.proves_infeasible:
            return "infeasible"
        return "feasible" if self.routing.worst <= 1 + self.slack else "undecided"

    @property
    def lower(self) -> float:
        """The scale that is proved to fit, capped so that rounding cannot put it above `upper`."""
        return min(1 / self.routing.worst if self.routing.worst else math.inf, self.upper)

    @property
    def upper(self) -> float:
        return self.pricing.bound

    def with_best_of(self, other: "Proof") -> "Proof":
        """The better of the two routings, and of the two sets of prices."""
        return replace(
            self,
            routing=min(self.routing, other.routing, key=lambda routing: routing.worst),
            pricing=tightest(self.pricing, other.pricing),
        )

    @property
    def edge_prices(self) -> Array:
        """A shared link's price stands on both of its edges."""
        return self.pricing.prices[self.graph.edge_resources]

    @property
    def overloaded(self) -> list[int]:
        """The edges that the routing overloads, worst first."""
        if self.verdict == "feasible":
            return []
        network = self.graph.problem.network
        shares = utilisation(network.pooled(self.routing.load), self.graph.problem.capacities)
        edges = network.counted_once(np.argsort(-shares, kind="stable"))
        return edges[shares[edges] > 1].tolist()
