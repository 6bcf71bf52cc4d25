"""The cheapest extra capacity with which the traffic fits, now or under every failure."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from pdrsim.inputs.scenario.document import Settings, overrides_of
from pdrsim.inputs.scenario.reader import Given, RawScenario
from pdrsim.inputs.scenario.settings import Scenario
from pdrsim.planning.failures import failure_cases, require_each_failure
from pdrsim.planning.router.intervals import Intervals
from pdrsim.planning.router.router import Router
from pdrsim.planning.upgrades.amounts import AmountPlanner
from pdrsim.planning.upgrades.modules import ModulePlanner
from pdrsim.planning.upgrades.offers import Offers, offers_of
from pdrsim.planning.upgrades.states import NetworkState
from pdrsim.problem.network import Network
from pdrsim.problem.problem import Problem, pathless
from pdrsim.proofs.goals.findings import JsonObject, nested
from pdrsim.proofs.paths.arcs import ArcGraph
from pdrsim.simulation.cases import Case
from pdrsim.simulation.control import RunControl
from pdrsim.support.arrays import Array
from pdrsim.support.errors import RunError
from pdrsim.support.timing import Overdue, lone_checkpoint

FEW_STATES = 16  # With more states, the search accepts the wider gap that it does under failures.
SPARE = 0.95  # The routing at the ceilings aims at this utilisation, to be cheaper to blend with.
# A state that nearly fits gets so many passes before it is planned for, needed or not.
FITTING_PASSES, NEARLY_FITS = 3, 1.5
SCREENING_PASSES = 12  # An interval gets more passes, because most can then be left out.
FIRST_INTERVALS = 2  # Each failure starts with so many intervals, and each later plan doubles it.
AS_IT_IS = Case("the network as it is", failed=())


@dataclass(frozen=True)
class Upgrade:
    added: list[JsonObject]  # Each has its link's first `edge`, `amount`, `modules` and `cost`.
    cost: JsonObject  # `upper` is this plan's, and `lower` a limit on any plan's.
    # These are the edges of each failure that cuts some traffic off, and none if it is cut already.
    hopeless: list[list[int]]
    added_names: list[str]
    hopeless_names: list[str]
    failures: int  # How many were studied.
    stopped: str  # gap, max_steps, max_seconds, interrupted, or ceilings if they allow no plan.
    assumed: list[str] = field(default_factory=list)
    blocking: list[int] = field(default_factory=list)  # These links' ceilings allow no plan.
    blocking_names: list[str] = field(default_factory=list)
    blocked_case: str | None = None  # This is the failure or the interval in which they do not.
    # For each of `hopeless`, these are the ends of the demands that the plan must leave out.
    stranded: list[list[list[str]]] = field(default_factory=list)
    priced: bool = True  # Otherwise no link has a price, and a cost is an amount of capacity.

    def as_dict(self) -> dict[str, Any]:
        return nested(vars(self), dict)


def upgrade(
    scenario: Given,
    *,
    set: Settings | None = None,
    each_failure: bool = False,
    of: str | None = None,
) -> Upgrade:
    """Return a plan, with proved limits on the least cost of any."""
    require_each_failure(of, each_failure)
    control = RunControl()
    with control.stopwatch.running():
        settled = RawScenario(scenario, overrides_of(set)).settle()
        network = settled.experiment.problem.network
        return plan_upgrade(settled, failure_cases(network, of) if each_failure else [], control)


def plan_upgrade(scenario: Scenario, failures: Sequence[Case], control: RunControl) -> Upgrade:
    problem, seconds = scenario.experiment.final_problem, scenario.stop.max_seconds
    network, study = problem.network, UpgradeStudy(scenario, failures, control)
    try:
        with control.limited(seconds):
            stopped = study.run()
    except Overdue:
        stopped = control.reason_to_stop(seconds) or "max_seconds"
    counts, upper = study.best_plan()
    added = [] if counts is None else _purchases(problem, study.offers, counts)
    lower = upper if study.planner.lower * (1 + 1e-12) >= upper else float(study.planner.lower)
    blocking, hopeless = network.link_edges[study.blocking, 0].tolist(), study.hopeless
    cost = JsonObject(lower=lower, upper=None if counts is None else upper)
    # A cost of 0 would say that all is well, where traffic has no path and nothing can be done.
    if blocking or (AS_IT_IS in hopeless and upper == 0 and not added):
        cost = JsonObject(lower=None, upper=None)
    return Upgrade(
        added=added,
        cost=cost,
        hopeless=[list(case.failed or ()) for case in hopeless],
        added_names=[network.link_name(item.edge) for item in added],
        hopeless_names=[case.label for case in hopeless],
        failures=len(failures),
        stopped=stopped,
        assumed=[*scenario.assumed, *study.offers.assumed],
        blocking=blocking,
        blocking_names=list(map(network.link_name, blocking)),
        blocked_case=study.blocked_case,
        stranded=[_ends_of(problem, demands) for demands in hopeless.values()],
        priced=study.offers.is_priced,
    )


def usable_shares(network: Network) -> Array:
    """By edge, the share of a capacity that traffic may use. A plan's amounts are of the whole."""
    usable = network.details.usable
    if usable is None:
        return np.ones(network.edge_count)
    return np.repeat(usable, network.link_edges.shape[1])


