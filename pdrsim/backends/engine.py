"""A society of agents on one device, or this process's share of one that spans several."""

import numpy as np

from pdrsim.agents.signals import (
    OBJECTIVE,
    RESTART,
    SCALARS,
    SUMS,
    UNDECIDED,
    Criteria,
    conclude,
)
from pdrsim.agents.state import HALTED, LAST_OBJECTIVE, LOGGED, ROUND, STREAK, Graph, State
from pdrsim.agents.tasks import EDGE_PROBE, EDGE_RESET, VERTEX_ROUND
from pdrsim.backends.border import Border
from pdrsim.backends.choice import open_device
from pdrsim.backends.device import ALL, Columns, Environment
from pdrsim.backends.dynamics import Dynamics, flow_unit
from pdrsim.backends.partition import partition
from pdrsim.backends.region import Region
from pdrsim.problem.expansion import Expansion
from pdrsim.problem.ordering import clustered_order
from pdrsim.problem.problem import Problem
from pdrsim.rules.definition import Memory
from pdrsim.support.arrays import Array, slab_spans
from pdrsim.support.team import ALONE, Team

EDGE_VALUES = ("load", "price", "rate")


class Engine:
    """Rows go by the expansion's numbers. In a team, every member must make the same calls."""

    def __init__(
        self, problem: Problem, dynamics: Dynamics, backend: str = "cpu", team: Team = ALONE
    ) -> None:
        self.dynamics, self.team = dynamics, team
        self.expansion = expansion = Expansion(problem.network)
        self.commodities = problem.demands.commodity_count
        order = clustered_order(expansion.tails, expansion.heads, expansion.vertex_count)
        owners = team.lead(lambda: partition(expansion, order, team.size))
        self.region = Region(expansion, order, owners, team.rank)
        self.device = team.together(
            lambda: open_device(backend, self.region, dynamics, self.commodities, team)
        )
        self._border = Border(self.region, self.device, team)
        self._parameters = dynamics.parameters(self.commodities)
        self._clock = np.zeros(LOGGED + 1)
        self._now, self._later = self._allocate()
        self.set_problem(problem)

    def _allocate(self) -> tuple[State, State]:
        device, memory = self.device, self.dynamics.rule.memory
        edges, vertices = len(self.region.edges), len(self.region.vertices)

        def filled(value: float, *shape: int) -> Array:
            return device.send(np.full(shape, value, self.dynamics.precision))

        flow, height = device.zeros(edges), device.zeros(vertices)
        imbalance = height if self.dynamics.model.height.linear else device.zeros(vertices)
        now = State(
            flow=flow,
            memory=flow if memory is Memory.NONE else device.zeros(edges),
            height=height,
            imbalance=imbalance,
            ahead=device.zeros(vertices) if memory is Memory.EARLIER_FLOW else imbalance,
            load=filled(0, edges),
            price=filled(0, edges),
            rate=filled(self._parameters.get("rate", 0), edges),
            edge_report=filled(0, 4, edges),
            vertex_report=filled(0, 2, vertices),
            clock=device.send(self._clock),
        )
        if memory is not Memory.EARLIER_FLOW:
            return now, now
        return now, now._replace(flow=now.memory, memory=flow)

    def set_problem(self, problem: Problem) -> None:
        """Take in the problem's capacities and demands. Follow with `restart` or `resume`."""
        graph = self.region.graph(problem, self.dynamics)
        parameters = np.array(list(self._parameters.values()), self.dynamics.precision)
        self._environment = Environment(
            Graph(*map(self.device.send, graph)),
            self.dynamics.constants(problem),
            self.device.send(parameters),
        )
        own = self.region.own_edges, self.region.own_vertices
        self._criteria = Criteria(*own, flow_unit(problem), problem.largest_demand)

    def restart(self, probing: bool = False) -> Array:
        """Begin from the present flow with no momentum, and return its scalars."""
        if self.dynamics.rule.memory is Memory.VELOCITY:
            for first, last in slab_spans(self.expansion.edge_count, self.commodities):
                self.write("memory", first, np.zeros((last - first, self.commodities)))
        self._set_clock(self._clock[ROUND], 0, 0)
        self.device.perform(EDGE_RESET, self._environment, self._now)
        self._raise_heights(self._now)
        scalars = self._tally(self._criteria._replace(probing=probing))
        self._clock[LAST_OBJECTIVE], scalars[RESTART] = scalars[OBJECTIVE], 0
        return scalars

    def resume(self, round: int, scalars: Array) -> None:
        """Carry on from the flow, memory and edge values that were written."""
        # Repeat the vertices' part of the last two rounds.
        self._set_clock(round, max(scalars[RESTART] - 1, 0), 0)
        self._raise_heights(self._later)
        self._raise_heights(self._now)
        self._border.exchange(self._now.ahead)
        self._set_clock(round, scalars[RESTART], scalars[OBJECTIVE])

    def advance(
        self,
        rounds: int,
        probing: bool = False,
        stable: float = -1.0,
        change: float = -1.0,
        streaks: Array | None = None,
    ) -> Array:
        """Run rounds, fewer if a tolerance is met, and return their scalars.

        `streaks` imposes the restarts of a recorded run.
        """
        criteria = self._criteria._replace(probing=probing, stable=stable, change=change)
        log = np.empty((rounds, len(SCALARS)))
        log[:, RESTART] = UNDECIDED if streaks is None else streaks
        self._set_clock(*self._clock[[ROUND, STREAK, LAST_OBJECTIVE]])
        if self.team.size > 1:
            while self._clock[LOGGED] < rounds and not self._clock[HALTED]:
                self._shared_round(criteria, log)
        else:
            remote = self.device.send(log)
            self.device.rounds(self._environment, self._now, self._later, criteria, remote)
            log, self._clock = self.device.receive(remote), self.device.receive(self._now.clock)
            if self._clock[LOGGED] % 2:
                self._now, self._later = self._later, self._now
        return log[: int(self._clock[LOGGED])]

    def _shared_round(self, criteria: Criteria, log: Array) -> None:
        self.device.step(self._environment, self._now, self._later)
        self._now, self._later = self._later, self._now
        if criteria.probing:
            self._border.exchange(self._now.imbalance)
        conclude(self._tally(criteria), criteria, self._clock, log)
        self._border.exchange(self._now.ahead if self._clock[STREAK] else self._now.imbalance)
        self.device.send(self._clock, self._now.clock)

    def _set_clock(self, round: float, streak: float, objective: float) -> None:
        self._clock[[ROUND, STREAK, LAST_OBJECTIVE]] = round, streak, objective
        self._clock[[HALTED, LOGGED]] = 0
        self.device.send(self._clock, self._now.clock)

    def _raise_heights(self, state: State) -> None:
        self.device.perform(VERTEX_ROUND, self._environment, state)
        self._border.exchange(state.imbalance)

    def _tally(self, criteria: Criteria) -> Array:
        if criteria.probing:
            self.device.perform(EDGE_PROBE, self._environment, self._now)
        parts = np.array(self.team.share(self.device.tally(self._environment, self._now, criteria)))
        return np.concatenate([parts[:, :SUMS].sum(axis=0), parts[:, SUMS:].max(axis=0)])

    def held(self, field: str, numbers: Array, columns: Columns = ALL) -> tuple[Array, Array]:
        """Which of these rows this process owns, and their values."""
        region = self.region
        rows = (region.vertex_rows if field == "height" else region.edge_rows)[numbers]
        own = (rows >= 0) & (
            rows < (region.own_vertices if field == "height" else region.own_edges)
        )
        return own, self.device.take(getattr(self._now, field), rows[own], columns)

    def read(self, field: str, numbers: Array) -> Array:
        """Whole rows of flow, memory or height. Only the leader's result is filled in."""
        parts = self.team.collect(self.held(field, numbers))
        return assemble(parts, (len(numbers), self.commodities), self.dynamics.precision)

    def write(self, field: str, first_edge: int, values: Array, columns: Columns = ALL) -> None:
        self.write_rows(field, first_edge + np.arange(len(values)), values, columns)

    def write_rows(self, field: str, edges: Array, values: Array, columns: Columns = ALL) -> None:
        rows = self.region.edge_rows[edges]
        values = values[rows >= 0].astype(self.dynamics.precision, copy=False)
        self.device.put(getattr(self._now, field), rows[rows >= 0], values, columns)

    def edge_values(self) -> Array:
        """A row each of load, price and rate, for every member."""
        own = self.region.own_edges
        mine = [self.device.receive(getattr(self._now, name))[:own] for name in EDGE_VALUES]
        values = np.empty((len(mine), self.expansion.edge_count), self.dynamics.precision)
        for edges, part in self.team.share((self.region.edges[:own], mine)):
            values[:, edges] = part
        return values

    def used_drops(self, edges: Array) -> Array:
        """Each edge's drop in height, averaged over the commodities that use it."""
        region, state, take = self.region, self._now, self.device.take
        self._border.exchange(state.height)
        rows = region.edge_rows[edges]
        own, drops = np.flatnonzero((rows >= 0) & (rows < region.own_edges)), np.zeros(len(edges))
        for first, last in slab_spans(len(own), self.commodities):
            mine = rows[own[first:last]]
            used = take(state.flow, mine) > 0
            drop = take(state.height, region.tails[mine]) - take(state.height, region.heads[mine])
            drops[own[first:last]] = (drop * used).sum(axis=1) / np.maximum(used.sum(axis=1), 1)
        return np.sum(self.team.share(drops), axis=0)

    def write_edge_values(self, values: Array) -> None:
        for name, row in zip(EDGE_VALUES, values, strict=True):
            self.device.send(row[self.region.edges], getattr(self._now, name))


def assemble(parts: list[tuple[Array, Array]], shape: tuple[int, int], precision: str) -> Array:
    """Join the members' results of `Engine.held`."""
    if len(parts) == 1:
        return parts[0][1]
    whole = np.zeros(shape, precision)
    for own, values in parts:
        whole[own] = values
    return whole
