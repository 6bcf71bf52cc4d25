"""How two runs of one network relate: their clocks, and what differs in their settings."""

from typing import Any

import numpy as np

from pdrsim.agents.signals import FINGERPRINT
from pdrsim.problem.events import INTERVAL
from pdrsim.problem.problem import Problem
from pdrsim.rules.algorithm import Algorithm
from pdrsim.support.errors import InputError, counted
from pdrsim.support.wording import listed
from pdrsim.trajectory.replay import Replay
from pdrsim.views.scene import interval_at


def require_one_network(first: Replay, second: Replay) -> None:
    ours, theirs = (replay.stored.experiment.problem.network for replay in (first, second))
    if ours.vertex_names != theirs.vertex_names or ours.edge_ends() != theirs.edge_ends():
        raise InputError(
            f"{first.stored.path} and {second.stored.path} have different vertices or edges, so "
            "they cannot be compared edge by edge. Use pdrsim plot, or a player for each."
        )


def fork_round(fork: Replay, parent: Replay) -> int | None:
    """The round at which one run was forked from the other, if it was."""
    origin, stored = fork.stored.settings["fork"], parent.stored
    if (
        not origin
        or origin["checksum"] != stored.settings["checksum"]
        or origin["round"] >= stored.length
    ):
        return None
    return (
        origin["round"]
        if origin["fingerprint"] == stored.scalars[origin["round"], FINGERPRINT]
        else None
    )


def settings_line(replays: list[Replay], offsets: list[int]) -> str:
    """Such as "congestion: linear against power(exponent=2)". Each run begins at its offset."""
    begun = max(offsets)
    rounds = [begun - offset for offset in offsets]
    first, second = map(settings_of, replays, rounds, offsets)
    in_first, in_second = (_events(*run) for run in zip(replays, rounds, offsets, strict=True))
    first["events"] = listed([event for event in in_first if event not in in_second], 3) or "none"
    second["events"] = listed([event for event in in_second if event not in in_first], 3) or "none"
    found = [
        f"{key}: {first.get(key, 'none')} against {second.get(key, 'none')}"
        for key in first | second
        if first.get(key) != second.get(key) and not (begun and key in ("start", "stop"))
    ]
    ours, theirs = (replay.problem_at(round) for replay, round in zip(replays, rounds, strict=True))
    if changed := int((ours.capacities != theirs.capacities).sum()):
        found.append(f"the capacity of {counted(changed, 'edge')}")
    if not np.array_equal(ours.network.cost_terms, theirs.network.cost_terms, equal_nan=True):
        found.append("the costs")
    if _traffic(ours) != _traffic(theirs):
        found.append("the demands")
    agents = [replay.stored.experiment.algorithm for replay in replays]
    if agents[0].labels() == agents[1].labels() and _code(agents[0]) != _code(agents[1]):
        found.append("the code or the values of the user's functions")
    return "; ".join(found)


def _code(algorithm: Algorithm) -> list[Any]:
    curves, rule = (*algorithm.model.curves, algorithm.model.delay), algorithm.rule.user_code
    return [[(curve.variant, curve.parameters) for curve in curves], rule and rule.source]


def _traffic(problem: Problem) -> list[tuple[int, int, float]]:
    demands = problem.demands
    return sorted(
        zip(*(v.tolist() for v in (demands.sources, demands.targets, demands.amounts)), strict=True)
    )


CHURN = ("fail", "restore", "seed")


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


def settings_of(replay: Replay, round: int, offset: int) -> dict[str, str]:
    """In words, from this round on. The run's clock begins at the offset."""
    experiment, settings = replay.stored.experiment, replay.stored.settings
    algorithm = experiment.algorithm
    return {
        **algorithm.labels(),
        **{key: str(settings[key]) for key in ("goal", "precision", "links", "merge", "start")},
        **{f"messages.{key}": _span(value) for key, value in settings["messages"].items()},
        **{f"churn.{key}": _span((settings["churn"] or {}).get(key, 0)) for key in CHURN},
        **{key: str(settings[key]) for key in ("on_event", "seed")},
        "scale": f"{replay.problem_at(round).scale:g}",
        "interval": interval_at(replay, round) or "none",
        "stop": settings["stop"]["when"],
        "events": listed(_events(replay, round, offset), 3) or "none",
    }
