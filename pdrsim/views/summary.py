"""A summary in words. It answers the question first, in the user's own names and units."""

import math
import os
from collections.abc import Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

from pdrsim.problem.network import Network
from pdrsim.simulation.summary import Summary
from pdrsim.support.errors import byte_size, counted, printable

MOST_NAMED = 5
WHY = {
    "stable": "the flow was stable",
    "change": "z had stopped changing",
    "max_rounds": "it reached stop.max_rounds",
    "max_seconds": "it reached stop.max_seconds",
    "interrupted": "it was interrupted",
}


def rounded(value: float, digits: int, upwards: bool) -> str:
    """A bound stays true only if it is rounded away from what it bounds."""
    context = Context(digits, ROUND_CEILING if upwards else ROUND_FLOOR)
    return f"{float(context.plus(Decimal(f'{value:.12g}'))):.{max(digits, 6)}g}"


def headline(summary: Summary, exact: bool = False) -> str:
    """With `exact`, it is the answer of a margin study."""
    rounds = counted(summary.rounds, "round")
    if summary.stopped == "running":
        return f"Still running: {rounds} so far, and no proof yet."
    if summary.verdict == "undecided":
        verdict = f"Undecided after {rounds}"
    elif summary.rounds:
        when = "in" if summary.stopped == "verdict" else "after"
        verdict = f"{summary.verdict.capitalize()}, proved {when} {rounds}"
    else:
        verdict = summary.verdict.capitalize() + ("" if exact else ", proved at the start")
    return f"{verdict}: {_what_fits(summary, exact)}."


def _what_fits(summary: Summary, exact: bool) -> str:
    lower, upper, feasible = (
        summary.bounds.lower,
        summary.bounds.upper,
        summary.verdict == "feasible",
    )
    if summary.stranded:
        return f"no path exists for {counted(len(summary.stranded), 'demand')}"
    if lower is None and feasible:
        return "no capacity limits this traffic" if summary.demands else "there is no traffic"
    if lower is None:
        return "the run has not ended, so it has no proof"
    if not lower and upper is None:
        return "there was no time to prove anything"
    digits = 5 if exact else _digits(lower, upper)

    def amount(bound: float, upwards: bool) -> str:
        if feasible:
            return f"{rounded(bound, max(digits, 3), upwards)} times"
        return f"{rounded(100 * bound, digits, upwards)}%"

    fits = f"{amount(lower, False)} {'' if feasible else 'of '}this traffic fits"
    if not lower and upper:
        return f"more than {amount(upper, True)} of this traffic cannot fit"
    if feasible and lower < 1:
        fits = "this traffic fits, to within stop.slack"
    return f"{fits}, and more than {amount(upper, True)} cannot" if upper else fits


def _digits(lower: float, upper: float | None) -> int:
    """Enough to tell the bounds from each other, and from 1."""
    near = lower and upper and min(abs(lower - 1), abs(upper - 1), upper / lower - 1)
    return 2 if not near or near > 0.02 else min(2 - math.floor(math.log10(near)), 9)


def listed(names: Sequence[str], most: int = MOST_NAMED) -> str:
    more = f", and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def culprits(summary: Summary, network: Network, most: int = MOST_NAMED) -> tuple[str, str]:
    """What stands in the way, if anything does: a label and the names."""
    if summary.stranded:
        return "Stranded", listed([" → ".join(pair) for pair in summary.stranded], most)
    label = "Bottleneck" if summary.bottleneck else "Most overloaded"
    edges = summary.bottleneck or summary.overloaded or []
    return label, listed([network.edge_name(edge) for edge in edges], most)


def summary_text(summary: Summary, network: Network, routed: bool, scenario: str = "") -> str:
    """`routed` says that the router made the first flow. `scenario` is how the user would name it
    in the next command."""
    exact = summary.bottleneck is not None
    rows = dict([culprits(summary, network, 12 if exact else MOST_NAMED)])
    if summary.recovery_rounds is not None:
        rows["Recovery"] = f"{counted(summary.recovery_rounds, 'round')} after the last event"
    rows["Stopped because"] = WHY.get(summary.stopped or "", "")
    agents = f"the agents, under the rule {summary.rule}"
    router = "the centralised router" + f", and then {agents}" * bool(summary.rounds)
    rows["Worked out by"] = router if routed or exact else agents
    rows["Problem"] = (
        f"{counted(summary.vertices or 0, 'vertex', 'vertices')}, "
        f"{counted(summary.edges or 0, 'edge')}, {counted(summary.demands or 0, 'demand')} as "
        f"{counted(summary.commodities or 0, 'commodity', 'commodities')}"
    )
    if seconds := summary.seconds:
        device = "GPU (cuda)" if summary.backend == "cuda" else "CPU"
        rows["Time"] = (
            f"{seconds.total - seconds.compile:.2f} s on the {device}, and "
            f"{seconds.compile:.1f} s to prepare kernels"
        )
    if (path := summary.trajectory) and os.path.exists(path):
        rows["Recorded"] = f"{path} ({byte_size(os.path.getsize(path))})"
    if scenario:
        rows["Next"] = _next_step(summary, scenario)
    lines = [f"{label:<17} {text}" for label, text in rows.items() if text]
    return "\n".join(map(printable, [headline(summary, exact), *lines]))


def _next_step(summary: Summary, scenario: str) -> str:
    if summary.bottleneck is not None:
        fits = summary.verdict == "feasible"
        return f"pdrsim sweep {scenario} --each-failure, for what breaks first" if fits else ""
    if summary.stranded:
        return "connect these pairs, or check network.links: a directed link runs one way"
    if summary.verdict == "undecided" and summary.trajectory:
        if summary.stopped == "interrupted":
            return "repeat the command with --resume"
        if summary.stopped in ("max_rounds", "max_seconds"):
            return "repeat the command with --resume, and a higher limit"
    return f"pdrsim margin {scenario}, for the exact limit and the bottleneck"
