"""A few of a run's commodities, recomputed without the others.

Under a rule that treats commodities alike, they meet only through each edge's level, and the file
has every round's congestions. Given those, a round costs little more than visiting the agents. The
bits differ, and not every rule allows it, so the flow is checked at each stored frame on the way.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from pdrsim.agents.signals import SINCE_RESTART
from pdrsim.engine.stepper import Stepper
from pdrsim.problem.events import after_events
from pdrsim.problem.problem import Problem
from pdrsim.rules.catalogue import FIT
from pdrsim.support.timing import show_progress
from pdrsim.trajectory import layout
from pdrsim.trajectory.reader import StoredRun
from pdrsim.trajectory.state import whole_part

TOLERANCE = 1e-3  # A flow may differ by this share of its commodity's largest.
ROUNDS_READ = 32  # The congestions of so many rounds are read at once.
OF_CAPACITY = ("fail", "restore", "capacity")  # These kinds of event leave the traffic as it is.


class NotSeparable(Exception):
    """These commodities cannot be recomputed without the others."""


def last_separable_round(stored: StoredRun) -> int:
    """The last round to which some commodities can be recomputed alone, or 0 if there is none.

    The stored congestions must reach it, and a stored frame must check the last event before it.
    """
    experiment = stored.experiment
    algorithm = experiment.algorithm
    if algorithm.users_function_names or algorithm.agents.tuning or algorithm.agents_goal != FIT:
        return 0
    changes_more_than_capacity = any(event.kind not in OF_CAPACITY for event in experiment.events)
    checked = _last_checked_round(stored)
    if experiment.problem.demands.series or changes_more_than_capacity or not checked:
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
    experiment, columns = stored.experiment, np.array(commodities, int)
    algorithm = replace(experiment.algorithm, congestions_are_given=True)
    stepper = Stepper(only_commodities(experiment.problem, commodities), algorithm, ())
    if stored.settings["start"] != "zero":
        first = stored.flow_of(columns, 0)
        stepper.fill = lambda engine: engine.arrays.write("flow", np.arange(len(first)), first)
    frames = {int(round): frame for frame, round in enumerate(stored.frame_rounds)}
    next_frame = min((round for round in frames if round >= max(rounds)), default=stored.length)
    end = max(*rounds, min(next_frame, _last_checked_round(stored)))
    for round in _advancing(stepper, stored, end):
        if round and round in frames:
            flow = whole_part(stepper, layout.FLOW)
            recorded = stored.flow_of(columns, frames[round])[: len(flow)]
            if not (np.abs(flow - recorded) <= TOLERANCE * recorded.max(axis=0, initial=0)).all():
                raise NotSeparable
        if round in rounds:
            yield stepper


def _advancing(stepper: Stepper, stored: StoredRun, end: int) -> Iterator[int]:
    """Yield the round at the start, and after each step."""
    engine, history = stepper.engine, layout.HISTORY[layout.CONGESTION]
    congestions = np.zeros(engine.expansion.edge_count, stepper.algorithm.precision)
    events = {r: list(due) for r, due in groupby(stored.experiment.events, lambda e: e.round)}
    yield 0
    for first in range(1, end + 1, ROUNDS_READ):
        show_progress("Recomputing the commodities", first, end)
        for recorded in stored.read(history, slice(first, min(first + ROUNDS_READ, end + 1))):
            # The stepper has no events, because its own would reset the congestions that are given.
            if due := events.get(stepper.round):
                stepper.problem = after_events(stepper.problem, due)
                engine.take_event(stepper.problem)
            congestions[engine.expansion.limiter] = recorded
            engine.arrays.write_numbers("congestion", congestions)
            stepper.advance(1, streaks=stored.scalars[[stepper.round + 1], SINCE_RESTART])
            yield stepper.round


def only_commodities(problem: Problem, commodities: Sequence[int]) -> Problem:
    """The commodities keep their order."""
    demands = problem.demands
    kept = np.isin(demands.commodity_of, commodities)
    arrays = {name: getattr(demands, name) for name in ("sources", "targets", "amounts", "values")}
    chosen = {name: values[kept] for name, values in arrays.items() if values is not None}
    return problem.with_demands(replace(demands, **chosen))
