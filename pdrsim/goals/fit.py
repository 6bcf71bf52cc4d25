"""Does the traffic fit? A routing within the capacities proves it, and prices disprove it."""

import math
from typing import Any, ClassVar

import numpy as np

from pdrsim.engine.engine import Engine
from pdrsim.goals.goal import Findings, Goal, Numbers, StoredProof
from pdrsim.proofs import verify
from pdrsim.proofs.contraction import vertex_cut
from pdrsim.proofs.prices import INFEASIBLE_BELOW, Pricing, bound_from, unpriced
from pdrsim.proofs.proof import Proof
from pdrsim.proofs.prover import Prover
from pdrsim.proofs.routing import Routing
from pdrsim.proofs.schedule import allowed_imbalance
from pdrsim.router.job import Job
from pdrsim.rules.definition import FIT, Prices
from pdrsim.support.arrays import Array
from pdrsim.support.errors import counted
from pdrsim.support.wording import rounded

SHARPNESS = 8.0  # Of the lengths that steer what a repair must add.
# If the trees leave an infeasible run's bounds further apart, the repair is used. A GPU would have
# to give up its whole flow for that, so it keeps any routing at all.
LOOSE, FAR = 1.3, 1e12
FULL = 0.999  # Of its capacity, for an edge that never exceeds it.
ALIKE = ", with all demands scaled alike"  # More may be carried if some give way to others.
TIGHT = 1.0011  # Bounds this close are one answer.


class Fit(Goal):
    name, pursuit, attempt = "fit", FIT, "check"
    reads: ClassVar[tuple[str, ...]] = ("functions",)

    def route(self, job: Job) -> str | None:
        return job.to_verdict(self.slack)

    def prove(self, prover: Prover, engine: Engine, since: int | None = None) -> Proof | None:
        if since is None:
            return prove_bounds(prover, engine)
        graph, (load, prices) = prover.graph, prover.loads_and_prices(engine)
        if prover.trees(engine).graph.strands_traffic:
            return Proof(graph, repaired(prover, engine, load)[0], prover.unpriced, self.slack)
        fits, repairs = 1 + 0.999 * self.slack, prover.schedule(engine).repairs_too(since)
        delivered = prover.worst_imbalance(engine) <= allowed_imbalance(prover.problem, since)
        if (
            delivered
            and graph.worst(load) <= fits
            and (routing := prover.by_trees(engine, load, fits))
        ):
            pricing = vertex_cut(graph)
            pricing = prover.better(pricing, prices, engine) if prices.any() else pricing
            return Proof(graph, routing, pricing, self.slack)

        pricing = _best_prices(prover, engine, unpriced(graph), load, prices, repairs)
        if pricing.proves_infeasible:
            loose = LOOSE if engine.device.name == "cpu" else FAR
            near = prover.by_trees(engine, load, loose / pricing.bound)
            return Proof(graph, near or repaired(prover, engine, load)[0], pricing, self.slack)
        if not (delivered and repairs):
            return None
        pricing = min(pricing, vertex_cut(graph), key=lambda pricing: pricing.bound)
        return Proof(graph, repaired(prover, engine, load)[0], pricing, self.slack)

    def is_reached(self, proof: Proof) -> bool:
        return proof.verdict != "undecided"

    def findings(self, proof: Proof) -> dict[str, Any]:
        lower, upper = (end if math.isfinite(end) else None for end in (proof.lower, proof.upper))
        bounds = Numbers(lower=lower, upper=upper)
        return {"verdict": proof.verdict, "bounds": bounds, "overloaded": proof.overloaded}

    def claims(self, found: Findings, proof: StoredProof) -> dict[str, bool]:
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
                found.verdict != "feasible" or worst <= 1 + self.slack + 1e-12
            ),
            "the prices do not rule the traffic out, yet the verdict is infeasible": (
                found.verdict != "infeasible" or bound < INFEASIBLE_BELOW + 1e-12
            ),
        }

    def answer(self, found: Findings) -> str:
        return what_fits(found)

    def details(self, found: Findings) -> dict[str, str]:
        return {"Not yet known": what_is_open(found)}


def _best_prices(
    prover: Prover, engine: Engine, pricing: Pricing, load: Array, prices: Array, thorough: bool
) -> Pricing:
    graph, kind = prover.graph, engine.dynamics.rule.prices
    full = load >= FULL * graph.capacity if kind is Prices.ABSENT else prices > 0
    if not full.any() or pricing.stranded:
        return pricing
    # The drop in height that a congestion balances says the same more precisely.
    if kind is Prices.ABSENT or (thorough and kind is Prices.BLURRED):
        drops = np.zeros(len(prices))
        drops[full] = engine.used_drops(engine.expansion.limiter[graph.pool_edges][full])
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
    """The best that the flow, times `factor`, gives."""
    graph, (load, prices) = prover.graph, prover.loads_and_prices(engine)
    pricing = _best_prices(prover, engine, prover.unpriced, load, prices, True)
    routing, steering = repaired(prover, engine, load, factor)
    if not pricing.proves_infeasible:
        steered = bound_from(graph, prover.workspace, steering)
        pricing = min(pricing, steered, vertex_cut(graph), key=lambda pricing: pricing.bound)
    return Proof(graph, routing, pricing, prover.slack)


def is_tight(found: Findings) -> bool:
    lower, upper = found.bounds.lower, found.bounds.upper
    return bool(lower and upper and upper <= TIGHT * lower)


def share_of_traffic(found: Findings, upwards: bool) -> str:
    """One of the bounds on the margin, with enough digits to tell it from the other and from 1."""
    lower, upper = found.bounds.lower, found.bounds.upper
    bound = upper if upwards else lower
    apart = [
        abs(bound - 1),
        *([upper / lower - 1] if lower and upper and not is_tight(found) else []),
    ]
    digits = 4 if is_tight(found) else 3
    digits = min(max(digits, 2 - math.floor(math.log10(min(filter(None, apart), default=1)))), 9)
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
    if is_tight(found):
        share = share_of_traffic(found, False)
        return f"with all demands scaled alike, only {share} this traffic fits"
    if found.verdict == "infeasible":
        share = f"at most {share_of_traffic(found, True)}"
        return f"with all demands scaled alike, {share} this traffic can fit"
    if not lower and upper is None:
        return "there was no time to prove anything"
    return "it is not yet known whether this traffic fits"


def what_is_open(found: Findings) -> str:
    """The range in which the margin is known to lie, unless it is one answer."""
    lower, upper = found.bounds.lower, found.bounds.upper
    if is_tight(found) or found.stranded or lower is None or not (lower or upper):
        return ""
    ends = [f"at least {share_of_traffic(found, False)}"] if lower else []
    ends += [f"at most {share_of_traffic(found, True)}"] if upper else []
    text = " and ".join(
        end.removesuffix(" of") if n < len(ends) - 1 else end for n, end in enumerate(ends)
    )
    return f"the exact limit, which is {text} this traffic{ALIKE}"
