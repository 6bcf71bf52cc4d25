"""Changes to the network, the demands or the agents' parameters in the middle of a run."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from pdrsim.problem.problem import BY_CHURN, BY_HEAD, BY_ITSELF, BY_TAIL, Problem
from pdrsim.support.errors import counted

INTERVAL = "interval"  # This event's value is the number of the interval that begins.
SET = "set"
EVENT_KINDS = ("fail", "restore", "capacity", "scale", "demand", INTERVAL, SET)
# New values by their owner and their name. The owner is a built-in "rule", the "vertex" or the
# "edge" of a user's, or a function's role. In a list by agent, None leaves a value as it is.
Changes: TypeAlias = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class Event:
    """An event acts after the frame of its round."""

    round: int
    kind: str
    edges: tuple[int, ...] = ()
    value: float = 0.0
    demand: int = -1
    vertex: int = -1  # If this is set, the vertex fails or is restored, with all its edges.
    by_churn: bool = False
    changes: Changes = field(default_factory=dict, hash=False)

    def describe(self, problem: Problem) -> str:
        network, demands = problem.network, problem.demands
        if self.kind == SET:
            return ", and ".join(
                f"the {owner}'s {name} is set {_to(value)}"
                for owner, values in self.changes.items()
                for name, value in values.items()
            )
        if self.kind == "demand":
            ends = (
                network.vertex_names[end[self.demand]] for end in (demands.sources, demands.targets)
            )
            return f"the demand {' → '.join(ends)} is set to {self.value:g}"
        if self.kind == INTERVAL and demands.series:
            return f"the interval {demands.series.labels[int(self.value)]} begins"
        if self.kind == "scale":
            return f"the demands' scale is set to {self.value:g}"
        if self.vertex >= 0:
            subject = network.vertex_names[self.vertex]
        else:
            subject = network.edge_name(self.edges[0], both_ways=len(self.edges) > 1)
        if self.kind == "capacity":
            return f"the capacity of {subject} is set to {self.value:g}"
        return f"{subject} {'fails' if self.kind == 'fail' else 'is restored'}"


def _to(value: Any) -> str:
    if not isinstance(value, list):
        return f"to {value:g}" if type(value) is float else f"to {str(value).lower()}"
    return f"for {counted(sum(item is not None for item in value), 'agent')}"


def after_events(problem: Problem, events: Iterable[Event]) -> Problem:
    scale, rated, outages = problem.scale, problem.rated.copy(), problem.outages.copy()
    demands, interval = problem.demands, None
    for event in events:
        if event.kind == INTERVAL:
            interval = int(event.value)
        elif event.kind == "scale":
            scale = event.value
        elif event.kind == "demand":
            if demands is problem.demands:
                demands = replace(demands, amounts=demands.amounts.copy())
            demands.amounts[event.demand] = event.value
        elif event.kind == "capacity":
            rated[list(event.edges)] = event.value
        elif event.kind != SET:
            for edges, cause in _causes(problem, event):
                before = outages[edges]
                outages[edges] = before | cause if event.kind == "fail" else before & ~cause
    demands = demands if interval is None else demands.at(interval)
    return replace(problem, demands=demands, scale=scale, rated=rated, outages=outages)


def _causes(problem: Problem, event: Event) -> list[tuple[Any, np.uint8]]:
    """The edges that a failure or a restoration is about, and the cause that it sets or lifts."""
    if event.vertex < 0:
        return [(list(event.edges), BY_CHURN if event.by_churn else BY_ITSELF)]
    network = problem.network
    return [(network.tails == event.vertex, BY_TAIL), (network.heads == event.vertex, BY_HEAD)]


def problem_at(problem: Problem, events: Iterable[Event], round: int) -> Problem:
    """The problem as the frame of `round` sees it."""
    return after_events(problem, (event for event in events if event.round < round))
