"""Changes to the network, the demands or the agents' parameters in the middle of a run."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any, TypeAlias

import numpy as np

from pdrsim.problem.problem import BY_CHURN, BY_HEAD, BY_ITSELF, BY_TAIL, Problem
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError
from pdrsim.support.wording import counted

INTERVAL = "interval"  # This event's value is the number of the interval that begins.
SET = "set"
EVENT_KINDS = ("fail", "restore", "capacity", "scale", "demand", INTERVAL, SET)
MOST_CHURN_EVENTS = 10**6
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
            return f"the demand {problem.demand_name(self.demand)} is set to {self.value:g}"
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


def in_order(*lists: Iterable[Event]) -> tuple[Event, ...]:
    return tuple(sorted(chain(*lists), key=lambda event: event.round))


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


@dataclass(frozen=True)
class Churn:
    """In each round before `until`, a link that works has the chance `fail` of failing, and one
    that churn has taken down has the chance `restore` of coming back."""

    fail: float
    restore: float
    until: int
    seed: int

    def events(self, problem: Problem, first: int = 0) -> list[Event]:
        """The events from this round on, in order. A later `until` only adds to them."""
        links = problem.network.link_edges
        self._require_few(len(links), self.until - first)
        down = (problem.outages[links[:, 0]] & BY_CHURN) > 0
        rounds, events = np.full(len(links), first - 1.0), list[Event]()
        random = np.random.default_rng([self.seed, first])
        while True:  # Each pass finds the next change of every link.
            rounds += _waits(random.random(len(links)), np.where(down, self.restore, self.fail))
            if not len(changing := np.flatnonzero(rounds < self.until)):
                return sorted(events, key=lambda event: (event.round, event.edges))
            for link in changing:
                kind, edges = "restore" if down[link] else "fail", tuple(links[link].tolist())
                events.append(Event(int(rounds[link]), kind, edges, by_churn=True))
            down = ~down

    def _require_few(self, links: int, rounds: int) -> None:
        cycle = 1 / self.fail + 1 / self.restore if self.fail and self.restore else np.inf
        if (expected := 2 * links * rounds / cycle) > MOST_CHURN_EVENTS:
            raise InputError(
                f"this would be about {expected:,.0f} events, and the most that a run may have is "
                f"{MOST_CHURN_EVENTS:,}. Lower churn.until or churn.fail."
            )


def _waits(draws: Array, chances: Array) -> Array:
    """The rounds up to the first success, from uniform draws. With no chance, that is never."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(chances > 0, np.floor(np.log1p(-draws) / np.log1p(-chances)) + 1, np.inf)
