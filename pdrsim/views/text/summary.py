"""What run, margin, info and check print. The answer comes first, in the user's names and units."""

import math
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING

from pdrsim.inputs.scenario.settings import Stop
from pdrsim.proofs.goals.catalogue import answer_of
from pdrsim.proofs.goals.fit import is_tight
from pdrsim.simulation.summary import Summary, stored_summary
from pdrsim.support.wording import (
    MOST_NAMED,
    amount,
    byte_size,
    counted,
    listed,
    percent,
    printable,
    quote,
    rounded,
)
from pdrsim.trajectory.reader import StoredRun
from pdrsim.views.text import assumed_lines, labelled

if TYPE_CHECKING:
    from pdrsim.inputs.check import Check

WHY = {
    "stable": "the flow was stable",
    "change": "z had stopped changing",
    "function": "the function under stop.when said so",
    "max_rounds": "it reached stop.max_rounds",
    "max_seconds": "it reached stop.max_seconds",
    "interrupted": "it was interrupted",
}


def summary_text(summary: Summary, routed: bool, scenario: str = "") -> str:
    """`routed` says that the router made the first flow. `scenario` names it in a command."""
    is_margin = summary.bottleneck is not None
    label, names = culprits(summary, 12 if is_margin else MOST_NAMED)
    if summary.verdict == "undecided" and label == "Most overloaded" and names:
        names += ", in the best whole routing found"
    metrics = (f"{k} {'–' if v is None else amount(v)}" for k, v in summary.metrics.items())
    rows = {
        label: names,
        **answer_of(summary).details(),
        "ECMP": ecmp_sentence(summary),
        **dict(_changes(summary)),
        "Stopped because": WHY.get(summary.stopped or "", ""),
        "Worked out by": credit(summary, routed or is_margin),
        "Delivered": _delivery(summary),
        "Metrics": ", ".join(metrics),
        **dict(_sizes(summary)),
        "Next": scenario and _next_step(summary, scenario),
    }
    lines = printable(headline(summary)), *assumed_lines(summary.assumed), *labelled(rows.items())
    return "\n".join(lines)


def headline(summary: Summary) -> str:
    rounds, verdict = counted(summary.rounds, "round"), summary.verdict.capitalize()
    if summary.stopped == "running":
        return f"Still running: {rounds} so far, and no proof yet."
    if summary.rounds and summary.verdict == "undecided":
        verdict += f" after {rounds}"
    elif summary.rounds:
        verdict += f", proved {'in' if summary.stopped == 'verdict' else 'after'} {rounds}"
    elif summary.verdict != "undecided" and summary.bottleneck is None:
        verdict += ", proved at the start"
    if _is_mostly_central(summary) and summary.rounds:
        share = _least_delivered(summary)
        verdict += ", in which the agents delivered "
        verdict += f"only {percent(share)}" if share else "nothing"
    return f"{verdict}: {_when(summary)}{answer_of(summary).words()}."


def _when(summary: Summary) -> str:
    then = "on the network as it then stood, " if summary.intervals and summary.events else ""
    if summary.intervals and answer_of(summary).is_total and summary.verdict != "infeasible":
        return f"in the last interval, {summary.intervals[-1].interval}, "
    if summary.interval and summary.verdict != "undecided":
        return f"in the worst interval, {summary.interval}, {then}"
    if summary.intervals and summary.verdict == "feasible":
        return f"in every interval, {then}"
    return ""


def _least_delivered(summary: Summary) -> float:
    """The share delivered, or NaN. Of a series, it is the least among the intervals that fit."""
    fitting = (item for item in summary.intervals or () if item.verdict == "feasible")
    last = math.nan if summary.delivered is None else summary.delivered
    return min((item.get("delivered", math.nan) for item in fitting), default=last)


def _is_mostly_central(summary: Summary) -> bool:
    """Whether the verdict rests on a routing of which too much is not the agents' flow."""
    carries_all = summary.verdict == "feasible" and summary.carried is None
    return carries_all and _least_delivered(summary) < Stop.delivered


def credit(summary: Summary, routed: bool) -> str:
    """Who worked the answer out. `routed` says that the router made the first flow."""
    rule = f"under the rule {agents_text(summary.agents or {})}"
    if routed:
        then = f", and then the agents, {rule}" if summary.rounds else ""
        return f"the centralised router{then}"
    if not _is_mostly_central(summary):
        return f"the agents, {rule}"
    if not (share := _least_delivered(summary)):
        return f"the centralised proof alone, as the agents delivered nothing {rule}"
    return f"the centralised proof, after the agents had delivered {percent(share)} {rule}"


def _delivery(summary: Summary) -> str:
    if summary.delivered is None:
        return ""
    words = f"{percent(summary.delivered)} of the traffic, by the agents' own flow"
    least = _least_delivered(summary)
    if least < summary.delivered and percent(least) != percent(summary.delivered):
        words += f" at the end, and {percent(least)} in the poorest interval that fits"
    if summary.delivered < 1 and summary.carried is None and summary.bounds.lower:
        words += "; the proof routes the rest centrally"
    return words


def ecmp_sentence(summary: Summary) -> str:
    """Nothing, unless the margin under ECMP was asked for, and is limited."""
    even, best = summary.ecmp_margin, summary.bounds.lower
    if even is None or not best:
        return ""
    bound = "" if is_tight(summary) else "at least "
    return (
        f"shortest paths with even splits have a margin of {rounded(even, 4, False)}, against "
        f"{bound}{rounded(max(best, even), 4, False)} for the best routing"
    )


