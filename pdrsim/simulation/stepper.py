"""An experiment under way: the engine, the round that it has reached, and the events to come."""

from bisect import bisect_left, insort
from collections.abc import Callable
from functools import cached_property
from operator import attrgetter

import numpy as np

from pdrsim.agents.signals import OBJECTIVE, RESTART
from pdrsim.backends.engine import Engine
from pdrsim.problem.events import Event, after_events, problem_at
from pdrsim.scenario.settings import Experiment
from pdrsim.support.arrays import Array
from pdrsim.support.deadline import lone_checkpoint
from pdrsim.support.errors import RunError, printable
from pdrsim.support.stopwatch import section
from pdrsim.support.team import ALONE, Team
from pdrsim.trajectory import layout
from pdrsim.trajectory.reader import StoredRun

_round_of = attrgetter("round")


def next_reweighing(streak: int) -> int:
    """Ever rarer rounds, counted from the last event, so that the weight settles."""
    due = 8
    while due <= streak:
        due += due // 2
    return due


class Stepper:
    """The engine is built on first use, because a routed start may settle a run without it."""

    def __init__(self, experiment: Experiment, backend: str = "cpu", team: Team = ALONE) -> None:
        self.experiment, self.backend, self.team = experiment, backend, team
        self.events, self.problem, self.round = list(experiment.events), experiment.problem, 0
        self.fill: Callable[[Engine], None] = lambda engine: None  # Writes the first flow.
        self.probing = False
        self.recent = np.empty((0, 0))  # The scalars of the last two rounds.

    @property
    def started(self) -> bool:
        return "engine" in vars(self)

    @property
    def last_event_round(self) -> int | None:
        return self.events[-1].round if self.events else None

    @cached_property
    def engine(self) -> Engine:
        with section("rounds"):
            engine = Engine(self.problem, self.experiment.dynamics, self.backend, self.team)
            self.fill(engine)
            self.fill = lambda engine: None
            self.recent = engine.restart(self.probing)[np.newaxis]
        return engine

    @property
    def scalars(self) -> Array:
        _ = self.engine
        return self.recent[-1]

    def advance(
        self, rounds: int, stable: float = -1.0, change: float = -1.0, streaks: Array | None = None
    ) -> Array:
        """At least one round and at most `rounds`. It stops short at an event or a tolerance."""
        engine = self.engine
        with section("rounds"):
            first, last = (bisect_left(self.events, self.round + n, key=_round_of) for n in (0, 1))
            if last > first:
                self.problem = after_events(self.problem, self.events[first:last])
                engine.set_problem(self.problem)
                engine.restart()
            if last < len(self.events):
                rounds = min(rounds, self.events[last].round - self.round)
            if self.experiment.dynamics.goal != "fit":
                streak = 0 if last > first else int(self.scalars[RESTART])
                if streak and streak == next_reweighing(streak - 1):
                    engine.reweigh()
                rounds = min(rounds, next_reweighing(streak) - streak)
            imposed = None if streaks is None else streaks[:rounds]
            log = engine.advance(rounds, self.probing, stable, change, imposed)
        self.round += len(log)
        self.recent = np.concatenate([self.recent[-1:], log[-2:]])[-2:]
        return log

    def add_event(self, event: Event) -> None:
        insort(self.events, event, key=_round_of)

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return layout.frame_shapes(self.experiment)

    def require_finite(self) -> None:
        if np.isfinite(self.scalars[OBJECTIVE]):
            return
        dynamics, agent = self.experiment.dynamics, ""
        if culprit := self.engine.culprit():
            expansion = self.engine.expansion
            agent = f" at {(expansion.edge_name, expansion.vertex_name)[culprit[0]](culprit[1])}"
        remedy = "Check the height and congestion for overflow, or set precision: float64"
        if dynamics.rule.source or dynamics.given:
            remedy = "Try a smaller step, and check the functions for overflow or a division by 0"
        if not dynamics.messages.perfect:
            remedy = "Under these messages try the default rule, or a smaller step"
        raise RunError(
            printable(f"Round {self.round} produced a value that is not finite{agent}: ")
            + f"the rule {dynamics.rule.name} diverged, so the run stopped. {remedy}."
        )

    def restore(self, stored: StoredRun, frame: int) -> None:
        """Go to a stored frame, with all the state that the rounds after it depend on."""
        self.round = int(stored.frame_rounds[frame])
        self.problem = problem_at(self.experiment.problem, self.events, self.round)
        engine = self.engine
        engine.set_problem(self.problem)
        helpers = self.problem.network.edge_count
        engine.arrays.clear("flow")

        def load() -> None:
            for name, array in layout.ARRAYS.items():
                for first, values in stored.slabs(name, frame):
                    lone_checkpoint()
                    first += helpers * (name == layout.HELPER_FLOW)
                    engine.arrays.write(array, first + np.arange(len(values)), values)
            engine.arrays.write_edge_values(stored.read(layout.EDGE_STATE, frame))

        self.team.together(load)
        self.recent = stored.scalars[max(self.round - 1, 0) : self.round + 1]
        engine.resume(self.round, self.scalars)
