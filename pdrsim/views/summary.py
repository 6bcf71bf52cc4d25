"""A summary in words. It answers the question first, in the user's own names and units."""

import os

from pdrsim.simulation.summary import Summary
from pdrsim.support.errors import byte_size, counted, printable
from pdrsim.views.wording import (
    MOST_NAMED,
    amount,
    cost_range,
    listed,
    rounded,
    what_fits,
    what_is_open,
)

WHY = {
    "stable": "the flow was stable",
    "change": "z had stopped changing",
    "max_rounds": "it reached stop.max_rounds",
    "max_seconds": "it reached stop.max_seconds",
    "interrupted": "it was interrupted",
}


def headline(summary: Summary, exact: bool = False) -> str:
    """With `exact`, it is the answer of a margin study."""
    rounds = counted(summary.rounds, "round")
    if summary.stopped == "running":
        return f"Still running: {rounds} so far, and no proof yet."
    verdict = summary.verdict.capitalize()
    if summary.verdict == "undecided":
        verdict += f" after {rounds}" * bool(summary.rounds)
    elif summary.rounds:
        verdict += f", proved {'in' if summary.stopped == 'verdict' else 'after'} {rounds}"
    elif not exact:
        verdict += ", proved at the start"
    return f"{verdict}: {_what_it_costs(summary) if summary.cost else what_fits(summary)}."


def is_equilibrium(summary: Summary) -> bool:
    """Whether that was the goal. Such a run has costs, and no overloads or bounds."""
    return (
        summary.cost is not None and summary.verdict != "feasible" and summary.bounds.lower is None
    )


def _what_it_costs(summary: Summary) -> str:
    assert summary.cost is not None
    if is_equilibrium(summary):
        if not summary.gap:
            return "nobody could arrive sooner by another path"
        saving = rounded(100 * summary.gap, 2, True)
        return f"switching to the quickest paths would save at most {saving}% of all delay"
    return f"the least cost is {cost_range(summary.cost.lower, summary.cost.upper)}"


def culprits(summary: Summary, most: int = MOST_NAMED) -> tuple[str, str]:
    """What stands in the way, if anything does: a label and the names."""
    if summary.stranded:
        return "Stranded", listed([" → ".join(pair) for pair in summary.stranded], most)
    label = "Bottleneck" if summary.bottleneck else "Most overloaded"
    return label, listed(summary.bottleneck_names or summary.overloaded_names or [], most)


def summary_text(summary: Summary, routed: bool, scenario: str = "") -> str:
    """`routed` says that the router made the first flow. `scenario` is how the user would name it
    in the next command."""
    exact = summary.bottleneck is not None
    rows = dict([culprits(summary, 12 if exact else MOST_NAMED)])
    if summary.cost and is_equilibrium(summary):
        rows["Beckmann's sum"] = cost_range(summary.cost.lower, summary.cost.upper)
    if summary.mean_cost is not None:
        rows["Mean delay" if is_equilibrium(summary) else "Mean cost"] = (
            f"{amount(summary.mean_cost)} for each unit of traffic"
        )
    rows["Not yet known"] = "" if summary.cost else what_is_open(summary)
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
        return (
            f"pdrsim sweep {scenario} --each-failure, for what breaks first"
            if fits
            else ""
            if summary.stranded
            else f"pdrsim upgrade {scenario}, for what to buy"
        )
    if summary.stranded:
        return "connect these pairs, or check network.links: a directed link runs one way"
    if summary.cost and summary.stopped == "verdict":
        path = summary.trajectory
        return f"pdrsim export {path} --edges edges.csv, for each link's load" if path else ""
    if summary.verdict == "undecided" and summary.trajectory:
        if summary.stopped == "interrupted":
            return "repeat the command with --resume"
        if summary.stopped in ("max_rounds", "max_seconds"):
            return "repeat the command with --resume, and a higher limit"
    return f"pdrsim margin {scenario}, for the exact limit and the bottleneck"
