"""Does the traffic fit? A routing within the capacities proves it, and prices disprove it."""

from typing import Any, ClassVar

import numpy as np

from pdrsim.engine.engine import Engine
from pdrsim.planning.router.job import Job
from pdrsim.proofs.contraction import vertex_cut
from pdrsim.proofs.goals.completion import FINAL_PATIENCE, completed, nearly_full
from pdrsim.proofs.goals.findings import Findings
from pdrsim.proofs.goals.goal import Goal, StoredProof
from pdrsim.proofs.goals.margin import Margin, margin_claims, margin_findings
from pdrsim.proofs.prices import Pricing, bound_from, unpriced
from pdrsim.proofs.proof import Proof
from pdrsim.proofs.prover import Prover
from pdrsim.proofs.routing import Routing
from pdrsim.rules.definition import FIT, Prices
from pdrsim.support.arrays import Array

SHARPNESS = 8.0  # This sets how strongly a repair avoids the fullest edges.
FULL = 0.999  # Under a rule with no prices, an edge counts as full at this share of its capacity.


class Fit(Goal):
    name, agents_goal, attempt = "fit", FIT, "check"
    reads: ClassVar[tuple[str, ...]] = ("functions",)
    awaits_delivery = True

    def route(self, job: Job) -> str | None:
        return job.to_verdict(self.slack)

    def prove(self, prover: Prover, engine: Engine, since: int | None = None) -> Proof | None:
        if since is None:
            return self._completed(prove_bounds(prover, engine), prover, engine, FINAL_PATIENCE)
        graph, (load, prices) = prover.graph, prover.loads_and_prices(engine)
        if prover.condensation(engine).strands_traffic:
            return Proof(graph, repaired(prover, engine, load)[0], prover.unpriced, self.slack)
        schedule, delivered = prover.schedule(engine), engine.delivered >= self.delivered
        thorough = schedule.is_thorough(self.attempt, since)
        fits = max(1 + 0.999 * self.slack, nearly_full(0))
        routing = None
        if delivered and graph.worst(load) <= fits:
            routing = prover.by_trees(engine, load, fits)
        if routing and routing.worst <= 1 + 0.999 * self.slack:
            pricing = vertex_cut(graph)
            pricing = prover.better(pricing, prices, engine) if prices.any() else pricing
            return Proof(graph, routing, pricing, self.slack)

        pricing = _best_prices(prover, engine, unpriced(graph), load, prices, thorough)
        if pricing.proves_infeasible:
            near = prover.by_trees(engine, load, schedule.widest_bounds / pricing.bound)
            return Proof(graph, near or repaired(prover, engine, load)[0], pricing, self.slack)
        if not (routing or (delivered and thorough)):
            return None
        pricing = min(pricing, vertex_cut(graph), key=lambda pricing: pricing.bound)
        proof = Proof(graph, repaired(prover, engine, load)[0], pricing, self.slack)
        return self._completed(proof, prover, engine, since, routing is not None)

    def _completed(
        self, proof: Proof, prover: Prover, engine: Engine, since: int, is_near: bool = False
    ) -> Proof:
        if proof.verdict != "undecided":
            return proof
        if not is_near and proof.routing.worst > nearly_full(since):
            return proof
        return proof.with_best_of(completed(self, prover, engine, since))

    def is_reached(self, proof: Proof) -> bool:
        return proof.verdict != "undecided"

    def findings(self, proof: Proof) -> dict[str, Any]:
        return margin_findings(proof)

    def claims(self, found: Findings, proof: StoredProof) -> dict[str, bool]:
        return margin_claims(found, proof, self.slack)

    def answer(self, found: Findings) -> Margin:
        return Margin(found)


def _best_prices(
    prover: Prover, engine: Engine, pricing: Pricing, load: Array, prices: Array, thorough: bool
) -> Pricing:
    graph, kind = prover.graph, engine.algorithm.rule.prices
    full = load >= FULL * graph.capacity if kind is Prices.ABSENT else prices > 0
    if not full.any() or pricing.stranded:
        return pricing
    # Where prices are absent or blurred, the drop in height across a full edge is a better price.
    if kind is Prices.ABSENT or (thorough and kind is Prices.BLURRED):
        drops = np.zeros(len(prices))
        drops[full] = engine.used_drops(engine.expansion.limiter[graph.resource_edges][full])
        pricing = prover.better(pricing, drops, engine)
    return prover.better(pricing, prices, engine)


def repaired(
    prover: Prover, engine: Engine, load: Array, factor: float = 1.0
) -> tuple[Routing, Array]:
    """The repair's routing, and the prices that steered it round the fullest edges."""
    shares = np.nan_to_num(factor * load * prover.graph.per_capacity)
    steering = (
        np.exp(SHARPNESS * (shares / max(shares.max(initial=0), 1) - 1)) * prover.graph.per_capacity
    )
    return prover.routing(engine, steering, not prover.large, factor), steering


def prove_bounds(prover: Prover, engine: Engine, factor: float = 1.0) -> Proof:
    """The tightest bounds on the margin that the flow proves, once it is scaled by `factor`."""
    graph, (load, prices) = prover.graph, prover.loads_and_prices(engine)
    pricing = _best_prices(prover, engine, prover.unpriced, load, prices, True)
    routing, steering = repaired(prover, engine, load, factor)
    if not pricing.proves_infeasible:
        steered = bound_from(graph, prover.workspace, steering)
        pricing = min(pricing, steered, vertex_cut(graph), key=lambda pricing: pricing.bound)
    return Proof(graph, routing, pricing, prover.slack)
