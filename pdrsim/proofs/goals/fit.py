"""Does the traffic fit? A routing within the capacities proves it, and prices disprove it.

The answer is the margin, on which the same routing and prices give bounds.
"""

import math
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from pdrsim.engine.engine import Engine
from pdrsim.proofs import verify
from pdrsim.proofs.goals.findings import Answer, Findings, JsonObject
from pdrsim.proofs.goals.goal import Goal, StoredProof
from pdrsim.proofs.prices import (
    INFEASIBLE_BELOW,
    Pricing,
    bound_from,
    tightest,
    unpriced,
    vertex_cut,
)
from pdrsim.proofs.proof import Proof, Routing
from pdrsim.proofs.prover import Prover
from pdrsim.rules.catalogue import FIT, Prices
from pdrsim.support.arrays import Array
from pdrsim.support.wording import counted, rounded

SHARPNESS = 8.0  # This sets how strongly a repair avoids the fullest edges.
FULL = 0.999  # Under a rule with no prices, an edge counts as full at this share of its capacity.
# A flow all but fits if its routing overloads nothing by more than this share. After some rounds
# the share grows with them, because rounding or a fading headroom may never let it get so close.
NEARLY, NEARLY_ROUNDS = 1e-4, 500
FINAL_PATIENCE = 10_000  # A run's last proof is completed as one after so many rounds would be.
ALIKE = ", with all demands scaled alike"  # More may be carried if some give way to others.
TIGHT = 1.0011  # Bounds this close are one answer.


class Fit(Goal):
    name, agents_goal, attempt = "fit", FIT, "check"
    reads: ClassVar[tuple[str, ...]] = ("functions",)
    awaits_delivery = True

    def prove(self, prover: Prover, engine: Engine, since: int | None = None) -> Proof | None:
        if since is None:
            proof, limit = prove_bounds(prover, engine), nearly_full(FINAL_PATIENCE)
            if proof.verdict == "undecided" and proof.routing.worst <= limit:
                return completed(proof, self, prover, engine, FINAL_PATIENCE)
            return proof
        graph, (load, prices) = prover.graph, prover.loads_and_prices(engine)
        if prover.condensation(engine).strands_traffic:
            return Proof(graph, repaired(prover, engine, load)[0], prover.unpriced, self.slack)
        schedule, delivered = prover.schedule(engine), engine.delivered >= self.delivered
        thorough = schedule.is_thorough(self.attempt, since)
        fits = 1 + 0.999 * self.slack
        all_but_fits = max(fits, nearly_full(0))
        routing = None
        if delivered and graph.worst(load) <= all_but_fits:
            routing = prover.by_trees(engine, load, all_but_fits)
        if routing and routing.worst <= fits:
            pricing = vertex_cut(graph)
            pricing = prover.better(pricing, prices, engine) if prices.any() else pricing
            return Proof(graph, routing, pricing, self.slack)

        pricing = _best_prices(prover, engine, unpriced(graph), load, prices, thorough)
        if pricing.proves_infeasible:
            near = prover.by_trees(engine, load, schedule.widest_bounds / pricing.bound)
            return Proof(graph, near or repaired(prover, engine, load)[0], pricing, self.slack)
        if not (routing or (delivered and thorough)):
            return None
        pricing = tightest(pricing, vertex_cut(graph))
        proof = Proof(graph, repaired(prover, engine, load)[0], pricing, self.slack)
        if proof.verdict == "undecided" and (routing or proof.routing.worst <= nearly_full(since)):
            return completed(proof, self, prover, engine, since)
        return proof

    def is_reached(self, proof: Proof) -> bool:
        return proof.verdict != "undecided"

    def findings(self, proof: Proof) -> dict[str, Any]:
        return margin_findings(proof)

    def claims(self, found: Findings, proof: StoredProof) -> dict[str, bool]:
        return margin_claims(found, proof, self.slack)

    def answer(self, found: Findings) -> Answer:
        return Margin(found)


def nearly_full(since: int) -> float:
    """The worst utilisation of a routing that is worth completing."""
    return 1 + NEARLY * max(since / NEARLY_ROUNDS, 1)


def completed(proof: Proof, goal: Goal, prover: Prover, engine: Engine, since: int) -> Proof:
    """The last overload of a flow that all but fits is slow to go, so the router takes it away."""
    from pdrsim.planning.door import complete_flow

    best = proof.with_best_of(complete_flow(goal, prover, engine, since))
    is_agents_own = best.routing is proof.routing and best.pricing is proof.pricing
    return proof if is_agents_own else replace(best, is_completed=True)


def height_drops(prover: Prover, engine: Engine, full: Array) -> Array:
    """By resource, the drop in height across those that are full, and 0 across the others."""
    drops = np.zeros(len(full))
    drops[full] = engine.used_drops(engine.expansion.limiter[prover.graph.resource_edges][full])
    return drops


def _best_prices(
    prover: Prover, engine: Engine, pricing: Pricing, load: Array, prices: Array, thorough: bool
) -> Pricing:
    graph, kind = prover.graph, engine.algorithm.rule.prices
    full = load >= FULL * graph.capacity if kind is Prices.ABSENT else prices > 0
    if not full.any() or pricing.stranded:
        return pricing
    # Where prices are absent or blurred, the drop in height across a full edge is a better price.
    if kind is Prices.ABSENT or (thorough and kind is Prices.BLURRED):
        pricing = prover.better(pricing, height_drops(prover, engine, full), engine)
    return prover.better(pricing, prices, engine)


