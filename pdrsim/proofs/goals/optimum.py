"""What the goals that seek a least total share: proved limits on it, and a gap."""

import math
from abc import abstractmethod
from typing import Any, ClassVar

from pdrsim.engine.engine import Engine
from pdrsim.proofs.goals.findings import Answer, Findings, Numbers
from pdrsim.proofs.goals.goal import Goal, StoredProof
from pdrsim.proofs.goals.margin import Margin, margin_claims, margin_findings
from pdrsim.proofs.proof import EXACT, Proof
from pdrsim.proofs.prover import Prover
from pdrsim.proofs.verify import ROUNDING
from pdrsim.support.wording import cost_range

DELIVERED = 0.99  # No routing is sought until the agents deliver this much themselves.
# A run waits up to this many rounds for an exact routing before it takes one that needs the slack.
STRICT_ROUNDS = 10_000


def is_too_early(engine: Engine, since: int | None) -> bool:
    return since is not None and engine.delivered < DELIVERED


class LeastCost(Answer):
    quantity, is_total, measure = "cost", True, "cost"
    export = "--edges edges.csv, for each link's load"

    @property
    def limits(self) -> Numbers:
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


class Optimum(Goal):
    """While a proof has no limits, as when the traffic does not fit, the answer is the margin."""

    optimises = True
    answer_type: ClassVar[type[LeastCost]] = LeastCost

    @abstractmethod
    def prove_limits(self, prover: Prover, engine: Engine, since: int | None) -> Proof | None:
        """As `prove`, but the routing may need the slack."""

    @abstractmethod
    def check_limits(self, proof: StoredProof) -> tuple[float, float, float, dict[str, bool]]:
        """The lower and upper limits and the gap, from their definitions, and further claims."""

    def prove(self, prover: Prover, engine: Engine, since: int | None = None) -> Proof | None:
        proof = self.prove_limits(prover, engine, since)
        waits = since is not None and since < STRICT_ROUNDS and self.limits_load
        return None if waits and proof and proof.limits and proof.routing.worst > EXACT else proof

    def is_reached(self, proof: Proof) -> bool:
        if proof.limits is None:
            return proof.pricing.proves_infeasible
        return proof.limits.gap <= (self.gap or 0)

    def findings(self, proof: Proof) -> dict[str, Any]:
        found, limits = margin_findings(proof), proof.limits
        if limits is None:
            return found
        if math.isinf(limits.upper):
            return found | {"cost": Numbers(lower=limits.lower, upper=None)}
        return found | {
            "cost": Numbers(lower=limits.lower, upper=limits.upper),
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
        return {
            **claims,
            **further,
            f"the lower limit on the cost is {lower:.12g}, not {claimed.lower}": (
                claimed.lower <= lower * (1 + ROUNDING)
            ),
            f"the upper limit on the cost is {upper:.12g}, not {claimed.upper}": (
                claimed.upper is None or claimed.upper >= upper * (1 - ROUNDING)
            ),
            f"the gap is {gap:.3g}, not {found.gap}": found.gap is None
            or found.gap >= gap - ROUNDING,
            f"the gap of {gap:.3g} is not within {self.gap}": (
                not finished or gap <= (self.gap or 0) + ROUNDING
            ),
        }

    def answer(self, found: Findings) -> Answer:
        return self.answer_type(found) if found.cost else Margin(found)