class UpgradeStudy:
    """Plans for the states that need capacity, and adds intervals while any is unfit."""

    def __init__(self, scenario: Scenario, failures: Sequence[Case], control: RunControl) -> None:
        self._problem = problem = scenario.experiment.final_problem
        self._stop, self._watch = scenario.stop, control.watch(scenario.stop.max_seconds)
        self._cases, self._observer = [AS_IT_IS, *failures], control.observer
        self.offers = offers_of(problem)
        kind = ModulePlanner if self.offers.whole.any() else AmountPlanner
        self.planner = kind(self.offers, scenario.stop, control)
        # A link with no capacity can be built, so routers must not take it for absent.
        trace = 1e-6 * problem.rated[problem.rated > 0].min(initial=problem.largest_demand)
        self._buildable = replace(problem, rated=np.where(problem.rated > 0, problem.rated, trace))
        self._stranded: dict[Case, Array] = {}  # These demands have no path, whatever is bought.
        self._planned: dict[Case, list[int]] = {}  # These intervals have been looked at.
        self._states: list[NetworkState] = []  # These need more capacity than there is.
        self._proved: tuple[Array | None, float] = None, math.inf  # This plan fits every interval.
        self.hopeless: dict[Case, Array] = {}  # These cases leave these demands with no path.
        self.blocking: list[int] = []
        self.blocked_case: str | None = None

    def best_plan(self) -> tuple[Array | None, float]:
        """The count of each offer, if there is a plan that fits, and its cost."""
        if self._problem.demands.series or not math.isfinite(self.planner.upper):
            return self._proved
        return self.planner.counts, self.planner.upper

    def run(self) -> str:
        """Return why the study stopped."""
        planner, series = self.planner, self._problem.demands.series
        self._find_stranded()
        while True:
            for wanted in self._unfit():
                known = len(self._states)
                for number, (case, interval) in enumerate(wanted):
                    activity = f"Routing state {number + 1:,} of {len(wanted):,}"
                    self._observer.show(activity, number, len(wanted))
                    if not self._add_state(case, interval):
                        return "ceilings"
                if len(self._states) > known:
                    are_many = len(self._cases) > 1 or len(self._states) > FEW_STATES
                    planner.plan_for(self._states, are_many)
            if series and (reason := self._watch.must_stop()):
                return reason
            if not self._states:
                self._proved = planner.counts, 0.0
                return "gap"
            if planner.upper < self._proved[1]:
                self._proved = planner.counts, planner.upper
            if reason := planner.reason_to_end():
                return reason
            # A series keeps half of the time for trying the better plan in its other intervals.
            planner.improve(0.5 if series else 1.0)

    def _find_stranded(self) -> None:
        """A failure is not to blame for demands that had no path before it."""
        for case in self._cases:
            lone_checkpoint()
            problem = case.applied_to(self._buildable.with_demands(self._buildable.demands.peak))
            found = pathless(problem)
            self._stranded[case] = found = found[problem.amounts[found] > 0]
            if case is not AS_IT_IS:
                found = np.setdiff1d(found, self._stranded[AS_IT_IS])
            if len(found):
                self.hopeless[case] = found

    def _under(self, case: Case, problem: Problem) -> Problem:
        """The problem with this failure, and with all the traffic that still has a path."""
        problem, factors = case.applied_to(problem), np.ones(len(problem.demands))
        factors[self._stranded[case]] = 0
        return problem if factors.all() else problem.with_demands(problem.demands.times(factors))

    def _unfit(self) -> Iterator[list[tuple[Case, int | None]]]:
        """Yield new cases, or of a series the intervals that the latest plan leaves unfit."""
        distinct: dict[object, Case] = {}
        for case in self._cases:  # A group of one link is the same state as that link's failure.
            distinct.setdefault((case.failed, case.sites), case)
        if not self._problem.demands.series:
            yield [(case, None) for case in distinct.values() if case not in self._planned]
            self._planned = {case: [] for case in self._cases}
            return
        most = FIRST_INTERVALS
        while not self._watch.must_stop():
            rated, wanted = self._problem.rated.copy(), list[tuple[Case, int | None]]()
            added = self.offers.added(self.planner.counts)
            rated[self._problem.network.link_edges] += added[:, np.newaxis]
            for case in distinct.values():
                upgraded = self._under(case, replace(self._problem, rated=rated))
                intervals = Intervals(upgraded, 0.0, self._watch)
                intervals.routed[intervals.upper == 0] = False  # A link may have to be built.
                intervals.routed[self._planned.setdefault(case, [])] = True
                self._planned[case] += (unfit := intervals.find_unfit(most, SCREENING_PASSES))
                wanted += [(case, interval) for interval in unfit]
            if not wanted:
                return
            yield wanted
            most *= 2

    @cached_property
    def _intact(self) -> Router:
        router = Router(ArcGraph(self._buildable.with_demands(self._buildable.demands.peak)))
        for _ in range(FITTING_PASSES):
            router.advance()
        return router

    def _add_state(self, case: Case, interval: int | None) -> bool:
        """Keep the state if it needs capacity. Return whether the ceilings leave room for it."""
        demands = self._buildable.demands
        own = demands if interval is None else replace(demands.at(interval), series=None)
        problem = self._under(case, self._buildable.with_demands(own))
        router = self._intact.fork(graph := self._intact.graph.with_problem(problem))
        router.advance()
        while 1 < router.worst < NEARLY_FITS and router.passes < FITTING_PASSES:
            router.advance(1.0)
        limits = np.where(graph.closed, np.inf, self._problem.rated[graph.resource_edges])
        if (router.load <= limits).all():
            return True
        self._states.append(state := NetworkState(router, limits))
        # This leaves the state with a routing within the ceilings, which the planners rely on.
        if (unmet := state.unmet(self.offers.room, self._stop.slack, SPARE)) is None:
            raise RunError(
                "The traffic fills the ceilings so exactly that it could not be proved to fit or "
                "not. Raise stop.slack, or a max_capacity."
            )
        if unmet:
            self.blocking = min((np.flatnonzero(r.weights).tolist() for r in unmet), key=len)
            parts = [] if case is AS_IT_IS else [f"if {case.label} fails"]
            if interval is not None and demands.series:
                parts.append(f"in the interval {demands.series.labels[interval]}")
            self.blocked_case = " ".join(parts) or None
        return not unmet


def _purchases(problem: Problem, offers: Offers, counts: Array) -> list[JsonObject]:
    found: dict[int, JsonObject] = {}
    for offer in np.flatnonzero(counts).tolist():
        edge = int(problem.network.link_edges[offers.links[offer], 0])
        item = found.setdefault(edge, JsonObject(edge=edge, amount=0.0, modules=[], cost=0.0))
        size = float(offers.sizes[offer] / offers.usable[offers.links[offer]])
        count = float(counts[offer])
        item["amount"] += size * count
        item["cost"] += float(offers.prices[offer]) * count
        if offers.whole[offer]:
            item.modules.append(JsonObject(size=size, count=int(count)))
    return list(found.values())


def _ends_of(problem: Problem, demands: Array) -> list[list[str]]:
    names = np.array(problem.network.vertex_names, object)
    ends = np.column_stack([problem.demands.sources[demands], problem.demands.targets[demands]])
    return names[ends].tolist()
