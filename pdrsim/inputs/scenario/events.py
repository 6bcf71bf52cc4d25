"""A scenario's events and churn, checked against its network."""

from collections.abc import Collection, Mapping
from datetime import date, time
from functools import cached_property

import numpy as np

from pdrsim.inputs.formats.chronology import find_label
from pdrsim.inputs.formats.names import name_of
from pdrsim.inputs.scenario.algorithm import read_changes
from pdrsim.inputs.scenario.entry import Entry
from pdrsim.inputs.scenario.lookup import Finder
from pdrsim.problem.demands import Demands, DemandSeries
from pdrsim.problem.events import EVENT_KINDS, INTERVAL, SET, Churn, Event, in_order
from pdrsim.problem.problem import Problem
from pdrsim.rules.algorithm import Algorithm
from pdrsim.support.wording import quote


def interval_number(entry: Entry, series: DemandSeries) -> int:
    wanted = name_of(entry.value) if isinstance(entry.value, date | time) else entry.name()
    if (number := find_label(wanted, series.labels)) is None:
        first, last = quote(series.labels[0]), quote(series.labels[-1])
        raise entry.error(
            f"no interval is called {quote(wanted)}. Give a label from {first} to {last}."
        )
    return number


def read_churn(entry: Entry, max_rounds: int, seed: int) -> Churn | None:
    if not entry.expect(("fail", "restore", "until", "seed")).given:
        return None
    fail, restore = entry["fail"].number(most=1), entry["restore"].number(0.0, most=1)
    return Churn(fail, restore, entry["until"].count(max_rounds), entry["seed"].count(seed))


class EventReader:
    """`idle` are the pairs that are listed with the amount 0. One that an event names joins the
    demands of `problem`."""

    def __init__(
        self, problem: Problem, algorithm: Algorithm, idle: Collection[tuple[int, int]] = ()
    ) -> None:
        self._problem, self._algorithm, self._finder = problem, algorithm, Finder(problem.network)
        self._idle, self._woken = idle, list[tuple[int, int]]()

    @property
    def problem(self) -> Problem:
        if not self._woken:
            return self._problem
        demands, (sources, targets) = self._problem.demands, np.array(self._woken).T
        ends = np.append(demands.sources, sources), np.append(demands.targets, targets)
        amounts = np.append(demands.amounts, np.zeros(len(sources)))
        worth = None if demands.values is None else np.append(demands.values, np.ones(len(sources)))
        return self._problem.with_demands(Demands(*ends, amounts, demands.merge, worth))

    @cached_property
    def _pairs(self) -> dict[tuple[int, int], int]:
        demands = self._problem.demands
        pairs = zip(demands.sources.tolist(), demands.targets.tolist(), strict=True)
        return {pair: number for number, pair in enumerate(pairs)}

    def all(self, entry: Entry) -> tuple[Event, ...]:
        items = entry.items("a list such as [{round: 200, fail: [a, b]}]") if entry.given else []
        return in_order(*map(self.read, items))

    def read(self, entry: Entry, round: int | None = None) -> list[Event]:
        """Only a simulation that is steered by hand, and so gives `round`, chooses an interval."""
        chooses = round is not None and self._problem.demands.series
        known = [kind for kind in EVENT_KINDS if chooses or kind != INTERVAL]
        entry.expect(("round", *known, "edge") if round is None else (*known, "edge"))
        round = entry["round"].count() if round is None else round
        kinds = [str(kind) for kind in entry.value if kind in known] if entry.given else []
        kinds = kinds or [entry.one_of(known)]
        return [self._event(entry[kind], entry["edge"], kind, round) for kind in kinds]

    def _event(self, entry: Entry, edge: Entry, kind: str, round: int) -> Event:
        series = self._problem.demands.series
        if kind == SET:
            changes = read_changes(entry, self._algorithm, self._problem.network)
            if "delay" in changes and series:
                raise entry.error(
                    "all intervals of a series are proved under one delay. Set it under model, or "
                    "choose one interval with demands.interval."
                )
            return Event(round, kind, changes=changes)
        if kind == INTERVAL and series:
            return Event(round, kind, value=interval_number(entry, series))
        if kind == "scale":
            return Event(round, kind, value=entry.number())
        if kind == "demand":
            if series:
                raise entry.error(
                    "a series sets every demand in each interval. Change its file, or choose one "
                    "interval with demands.interval."
                )
            *ends, amount = entry.items("[source, target, demand]", (3,))
            return Event(round, kind, value=amount.number(), demand=self._demand(entry, ends))
        if kind == "capacity":
            *ends, capacity = entry.items("[source, target, capacity]", (3,))
            return Event(round, kind, self._link(entry, ends, edge), capacity.number(most=np.inf))
        if isinstance(entry.value, list | tuple | np.ndarray | Mapping):
            ends = entry.items("a vertex, or [source, target]", (2,))
            return Event(round, kind, self._link(entry, ends, edge))
        if edge.given:
            raise edge.error("a vertex goes with all its edges. Remove this.")
        return Event(round, kind, vertex=self._finder.vertex(entry))

    def _demand(self, entry: Entry, ends: list[Entry]) -> int:
        pair = self._finder.vertex(ends[0]), self._finder.vertex(ends[1])
        if pair not in self._pairs:
            if pair not in self._idle:
                raise entry.error(
                    f"no demand is listed {self._finder.from_to(*pair)}. List it under demands, "
                    "with the amount that it starts from."
                )
            self._pairs[pair] = len(self._pairs)
            self._woken.append(pair)
        return self._pairs[pair]

    def _link(self, entry: Entry, ends: list[Entry], edge: Entry) -> tuple[int, ...]:
        """The edges of the link between two ends. `edge` chooses among parallel links."""
        network, (tail, head) = self._problem.network, map(self._finder.vertex, ends)
        links = sorted(set(network.link_of(self._finder.edges(entry, tail, head)).tolist()))
        link = network.link_of(edge.count()) if edge.given else links[0]
        if link in links and (edge.given or len(links) == 1):
            return tuple(network.link_edges[link].tolist())
        between = self._finder.from_to(tail, head)
        numbers = ", ".join(map(str, network.link_edges[links[:20], 0]))
        if edge.given:
            raise edge.error(f"that edge does not run {between}. Choose from {numbers}.")
        raise entry.error(
            f"it is ambiguous, because {len(links)} parallel links run {between}. "
            f"Choose one by adding edge: with one of the numbers {numbers}."
        )
