"""What a scenario settles."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from pdrsim.inputs.scenario.metrics import FrameFunction, Metric
from pdrsim.inputs.scenario.readings import Reading
from pdrsim.problem.churn import Churn
from pdrsim.problem.events import Event, after_events
from pdrsim.problem.problem import Problem
from pdrsim.proofs.goals.catalogue import DEFAULT
from pdrsim.proofs.goals.goal import Goal
from pdrsim.rules.algorithm import Algorithm
from pdrsim.support.arrays import Array

BACKENDS = ("auto", "cpu", "cuda")
STOPS = ("verdict", "stable", "change", "rounds")


@dataclass(frozen=True, eq=False)
class Experiment:
    """With the first frame, this decides every later one."""

    problem: Problem
    algorithm: Algorithm
    events: tuple[Event, ...] = ()
    goal: Goal = DEFAULT
    churn: Churn | None = None  # The events that it makes are among the others already.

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


@dataclass(frozen=True)
class Stop:
    when: str = "verdict"
    tolerance: float = 1e-4
    slack: float = 1e-6
    max_rounds: int = 100_000
    max_seconds: float | None = None
    gap: float | None = None  # None for the goal's usual one.
    delivered: float = 0.99
    function: FrameFunction | None = None  # The user's own test, if `when` is "function".


@dataclass(frozen=True)
class Record:
    file: Path | None = None  # None for the default name.
    every: int | None = None  # None for auto.
    budget: float = 1e9


@dataclass(frozen=True, eq=False)
class Fork:
    """A round of an earlier run, to go on from."""

    name: str
    origin: dict[str, Any]  # What a trajectory stores: the round, and what tells that run apart.
    problem: Problem
    slabs: list[tuple[str, int, Array]]  # All its state, or else only its flow.
    scalars: Array | None  # If it has all its state.
    restarts: bool  # As after an event.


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
    names_rule: bool = True  # Otherwise it has the default.
    follows: bool = False  # Whether a run goes through the series by itself.
    names_on_event: bool = True  # Otherwise it has the rule's usual way.
    notes: tuple[str, ...] = ()  # The notes say what else was worked out as it was read.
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
        return (
            self.start.origin["routed"] if isinstance(self.start, Fork) else self.start == "routed"
        )

    def only(self, interval: int) -> "Scenario":
        """One interval of its series, as an ordinary matrix."""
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
        if (
            "delay" in self.goal.reads
            and not delay.custom
            and np.isnan(network.cost_terms[2:]).any()
        ):
            terms = " and ".join(f"{k} {np.median(v):g}" for k, v in delay.parameters.items())
            found.append(f"Links with no terms of their own have BPR's delay, with {terms}.")
        return list(dict.fromkeys(found))

    @property
    def understood(self) -> str:
        """A line on how each input was read."""
        return "\n".join([*(line for item in self.readings for line in item.lines()), *self.notes])
