"""The cheapest extra capacity with which the traffic fits, now or under every failure."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pdrsim.inputs.scenario.load import Given, RawScenario
from pdrsim.inputs.scenario.overrides import Settings, overrides_of
from pdrsim.inputs.scenario.settings import Scenario
from pdrsim.planning.failures import failure_cases, require_each_failure
from pdrsim.planning.search import Search
from pdrsim.planning.states import States, Wanted
from pdrsim.problem.network import Network
from pdrsim.problem.offers import Offers, offers_of
from pdrsim.problem.problem import Problem
from pdrsim.proofs.goals.findings import Numbers, nested
from pdrsim.simulation.cases import Case
from pdrsim.simulation.control import RunControl
from pdrsim.support.arrays import Array
from pdrsim.support.deadline import Overdue, lone_checkpoint
from pdrsim.support.errors import RunError

FEW_STATES = 16  # With more states, the search accepts the wider gap that it does under failures.
SPARE = 0.95  # The routing at the ceilings aims at this utilisation, to be cheaper to blend with.
AS_IT_IS = Case("the network as it is", failed=())


@dataclass(frozen=True)
class Upgrade:
    added: list[Numbers]  # Each has its link's first `edge`, an `amount`, `modules` and a `cost`.
    cost: Numbers  # `upper` is this plan's, and `lower` a limit on any plan's.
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
    network, study = problem.network, _Study(scenario, failures, control)
    try:
        with control.limited(seconds):
            stopped = study.run()
    except Overdue:
        stopped = control.reason_to_stop(seconds) or "max_seconds"
    counts, upper = study.best_plan()
    added = [] if counts is None else _purchases(problem, study.offers, counts)
    lower = upper if study.search.lower * (1 + 1e-12) >= upper else float(study.search.lower)
    blocking, hopeless = network.link_edges[study.blocking, 0].tolist(), study.hopeless
    cost = Numbers(lower=lower, upper=None if counts is None else upper)
    # A cost of 0 would say that all is well, where traffic has no path and nothing can be done.
    if blocking or (AS_IT_IS in hopeless and upper == 0 and not added):
        cost = Numbers(lower=None, upper=None)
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


class _Study:
    """It plans for the states that need capacity, and adds intervals while any is unfit."""

    def __init__(self, scenario: Scenario, failures: Sequence[Case], control: RunControl) -> None:
        self._scenario, self._control = scenario, control
        self._problem = scenario.experiment.final_problem
        self._cases, self._states = [AS_IT_IS, *failures], States(self._problem, control)
        self.offers = offers_of(self._problem)
        self.search = Search(self.offers, scenario.stop, control)
        self.hopeless: dict[Case, Array] = {}  # These cases leave these demands with no path.
        self.blocking: list[int] = []
        self.blocked_case: str | None = None
        self._proved: tuple[Array | None, float] = None, math.inf  # It fits in every interval.

    def best_plan(self) -> tuple[Array | None, float]:
        """The count of each offer, if there is a plan that fits, and its cost."""
        if self._problem.demands.series or not math.isfinite(self.search.upper):
            return self._proved
        return self.search.counts, self.search.upper

    def run(self) -> str:
        """Returns why it stopped."""
        states, search, series = self._states, self.search, self._problem.demands.series
        self._find_hopeless()
        # A group of one link is the same state as that link's failure.
        distinct: dict[object, Case] = {}
        for case in self._cases:
            distinct.setdefault((case.failed, case.sites), case)
        while True:
            for wanted in states.to_plan_for(list(distinct.values()), self._scenario):
                states.add(wanted)
                new = [key for key in wanted if key in states.needy]
                if any(map(self._is_blocked, new)):
                    return "ceilings"
                if new:
                    are_many = len(self._cases) > 1 or len(states.needy) > FEW_STATES
                    search.begin(list(states.needy.values()), are_many)
                    states.plan = self.offers.added(search.counts)
            if series and (reason := self._control.reason_to_stop(self._scenario.stop.max_seconds)):
                return reason
            if not states.needy:
                self._proved = search.counts, 0.0
                return "gap"
            if search.upper < self._proved[1]:
                self._proved = search.counts, search.upper
            if reason := search.reason_to_end():
                return reason
            # A series keeps half of the time for trying the better plan in its other intervals.
            search.improve(0.5 if series else 1.0)
            states.plan = self.offers.added(search.counts)

    def _find_hopeless(self) -> None:
        """A failure is not to blame for demands that had no path before it."""
        for case in self._cases:
            lone_checkpoint()
            stranded = self._states.stranded(case)
            if case is not AS_IT_IS:
                stranded = np.setdiff1d(stranded, self._states.stranded(AS_IT_IS))
            if len(stranded):
                self.hopeless[case] = stranded

    def _is_blocked(self, key: Wanted) -> bool:
        """Whether some links are too small even at their ceilings.

        Otherwise the state keeps a routing within the ceilings, which the search relies on.
        """
        unmet = self._states.needy[key].unmet(self.offers.room, self._scenario.stop.slack, SPARE)
        if unmet is None:
            raise RunError(
                "The traffic fills the ceilings so exactly that it could not be proved to fit or "
                "not. Raise stop.slack, or a max_capacity."
            )
        if unmet:
            self.blocking = min((np.flatnonzero(r.weights).tolist() for r in unmet), key=len)
            self.blocked_case = _label(*key, self._problem)
        return bool(unmet)


def _label(case: Case, interval: int | None, problem: Problem) -> str | None:
    parts = [] if case is AS_IT_IS else [f"if {case.label} fails"]
    if interval is not None and problem.demands.series:
        parts.append(f"in the interval {problem.demands.series.labels[interval]}")
    return " ".join(parts) or None


def _purchases(problem: Problem, offers: Offers, counts: Array) -> list[Numbers]:
    found: dict[int, Numbers] = {}
    for offer in np.flatnonzero(counts).tolist():
        edge = int(problem.network.link_edges[offers.links[offer], 0])
        item = found.setdefault(edge, Numbers(edge=edge, amount=0.0, modules=[], cost=0.0))
        size = float(offers.sizes[offer] / offers.usable[offers.links[offer]])
        count = float(counts[offer])
        item["amount"] += size * count
        item["cost"] += float(offers.prices[offer]) * count
        if offers.whole[offer]:
            item.modules.append(Numbers(size=size, count=int(count)))
    return list(found.values())


def _ends_of(problem: Problem, demands: Array) -> list[list[str]]:
    names = np.array(problem.network.vertex_names, object)
    ends = np.column_stack([problem.demands.sources[demands], problem.demands.targets[demands]])
    return names[ends].tolist()
