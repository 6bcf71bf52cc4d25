"""The margin as an answer: the bounds that any proof gives on it, their check, and their words."""

import math
from typing import Any

from pdrsim.proofs import verify
from pdrsim.proofs.goals.findings import Answer, Findings, Numbers
from pdrsim.proofs.goals.goal import StoredProof
from pdrsim.proofs.prices import INFEASIBLE_BELOW
from pdrsim.proofs.proof import Proof
from pdrsim.support.errors import counted
from pdrsim.support.wording import rounded

ALIKE = ", with all demands scaled alike"  # More may be carried if some give way to others.
TIGHT = 1.0011  # Bounds this close are one answer.


class Margin(Answer):
    quantity = "margin"

    @property
    def limits(self) -> Numbers:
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
    bounds = Numbers(lower=lower, upper=upper)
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
    if is_tight(found) and found.verdict == "infeasible":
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
    is_settled = is_tight(found) and found.verdict != "undecided"
    if is_settled or found.stranded or lower is None or not (lower or upper):
        return ""
    ends = [f"at least {share_of_traffic(found, False)}"] if lower else []
    ends += [f"at most {share_of_traffic(found, True)}"] if upper else []
    text = " and ".join(
        end.removesuffix(" of") if n < len(ends) - 1 else end for n, end in enumerate(ends)
    )
    return f"the exact limit, which is {text} this traffic{ALIKE}"
