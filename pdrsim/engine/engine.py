"""A society of agents on one device, or this process's share of one that spans several."""

from collections.abc import Callable

import numpy as np

from pdrsim.agents.signals import (
    OBJECTIVE,
    RESIDUAL,
    RESTART,
    SCALARS,
    TUNING,
    UNDECIDED,
    Criteria,
    combine,
    conclude,
)
from pdrsim.agents.state import (
    ENERGY,
    FIRST_TUNED,
    HALTED,
    LAST_OBJECTIVE,
    LOGGED,
    ROUND,
    STREAK,
    TUNED,
    Graph,
    State,
)
from pdrsim.engine.arrays import Arrays
from pdrsim.engine.border import Border
from pdrsim.engine.choice import open_device, require_compilable
from pdrsim.engine.device import Environment
from pdrsim.engine.dynamics import Dynamics, flow_unit
from pdrsim.engine.partition import partition
from pdrsim.engine.region import Region
from pdrsim.engine.wiring import callees
from pdrsim.problem.expansion import Expansion
from pdrsim.problem.ordering import clustered_order
from pdrsim.problem.problem import Problem
from pdrsim.rules.definition import Survey, Values
from pdrsim.support.arrays import Array, slab_spans
from pdrsim.support.team import ALONE, Team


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
        self.region = Region(expansion, dynamics.links(expansion), order, owners, team.rank)
        self.device = team.together(
            lambda: open_device(backend, self.region, dynamics, self.commodities, team)
        )
        self._height_arguments = dynamics.height_arguments(expansion)
        self._border = Border(self.region, self.device, team)
        self._clock, self._observed, self._begun = np.zeros(FIRST_TUNED + len(TUNED)), False, False
        self._clock[ROUND], self.traced = dynamics.first_round, 0
        self._culprit: tuple[float, bool, int] | None = None
        rate = dynamics.parameters(self.commodities).get("rate", 0)
        self.arrays = Arrays(self.device, team, rate, self._clock)
        self.set_problem(problem)
        if tuning := dynamics.tuning:
            self._set_signals(tuning.first(problem, dynamics.model))

    def set_problem(self, problem: Problem) -> None:
        """Take in the problem's capacities and demands. Follow with `restart` or `resume`."""
        self._problem = problem
        dynamics, own = self.dynamics, (self.region.own_edges, self.region.own_vertices)
        tables, called = (
            dynamics.tables(self.expansion, problem),
            callees(dynamics, False, self.device.by_address),
        )
        graph = Graph(*map(self.device.send, self.region.graph(problem, dynamics, tables)))
        self._environment = Environment(graph, dynamics.constants(problem, own[1], called, tables))
        self._criteria = Criteria(*own, flow_unit(problem), problem.largest_demand)

    @property
    def graph(self) -> Graph:
        return self._environment.graph

    def _probing(self) -> Environment:
        graph, constants, _ = self._environment
        if not self.device.by_address:
            require_compilable(self.dynamics, True)
        called = callees(self.dynamics, True, self.device.by_address)
        return Environment(graph, constants._replace(observing=True, callees=called), True)

    def keep_trace(self, rounds: int) -> None:
        """From now on a batch has at most so many rounds, and leaves their loads and prices."""
        self.traced = rounds
        if rounds:
            self.arrays.keep_trace(rounds)

    def _set_signals(self, signals: Values) -> None:
        self._clock[FIRST_TUNED:] = [signals.get(name, 0) for name in TUNED]

    def tune(self, adapt: Callable[[Values, Survey], Values]) -> None:
        expansion, count = self.expansion, self.expansion.vertex_count
        rows = {
            "flow": np.arange(expansion.edge_count),
            "message": self.message_rows(np.arange(count)),
            "imbalance": np.arange(count),
        }
        load, price, scalar = self.arrays.edge_values().astype(float)

        def squares(name: str, weights: Array | float) -> Array:
            return self.arrays.squares(name, rows[name], weights)

        survey = Survey(
            self._problem, expansion, load, price, scalar, squares, self.arrays.vertex_reports
        )
        self._set_signals(adapt(dict(zip(TUNED, self._clock[FIRST_TUNED:], strict=True)), survey))

    def message_rows(self, vertices: Array, age: int = 0, channel: int = 0) -> Array:
        """Where the array of messages has what these vertices told so many rounds ago."""
        slot = (int(self._clock[ROUND]) - age) % self.dynamics.messages.history
        channels = self.dynamics.memory.channels
        return (slot * self.expansion.vertex_count + vertices) * channels + channel

    def restart(self, probing: bool = False) -> Array:
        """Begin from the present flow with the agents' memories wiped, and return its scalars."""
        round = self._clock[ROUND]
        if self._begun:
            self.arrays.clear("edge_memory", "vertex_memory")
        self._begun = True
        self._set_clock(round, 0, 0)
        self.device.launch("reset_edges", self._environment, self.arrays.now)
        self._repeat_vertices(self.arrays.now, round, 0)
        self._set_clock(round, 0, 0)
        if probing:
            self.observe()
        scalars = self._combine(self.team.share(self._tally(probing)))
        self._clock[LAST_OBJECTIVE], scalars[RESTART] = scalars[OBJECTIVE], 0
        return scalars

    def resume(self, round: int, scalars: Array) -> None:
        """Carry on from the arrays that were written. What was not stored is worked out again."""
        self._observed, self._clock[FIRST_TUNED:] = False, scalars[TUNING:]
        round += self.dynamics.first_round
        self._set_clock(round, 0, 0)
        if not self.dynamics.stores_messages:
            if self.dynamics.alternates:
                self._repeat_vertices(self.arrays.later, round, 0)
            self._repeat_vertices(self.arrays.now, round, scalars[RESTART])
        elif self.dynamics.memory.accumulates:
            self.observe()
        self._set_clock(round, scalars[RESTART], scalars[OBJECTIVE])

    def _repeat_vertices(self, state: State, round: float, streak: float) -> None:
        """Have the vertices act as at the end of a round, before the clock moves on."""
        self._set_clock(round - 1, streak - 1, 0)
        self.device.launch("update_vertices", self._environment, state)
        self._exchange_messages(int(round))
        self._observed = self.dynamics.memory.accumulates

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
        criteria = criteria._replace(traced=self.traced)
        environment, arrays = self._probing() if probing else self._environment, self.arrays
        log = np.empty((rounds, len(SCALARS)))
        log[:, RESTART] = UNDECIDED if streaks is None else streaks
        self._set_clock(*self._clock[[ROUND, STREAK, LAST_OBJECTIVE]])
        if self.team.size > 1:
            # Only a global signal or a tolerance needs all ranks to meet in every round.
            global_sums = self.dynamics.halves.restarts or max(stable, change) >= 0
            while self._clock[LOGGED] < rounds and not self._clock[HALTED]:
                self._shared_rounds(1 if global_sums else rounds, environment, criteria, log)
        else:
            self.device.rounds(environment, arrays.now, arrays.later, criteria, log)
            self._clock = self.device.receive(arrays.now.clock)
            if self._clock[LOGGED] % 2:
                arrays.swap()
        self._observed = probing or self.dynamics.memory.accumulates
        return log[: int(self._clock[LOGGED])]

    def _shared_rounds(
        self, rounds: int, environment: Environment, criteria: Criteria, log: Array
    ) -> None:
        """Ranks talk to their neighbours alone, and add up their tallies at the end."""
        arrays, clock, tallies = self.arrays, self._clock.copy(), []
        for _ in range(rounds):
            self.device.step(environment, arrays.now, arrays.later)
            arrays.swap()
            clock[[ROUND, STREAK]] += 1
            self._exchange_messages(int(clock[ROUND]))
            if criteria.probing:
                self._border.exchange(arrays.now.imbalance)
            tallies.append(self._tally(criteria.probing, criteria.traced))
            clock[LOGGED] += 1
            if not np.isfinite(tallies[-1][OBJECTIVE]):
                self._culprit = self._culprit or self._find_culprit(clock[ROUND])
            self.device.send(clock, arrays.now.clock)
        for parts in zip(*self.team.share(tallies), strict=True):
            if not self._clock[HALTED]:
                conclude(self._combine(parts), criteria, self._clock, log)
        self.device.send(self._clock, arrays.now.clock)

    def _set_clock(self, round: float, streak: float, objective: float) -> None:
        self._clock[[ROUND, STREAK, LAST_OBJECTIVE]] = round, streak, objective
        self._clock[[HALTED, LOGGED]] = 0
        self.device.send(self._clock, self.arrays.now.clock)

    def _exchange_messages(self, round: int) -> None:
        slot = round % self.dynamics.messages.history * len(self.region.vertices)
        self._border.exchange(self.arrays.now.message, slot, self.dynamics.memory.channels)

    def _tally(self, probing: bool, traced: int = 0) -> Array:
        if probing:
            self.device.launch("probe_edges", self._probing(), self.arrays.now)
        criteria = self._criteria._replace(probing=probing, traced=traced)
        return self.device.tally(self._environment, self.arrays.now, criteria)

    @staticmethod
    def _combine(tallies: object) -> Array:
        combine(np.array(tallies), totals := np.empty(len(SCALARS)))
        return totals

    def _find_culprit(self, round: float) -> tuple[float, bool, int] | None:
        region, state = self.region, self.arrays.now
        for is_vertex, reports, numbers in (
            (False, state.edge_report, region.edges[: region.own_edges]),
            (True, state.vertex_report, region.vertices[: region.own_vertices]),
        ):
            broken = ~np.isfinite(self.device.receive(reports)[ENERGY, : len(numbers)])
            if broken.any():
                return round, is_vertex, int(numbers[broken].min())
        return None

    def culprit(self) -> tuple[bool, int] | None:
        """The first agent to have a value that is not finite: whether a vertex, and its number."""
        found = self.team.share(self._culprit or self._find_culprit(np.inf))
        return min(filter(None, found))[1:] if any(found) else None

    def observe(self) -> None:
        """Bring the array of imbalances up to date, ghosts included."""
        if not self._observed:
            self._set_clock(*self._clock[[ROUND, STREAK, LAST_OBJECTIVE]])
            graph, constants, _ = self._environment
            observing = Environment(graph, constants._replace(observing=True, acting=False))
            self.device.launch("update_vertices", observing, self.arrays.now)
        self._border.exchange(self.arrays.now.imbalance)
        self._observed = True

    def residual(self) -> float:
        self.observe()
        return float(self._combine(self.team.share(self._tally(True)))[RESIDUAL])

    def heights(self, imbalances: Array, vertices: Array) -> Array:
        return self.dynamics.heights(imbalances, self._height_arguments[vertices])

    def used_drops(self, edges: Array) -> Array:
        """Each edge's drop in height, averaged over the commodities that use it."""
        self.observe()
        expansion, imbalance, drops = self.expansion, self.arrays.now.imbalance, 0.0 * edges
        for first, last in slab_spans(len(edges), self.commodities):
            own, flow = self.arrays.held("flow", edges[first:last])
            tail, head = (
                self.heights(self.device.take(imbalance, self.region.vertex_rows[ends]), ends)
                for ends in np.array([expansion.tails, expansion.heads])[:, edges[first:last][own]]
            )
            users = np.maximum((flow > 0).sum(axis=1), 1)
            drops[first:last][own] = ((tail - head) * (flow > 0)).sum(axis=1) / users
        return np.sum(self.team.share(drops), axis=0)
