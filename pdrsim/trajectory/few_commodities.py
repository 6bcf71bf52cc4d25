"""A few of a run's commodities, recomputed without the others.

Under a rule that treats commodities alike, they meet only through each edge's level, and the file
has every round's congestions. Given those, n commodities cost about n/K of the run. The bits
differ, and not every rule allows it, so the flow is checked at each stored frame on the way.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from operator import attrgetter

import numpy as np

from pdrsim.agents.signals import SINCE_RESTART
from pdrsim.engine.engine import Engine
from pdrsim.engine.stepper import Stepper
from pdrsim.problem.events import after_events
from pdrsim.problem.problem import Problem
from pdrsim.rules.definition import FIT
from pdrsim.support.arrays import Array
from pdrsim.support.progress import show_progress
from pdrsim.trajectory import layout
from pdrsim.trajectory.frames import whole_part
from pdrsim.trajectory.reader import StoredRun

TOLERANCE = 1e-3  # Of a commodity's largest flow.
ROUNDS_READ = 32  # The congestions of so many rounds are read at once.
OF_CAPACITY = ("fail", "restore", "capacity")


class NotSeparable(Exception):
    """These commodities cannot be recomputed without the others."""


def last_separable_round(stored: StoredRun) -> int:
    """The round is 0 if the run does not suit.

    The stored congestions must reach it, and a stored frame must check the last event before it.
    """
    experiment = stored.experiment
    algorithm = experiment.algorithm
    if algorithm.users_function_names or algorithm.tuning or algorithm.agents_goal != FIT:
        return 0
    if experiment.problem.demands.series or any(
        e.kind not in OF_CAPACITY for e in experiment.events
    ):
        return 0
    if not (checked := _last_checked_round(stored)):
        return 0
    unchecked = [event.round for event in experiment.events if event.round >= checked]
    return min([stored.history_length - 1, *unchecked])


def _last_checked_round(stored: StoredRun) -> int:
    return int(stored.frame_rounds[stored.frame_rounds < stored.history_length].max(initial=0))


def separate_rounds(
    stored: StoredRun, commodities: Sequence[int], rounds: Sequence[int]
) -> Iterator[Stepper]:
    """A stepper of these commodities, after each of these rounds. Both must be in order.

    Nothing that was yielded holds unless the iteration ends without `NotSeparable`.
    """
    experiment, columns = stored.experiment, list(commodities)
    algorithm = replace(experiment.algorithm, congestions_are_given=True)
    stepper = Stepper(only_commodities(experiment.problem, columns), algorithm, ())
    frames = {int(round): frame for frame, round in enumerate(stored.frame_rounds)}
    next_frame = min((round for round in frames if round >= max(rounds)), default=stored.length)
    end = max(*rounds, min(next_frame, _last_checked_round(stored)))

    def stored_flow(frame: int, part: str) -> Array:
        return np.concatenate([values[:, columns] for _, values in stored.slabs(part, frame)])

    def fill(engine: Engine) -> None:
        flow = np.vstack([stored_flow(0, part) for part in layout.FLOWS])
        engine.arrays.write("flow", np.arange(len(flow)), flow)

    if stored.settings["start"] != "zero":
        stepper.fill = fill
    for _ in _advancing(stepper, stored, end):
        if stepper.round and stepper.round in frames:
            recorded = stored_flow(frames[stepper.round], layout.FLOW)
            gaps = np.abs(whole_part(stepper, layout.FLOW) - recorded)
            if not (gaps <= TOLERANCE * recorded.max(axis=0, initial=0)).all():
                raise NotSeparable
        if stepper.round in rounds:
            yield stepper


def _advancing(stepper: Stepper, stored: StoredRun, end: int) -> Iterator[None]:
    """Pause at the start, and after each round."""
    engine, history = stepper.engine, layout.HISTORY[layout.CONGESTION]
    congestions = np.zeros(engine.expansion.edge_count)
    by_round = groupby(stored.experiment.events, attrgetter("round"))
    events = {round: list(due) for round, due in by_round}
    yield
    for first in range(1, end + 1, ROUNDS_READ):
        show_progress("Recomputing the commodities", first, end)
        for recorded in stored.read(history, slice(first, min(first + ROUNDS_READ, end + 1))):
            # Events would reset the congestions that are given.
            if due := events.get(stepper.round):
                stepper.problem = after_events(stepper.problem, due)
                engine.take_event(stepper.problem)
            congestions[engine.expansion.limiter] = recorded
            engine.arrays.write_numbers("congestion", congestions)
            stepper.advance(1, streaks=stored.scalars[[stepper.round + 1], SINCE_RESTART])
            yield


def only_commodities(problem: Problem, commodities: Sequence[int]) -> Problem:
    """The commodities keep their order."""
    demands = problem.demands
    kept = np.isin(demands.commodity_of, commodities)
    return problem.with_demands(
        replace(
            demands,
            sources=demands.sources[kept],
            targets=demands.targets[kept],
            amounts=demands.amounts[kept],
            values=None if demands.values is None else demands.values[kept],
        )
    )
