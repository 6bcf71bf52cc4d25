"""An experiment under way: the engine, the round that it has reached, and the events to come."""

import math
from bisect import bisect_left, insort
from collections.abc import Callable, Sequence
from functools import cached_property
from operator import attrgetter

import numpy as np

from pdrsim.agents.signals import OBJECTIVE, WORST_IMBALANCE
from pdrsim.engine.engine import NEVER, Engine, Halt
from pdrsim.problem.events import SET, Event, after_events
from pdrsim.problem.problem import Problem
from pdrsim.rules.algorithm import Algorithm
from pdrsim.support.arrays import Array
from pdrsim.support.errors import RunError
from pdrsim.support.team import ALONE, Team
from pdrsim.support.timing import Overdue, hold_interrupt, release_interrupt, section
from pdrsim.support.wording import counted, printable

_round_of = attrgetter("round")


class Stepper:
    """The engine is built on first use, because a routed start may settle a run without it."""

    def __init__(
        self,
        problem: Problem,
        algorithm: Algorithm,
        events: Sequence[Event],
        backend: str = "cpu",
        team: Team = ALONE,
    ) -> None:
        self.algorithm, self.backend, self.team = algorithm, backend, team
        self.events, self.problem, self.round = list(events), problem, 0
        self.fill: Callable[[Engine], None] = lambda engine: None  # Writes the first flow.
        self.probing = False
        self._log = np.empty((0, 0))  # The scalars of the last batch.
        self._log_before: Array | None = None
        self._first_algorithm = algorithm
        self._fault = ""  # After a failed round, this message refuses any reading of the state.
        self.worst_imbalances: list[float] | None = None  # A list here gets each round's.

    @property
    def started(self) -> bool:
        return "engine" in vars(self)

    def round_of_last_event_before(self, round: float) -> int | None:
        count = self._events_before(round)
        return self.events[count - 1].round if count else None

    def events_from(self, round: int) -> list[Event]:
        return self.events[self._events_before(round) :]

    @property
    def coming_problem(self) -> Problem:
        """The problem once this round's events have acted."""
        events = [event for event in self._events_now if event.kind != SET]
        return after_events(self.problem, events) if events else self.problem

    @property
    def _events_now(self) -> list[Event]:
        return self.events[self._events_before(self.round) : self._events_before(self.round + 1)]

    def algorithm_in(self, round: int) -> Algorithm:
        """The algorithm as the frame of this round sees it."""
        return self._first_algorithm.after(self.events[: self._events_before(round)])

    @cached_property
    def engine(self) -> Engine:
        if self._fault:
            raise RunError(self._fault)
        with section("rounds"):
            engine = Engine(self.problem, self.algorithm, self.backend, self.team)
            self.fill(engine)
            self.fill = lambda engine: None
            self.recent = engine.restart(self.probing)[np.newaxis]
        return engine

    def drop_engine(self) -> None:
        vars(self).pop("engine", None)

    @property
    def recent(self) -> Array:
        """The scalars of the last two rounds, or of all those that were handed over."""
        if self._log_before is None:
            return self._log
        return np.concatenate([self._log_before[-1:], self._log[-2:]])[-2:]

    @recent.setter
    def recent(self, log: Array) -> None:
        self._log_before, self._log = None, log

    @property
    def scalars(self) -> Array:
        if not self._fault:
            _ = self.engine
        return self._log[-1]

    def advance(self, rounds: int, halt: Halt = NEVER, streaks: Array | None = None) -> Array:
        """Run a batch, and count its time for the rounds."""
        with section("rounds"):
            return self.run_batch(rounds, halt, streaks)

    def run_batch(self, rounds: int, halt: Halt = NEVER, streaks: Array | None = None) -> Array:
        """Run at least one round and at most `rounds`, and return their scalars.

        A first Ctrl-C waits until the rounds are counted. Rounds cut short spoil all state.
        """
        engine, is_held = self.engine, hold_interrupt()
        try:
            if self.events:
                self.take_events()
                if (later := self._events_before(self.round + 1)) < len(self.events):
                    rounds = min(rounds, self.events[later].round - self.round)
            log = engine.advance(rounds, self.probing, halt, streaks)
            self.round += len(log)
            self._log_before, self._log = self._log, log
            if self.worst_imbalances is not None:
                self.worst_imbalances += log[:, WORST_IMBALANCE].tolist()
        except Overdue:  # A deadline passes here only while a kernel compiles, which ends the run.
            raise
        except BaseException:
            self._spoil(f"The rounds after round {self.round} were cut short", self.round)
            raise
        finally:
            was_interrupted = is_held and release_interrupt()
        if was_interrupted:
            raise KeyboardInterrupt
        return log

    def _spoil(self, cause: str, last_whole: int) -> None:
        """Agents step in any order, and rounds may overlap, so some are further on than others."""
        self.drop_engine()
        self._fault = (
            f"{cause}, so the agents' flow and state belong to no one round. To read them, step a "
            f"new simulation by {counted(max(last_whole, 0), 'round')}."
        )

    def take_events(self) -> int:
        """Let this round's events act. Returns the rounds since a restart."""
        if events := self._events_now:
            if (algorithm := self.algorithm.after(events)) is not self.algorithm:
                self.engine.take_changes(algorithm)
                self.algorithm = algorithm
            if (problem := self.coming_problem) is not self.problem:
                self.engine.take_event(problem)
                self.problem = problem
        return self.engine.streak

    def _events_before(self, round: float) -> int:
        return bisect_left(self.events, round, key=_round_of)

    def add_event(self, event: Event) -> None:
        insort(self.events, event, key=_round_of)

    def require_finite(self, note: str = "") -> None:
        if math.isfinite(self.scalars.item(OBJECTIVE)):
            return
        algorithm, expansion, place = self.algorithm, self.engine.expansion, ""
        agent = self.engine.failed_agent()
        self._spoil(f"Round {self.round} failed", self.round - 1)
        if agent:
            name = expansion.vertex_name if agent.side == "vertex" else expansion.edge_name
            place = f" at {name(agent.number)}"
        if agent and agent.fault:
            raise RunError(printable(f"Round {self.round} failed{place}. {agent.fault}") + note)
        remedy = "Check the height and congestion for overflow, or set precision: float64"
        if algorithm.rule.user_code or algorithm.given:
            remedy = "Look for a division by 0, as by a load or a flow, and try a smaller step"
        if not algorithm.messages.perfect:
            remedy = "Under these messages try the default rule, or a smaller step"
        raise RunError(
            printable(f"Round {self.round} produced a value that is not finite{place}: ")
            + f"the rule {algorithm.rule.name} diverged, so the run stopped. {remedy}.{note}"
        )
