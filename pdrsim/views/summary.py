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
    lower, upper = summary.bounds.lower, summary.bounds.upper
    near = lower and upper and min(abs(lower - 1), abs(upper - 1), upper / lower - 1)
    digits = (
        5 if exact else 2 if not near or near > 0.02 else min(2 - math.floor(math.log10(near)), 9)
    )
    rounds = counted(summary.rounds, "round")
    when = f"in {rounds}" if summary.stopped == "verdict" else f"after {rounds}"
    proved = f", proved {when}" if summary.rounds else ", proved at the start" * (not exact)
    if summary.stranded:
        return f"Infeasible{proved}: no path exists for {counted(len(summary.stranded), 'demand')}."
    if summary.verdict == "feasible" and lower is None:
        why = "no capacity limits this traffic" if summary.demands else "there is no traffic"
        return f"Feasible{proved}: {why}."
    if lower is None:
        return f"Undecided after {rounds}: the run has not ended, so it has no proof."
    if summary.verdict == "feasible":
        room = f"{rounded(lower, max(digits, 3), False)} times this traffic fits"
        room = room if lower >= 1 else "this traffic fits, to within stop.slack"
        limit = (
            f", and more than {rounded(upper, digits if exact or upper < 1.1 else 3, True)} times "
            "cannot"
            if upper
            else ""
        )
        return f"Feasible{proved}: {room}{limit}."
    share = f"{rounded(100 * lower, digits, False)}% of this traffic fits"
    limit = f", and more than {rounded(100 * upper, digits, True)}% cannot" if upper else ""
    start = (
        f"Infeasible{proved}" if summary.verdict == "infeasible" else f"Undecided after {rounds}"
    )
    return f"{start}: {share}{limit}."


def listed(names: Sequence[str], most: int = MOST_NAMED) -> str:
    more = f", and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def culprits(summary: Summary, network: Network, most: int = MOST_NAMED) -> tuple[str, str]:
    """What stands in the way, if anything does: a label and the names."""
    if summary.stranded:
        return "Stranded", listed([" → ".join(pair) for pair in summary.stranded], most)
    label = "Bottleneck" if summary.bottleneck else "Most overloaded"
    return label, listed(
        [network.edge_name(e) for e in summary.bottleneck or summary.overloaded or []], most
    )


def summary_text(summary: Summary, network: Network, scenario: str = "") -> str:
    """`scenario` is how the user would name it in the next command."""
    exact = summary.bottleneck is not None
    rows = [culprits(summary, network, 12 if exact else MOST_NAMED)]
    if summary.recovery_rounds is not None:
        rows.append(
            ("Recovery", f"{counted(summary.recovery_rounds, 'round')} after the last event")
        )
    if summary.stopped in WHY:
        rows.append(("Stopped because", WHY[summary.stopped]))
    size = [
        counted(summary.vertices or 0, "vertex", "vertices"),
        counted(summary.edges or 0, "edge"),
        f"{counted(summary.demands or 0, 'demand')} as "
        f"{counted(summary.commodities or 0, 'commodity', 'commodities')}",
    ]
    rows.append(("Problem", ", ".join(size)))
    if seconds := summary.seconds:
        device = "GPU (cuda)" if summary.backend == "cuda" else "CPU"
        rows.append(
            (
                "Time",
                f"{seconds.total - seconds.compile:.2f} s on the {device}, and "
                f"{seconds.compile:.1f} s to prepare kernels",
            )
        )
    if summary.trajectory and os.path.exists(summary.trajectory):
        rows.append(
            ("Recorded", f"{summary.trajectory} ({byte_size(os.path.getsize(summary.trajectory))})")
        )
    if scenario:
        rows.append(("Next", _next_step(summary, scenario)))
    lines = [headline(summary, exact), *(f"{label:<17} {text}" for label, text in rows if text)]
    return "\n".join(map(printable, lines))


def _next_step(summary: Summary, scenario: str) -> str:
    if summary.bottleneck is not None:
        return f"pdrsim sweep {scenario} --each-failure, for what breaks first" * (
            summary.verdict == "feasible"
        )
    if summary.stranded:
        return "connect these pairs, or check network.links: a directed link runs one way"
    if (
        summary.verdict == "undecided"
        and summary.trajectory
        and summary.stopped not in ("stable", "change")
    ):
        return "repeat the command with --resume" + ", and a higher limit" * (
            summary.stopped != "interrupted"
        )
    return f"pdrsim margin {scenario}, for the exact limit and the bottleneck"
