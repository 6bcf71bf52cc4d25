"""A routing and some prices, and what the two prove together."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pdrsim.problem.network import utilisation
from pdrsim.proofs.paths.arcs import ArcGraph
from pdrsim.proofs.prices import Pricing
from pdrsim.proofs.routing import Routing
from pdrsim.support.arrays import Array

EXACT = 1 + 1e-12  # Up to this utilisation, a routing fits with no help from the slack.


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
            pricing=min(self.pricing, other.pricing, key=lambda pricing: pricing.bound),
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
