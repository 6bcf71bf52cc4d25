"""The goals that seek a least total: the cheapest flow, and Wardrop's equilibrium."""

import math
from abc import abstractmethod
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from pdrsim.agents.model.delays import beckmann, delay_terms, delays_at
from pdrsim.agents.model.model import Curve
from pdrsim.engine.engine import Engine
from pdrsim.problem.network import utilisation
from pdrsim.problem.problem import Problem
from pdrsim.proofs.goals.findings import Answer, Findings, JsonObject
from pdrsim.proofs.goals.fit import (
    FINAL_PATIENCE,
    Margin,
    completed,
    height_drops,
    margin_claims,
    margin_findings,
    nearly_full,
)
from pdrsim.proofs.goals.goal import Goal, StoredProof
from pdrsim.proofs.optimality import prove_cost, prove_equilibrium, resource_terms
from pdrsim.proofs.prices import Pricing
from pdrsim.proofs.proof import EXACT, Proof
from pdrsim.proofs.prover import Prover
from pdrsim.proofs.verify import ROUNDING, cost_on_shortest_paths
from pdrsim.support.arrays import Array
from pdrsim.support.wording import cost_range, rounded

DELIVERED = 0.99  # No routing is sought until the agents deliver this much themselves.
# A run waits up to this many rounds for an exact routing before it takes one that needs the slack.
STRICT_ROUNDS = 10_000
STEEP = 0.1  # Of the steepest drop.


class LeastCost(Answer):
    quantity, is_total, measure = "cost", True, "cost"
    export = "--edges edges.csv, for each link's load"

    @property
    def limits(self) -> JsonObject:
        assert self.found.cost is not None
        return self.found.cost

    def words(self) -> str:
        return f"the least cost is {cost_range(**self.limits)}"

    def figures(self) -> dict[str, float | None]:
        return {f"Mean {self.measure}": self.found.mean_cost}

    def rank(self) -> float:
        return -float(self.limits.lower)

    def details(self) -> dict[str, str]:
        return {title: f"{cell} for each unit of traffic" for title, cell in self.columns().items()}


class Delays(LeastCost):
    measure = "delay"

    def words(self) -> str:
        if not self.found.gap:
            return "nobody could arrive sooner by another path"
        saving = rounded(100 * self.found.gap, 2, True)
        return f"switching to the quickest paths would save at most {saving}% of all delay"

    def details(self) -> dict[str, str]:
        return {"Beckmann's sum": cost_range(**self.limits)} | super().details()


class Optimum(Goal):
    """While a proof has no limits, as when the traffic does not fit, the answer is the margin."""

    optimises = True
    answer_type: ClassVar[type[LeastCost]] = LeastCost

    @abstractmethod
    def check_limits(self, proof: StoredProof) -> tuple[float, float, float, dict[str, bool]]:
        """The lower and upper limits and the gap, from their definitions, and further claims."""

    def is_reached(self, proof: Proof) -> bool:
        if proof.limits is None:
            return proof.pricing.proves_infeasible
        return proof.limits.gap <= (self.gap or 0)

    def findings(self, proof: Proof) -> dict[str, Any]:
        found, limits = margin_findings(proof), proof.limits
        if limits is None:
            return found
        if math.isinf(limits.upper):
            return found | {"cost": JsonObject(lower=limits.lower, upper=None)}
        return found | {
            "cost": JsonObject(lower=limits.lower, upper=limits.upper),
            "gap": limits.gap,
            "mean_cost": limits.routed / (float(proof.graph.problem.amounts.sum()) or 1),
        }

    def claims(self, found: Findings, proof: StoredProof) -> dict[str, bool]:
        claims, claimed = margin_claims(found, proof, self.slack), found.cost
        finished = found.stopped == "verdict" or found.verdict not in ("feasible", "undecided")
        if found.verdict == "infeasible":
            return claims
        if claimed is None:
            return claims | {"the run has met its goal, yet it has no limits": not finished}
        lower, upper, gap, further = self.check_limits(proof)
        lower_holds = claimed.lower <= lower * (1 + ROUNDING)
        upper_holds = claimed.upper is None or claimed.upper >= upper * (1 - ROUNDING)
        gap_holds = found.gap is None or found.gap >= gap - ROUNDING
        is_within = gap <= (self.gap or 0) + ROUNDING
        return {
            **claims,
            **further,
            f"the lower limit on the cost is {lower:.12g}, not {claimed.lower}": lower_holds,
            f"the upper limit on the cost is {upper:.12g}, not {claimed.upper}": upper_holds,
            f"the gap is {gap:.3g}, not {found.gap}": gap_holds,
            f"the gap of {gap:.3g} is not within {self.gap}": is_within or not finished,
        }

    def answer(self, found: Findings) -> Answer:
        return self.answer_type(found) if found.cost else Margin(found)


