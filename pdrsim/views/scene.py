"""What every picture of a run shares: the rounds to show, their values, and the colours."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pdrsim.agents.signals import SCALARS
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
ERRORS = ("objective", "worst_imbalance", "worst_overload")  # These fall to 0 if the traffic fits.


class Scene(NamedTuple):
    """One round. If only its stored loads were read, it has no frame and no heights."""

    round: int
    load: Array
    congestion: Array
    capacity: Array
    utilisation: Array
    frame: Frame | None
    heights: Array | None


def goes_by_loads(replay: Replay) -> bool:
    """Whether to watch a run by its stored loads, because recomputing is slow or not allowed."""
    stored, problem = replay.stored, replay.stored.experiment.problem
    values = problem.network.edge_count * problem.demands.commodity_count
    slow = values > LARGE_FRAME or values * stored.length > LONG_RUN
    return stored.history_length > len(stored.frame_rounds) and (slow or not replay.may_recompute)


def scene_at(replay: Replay, round: int, by_loads: bool) -> Scene:
    stored, problem, frame, heights = replay.stored, replay.problem_at(round), None, None
    if by_loads and round < stored.history_length:
        load, congestion = (stored.read(name, round) for name in layout.HISTORY.values())
    else:
        frame = replay.frame(round)
        load, congestion, heights = frame.load, frame.congestion, frame.height
        if stored.length == 1:  # A routed flow is balanced but for rounding.
            heights = np.where(np.abs(heights) < NOISE * problem.largest_demand, 0, heights)
    shares = utilisation(problem.network.pooled(load.astype(float)), problem.capacities)
    return Scene(round, load, congestion, problem.capacities, shares, frame, heights)


def shown_rounds(replay: Replay, most: int, by_loads: bool) -> list[int]:
    """All rounds if they are few. Otherwise those after the start and each event are closest."""
    rounds = np.arange(replay.stored.length)
    if len(rounds) > most:
        starts = np.sort([0, *(event.round + 1 for event in replay.stored.experiment.events)])
        since = rounds - starts[np.searchsorted(starts, rounds, "right") - 1]
        interest = 1 / (since + 2.0) ** 0.75
        # A round has min(scale × interest, 1) of a frame, and all together have most − 2. If the j
        # most interesting rounds have a whole frame each, the others share the most − 2 − j left.
        scale = ((most - 2 - rounds) / np.cumsum(np.sort(interest))[::-1]).max()
        passed = np.floor(np.cumsum(np.minimum(scale * interest, 1)))
        rounds = np.r_[0, rounds[-1], np.flatnonzero(np.diff(passed, prepend=0))]
    return sorted(set(rounds_with_loads(replay, rounds) if by_loads else rounds.tolist()))


def rounds_with_loads(replay: Replay, rounds: Sequence[int] | Array) -> list[int]:
    """For each round, the latest up to it whose loads are stored, alone or in a whole frame."""
    stored = replay.stored
    frames = stored.frame_rounds[np.searchsorted(stored.frame_rounds, rounds, "right") - 1]
    return np.minimum(rounds, np.maximum(frames, stored.history_length - 1)).tolist()


def scalars_of(replay: Replay) -> dict[str, Array]:
    """The errors and `delivered` in each round, as they were recorded."""
    return {name: replay.stored.scalars[:, SCALARS.index(name)] for name in (*ERRORS, "delivered")}


def measures_of(replay: Replay) -> dict[str, Array]:
    """`delivered`, if it is to hand, and the user's metrics. Each is NaN where it was not taken."""
    stored = replay.stored
    is_recorded = not np.isnan(scalars_of(replay)["delivered"]).any()
    is_cheap = replay.may_recompute and not goes_by_loads(replay)
    if stored.length > 1 and (is_recorded or (is_cheap and stored.length <= MOST_RECOUNTED)):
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


def top_of_scale(replay: Replay, shares: Array | None = None) -> float | None:
    """Where overload is no fault, the utilisation that gets the darkest blue.

    A few outliers must not set it. `shares` are by default those of the last stored frame.
    """
    if replay.goal.limits_load:
        return None
    if shares is None:
        shares = scene_at(replay, int(replay.stored.frame_rounds[-1]), True).utilisation
    used = shares[np.isfinite(shares) & (shares > 0)]
    return max(float(np.percentile(used, 98)), 1.0) if len(used) else 1.0


def interval_at(replay: Replay, round: int) -> str | None:
    demands = replay.problem_at(round).demands
    return demands.series.labels[demands.interval] if demands.series else None


def event_marks(replay: Replay, round: int | None = None) -> list[tuple[int, str]]:
    """The events in words: all of them, or those of one round."""
    experiment = replay.stored.experiment
    events = (event for event in experiment.events if round in (None, event.round))
    return [(event.round, event.describe(experiment.problem)) for event in events]
