"""The scenario's events, checked against its network."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from datetime import date, time
from functools import cached_property
from itertools import chain

import numpy as np

from pdrsim.inputs.formats.chronology import find_label
from pdrsim.inputs.formats.names import Directory, name_of
from pdrsim.inputs.scenario.changes import read_changes
from pdrsim.inputs.scenario.fields import Field
from pdrsim.inputs.scenario.settings import Stop
from pdrsim.problem.churn import Churn
from pdrsim.problem.demands import Demands
from pdrsim.problem.events import EVENT_KINDS, INTERVAL, SET, Event
from pdrsim.problem.problem import Problem
from pdrsim.problem.series import Series
from pdrsim.rules.algorithm import Algorithm
from pdrsim.support.errors import quote


def interval_number(field: Field, series: Series) -> int:
    wanted = name_of(field.value) if isinstance(field.value, date | time) else field.name()
    if (number := find_label(wanted, series.labels)) is None:
        first, last = quote(series.labels[0]), quote(series.labels[-1])
        raise field.error(
            f"no interval is called {quote(wanted)}. Give a label from {first} to {last}."
        )
    return number


def read_churn(field: Field, stop: Stop, seed: int) -> Churn | None:
    if not field.expect(("fail", "restore", "until", "seed")).given:
        return None
    fail, restore = field["fail"].number(most=1), field["restore"].number(0.0, most=1)
    return Churn(fail, restore, field["until"].count(stop.max_rounds), field["seed"].count(seed))


def in_order(*lists: Iterable[Event]) -> tuple[Event, ...]:
    return tuple(sorted(chain(*lists), key=lambda event: event.round))


class EventReader:
    """`idle` are the pairs that are listed with the amount 0. One that an event names joins the
    demands of `problem`."""

    def __init__(
        self, problem: Problem, algorithm: Algorithm, idle: Collection[tuple[int, int]] = ()
    ) -> None:
        self._algorithm = algorithm
        self._problem, self._idle, self._woken = problem, idle, list[tuple[int, int]]()
        self._network, self._directory = problem.network, Directory(problem.network.vertex_names)

    @property
    def problem(self) -> Problem:
        if not self._woken:
            return self._problem
        demands, (sources, targets) = self._problem.demands, np.array(self._woken).T
        ends = np.append(demands.sources, sources), np.append(demands.targets, targets)
        amounts = np.append(demands.amounts, np.zeros(len(sources)))
        values = (
            None if demands.values is None else np.append(demands.values, np.ones(len(sources)))
        )
        return replace(self._problem, demands=Demands(*ends, amounts, demands.merge, values))

    @cached_property
    def _pairs(self) -> dict[tuple[int, int], int]:
        demands = self._problem.demands
        pairs = zip(demands.sources.tolist(), demands.targets.tolist(), strict=True)
        return {pair: number for number, pair in enumerate(pairs)}

    @cached_property
    def _links(self) -> dict[tuple[int, int], list[list[int]]]:
        """The edges of each link that runs from one vertex to another."""
        links, network = defaultdict(list), self._network
        tails, heads = network.tails.tolist(), network.heads.tolist()
        for edges in network.link_edges.tolist():
            for ends in {(tails[edge], heads[edge]) for edge in edges}:
                links[ends].append(edges)
        return links

    def all(self, field: Field) -> tuple[Event, ...]:
        items = field.items("a list such as [{round: 200, fail: [a, b]}]") if field.given else []
        return in_order(*map(self.read, items))

    def read(self, field: Field, round: int | None = None) -> list[Event]:
        """Only a simulation that is steered by hand, and so gives `round`, chooses an interval."""
        chooses = round is not None and self._problem.demands.series
        known = [kind for kind in EVENT_KINDS if chooses or kind != INTERVAL]
        field.expect((*["round"] * (round is None), *known, "edge"))
        kinds = [kind for kind in field.value or () if kind in known]
        round = field["round"].count() if round is None else round
        return [
            self._set(field[SET], round) if kind == SET else self._event(field, str(kind), round)
            for kind in kinds or [field.one_of(known)]
        ]

    def _set(self, field: Field, round: int) -> Event:
        changes = read_changes(field, self._algorithm, self._network)
        if "delay" in changes and self._problem.demands.series:
            raise field.error(
                "all intervals of a series are proved under one delay. Set it under model, or "
                "choose one interval with demands.interval."
            )
        return Event(round, SET, changes=changes)

    def _event(self, field: Field, kind: str, round: int) -> Event:
        if (series := self._problem.demands.series) and kind == INTERVAL:
            return Event(round, kind, value=interval_number(field[kind], series))
        if series and kind == "demand":
            raise field[kind].error(
                "a series sets every demand in each interval. Change its file, or choose one "
                "interval with demands.interval."
            )
        if kind == "scale":
            return Event(round, kind, value=field[kind].number())
        if kind in ("capacity", "demand"):
            *ends, last = field[kind].items(f"[source, target, {kind}]", (3,))
            value = last.number(most=np.inf) if kind == "capacity" else last.number()
        elif not isinstance(field[kind].value, list | tuple | np.ndarray | Mapping):
            if field["edge"].given:
                raise field["edge"].error("a vertex goes with all its edges. Remove this.")
            vertex = self._directory.number(field[kind].name(), field[kind].where)
            return Event(round, kind, vertex=vertex)
        else:
            ends, value = field[kind].items("a vertex, or [source, target]", (2,)), 0.0
        tail, head = (self._directory.number(end.name(), end.where) for end in ends)
        if kind == "demand":
            return Event(round, kind, value=value, demand=self._demand(field[kind], tail, head))
        return Event(round, kind, self._link(field[kind], field["edge"], tail, head), value)

    def _demand(self, field: Field, source: int, target: int) -> int:
        if (source, target) not in self._pairs and (source, target) in self._idle:
            self._pairs[source, target] = len(self._pairs)
            self._woken.append((source, target))
        if (source, target) not in self._pairs:
            names = self._network.vertex_names
            raise field.error(
                f"no demand is listed from {names[source]} to {names[target]}. List it under "
                "demands, with the amount that it starts from."
            )
        return self._pairs[source, target]

    def _link(self, field: Field, chosen: Field, tail: int, head: int) -> tuple[int, ...]:
        network, links = self._network, self._links.get((tail, head), [])
        names = network.vertex_names
        between = f"from {names[tail]} to {names[head]}"
        if not links:
            reached = [names[vertex] for vertex in network.heads[network.tails == tail]]
            choices = (
                f"Its links lead to {', '.join(reached[:12])}" if reached else "No link leaves it"
            )
            raise field.error(f"there is no link {between}. Name one that exists. {choices}.")
        numbers = ", ".join(str(edges[0]) for edges in links[:20])
        if chosen.given:
            number = chosen.count()
            found = number < network.edge_count and network.link_edges[number // len(links[0])]
            if found is False or not any(
                (network.tails[found] == tail) & (network.heads[found] == head)
            ):
                raise chosen.error(f"that edge does not run {between}. Choose from {numbers}.")
            return tuple(found.tolist())
        if len(links) > 1:
            raise field.error(
                f"it is ambiguous, because {len(links)} parallel links run {between}. "
                f"Choose one by adding edge: with one of the numbers {numbers}."
            )
        return tuple(links[0])
