"""A summary in words. It answers the question first, in the user's own names and units."""

import math
import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from pdrsim.inputs.scenario.settings import Stop
from pdrsim.proofs.goals.catalogue import answer_of
from pdrsim.proofs.goals.findings import Numbers
from pdrsim.proofs.goals.margin import is_tight
from pdrsim.simulation.summary import Summary
from pdrsim.support.errors import byte_size, counted, printable
from pdrsim.support.wording import MOST_NAMED, amount, listed, percent, rounded

WHY = {
    "stable": "the flow was stable",
    "change": "z had stopped changing",
    "function": "the function under stop.when said so",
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
    if _is_mostly_central(summary) and summary.rounds:
        share = _least_delivered(summary)
        verdict += (
            f", in which the agents delivered {f'only {percent(share)}' if share else 'nothing'}"
        )
    return f"{verdict}: {_when(summary)}{answer_of(summary).words()}."


def _least_delivered(summary: Summary) -> float:
    """Of a series, it is that of the interval that fits with the least. If unknown, it is NaN."""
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
    agents = f"the agents, {rule}"
    if routed:
        return "the centralised router" + f", and then {agents}" * bool(summary.rounds)
    if not _is_mostly_central(summary):
        return agents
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
    completed = summary.delivered < 1 and summary.carried is None and summary.bounds.lower
    return words + ("; the proof routes the rest centrally" if completed else "")


def metric_text(value: float | None) -> str:
    return "–" if value is None else amount(value)


def _when(summary: Summary) -> str:
    then = "on the network as it then stood, " * bool(summary.intervals and summary.events)
    if summary.intervals and answer_of(summary).is_total and summary.verdict != "infeasible":
        return f"in the last interval, {summary.intervals[-1].interval}, "
    if summary.interval and summary.verdict != "undecided":
        return f"in the worst interval, {summary.interval}, {then}"
    return f"in every interval, {then}" * bool(summary.intervals and summary.verdict == "feasible")


def verdict_counts(verdicts: Iterable[str]) -> str:
    return ", ".join(f"{count:,} {verdict}" for verdict, count in Counter(verdicts).items())


def ecmp_sentence(summary: Summary) -> str:
    """It is empty unless that margin was asked for, and is limited."""
    even, best = summary.ecmp_margin, summary.bounds.lower
    if even is None or not best:
        return ""
    found = "at least " * (not is_tight(summary)) + rounded(max(best, even), 4, False)
    return (
        f"shortest paths with even splits have a margin of {rounded(even, 4, False)}, against "
        f"{found} for the best routing"
    )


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
    if summary.verdict == "undecided" and rows.get("Most overloaded"):
        rows["Most overloaded"] += ", in the best whole routing found"
    rows |= answer_of(summary).details()
    rows["ECMP"] = ecmp_sentence(summary)
    rows |= _course_of(summary)
    rows["Stopped because"] = WHY.get(summary.stopped or "", "")
    rows["Worked out by"] = credit(summary, routed or exact)
    rows["Delivered"] = _delivery(summary)
    rows["Metrics"] = ", ".join(f"{k} {metric_text(v)}" for k, v in summary.metrics.items())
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
    return "\n".join(
        map(printable, [headline(summary, exact), *assumed_lines(summary.assumed), *lines])
    )


def _course_of(summary: Summary) -> dict[str, str]:
    """The lines on a series, on events and on churn."""
    rows = {}
    if intervals := summary.intervals:
        rounds = sum(interval.rounds for interval in intervals) / len(intervals)
        verdicts = verdict_counts(interval.verdict for interval in intervals)
        rows["Intervals"] = f"{verdicts}, in {rounds:,.1f} rounds each on average"
        rows["Events"] = (
            "each interval is judged on the network as it then stood, but margin takes the "
            "network after all events"
        ) * bool(summary.events)
    if summary.recovery_rounds is not None:
        rows["Recovery"] = f"{counted(summary.recovery_rounds, 'round')} after the last event"
    if summary.mean_imbalance is not None:
        rows["Under churn"] = (
            f"the worst imbalance averaged {summary.mean_imbalance:.2%} of the largest demand"
        )
    return rows


def assumed_lines(sentences: Iterable[str]) -> list[str]:
    return [f"{'Assumed':<17} {sentence}" for sentence in dict.fromkeys(sentences)]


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


def agents_text(labels: Mapping[str, str]) -> str:
    """Such as "wave, linear height, mine.py:queue(p=2) congestion"."""
    return ", ".join(
        text if role == "rule" or text.endswith(" capacity") else f"{text} {role}"
        for role, text in labels.items()
    )


def what_differs(summaries: Sequence[Summary]) -> tuple[str, list[str]]:
    """What the agents of all these runs share, and what is each one's own."""
    labels = [summary.agents or Numbers() for summary in summaries]
    known = [found for found in labels if found] or [Numbers()]
    shared = {k: v for k, v in known[0].items() if all(found.get(k) == v for found in known)}
    own = ({k: v for k, v in found.items() if k not in shared} for found in labels)
    return agents_text(shared), list(map(agents_text, own))
