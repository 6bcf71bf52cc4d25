"""A scenario once it has been read and checked. `Stop` and `Record` declare their own keys."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from pdrsim.inputs.scenario.entry import Entry, declared
from pdrsim.inputs.scenario.metrics import FrameFunction, Metric, is_function
from pdrsim.inputs.scenario.readings import Reading
from pdrsim.problem.events import Churn, Event, after_events
from pdrsim.problem.problem import Problem
from pdrsim.proofs.goals.catalogue import DEFAULT
from pdrsim.proofs.goals.goal import Goal
from pdrsim.rules.algorithm import Algorithm
from pdrsim.support.arrays import Array

BACKENDS = ("auto", "cpu", "cuda")
STOPS = ("verdict", "stable", "change", "rounds")


@dataclass(frozen=True, eq=False)
class Experiment:
    """All that decides the later frames of a run, given its first."""

    problem: Problem
    algorithm: Algorithm
    events: tuple[Event, ...] = ()
    goal: Goal = DEFAULT
    churn: Churn | None = None  # The events that churn makes are among the others already.

    @cached_property
    def final_problem(self) -> Problem:
        """What the verdict is about."""
        return after_events(self.problem, self.events) if self.events else self.problem

    @cached_property
    def final_algorithm(self) -> Algorithm:
        return self.algorithm.after(self.events)

    @property
    def draws_numbers(self) -> bool:
        """Whether a seed can make any difference once the problem has been made."""
        code = self.algorithm.rule.user_code
        return bool(
            self.churn or self.algorithm.messages.by_edge.any() or (code and code.calls_random)
        )

    def goal_within(self, stop: "Stop") -> Goal:
        return replace(
            self.goal,
            gap=stop.gap or self.goal.gap,
            gap_is_given=stop.gap is not None,
            slack=stop.slack,
            delay=self.final_algorithm.model.delay,
            delivered=stop.delivered,
        )


def _when(entry: Entry) -> str:
    return "function" if is_function(entry) else entry.choice((*STOPS, "file.py:function"))


def _every(entry: Entry) -> int | None:
    return None if entry.value == "auto" else entry.count(least=1)


@dataclass(frozen=True)
class Stop:
    when: str = declared("verdict", _when)
    tolerance: float = declared(1e-4, Entry.number)
    slack: float = declared(1e-6, Entry.number)
    max_rounds: int = declared(100_000, Entry.count)
    max_seconds: float | None = declared(None, Entry.number)
    gap: float | None = declared(None, Entry.number, least=1e-12, most=1)  # None: the goal's own.
    delivered: float = declared(0.99, Entry.number, most=1)
    function: FrameFunction | None = None  # The user's own test, if `when` is "function".


@dataclass(frozen=True)
class Record:
    file: Path | None = declared(None, Entry.path)  # noqa: RUF009  None for the default name.
    every: int | None = declared(None, _every)  # None for auto.
    budget: float = declared(1e9, Entry.size)


@dataclass(frozen=True, eq=False)
class Fork:
    """A round of an earlier run, to go on from."""

    name: str
    origin: dict[str, Any]  # What a trajectory stores: the round, and what tells that run apart.
    problem: Problem
    slabs: list[tuple[str, int, Array]]  # All that round's state, or else only its flow.
    scalars: Array | None  # Present if the slabs have all the state.
    restarts: bool  # Whether the agents begin again, as after an event.


@dataclass(frozen=True, eq=False)
class GivenFlow:
    """A first flow, as edges × commodities."""

    flow: Array
    name: str = "an array"


@dataclass(frozen=True, eq=False)
class Scenario:
    name: str
    experiment: Experiment
    start: str | Path | Fork | GivenFlow | None = None  # None if the scenario is silent.
    stop: Stop = field(default_factory=Stop)
    record: Record | None = None
    backend: str = "auto"
    readings: tuple[Reading, ...] = ()
    names_rule: bool = True  # False if the scenario left the rule to the default.
    follows: bool = False  # Whether a run goes through the series by itself.
    names_on_event: bool = True  # False if the scenario left on_event to the default.
    notes: tuple[str, ...] = ()  # What else was worked out as the scenario was read.
    metrics: tuple[Metric, ...] = ()
    caveats: tuple[str, ...] = ()  # A fork has what its run assumed, and what it leaves out itself.

    @property
    def goal(self) -> Goal:
        return self.experiment.goal_within(self.stop)

    @property
    def stop_settings(self) -> dict[str, Any]:
        """What a trajectory stores of the stop test."""
        stop = self.stop
        function = stop.function.label if stop.function and stop.when == "function" else None
        return vars(stop) | {"gap": self.goal.gap, "function": function}

    @property
    def is_routed(self) -> bool:
        """Whether the router made the first flow, or that of the run from which this one forks."""
        start = self.start
        return start.origin["routed"] if isinstance(start, Fork) else start == "routed"

    def only(self, interval: int) -> "Scenario":
        """One interval of the series, as an ordinary matrix."""
        problem = self.experiment.problem
        problem = problem.with_demands(problem.demands.only(interval))
        stop = replace(self.stop, max_rounds=min(self.stop.max_rounds, Stop.max_rounds))
        experiment = replace(self.experiment, problem=problem)
        return replace(self, experiment=experiment, stop=stop, follows=False)

    def with_algorithm(self, **changes: Any) -> "Scenario":
        algorithm = replace(self.experiment.algorithm, **changes)
        return replace(self, experiment=replace(self.experiment, algorithm=algorithm))

    @property
    def assumed(self) -> list[str]:
        """A sentence for each guess or default that an answer rests on."""
        found = [*self.caveats, *(text for item in self.readings for text in item.assumed)]
        network, delay = self.experiment.problem.network, self.experiment.algorithm.model.delay
        has_bpr = "delay" in self.goal.reads and not delay.custom
        if has_bpr and np.isnan(network.cost_terms[2:]).any():
            terms = " and ".join(f"{k} {np.median(v):g}" for k, v in delay.parameters.items())
            found.append(f"Links with no terms of their own have BPR's delay, with {terms}.")
        return list(dict.fromkeys(found))

    @property
    def understood(self) -> str:
        """A line on how each input was read."""
        return "\n".join([*(line for item in self.readings for line in item.lines()), *self.notes])
