"""How the centralised router pursues each goal. Under costs, it does so by gradient projection."""

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from functools import singledispatch
from typing import Any, ClassVar

import numpy as np

from pdrsim.agents.model.delays import delay_callee
from pdrsim.agents.model.model import Curve
from pdrsim.planning.router.balance import COST, MULTIPLIER, PENALTY, TARGET, set_delay, set_toll
from pdrsim.planning.router.paths import Paths, demand_of_each, in_use
from pdrsim.planning.router.router import CentralSolver, Router
from pdrsim.problem.problem import reachable_amounts
from pdrsim.proofs.goals.goal import Goal
from pdrsim.proofs.goals.least_cost import Cheapest, Equilibrium
from pdrsim.proofs.goals.most import Most
from pdrsim.proofs.optimality import (
    best_tolls,
    gain_by_switching,
    least_cost,
    prove_carried,
    prove_cost,
    prove_equilibrium,
    resource_terms,
    routed_cost,
    value_of,
)
from pdrsim.proofs.paths.arcs import ArcGraph
from pdrsim.proofs.prices import tightest
from pdrsim.proofs.proof import EXACT, Proof, no_routing
from pdrsim.simulation.control import MustStop, never
from pdrsim.support.arrays import Array, inverse
from pdrsim.support.team import Team

MOST_PASSES = 3000
REBALANCES = 4  # After each search for new paths. They cost much less.
PENALTY_GROWTH = 1.2  # In each pass, from the first penalty up to the last.
# Link flows settle long after the total delay. At a gap of 1e-4, 51 of Anaheim's links have a GEH
# above 5 against the published flows, and at this gap one has.
EQUILIBRIUM_GAP = 1e-6
SPENT_ON_ROOM = 0.3  # Under cheapest, aiming below capacity may cost this share of the gap.
# The first routing gets so many more passes to bring its worst utilisation down to so much.
ROOM_PASSES, ROOM = 10, 0.99
# For so many passes, a routing that needs the slack is refused, in case an exact one appears.
STRICT_PASSES = 30


@singledispatch
def pursue(goal: Goal, solver: CentralSolver) -> str | None:
    """Return why the router had to stop early, if it did. By default it seeks a verdict."""
    return solver.to_verdict(goal.slack)


@pursue.register
def _cheapest(goal: Cheapest, solver: CentralSolver) -> str | None:
    reason, fitting = solver.to_verdict(goal.slack), solver.router
    if reason or fitting.pricing.stranded or fitting.worst > 1 + goal.slack:
        return reason
    return CheapestRouter(fitting, goal.gap or 0, goal.slack).close_gap(solver)


@pursue.register
def _equilibrium(goal: Equilibrium, solver: CentralSolver) -> str | None:
    graph, team = solver.router.graph, solver.router.team
    gap = goal.gap if goal.gap_is_given else EQUILIBRIUM_GAP
    return EquilibriumRouter(graph, team, gap or 0, goal.delay).close_gap(solver)


@pursue.register
def _most(goal: Most, solver: CentralSolver) -> str | None:
    graph, problem = solver.router.graph, solver.router.graph.problem
    if not (has_path := reachable_amounts(problem) == problem.amounts).all():
        amounts = np.where(has_path, problem.demands.amounts, 0)
        problem = problem.with_demands(replace(problem.demands, amounts=amounts, series=None))
    fitting = replace(solver, router=Router(graph.with_problem(problem), solver.router.team))
    reason = fitting.to_verdict(0.0)
    solver.router = router = MostRouter(graph, goal.gap or 0, fitting.router)
    try:
        return reason if reason or router.is_settled() else router.close_gap(solver)
    finally:
        router.return_to_best()


class CostRouter(Router):
    """A router whose passes go on until its proved `gap` is the one that is wanted."""

    def __init__(self, graph: ArcGraph, team: Team, gap: float) -> None:
        super().__init__(graph, team)
        self.wanted_gap, self._total = gap, graph.topology.amount.sum() or 1
        self.gap = self._estimate = math.inf  # The gap that is proved, and the present flow's.

    def close_gap(self, solver: CentralSolver) -> str | None:
        solver.router, watch = self, solver.watch
        while True:
            self.advance(must_stop=watch.must_stop)
            is_spent = self.passes >= min(MOST_PASSES, solver.most_passes)
            if self.is_settled() or self.pricing.stranded or is_spent:
                return None
            watch.show(f"Routing, pass {self.passes}: the gap is {self.gap:.1e}")
            if reason := watch.must_stop():
                return reason

    def is_settled(self) -> bool:
        return self.gap <= 0.99 * self.wanted_gap

    def _negligible_price(self) -> float:
        """Skipping tiny moves may cost three tenths of the gap."""
        return float(self.prices @ self.load / self._total * 0.3)

    def _tighten(self) -> None:
        """A saving that is small beside the gap is not worth a move yet."""
        gap = min(max(self._estimate, self.wanted_gap), 0.01)
        # Tolls could circle for ever within a threshold that stayed.
        self._least_saving = float(self._negligible_price() * gap / (1 + (self.passes / 50) ** 2))


