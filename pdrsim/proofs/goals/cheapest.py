"""The least total cost within the capacities.

A routing that fits gives the upper limit. Any tolls w ≥ 0 give the lower: Σ demand × distance
under cost + w, less Σ capacity × w.
"""

import math
from dataclasses import replace

import numpy as np

from pdrsim.engine.engine import Engine
from pdrsim.planning.router.cheapest import CheapestRouter
from pdrsim.planning.router.job import Job
from pdrsim.proofs import verify
from pdrsim.proofs.costs import prove_cost
from pdrsim.proofs.goals.completion import FINAL_PATIENCE, completed, nearly_full
from pdrsim.proofs.goals.goal import StoredProof
from pdrsim.proofs.goals.optimum import STRICT_ROUNDS, Optimum, is_too_early
from pdrsim.proofs.prices import Pricing
from pdrsim.proofs.proof import EXACT, Proof
from pdrsim.proofs.prover import Prover
from pdrsim.support.arrays import Array

STEEP = 0.1  # Of the steepest drop.


class Cheapest(Optimum):
    name = agents_goal = "cheapest"
    reads = ("costs",)

    def route(self, job: Job) -> str | None:
        reason, router = job.to_verdict(self.slack), job.router
        if reason or not router or router.pricing.stranded or router.worst > 1 + self.slack:
            return reason
        return job.to_gap(CheapestRouter(router, self.gap or 0, self.slack))

    def prove_limits(self, prover: Prover, engine: Engine, since: int | None) -> Proof | None:
        graph, tolls = prover.graph, prover.loads_and_prices(engine)[1]
        pricing = _best_prices(prover, engine, tolls)
        if not pricing.proves_infeasible and is_too_early(engine, since):
            return None
        proof = Proof(graph, prover.routing(engine, graph.costs + tolls, True), pricing, self.slack)
        if since is None or prover.schedule(engine).is_thorough(self.attempt, since):
            waited = FINAL_PATIENCE if since is None else since
            goal = replace(self, slack=0.0) if waited < STRICT_ROUNDS else self
            is_near = EXACT + goal.slack < proof.routing.worst <= nearly_full(waited)
            if is_near and not pricing.proves_infeasible:
                proof = proof.with_best_of(completed(goal, prover, engine, waited))
        if proof.pricing.proves_infeasible:
            return proof
        return prove_cost(graph, prover.workspace, self.slack, proof.routing, tolls)

    def check_limits(self, proof: StoredProof) -> tuple[float, float, float, dict[str, bool]]:
        problem, load, worst, tolls, _ = proof
        network, costs = problem.network, problem.network.cost_terms[0]
        priced = network.counted_once(np.flatnonzero((tolls > 0) & (problem.capacities > 0)))
        overload = np.maximum(network.pooled(load) - problem.capacities, 0)[priced]
        paid = verify.cost_on_shortest_paths(problem, costs + tolls)
        lower = max(float(paid - problem.capacities[priced] @ tolls[priced]), 0)
        upper = float(costs @ load + overload @ tolls[priced])
        upper = upper if worst <= 1 + self.slack + 1e-12 else math.inf
        return lower, upper, 1 - lower / upper if upper else 0.0, {}


def _best_prices(prover: Prover, engine: Engine, tolls: Array) -> Pricing:
    """Those that come nearest to ruling the traffic out.

    A toll has a part that balances the costs, and one that grows for as long as traffic is left
    over. Only the second proves anything, and it may take very long to outweigh the first. But it
    grows with the drop in imbalance across the edge, so the steepest drops show the cut.
    """
    pricing, full = prover.unpriced, tolls > 0
    if pricing.stranded or not full.any():
        return pricing
    drops = np.zeros(len(tolls))
    drops[full] = engine.used_drops(engine.expansion.limiter[prover.graph.resource_edges][full])
    for prices in (tolls, drops, 1.0 * (drops > STEEP * drops.max())):
        pricing = prover.better(pricing, prices, engine)
    return pricing
