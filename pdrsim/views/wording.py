"""Answers in plain words: what is proved, what is not yet known, and a tight answer only once."""

import math
from collections.abc import Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

from pdrsim.simulation.summary import Summary
from pdrsim.support.errors import counted

MOST_NAMED = 5
ALIKE = ", with all demands scaled alike"  # More may be carried if some give way to others.
TIGHT = 1.0011  # Bounds this close are one answer.


def rounded(value: float, digits: int, upwards: bool) -> str:
    """A bound stays true only if it is rounded away from what it bounds."""
    context = Context(digits, ROUND_CEILING if upwards else ROUND_FLOOR)
    number = float(context.plus(Decimal(f"{value:.12g}")))
    return f"{number:,.0f}" if 10**digits <= number < 1e15 else f"{number:,.{max(digits, 6)}g}"


def amount(value: float) -> str:
    """To four digits, for what is no bound."""
    return f"{value:,.0f}" if 1000 <= value < 1e15 else f"{value:.4g}"


def listed(names: Sequence[str], most: int = MOST_NAMED) -> str:
    more = f", and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def is_tight(summary: Summary) -> bool:
    lower, upper = summary.bounds.lower, summary.bounds.upper
    return bool(lower and upper and upper <= TIGHT * lower)


def share_of_traffic(summary: Summary, upwards: bool) -> str:
    """One of the bounds on the margin, with enough digits to tell it from the other and from 1."""
    lower, upper = summary.bounds.lower, summary.bounds.upper
    bound = upper if upwards else lower
    apart = [
        abs(bound - 1),
        *([upper / lower - 1] if lower and upper and not is_tight(summary) else []),
    ]
    digits = 4 if is_tight(summary) else 3
    digits = min(max(digits, 2 - math.floor(math.log10(min(filter(None, apart), default=1)))), 9)
    if bound < 1:
        return f"{rounded(100 * bound, digits, upwards)}% of"
    return f"{rounded(bound, digits, upwards)} times"


def what_fits(summary: Summary) -> str:
    lower, upper = summary.bounds.lower, summary.bounds.upper
    if summary.stranded:
        return f"no path exists for {counted(len(summary.stranded), 'demand')}"
    if summary.verdict == "feasible" and lower is None:
        return "no capacity limits this traffic" if summary.demands else "there is no traffic"
    if lower is None:
        return "the run has not ended, so it has no proof"
    if summary.verdict == "feasible":
        if lower <= 1 + 1e-9:
            return "this traffic just fits" + (
                ", with nothing to spare" if is_tight(summary) else ""
            )
        limit = "up to" if is_tight(summary) else "at least"
        share = share_of_traffic(summary, False)
        return f"this traffic fits, and so would {limit} {share} as much{ALIKE}"
    if is_tight(summary):
        share = share_of_traffic(summary, False)
        return f"with all demands scaled alike, only {share} this traffic fits"
    if summary.verdict == "infeasible":
        share = f"at most {share_of_traffic(summary, True)}"
        return f"with all demands scaled alike, {share} this traffic can fit"
    if not lower and upper is None:
        return "there was no time to prove anything"
    return "it is not yet known whether this traffic fits"


def what_is_open(summary: Summary) -> str:
    """The range in which the margin is known to lie, unless it is one answer."""
    lower, upper = summary.bounds.lower, summary.bounds.upper
    if is_tight(summary) or summary.stranded or lower is None or not (lower or upper):
        return ""
    ends = [f"at least {share_of_traffic(summary, False)}"] if lower else []
    ends += [f"at most {share_of_traffic(summary, True)}"] if upper else []
    text = " and ".join(
        end.removesuffix(" of") if n < len(ends) - 1 else end for n, end in enumerate(ends)
    )
    return f"the exact limit, which is {text} this traffic{ALIKE}"


def cost_range(lower: float, upper: float | None) -> str:
    if upper is None:
        return f"at least {rounded(lower, 6, False)}"
    if upper <= lower * (1 + 1e-9):
        return f"{upper:,.7g}" if upper < 1e7 else f"{upper:,.0f}"
    digits = min(max(3 - math.floor(math.log10(1 - lower / upper)), 3), 12)
    return f"between {rounded(lower, digits, False)} and {rounded(upper, digits, True)}"