class EquilibriumRouter(CostRouter):
    """A link's price is its delay."""

    def __init__(self, graph: ArcGraph, team: Team, gap: float, curve: Curve) -> None:
        super().__init__(graph, team, gap)
        self._curve, self._traffic = curve, self._traffic._replace(delay=delay_callee(curve))
        self._charge(set_delay, resource_terms(graph, curve))

    def advance(self, enough: float = 0.0, must_stop: MustStop = never) -> None:
        self._search(0.0, must_stop)
        for _ in range(REBALANCES if self.passes > 1 else 0):
            self._in_turn(self._rebalance, must_stop)
        if not self.pricing.stranded:
            _, routed, gain = gain_by_switching(self.graph, self.scratch, self._curve, self.load)
            self.gap = self._estimate = gain / (routed or 1)

    def prove(self, slack: float, keep: bool) -> Proof:
        if self.pricing.stranded:
            return super().prove(slack, keep)
        return prove_equilibrium(self.graph, self.scratch, self._curve, slack, self.routing(keep))

    def proof_so_far(self, slack: float) -> Proof:
        """Whether the traffic fits was not the question."""
        return Proof(self.graph, no_routing(self.graph), self.pricing, slack)


class MultiplierRouter(CostRouter, ABC):
    """The method of multipliers raises each link's toll until its load fits."""

    # A penalty is the rise in a toll for each capacity's worth of overload, in typical prices.
    first_penalty: ClassVar[float]
    last_penalty: ClassVar[float]

    def _charge_tolls(self, costs: Array, typical_price: float) -> None:
        """`costs` go by resource, and may go on for those that a subclass adds with no capacity."""
        graph, terms = self.graph, np.zeros((4, len(costs)))
        terms[COST], self._links = costs, slice(len(graph.capacity))
        terms[PENALTY, self._links] = self.first_penalty * typical_price * graph.per_capacity
        terms[TARGET, self._links] = np.where(graph.per_capacity > 0, graph.capacity, 0)
        self._charge(set_toll, terms)

    def advance(self, enough: float = 0.0, must_stop: MustStop = never) -> None:
        terms = self._traffic.terms
        self._search(0.0, must_stop)
        for _ in range(REBALANCES):
            self._in_turn(self._rebalance, must_stop)
            self._after_rebalance()
            tolls = np.maximum(self.prices - terms[COST], 0)[self._links]
            terms[MULTIPLIER, self._links] = tolls
        self._after_pass(tolls)
        if self.first_penalty * PENALTY_GROWTH ** min(self.passes, 99) < self.last_penalty:
            terms[PENALTY] *= PENALTY_GROWTH

    def _after_rebalance(self) -> None:
        """A subclass may look at the routing here, if that costs it little."""

    @abstractmethod
    def _after_pass(self, tolls: Array) -> None:
        """Keep the tolls and the routing if they prove more than earlier ones, and set the gap."""


class CheapestRouter(MultiplierRouter):
    """This router keeps the best tolls, and the cheapest routing that fits, from `fitting` on."""

    first_penalty, last_penalty = 0.03, 0.5

    def __init__(self, fitting: Router, gap: float, slack: float) -> None:
        super().__init__(graph := fitting.graph, fitting.team, gap)
        self._best, last = fitting.snapshot(), fitting.passes + ROOM_PASSES
        while fitting.worst > ROOM and fitting.passes < last:
            fitting.advance(ROOM)
        if fitting.worst <= 1:
            self._best = fitting.snapshot()
        self._slack, self._room = slack, max(1 - fitting.worst, 0) / 2
        self._tolls, self._within_slack_since = np.zeros(len(graph.capacity)), math.inf
        self._lower = least_cost(graph, self.scratch, self._tolls)
        self._charge_tolls(graph.costs, self._lower / self._total or graph.costs.mean() or 1)

    def _after_rebalance(self) -> None:
        def rank(load: Array) -> tuple[bool, float]:
            cost = routed_cost(self.graph, self._slack, load, self._tolls)
            strict = self.graph.worst(load) <= EXACT
            return not (strict and self._lower >= (1 - 0.99 * self.wanted_gap) * cost), cost

        if rank(self.load) < rank(self._best.load):
            self._best = self.snapshot()

    def _after_pass(self, tolls: Array) -> None:
        if (lower := least_cost(self.graph, self.scratch, tolls)) > self._lower:
            self._lower, self._tolls = lower, tolls
        upper = routed_cost(self.graph, self._slack, self._best.load, self._tolls)
        self.gap = 1 - self._lower / upper if upper else 0.0
        self._estimate = abs(1 - self._lower / (self.graph.costs @ self.load or 1))
        if super().is_settled():
            self._within_slack_since = min(self._within_slack_since, self.passes)
        # A lower aim makes the loads fit before they converge, and costs a part of the gap.
        capacity = np.where(self.graph.per_capacity > 0, self.graph.capacity, 0)
        spare = SPENT_ON_ROOM * self.wanted_gap * self._lower / (capacity @ tolls or math.inf)
        self._traffic.terms[TARGET] = capacity * (1 - min(spare, self._room))

    def is_settled(self) -> bool:
        has_waited = self.passes >= self._within_slack_since + STRICT_PASSES
        return super().is_settled() and (has_waited or self.graph.worst(self._best.load) <= EXACT)

    def prove(self, slack: float, keep: bool) -> Proof:
        self._paths = self._best.paths
        return prove_cost(self.graph, self.scratch, slack, self.routing(keep), self._tolls)

    def proof_so_far(self, slack: float) -> Proof:
        self._paths, self.passes = self._best.paths, max(self.passes, 1)
        return super().proof_so_far(slack)


