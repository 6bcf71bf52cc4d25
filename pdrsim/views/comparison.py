"""How two runs of one network relate: their clocks, and what differs in their settings."""

import numpy as np

from pdrsim.agents.signals import FINGERPRINT
from pdrsim.problem.events import INTERVAL
from pdrsim.problem.problem import Problem
from pdrsim.support.wording import counted, listed
from pdrsim.trajectory.replay import Replay
from pdrsim.views.scene import interval_at

AS_WRITTEN = ("goal", "precision", "links", "merge", "start", "on_event", "seed")


def fork_round(fork: Replay, parent: Replay) -> int | None:
    """The round at which one run was forked from the other, if it was."""
    origin, stored = fork.stored.settings["fork"], parent.stored
    if not origin or origin["checksum"] != stored.settings["checksum"]:
        return None
    round = origin["round"]
    is_same = round < stored.length and origin["fingerprint"] == stored.scalars[round, FINGERPRINT]
    return round if is_same else None


def worded_settings(replay: Replay, round: int, offset: int) -> dict[str, str]:
    """In words, from this round on. The run's clock begins at the offset."""
    settings, churn = replay.stored.settings, replay.stored.settings["churn"] or {}
    return {
        **replay.stored.experiment.algorithm.labels(),
        **{key: str(settings[key]) for key in AS_WRITTEN},
        **{f"messages.{key}": _span(value) for key, value in settings["messages"].items()},
        **{f"churn.{key}": _span(churn.get(key, 0)) for key in ("fail", "restore", "seed")},
        "scale": f"{replay.problem_at(round).scale:g}",
        "interval": interval_at(replay, round) or "none",
        "stop": settings["stop"]["when"],
        "events": listed(_events(replay, round, offset), 3) or "none",
    }


def settings_line(replays: list[Replay], offsets: list[int]) -> str:
    """Such as "congestion: linear against power(exponent=2)". Each run begins at its offset."""
    rounds = [max(offsets) - offset for offset in offsets]
    first, second = map(worded_settings, replays, rounds, offsets)
    in_first, in_second = map(_events, replays, rounds, offsets)
    first["events"] = listed([event for event in in_first if event not in in_second], 3) or "none"
    second["events"] = listed([event for event in in_second if event not in in_first], 3) or "none"
    found = [
        f"{key}: {first.get(key, 'none')} against {second.get(key, 'none')}"
        for key in first | second
        if first.get(key) != second.get(key) and not (any(offsets) and key in ("start", "stop"))
    ]
    ours, theirs = map(Replay.problem_at, replays, rounds)
    if changed := int((ours.capacities != theirs.capacities).sum()):
        found.append(f"the capacity of {counted(changed, 'edge')}")
    if not np.array_equal(ours.network.cost_terms, theirs.network.cost_terms, equal_nan=True):
        found.append("the costs")
    if _traffic(ours) != _traffic(theirs):
        found.append("the demands")
    labels = [replay.stored.experiment.algorithm.labels() for replay in replays]
    if labels[0] == labels[1] and code_of(replays[0]) != code_of(replays[1]):
        found.append("the code or the values of the user's functions")
    return "; ".join(found)


def code_of(replay: Replay) -> str:
    """A text that is the same for runs whose rules and functions have the same code and values."""
    algorithm = replay.stored.experiment.algorithm
    curves, rule = (*algorithm.model.curves, algorithm.model.delay), algorithm.rule.user_code
    return str([[(curve.variant, curve.parameters) for curve in curves], rule and rule.source])


def _traffic(problem: Problem) -> list[list[float]]:
    demands = problem.demands
    return sorted(np.column_stack([demands.sources, demands.targets, demands.amounts]).tolist())


def _span(value: float | list[float]) -> str:
    if not isinstance(value, list):
        return str(value) if isinstance(value, int) else f"{value:g}"
    return f"{min(value, default=0):g} to {max(value, default=0):g} by agent"


def _events(replay: Replay, round: int, offset: int) -> list[str]:
    experiment = replay.stored.experiment
    return [
        f"{event.describe(experiment.problem)} after round {event.round + offset}"
        for event in experiment.events
        if event.round >= round and event.kind != INTERVAL and not event.by_churn
    ]
