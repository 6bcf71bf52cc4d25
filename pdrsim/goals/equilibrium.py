"""Wardrop's equilibrium, where nobody could arrive sooner by another path.

It has the least of Beckmann's objective. A routing gives the upper limit, and the lower is that
less what all would gain by switching to their shortest paths. A proof's prices are the delays.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pdrsim.engine.engine import Engine
from pdrsim.goals.goal import Findings, StoredProof
from pdrsim.goals.optimum import Optimum
from pdrsim.model.calling import Own
from pdrsim.model.delays import (
    beckmann,
    delay,
    delay_callee,
    delay_terms,
    delays_at,
    slope,
)
from pdrsim.model.model import Curve
from pdrsim.paths.arcs import ArcGraph, Workspace
from pdrsim.problem.network import utilisation
from pdrsim.problem.problem import Problem
from pdrsim.proofs import verify
from pdrsim.proofs.prices import Pricing, on_shortest_paths
from pdrsim.proofs.proof import Limits, Proof
from pdrsim.proofs.prover import Prover
from pdrsim.proofs.routing import Routing, no_routing
from pdrsim.router.balance import Steepness, Traffic
from pdrsim.router.costs import REBALANCES, CostRouter, pool_terms
from pdrsim.router.job import Job
from pdrsim.router.tolls import priced_kernels
from pdrsim.support.arrays import Array
from pdrsim.support.team import Team
from pdrsim.support.wording import cost_range, rounded


class Equilibrium(Optimum):
    name = pursuit = "equilibrium"
    reads, limits_load, measure = ("costs", "delay"), False, "delay"

    def route(self, job: Job) -> str | None:
        return job.to_gap(EquilibriumRouter(ArcGraph(job.problem), job.team, self))

    def prove_limits(self, prover: Prover, engine: Engine, bar: float) -> Proof | None:
        graph, stranded = prover.graph, prover.unpriced.stranded
        if not stranded and prover.shortfall(engine) > bar:
            return None
        load = prover.loads_and_prices(engine)[0]
        delays = delays_at(self.delay, load, pool_terms(graph, self.delay))
        routing = prover.routing(engine, delays, True)
        if stranded:
            return Proof(graph, routing, prover.unpriced, self.slack)
        return self.appraise(graph, prover.workspace, routing)

    def gain(
        self, graph: ArcGraph, workspace: Workspace, load: Array
    ) -> tuple[Array, float, float]:
        """The delays, their total as routed, and how much less it would be on shortest paths."""
        delays = delays_at(self.delay, load, pool_terms(graph, self.delay))
        routed = float(delays @ load)
        return delays, routed, max(routed - on_shortest_paths(graph, workspace, delays), 0.0)

    def appraise(self, graph: ArcGraph, workspace: Workspace, routing: Routing) -> Proof:
        delays, routed, gain = self.gain(graph, workspace, load := graph.pooled(routing.load))
        upper = beckmann(self.delay, load, pool_terms(graph, self.delay))
        limits = Limits(max(upper - gain, 0), upper, gain / (routed or 1), routed)
        return Proof(graph, routing, Pricing(delays, math.inf), self.slack, limits=limits)

    def findings(self, proof: Proof) -> dict[str, Any]:
        verdict = self.name if self.is_reached(proof) else "undecided"
        own = {"verdict": verdict, "bounds": Findings().bounds, "overloaded": []}
        return super().findings(proof) | (own if proof.limits else {})

    def check_limits(self, proof: StoredProof) -> tuple[float, float, float, dict[str, bool]]:
        problem, load, worst, prices, _ = proof
        delays, upper = _delays_by_definition(problem, problem.network.pooled(load), self.delay)
        routed = float(delays @ load)
        gain = routed - verify.cost_on_shortest_paths(problem, delays)
        claims = {
            "the stored delays are not the routing's": np.allclose(delays, prices, 1e-7, 0),
            "a demand has no path": math.isfinite(worst),
        }
        return max(upper - gain, 0), upper, gain / (routed or 1), claims

    def answer(self, found: Findings) -> str:
        if found.cost is None:
            return super().answer(found)
        if not found.gap:
            return "nobody could arrive sooner by another path"
        saving = rounded(100 * found.gap, 2, True)
        return f"switching to the quickest paths would save at most {saving}% of all delay"

    def details(self, found: Findings) -> dict[str, str]:
        total = {"Beckmann's sum": cost_range(**found.cost)} if found.cost else {}
        return total | super().details(found)

    def charges(self, found: Findings, costs: Array, prices: Array) -> tuple[Array, Array]:
        return (prices, np.maximum(prices - costs, 0)) if found.cost else (costs, prices)


def _delays_by_definition(problem: Problem, load: Array, chosen: Curve) -> tuple[Array, float]:
    """Each edge's delay, and Beckmann's objective."""
    links, terms = problem.network.counted_once(np.arange(len(load))), delay_terms(problem, chosen)
    if chosen.custom:
        return delays_at(chosen, load, terms), beckmann(chosen, load[links], terms[links])
    cost, free_flow, b, power = problem.network.cost_terms
    b = np.where(np.isnan(b), chosen.parameters["alpha"], b)
    power = np.where(np.isnan(power), chosen.parameters["beta"], power)
    rise = free_flow * b * utilisation(load, problem.capacities) ** power
    objective = float((load * (cost + rise / (power + 1)))[links].sum())
    return np.where(problem.capacities > 0, cost + rise, 0), objective


def set_delay(pool: int, traffic: Traffic, steepness: Steepness) -> None:
    own = Own(traffic.terms[pool], traffic.delay)
    traffic.price[pool] = value = delay(traffic.load[pool], own)
    traffic.slope[pool] = slope(traffic.load[pool], value, own)


class EquilibriumRouter(CostRouter):
    """A link's price is its delay."""

    def __init__(self, graph: ArcGraph, team: Team, goal: Equilibrium) -> None:
        kernels = priced_kernels(set_delay)
        super().__init__(graph, team, goal.gap or 0, kernels, pool_terms(graph, goal.delay))
        self._goal, self._traffic = goal, self._traffic._replace(delay=delay_callee(goal.delay))

    def proof_so_far(self, slack: float) -> Proof:
        """Whether the traffic fits was not the question."""
        return Proof(self.graph, no_routing(self.graph), self.pricing, slack)

    def advance(self, enough: float = 0.0, must_stop: Callable[[], object] = bool) -> None:
        self._search(0.0, must_stop)
        for _ in range(REBALANCES if self.passes > 1 else 0):
            self._in_turn(self._rebalance, must_stop)
        if not self.pricing.stranded:
            _, routed, gain = self._goal.gain(self.graph, self.workspace, self.load)
            self.gap = self._estimate = gain / (routed or 1)

    def prove(self, slack: float, keep: bool) -> Proof:
        if self.pricing.stranded:
            return super().prove(slack, keep)
        return self._goal.appraise(self.graph, self.workspace, self.routing(keep))