class MostRouter(MultiplierRouter):
    """This router keeps the best tolls, and the best routing with overloads scaled away.

    Each demand has one more path, for what goes short: an arc that costs the demand's value.
    """

    first_penalty, last_penalty = 0.3, 0.8  # Three times more or less changes the time by a tenth.

    def __init__(self, graph: ArcGraph, gap: float, fitting: Router) -> None:
        """`fitting` has tried to carry all the traffic, and gives the first routing."""
        super().__init__(graph, fitting.team, gap)
        self._worth = graph.problem.demands.worth[graph.demand_order]
        free = np.zeros(len(self.load))
        values, grade = np.unique(self._worth, return_inverse=True)
        mean = value_of(graph, reachable_amounts(graph.problem)) / self._total
        self._charge_tolls(np.append(free, values), mean or 1)
        self._add_arcs(len(values))
        self._tolls, self._lower = best_tolls(graph, self.scratch, free), -1.0
        self._keep_if_better(*fitting.snapshot(), EXACT if fitting.worst <= EXACT else 1)
        for number, paths in self._paths.items():
            own, one_each = self._demands_of(number), np.arange(len(paths.path_start))
            amounts, hops = graph.topology.amount[own].copy(), len(graph.topology.edge) + grade[own]
            self._paths[number] = Paths(one_each, amounts, one_each, hops.astype(np.uint32))

    def _add_arcs(self, count: int) -> None:
        """Each new arc has a resource of its own, whose load has no limit."""
        traffic, forest = self._traffic, self._forest
        by_resource = ("per_capacity", "weight", "load", "price", "slope", "uses")
        longer: dict[str, Any] = {n: np.pad(getattr(traffic, n), (0, count)) for n in by_resource}
        resource = np.append(traffic.resource, len(traffic.load) + np.arange(count))
        self._traffic = traffic._replace(resource=resource, **longer)
        barrier, lengths = np.pad(forest.barrier, (0, count)), np.pad(forest.lengths, (0, count))
        self._forest = forest._replace(barrier=barrier, lengths=lengths)

    def _demands_of(self, number: int) -> slice:
        return slice(*self.graph.topology.demand_start[list(self._slabs[number])])

    def _negligible_price(self) -> float:
        """Skipping tiny moves may cost a tenth of the gap."""
        return float(self._tolls.bound / self._total * 0.1)

    def _after_pass(self, tolls: Array) -> None:
        pricing = best_tolls(self.graph, self.scratch, tolls)
        self._tolls = tightest(self._tolls, pricing)
        self._keep_if_better(self.load[self._links], self._paths, 1)

    def _keep_if_better(self, load: Array, routed: dict[int, Paths], allowed: float) -> None:
        """Each path is scaled down until its fullest edge has the utilisation that is allowed."""
        fitting = 1 / np.maximum(load * self.graph.per_capacity, allowed) * allowed
        by_arc = np.append(fitting[self.graph.topology.resource], 0)
        kept, carried = {}, np.zeros(len(self._worth))
        for number, paths in routed.items():
            shares = by_arc.take(paths.hops, mode="clip")
            least = np.minimum.reduceat(shares, paths.hop_start[:-1]) if len(shares) else 0
            own, kept[number] = self._demands_of(number), paths._replace(flow=paths.flow * least)
            carried[own] = np.bincount(demand_of_each(paths), kept[number].flow, len(carried[own]))
        asked, carried = self.graph.topology.amount, np.sum(self.team.share(carried), axis=0)
        carried = np.where(carried * EXACT >= asked, asked, carried)
        if (lower := float(self._worth @ carried)) > self._lower:
            self._lower, self._best = lower, kept
            self._carried = carried[inverse(self.graph.demand_order)]
        bound = self._tolls.bound
        self.gap = self._estimate = 1 - self._lower / bound if bound else 0.0

    def return_to_best(self) -> None:
        """End the passes, and leave out the paths of what goes short."""
        self._paths = {number: in_use(paths) for number, paths in self._best.items()}
        self.passes = max(self.passes, 1)

    def prove(self, slack: float, keep: bool) -> Proof:
        return prove_carried(self.graph, self.routing(keep), self._carried, self._tolls)

    def proof_so_far(self, slack: float) -> Proof:
        routing = super().proof_so_far(slack).routing
        return prove_carried(self.graph, routing, self._carried, self._tolls)