def repaired(
    prover: Prover, engine: Engine, load: Array, factor: float = 1.0
) -> tuple[Routing, Array]:
    """The repair's routing, and the prices that steered it round the fullest edges."""
    per_capacity = prover.graph.per_capacity
    shares = np.nan_to_num(factor * load * per_capacity)
    steering = np.exp(SHARPNESS * (shares / max(shares.max(initial=0), 1) - 1)) * per_capacity
    return prover.routing(engine, steering, not prover.is_large, factor), steering


def prove_bounds(prover: Prover, engine: Engine, factor: float = 1.0) -> Proof:
    """The tightest bounds on the margin that the flow proves, once it is scaled by `factor`."""
    graph, (load, prices) = prover.graph, prover.loads_and_prices(engine)
    pricing = _best_prices(prover, engine, prover.unpriced, load, prices, True)
    routing, steering = repaired(prover, engine, load, factor)
    if not pricing.proves_infeasible:
        steered = bound_from(graph, prover.scratch, steering)
        pricing = tightest(pricing, steered, vertex_cut(graph))
    return Proof(graph, routing, pricing, prover.slack)


class Margin(Answer):
    quantity = "margin"

    @property
    def limits(self) -> JsonObject:
        return self.found.bounds

    def words(self) -> str:
        return what_fits(self.found)

    def figures(self) -> dict[str, float | None]:
        return {"Margin": self.limits.lower}

    def rank(self) -> float:
        return math.inf if self.limits.lower is None else float(self.limits.lower)

    def shown(self, figure: float) -> str:
        return f"{figure:.4g}"

    def columns(self) -> dict[str, str]:
        """The cell has a range, unless the bounds are one answer."""
        lower, upper = self.limits.lower, self.limits.upper
        if lower is None:
            return {"Margin": "no limit"}
        cell = rounded(lower, 4, False)
        if not is_tight(self.found) and upper != 0:
            cell += f" to {rounded(upper, 4, True)}" if upper else " or more"
        return {"Margin": cell}

    def details(self) -> dict[str, str]:
        return {"Not yet known": what_is_open(self.found)}


def margin_findings(proof: Proof) -> dict[str, Any]:
    lower, upper = (end if math.isfinite(end) else None for end in (proof.lower, proof.upper))
    bounds = JsonObject(lower=lower, upper=upper)
    return {"verdict": proof.verdict, "bounds": bounds, "overloaded": proof.overloaded}


def margin_claims(found: Findings, proof: StoredProof, slack: float) -> dict[str, bool]:
    worst, bound = proof.worst, verify.price_bound(proof.problem, proof.prices)
    lower, upper = found.bounds.lower, found.bounds.upper
    return {
        f"the routing's worst utilisation, {worst:.9g}, does not prove the bound {lower}": (
            not lower or lower * worst <= 1 + verify.ROUNDING
        ),
        f"the prices prove an upper bound of {bound:.9g}, not {upper}": (
            upper is None or bound <= upper * (1 + verify.ROUNDING)
        ),
        "the routing does not fit, yet the verdict is feasible": (
            found.verdict != "feasible" or worst <= 1 + slack + 1e-12
        ),
        "the prices do not rule the traffic out, yet the verdict is infeasible": (
            found.verdict != "infeasible" or bound < INFEASIBLE_BELOW + 1e-12
        ),
    }


def is_tight(found: Findings) -> bool:
    lower, upper = found.bounds.lower, found.bounds.upper
    return bool(lower and upper and upper <= TIGHT * lower)


def share_of_traffic(found: Findings, upwards: bool) -> str:
    """One of the bounds on the margin, with enough digits to tell it from the other and from 1."""
    lower, upper = found.bounds.lower, found.bounds.upper
    bound = upper if upwards else lower
    apart = [abs(bound - 1)]
    if lower and upper and not is_tight(found):
        apart.append(upper / lower - 1)
    needed = 2 - math.floor(math.log10(min(filter(None, apart), default=1)))
    digits = min(max(4 if is_tight(found) else 3, needed), 9)
    if bound < 1:
        return f"{rounded(100 * bound, digits, upwards)}% of"
    return f"{rounded(bound, digits, upwards)} times"


def what_fits(found: Findings) -> str:
    lower, upper = found.bounds.lower, found.bounds.upper
    if found.stranded:
        return f"no path exists for {counted(len(found.stranded), 'demand')}"
    if found.verdict == "feasible" and lower is None:
        return "no capacity limits this traffic" if found.demands else "there is no traffic"
    if lower is None:
        return "the run has not ended, so it has no proof"
    if found.verdict == "feasible":
        if lower <= 1 + 1e-9:
            return "this traffic just fits" + (", with nothing to spare" if is_tight(found) else "")
        limit = "up to" if is_tight(found) else "at least"
        share = share_of_traffic(found, False)
        return f"this traffic fits, and so would {limit} {share} as much{ALIKE}"
    if found.verdict == "infeasible" and is_tight(found):
        share = share_of_traffic(found, False)
        return f"with all demands scaled alike, only {share} this traffic fits"
    if found.verdict == "infeasible":
        share = share_of_traffic(found, True)
        return f"with all demands scaled alike, at most {share} this traffic can fit"
    if not lower and upper is None:
        return "there was no time to prove anything"
    return "it is not yet known whether this traffic fits"


def what_is_open(found: Findings) -> str:
    """The range in which the margin is known to lie, unless it is one answer."""
    lower, upper = found.bounds.lower, found.bounds.upper
    is_settled = is_tight(found) and found.verdict != "undecided"
    if is_settled or found.stranded or lower is None or not (lower or upper):
        return ""
    ends = [f"at least {share_of_traffic(found, False)}"] if lower else []
    if upper:
        ends = [end.removesuffix(" of") for end in ends]
        ends.append(f"at most {share_of_traffic(found, True)}")
    return f"the exact limit, which is {' and '.join(ends)} this traffic{ALIKE}"
