"""The least total cost within the capacities.

A routing that fits gives the upper limit. Any tolls w ≥ 0 give the lower: Σ demand × distance
under cost + w, less Σ capacity × w.
"""

import math

import numpy as np

from pdrsim.engine.engine import Engine
from pdrsim.goals.goal import StoredProof
from pdrsim.goals.optimum import Optimum
from pdrsim.proofs import verify
from pdrsim.proofs.costs import prove_cost
from pdrsim.proofs.proof import Proof
from pdrsim.proofs.prover import Prover
from pdrsim.router.cheapest import CheapestRouter
from pdrsim.router.job import Job


class Cheapest(Optimum):
    name = pursuit = "cheapest"
    reads = ("costs",)

    def route(self, job: Job) -> str | None:
        reason, router = job.to_verdict(self.slack), job.router
        if reason or not router or router.pricing.stranded or router.worst > 1 + self.slack:
            return reason
        return job.to_gap(CheapestRouter(router, self.gap or 0, self.slack))

    def prove_limits(self, prover: Prover, engine: Engine, bar: float) -> Proof | None:
        graph, pricing, tolls = prover.graph, prover.unpriced, prover.loads_and_prices(engine)[1]
        if tolls.any():
            pricing = prover.better(pricing, tolls, engine)
        if not pricing.proves_infeasible and prover.shortfall(engine) > bar:
            return None
        routing = prover.routing(engine, graph.costs + tolls, True)
        if pricing.proves_infeasible:
            return Proof(graph, routing, pricing, self.slack)
        return prove_cost(graph, prover.workspace, self.slack, routing, tolls)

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