class Cheapest(Optimum):
    """The least total cost within the capacities.

    A routing that fits gives the upper limit. Any tolls w ≥ 0 give the lower: Σ demand × distance
    under cost + w, less Σ capacity × w.
    """

    name = agents_goal = "cheapest"
    reads = ("costs",)

    def prove(self, prover: Prover, engine: Engine, since: int | None = None) -> Proof | None:
        graph, tolls = prover.graph, prover.loads_and_prices(engine)[1]
        pricing = _prices_of_a_cut(prover, engine, tolls)
        if since is not None and engine.delivered < DELIVERED and not pricing.proves_infeasible:
            return None
        proof = Proof(graph, prover.routing(engine, graph.costs + tolls, True), pricing, self.slack)
        waited = FINAL_PATIENCE if since is None else since
        is_strict = since is not None and since < STRICT_ROUNDS
        goal = replace(self, slack=0.0) if is_strict else self
        is_thorough = since is None or prover.schedule(engine).is_thorough(self.attempt, since)
        is_near = EXACT + goal.slack < proof.routing.worst <= nearly_full(waited)
        if is_thorough and is_near and not pricing.proves_infeasible:
            proof = completed(proof, goal, prover, engine, waited)
        if proof.pricing.proves_infeasible:
            return proof
        if is_strict and proof.routing.worst > EXACT:
            return None
        costed = prove_cost(graph, prover.scratch, self.slack, proof.routing, tolls)
        return replace(proof, pricing=costed.pricing, limits=costed.limits)

    def check_limits(self, proof: StoredProof) -> tuple[float, float, float, dict[str, bool]]:
        problem, load, worst, tolls, _ = proof
        network, costs = problem.network, problem.network.cost_terms[0]
        priced = network.counted_once(np.flatnonzero((tolls > 0) & (problem.capacities > 0)))
        overload = np.maximum(network.pooled(load) - problem.capacities, 0)[priced]
        paid = cost_on_shortest_paths(problem, costs + tolls)
        lower = max(float(paid - problem.capacities[priced] @ tolls[priced]), 0)
        upper = float(costs @ load + overload @ tolls[priced])
        upper = upper if worst <= 1 + self.slack + 1e-12 else math.inf
        return lower, upper, 1 - lower / upper if upper else 0.0, {}


def _prices_of_a_cut(prover: Prover, engine: Engine, tolls: Array) -> Pricing:
    """The prices that come nearest to ruling the traffic out.

    A toll has a part that balances the costs, and one that grows for as long as traffic is left
    over. Only the second proves anything, and it may take very long to outweigh the first. But it
    grows with the drop in imbalance across the edge, so the steepest drops show the cut.
    """
    pricing, full = prover.unpriced, tolls > 0
    if pricing.stranded or not full.any():
        return pricing
    drops = height_drops(prover, engine, full)
    for prices in (tolls, drops, (drops > STEEP * drops.max()).astype(float)):
        pricing = prover.better(pricing, prices, engine)
    return pricing


class Equilibrium(Optimum):
    """At Wardrop's equilibrium, nobody could arrive sooner by another path."""

    name = agents_goal = "equilibrium"
    reads, limits_load, answer_type = ("costs", "delay"), False, Delays

    def prove(self, prover: Prover, engine: Engine, since: int | None = None) -> Proof | None:
        graph, stranded = prover.graph, prover.unpriced.stranded
        if since is not None and engine.delivered < DELIVERED and not stranded:
            return None
        load = prover.loads_and_prices(engine)[0]
        delays = delays_at(self.delay, load, resource_terms(graph, self.delay))
        routing = prover.routing(engine, delays, True)
        if stranded:
            return Proof(graph, routing, prover.unpriced, self.slack)
        return prove_equilibrium(graph, prover.scratch, self.delay, self.slack, routing)

    def findings(self, proof: Proof) -> dict[str, Any]:
        verdict = self.name if self.is_reached(proof) else "undecided"
        own = {"verdict": verdict, "bounds": Findings().bounds, "overloaded": []}
        return super().findings(proof) | (own if proof.limits else {})

    def check_limits(self, proof: StoredProof) -> tuple[float, float, float, dict[str, bool]]:
        problem, load, worst, prices, _ = proof
        delays, upper = _delays_by_definition(problem, problem.network.pooled(load), self.delay)
        routed = float(delays @ load)
        gain = routed - cost_on_shortest_paths(problem, delays)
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
