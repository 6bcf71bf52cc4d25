"""What every picture of a run shares: the rounds to show, their values, and the colours."""

from dataclasses import dataclass

import numpy as np

from pdrsim.problem.events import problem_at
from pdrsim.problem.network import utilisation
from pdrsim.support.arrays import Array
from pdrsim.trajectory.frames import Frame
from pdrsim.trajectory.replay import Replay

# Blues that darken up to capacity, then a leap to orange. Both ramps change in lightness, and the
# two hues stay apart under each kind of colour blindness.
WITHIN = ("#dfe5ec", "#a3c4e0", "#5596cc", "#1f62a8", "#0b2c5e")
OVER = ("#f5a623", "#d1450b")
OVER_FROM, OVER_TO = 1.001, 1.5
HEIGHTS = ("#0d7a6b", "#86c9bc", "#ffffff", "#c9a3d8", "#762a83")
FAILED, INK, MARKED = "#8a8f98", "#1c2430", "#ffe36e"
NOISE = 1e-3  # Of the largest demand.
HEIGHT_POWER = 1 / 3  # Heights fall by orders of magnitude, so colours follow their cube root.


@dataclass(frozen=True)
class Scene:
    frame: Frame
    capacity: Array
    failed: Array
    utilisation: Array
    height: Array  # At each vertex, that of the commodity which is furthest from 0.


def scene_at(replay: Replay, round: int) -> Scene:
    frame, experiment = replay.frame(round), replay.stored.experiment
    problem = problem_at(experiment.problem, experiment.events, round)
    shares = utilisation(problem.network.pooled(frame.load.astype(float)), problem.capacities)
    noise = NOISE * problem.largest_demand  # A routed flow is balanced but for rounding.
    frame.height[np.abs(frame.height) < noise] *= replay.stored.length > 1
    highest, lowest = frame.height.max(axis=1, initial=0), frame.height.min(axis=1, initial=0)
    return Scene(
        frame,
        problem.capacities,
        problem.failed,
        shares,
        np.where(highest >= -lowest, highest, lowest),
    )


def unit_costs(replay: Replay, frame: Frame) -> Array:
    """What a unit of flow pays on each edge: its cost, or its delay at this load."""
    stored = replay.stored
    if stored.length == 1:  # No agent has priced the router's flow.
        return stored.charges()[0]
    return stored.experiment.problem.network.cost_terms[0] + frame.congestion * (
        not replay.goal.limits_load
    )


def shown_rounds(replay: Replay, most: int) -> list[int]:
    """All rounds if they are few. Otherwise those after the start and each event are closest."""
    length = replay.stored.length
    if length <= most:
        return list(range(length))
    starts = np.sort([0, *(event.round + 1 for event in replay.stored.experiment.events)])
    since = np.arange(length) - starts[np.searchsorted(starts, np.arange(length), "right") - 1]
    interest = 1 / (since + 2.0) ** 0.75
    low, high = 0.0, float(length)
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (
            (middle, high) if np.minimum(middle * interest, 1).sum() < most - 2 else (low, middle)
        )
    passed = np.floor(np.cumsum(np.minimum(low * interest, 1)))
    return sorted({0, length - 1, *np.flatnonzero(np.diff(passed, prepend=0)).tolist()})


def event_marks(replay: Replay, round: int | None = None) -> list[tuple[int, str]]:
    """The events in words: all of them, or those of one round."""
    experiment = replay.stored.experiment
    events = (event for event in experiment.events if round in (None, event.round))
    return [(event.round, event.describe(experiment.problem)) for event in events]