def culprits(summary: Summary, most: int = MOST_NAMED) -> tuple[str, str]:
    """What stands in the way, if anything does: a label and the names."""
    if summary.stranded:
        return "Stranded", listed([" → ".join(pair) for pair in summary.stranded], most)
    label = "Bottleneck" if summary.bottleneck else "Most overloaded"
    return label, listed(summary.bottleneck_names or summary.overloaded_names or [], most)


def _changes(summary: Summary) -> Iterator[tuple[str, str]]:
    """The rows on a series, on events and on churn."""
    if intervals := summary.intervals:
        rounds = sum(interval.rounds for interval in intervals) / len(intervals)
        verdicts = verdict_counts(interval.verdict for interval in intervals)
        yield "Intervals", f"{verdicts}, in {rounds:,.1f} rounds each on average"
    if intervals and summary.events:
        judged = "each interval is judged on the network as it then stood"
        yield "Events", f"{judged}, but margin takes the network after all events"
    if summary.recovery_rounds is not None:
        yield "Recovery", f"{counted(summary.recovery_rounds, 'round')} after the last event"
    if (mean := summary.mean_imbalance) is not None:
        yield "Under churn", f"the worst imbalance averaged {mean:.2%} of the largest demand"


def _sizes(summary: Summary) -> Iterator[tuple[str, str]]:
    """The rows on the size of the problem, the time that it took, and its file."""
    vertices = counted(summary.vertices or 0, "vertex", "vertices")
    edges, demands = counted(summary.edges or 0, "edge"), counted(summary.demands or 0, "demand")
    commodities = counted(summary.commodities or 0, "commodity", "commodities")
    yield "Problem", f"{vertices}, {edges}, {demands} as {commodities}"
    if seconds := summary.seconds:
        device = "GPU (cuda)" if summary.backend == "cuda" else "CPU"
        work = f"{seconds.total - seconds.compile:.2f} s on the {device}"
        yield "Time", f"{work}, and {seconds.compile:.1f} s to prepare kernels"
    if (path := summary.trajectory) and os.path.exists(path):
        yield "Recorded", f"{path} ({byte_size(os.path.getsize(path))})"


def _next_step(summary: Summary, scenario: str) -> str:
    if summary.bottleneck is not None:
        if summary.verdict == "feasible":
            return f"pdrsim sweep {scenario} --each-failure, for what breaks first"
        return "" if summary.stranded else f"pdrsim upgrade {scenario}, for what to buy"
    if (export := answer_of(summary).export) and summary.stopped == "verdict":
        return f"pdrsim export {summary.trajectory} {export}" if summary.trajectory else ""
    if summary.stranded and summary.events:
        return "connect these pairs, or restore what has failed: a failed vertex keeps its demands"
    if summary.stranded:
        return "connect these pairs, or check network.links: a directed link runs one way"
    if summary.verdict == "undecided" and summary.trajectory:
        if summary.stopped == "interrupted":
            return "repeat the command with --resume"
        if summary.stopped in ("max_rounds", "max_seconds"):
            return "repeat the command with --resume, and a higher limit"
    return f"pdrsim margin {scenario}, for the exact limit and the bottleneck"


def verdict_counts(verdicts: Iterable[str]) -> str:
    return ", ".join(f"{count:,} {verdict}" for verdict, count in Counter(verdicts).items())


def agents_text(labels: Mapping[str, str]) -> str:
    """Such as "wave, linear height, mine.py:queue(p=2) congestion"."""
    return ", ".join(
        text if role == "rule" or text.endswith(" capacity") else f"{text} {role}"
        for role, text in labels.items()
    )


def info_text(stored: StoredRun) -> str:
    algorithm, goal = stored.experiment.algorithm, stored.experiment.goal
    is_steady = algorithm.labels() == stored.experiment.final_algorithm.labels()
    agents = f"{agents_text(algorithm.labels())}, {algorithm.precision}, goal {goal.name}"
    frames = len(stored.frame_rounds)
    rows = {
        "Forked from": stored.settings["fork"] and stored.settings["start"],
        "Agents" if is_steady else "Before any event": agents,
        "Frames": f"{frames:,} of {stored.length:,} are stored in full, "
        f"and the loads of {max(stored.history_length, frames):,}",
    }
    return "\n".join([summary_text(stored_summary(stored), stored.routed), *labelled(rows.items())])


def check_text(check: "Check") -> str:
    lines, demands = [], check.problem.demands
    for reading in check.readings:
        rows = [("  Used", reading.columns), ("  Not used", ", ".join(map(quote, reading.unused)))]
        assumed = reading.source.log.assumed
        rows += [("  Note", note) for note in reading.notes if note not in assumed]
        lines += [printable(f"{reading.title}: {reading.found}"), *labelled(rows)]
    edges = counted(check.problem.network.edge_count, "edge")
    capacity, demand = f"{check.total_capacity:,.10g} on {edges}", f"{check.total_demand:,.10g}"
    if demands.series:
        demand += f" in the busiest interval, {demands.series.labels[demands.interval]}"
    lines += ["", *labelled([("Total capacity", capacity), ("Total demand", demand)])]
    remarks = assumed_lines(check.assumed) + labelled(("Look at", doubt) for doubt in check.doubts)
    return "\n".join(lines + (remarks or ["Nothing looks wrong."]))
