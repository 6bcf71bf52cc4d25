"""What every picture of a run shares: the rounds to show, their values, and the colours."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pdrsim.agents.signals import DELIVERED
from pdrsim.problem.network import utilisation
from pdrsim.support.arrays import Array
from pdrsim.trajectory import layout
from pdrsim.trajectory.frames import Frame
from pdrsim.trajectory.replay import Replay

# Blues that darken up to capacity, then a leap to orange. Both ramps change in lightness, and the
# two hues stay apart under each kind of colour blindness.
WITHIN = ("#c3cbd6", "#86b2db", "#478bc8", "#1f62a8", "#0b2c5e")
OVER = ("#f5a623", "#d1450b")
OVER_FROM, OVER_TO = 1.001, 1.5
HEIGHTS = ("#0d7a6b", "#86c9bc", "#ffffff", "#c9a3d8", "#762a83")
FAILED, UNKNOWN, INK, MARKED = "#8a8f98", "#d9dee5", "#1c2430", "#ffe36e"
DIFFERENCES = ("#0d7a6b", "#86c9bc", "#d0d6de", "#c9a3d8", "#762a83")
# In flow values. Beyond either, recomputing every round would take seconds.
LARGE_FRAME, LONG_RUN = 1e6, 2e9
MOST_EVENT_LINES = 20  # More would hide a chart, so they become ticks on its floor.
NOISE = 1e-3  # Of the largest demand.
HEIGHT_POWER = 1 / 3  # Heights fall by orders of magnitude, so colours follow their cube root.
MOST_RECOUNTED = 2000  # An old file lacks `delivered`. For so many rounds it is worked out unasked.
NEARLY_FULL = 1 - 1e-5  # An edge with a lower utilisation has room to spare, and not by rounding.
HEADROOM = (
    "An edge can have a congestion below its capacity, because the rule keeps some headroom for "
    "the last of the traffic. The congestion is then of the load beyond what the edge aims at."
)


@dataclass(frozen=True)
class Scene:
    round: int
    load: Array
    congestion: Array
    capacity: Array
    failed: Array
    utilisation: Array
    frame: Frame | None  # None if only the stored loads and congestions were read.
    height: Array  # At each vertex, that of the commodity which is furthest from 0, or else NaN.

    @property
    def drift(self) -> float:
        return self.frame.drift if self.frame else 0.0


def is_light(replay: Replay) -> bool:
    """Whether to watch a run by its stored loads, because recomputing is slow or not allowed."""
    stored, problem = replay.stored, replay.stored.experiment.problem
    values = problem.network.edge_count * problem.demands.commodity_count
    slow = values > LARGE_FRAME or values * stored.length > LONG_RUN
    return stored.history_length > len(stored.frame_rounds) and (slow or not replay.may_recompute)


def scene_at(replay: Replay, round: int, light: bool = False) -> Scene:
    stored, problem = replay.stored, replay.problem_at(round)
    frame, height = None, np.full(problem.network.vertex_count, np.nan)
    if light and round < stored.history_length:
        load, congestion = (stored.read(name, round) for name in layout.HISTORY.values())
    else:
        frame = replay.frame(round)
        load, congestion = frame.load, frame.congestion
        noise = NOISE * problem.largest_demand  # A routed flow is balanced but for rounding.
        if stored.length == 1:
            frame = frame.with_height(np.where(np.abs(frame.height) < noise, 0, frame.height))
        height = furthest_from_zero(frame.height)
    shares = utilisation(problem.network.pooled(load.astype(float)), problem.capacities)
    return Scene(round, load, congestion, problem.capacities, problem.failed, shares, frame, height)


def measures_of(replay: Replay) -> dict[str, Array]:
    """`delivered`, if it is to hand, and the user's metrics. Each is NaN where it was not taken."""
    stored = replay.stored
    is_recorded = not np.isnan(stored.scalars[:, DELIVERED]).any()
    is_cheap = replay.may_recompute and not is_light(replay) and stored.length <= MOST_RECOUNTED
    if stored.length > 1 and (is_recorded or is_cheap):
        return {"delivered": replay.delivered} | stored.metrics
    return stored.metrics


def furthest_from_zero(values: Array) -> Array:
    highest, lowest = values.max(axis=1, initial=0), values.min(axis=1, initial=0)
    return np.where(highest >= -lowest, highest, lowest)


def capacity_widths(capacities: Array) -> Array:
    """From 0.35 to 1, by the square root of the capacity. A city's connectors set no scale."""
    finite = capacities[np.isfinite(capacities) & (capacities > 0)]
    wide = min(np.percentile(finite, 95), 4 * np.median(finite)) if len(finite) else 1
    return 0.35 + 0.65 * np.sqrt(np.clip(capacities / wide, 0, 1))


def fullest_shown(shares: Array) -> float:
    """The top of the scale where overload is no fault. A few outliers must not set it."""
    used = shares[np.isfinite(shares) & (shares > 0)]
    return max(float(np.percentile(used, 98)), 1.0) if len(used) else 1.0


def unit_costs(replay: Replay, scene: Scene) -> Array:
    """What a unit of flow pays on each edge: its cost, or its delay at this load."""
    stored = replay.stored
    if stored.length == 1:  # No agent has priced the router's flow.
        return stored.charges()[0]
    return stored.experiment.problem.network.cost_terms[0] + scene.congestion * (
        not replay.goal.limits_load
    )


def watchable(replay: Replay, rounds: Iterable[int], light: bool) -> list[int]:
    """Past the stored loads, a light view goes from one stored frame to the next."""
    stored = replay.stored
    frames = stored.frame_rounds[
        np.searchsorted(stored.frame_rounds, rounds := list(rounds), "right") - 1
    ]
    last = np.maximum(frames, stored.history_length - 1)
    return np.minimum(rounds, last).tolist() if light else rounds


def shown_rounds(replay: Replay, most: int, light: bool = False) -> list[int]:
    """All rounds if they are few. Otherwise those after the start and each event are closest."""
    length = replay.stored.length
    if length <= most:
        return sorted(set(watchable(replay, range(length), light)))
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
    rounds = [0, length - 1, *np.flatnonzero(np.diff(passed, prepend=0)).tolist()]
    return sorted(set(watchable(replay, rounds, light)))


def interval_at(replay: Replay, round: int) -> str | None:
    demands = replay.problem_at(round).demands
    return demands.series.labels[demands.interval] if demands.series else None


def event_marks(replay: Replay, round: int | None = None) -> list[tuple[int, str]]:
    """The events in words: all of them, or those of one round."""
    experiment = replay.stored.experiment
    events = (event for event in experiment.events if round in (None, event.round))
    return [(event.round, event.describe(experiment.problem)) for event in events]
