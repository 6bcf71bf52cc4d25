"""Wardrop's equilibrium, where nobody could arrive sooner by another path."""

import math
from typing import Any

import numpy as np

from pdrsim.agents.model.delays import (
    beckmann,
    delay_terms,
    delays_at,
)
from pdrsim.agents.model.model import Curve
from pdrsim.engine.engine import Engine
from pdrsim.planning.router.equilibrium import EquilibriumRouter
from pdrsim.planning.router.job import Job
from pdrsim.problem.network import utilisation
from pdrsim.problem.problem import Problem
from pdrsim.proofs import verify
from pdrsim.proofs.delays import prove_equilibrium, resource_terms
from pdrsim.proofs.goals.findings import Findings
from pdrsim.proofs.goals.goal import StoredProof
from pdrsim.proofs.goals.optimum import LeastCost, Optimum, is_too_early
from pdrsim.proofs.paths.arcs import ArcGraph
from pdrsim.proofs.proof import Proof
from pdrsim.proofs.prover import Prover
from pdrsim.support.arrays import Array
from pdrsim.support.wording import cost_range, rounded

# Link flows settle long after the total delay. At a gap of 1e-4, 51 of Anaheim's links have a GEH
# above 5 against the published flows, and at this gap one has.
ROUTED_GAP = 1e-6


class Delays(LeastCost):
    measure = "delay"

    def words(self) -> str:
        if not self.found.gap:
            return "nobody could arrive sooner by another path"
        saving = rounded(100 * self.found.gap, 2, True)
        return f"switching to the quickest paths would save at most {saving}% of all delay"

    def details(self) -> dict[str, str]:
        return {"Beckmann's sum": cost_range(**self.limits)} | super().details()


class Equilibrium(Optimum):
    name = agents_goal = "equilibrium"
    reads, limits_load, answer_type = ("costs", "delay"), False, Delays

    def route(self, job: Job) -> str | None:
        gap = (self.gap or 0) if self.gap_is_given else ROUTED_GAP
        return job.to_gap(EquilibriumRouter(ArcGraph(job.problem), job.team, gap, self.delay))

    def prove_limits(self, prover: Prover, engine: Engine, since: int | None) -> Proof | None:
        graph, stranded = prover.graph, prover.unpriced.stranded
        if not stranded and is_too_early(engine, since):
            return None
        load = prover.loads_and_prices(engine)[0]
        delays = delays_at(self.delay, load, resource_terms(graph, self.delay))
        routing = prover.routing(engine, delays, True)
        if stranded:
            return Proof(graph, routing, prover.unpriced, self.slack)
        return prove_equilibrium(graph, prover.workspace, self.delay, self.slack, routing)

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
