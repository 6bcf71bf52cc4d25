"""The cheapest extra capacity with which the traffic fits, now or under every failure."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pdrsim.goals.findings import Numbers, nested
from pdrsim.problem.offers import Offers, offers_of
from pdrsim.problem.problem import Problem
from pdrsim.problem.reach import pathless
from pdrsim.router.modules import ModulePlanner
from pdrsim.router.states import State
from pdrsim.router.upgrades import UpgradePlanner
from pdrsim.scenario.load import Draft, Given
from pdrsim.scenario.overrides import Settings, overrides_of
from pdrsim.scenario.settings import Scenario
from pdrsim.simulation.control import RunControl
from pdrsim.studies.cases import Case
from pdrsim.studies.failures import failure_cases
from pdrsim.studies.states import States
from pdrsim.support.arrays import Array
from pdrsim.support.deadline import Overdue
from pdrsim.support.errors import RunError

ONE_STATE_GAP, MANY_STATES_GAP, FEW_STATES = 0.004, 0.03, 16
MOST_STEPS = 20_000
POLISHED_GAP, POLISHING_STEPS, POLISHING_VALUES = 1e-5, 300, 10**6
# Modules are rounded from a rough plan. Their search can be endless, so it has a usual time limit.
MODULES_GAP, ROUGH_GAP, ROUGH_STEPS, MODULES_SECONDS = 0.0099, 0.02, 60, 120.0
SPARE = 0.95  # A routing within the ceilings is more useful if it leaves some of them free.
AS_IT_IS = Case("the network as it is", failed=())


@dataclass(frozen=True)
class Upgrade:
    added: list[Numbers]  # Each has its link's first `edge`, an `amount`, `modules` and a `cost`.
    cost: Numbers  # `upper` is this plan's, and `lower` a limit on any plan's.
    hopeless: list[list[int]]  # The failed edges of each failure that cuts the network.
    added_names: list[str]
    hopeless_names: list[str]
    failures: int  # How many were studied.
    stopped: str  # gap, max_steps, max_seconds, interrupted, or ceilings if they allow no plan.
    assumed: list[str] = field(default_factory=list)
    blocking: list[int] = field(default_factory=list)  # These links' ceilings allow no plan.
    blocking_names: list[str] = field(default_factory=list)
    blocked_case: str | None = None  # This is the failure or the interval in which they do not.

    def as_dict(self) -> dict[str, Any]:
        return nested(vars(self), dict)


def upgrade(
    scenario: Given, *, set: Settings | None = None, each_failure: bool = False, of: str = "edge"
) -> Upgrade:
    """Return a plan, with proved limits on the least cost of any."""
    control = RunControl()
    with control.stopwatch.running():
        settled = Draft(scenario, overrides_of(set)).settle()
        network = settled.experiment.problem.network
        return plan_upgrade(settled, failure_cases(network, of) if each_failure else [], control)


def plan_upgrade(scenario: Scenario, failures: Sequence[Case], control: RunControl) -> Upgrade:
    problem, seconds = scenario.experiment.final_problem, scenario.stop.max_seconds
    network, offers, states = problem.network, offers_of(problem), States(problem, control)
    search = _Search(offers, scenario, control)
    cases, hopeless, stopped = [AS_IT_IS, *failures], list[Case](), "gap"
    blocking, blocked_case = list[int](), None
    is_whole = not problem.demands.series  # Otherwise some intervals may need more than the plan.
    try:
        with control.limited(seconds):
            if problem.demands.series:
                hopeless += [c for c in cases if _strands(c.applied_to(states.buildable))]
                cases = [case for case in cases if case not in hopeless]
            for wanted in states.to_plan_for(cases, scenario):
                hopeless += states.add(wanted)
                if not (new := [key for key in wanted if key in states.needy]):
                    continue
                for key in new:
                    if blocking := _blocking(states.needy[key], offers, scenario.stop.slack):
                        blocked_case = _label(*key, problem)
                        break
                if blocking:
                    break
                many = bool(failures) or len(states.needy) > FEW_STATES
                stopped = search.plan_for(list(states.needy.values()), many)
                states.plan = offers.added(search.best()[0])
            reason = None if is_whole else control.reason_to_stop(seconds)
            is_whole, stopped = not reason, reason or stopped
            search.has_ended = True
    except Overdue:
        stopped = control.reason_to_stop(seconds) or "max_seconds"
    counts, lower, upper = search.best()
    has_plan = is_whole and not blocking and math.isfinite(upper)
    added = _purchases(problem, offers, counts) if has_plan else []
    blocking = network.link_edges[blocking, 0].tolist()
    return Upgrade(
        added=added,
        cost=Numbers(lower=None if blocking else lower, upper=upper if has_plan else None),
        hopeless=[list(case.failed or ()) for case in hopeless],
        added_names=[network.link_name(item.edge) for item in added],
        hopeless_names=[case.label for case in hopeless],
        failures=len(failures),
        stopped="ceilings" if blocking else stopped,
        assumed=[*scenario.assumed, *(offers.assumed if added or blocking else ())],
        blocking=blocking,
        blocking_names=list(map(network.link_name, blocking)),
        blocked_case=blocked_case,
    )


def _blocking(state: State, offers: Offers, slack: float) -> list[int]:
    """The links that are too small even at their ceilings. If there are none, the state fits."""
    unmet = state.unmet(offers.room, slack, SPARE)
    if unmet is None:
        raise RunError(
            "The traffic fills the ceilings so exactly that it could not be proved to fit or not. "
            "Raise stop.slack, or a max_capacity."
        )
    return min((np.flatnonzero(found.weights).tolist() for found in unmet), key=len, default=[])


def _label(case: Case, interval: int | None, problem: Problem) -> str | None:
    parts = [f"if {case.label} fails"] * (case is not AS_IT_IS)
    if interval is not None and problem.demands.series:
        parts.append(f"in the interval {problem.demands.series.labels[interval]}")
    return " ".join(parts) or None


def _purchases(problem: Problem, offers: Offers, counts: Array) -> list[Numbers]:
    found: dict[int, Numbers] = {}
    for offer in np.flatnonzero(counts).tolist():
        edge = int(problem.network.link_edges[offers.links[offer], 0])
        item = found.setdefault(edge, Numbers(edge=edge, amount=0.0, modules=[], cost=0.0))
        size, count = float(offers.sizes[offer]), float(counts[offer])
        item["amount"] += size * count
        item["cost"] += float(offers.prices[offer]) * count
        if offers.whole[offer]:
            item.modules.append(Numbers(size=size, count=int(count)))
    return list(found.values())


class _Search:
    """It plans in any amounts first, and then in modules if there are any."""

    def __init__(self, offers: Offers, scenario: Scenario, control: RunControl) -> None:
        self._offers, self._control, self._seconds = offers, control, scenario.stop.max_seconds
        self._amounts: UpgradePlanner | None = None
        self._modules: ModulePlanner | None = None
        self.has_ended = False
        if offers.whole.any():
            self._seconds = MODULES_SECONDS if self._seconds is None else self._seconds
            self._modules = ModulePlanner(offers, scenario.stop.slack, self._must_stop)

    def _must_stop(self) -> str | None:
        return self._control.reason_to_stop(self._seconds)

    def _seconds_left(self) -> float:
        """Rounding a plan up must not go without time, however little is left."""
        return max((self._seconds or 0) - self._control.stopwatch.working_seconds(), 1.0)

    def best(self) -> tuple[Array, float, float]:
        """The count of each offer, and the lower and the upper limit on the least cost."""
        if self._amounts is None:
            return np.zeros(len(self._offers.links)), 0.0, 0.0 if self.has_ended else math.inf
        planner = self._modules or self._amounts
        counts = self._modules.counts if self._modules else self._amounts.plan[self._offers.links]
        return counts, min(max(planner.lower, self._amounts.lower), planner.upper), planner.upper

    def plan_for(self, states: list[State], are_many: bool) -> str:
        """Returns why it stopped."""
        self._amounts = amounts = UpgradePlanner(states, self._offers)
        if (modules := self._modules) is None:
            gap = MANY_STATES_GAP if are_many else ONE_STATE_GAP
            if (stopped := self._close(amounts, gap, MOST_STEPS, amounts.advance)) == "gap":
                # A small study can afford a much closer gap.
                size = len(states) * len(states[0].capacities) * states[0].router.graph.origin_count
                most = amounts.steps + min(POLISHING_STEPS, POLISHING_VALUES // size)
                self._close(amounts, POLISHED_GAP, most, amounts.advance)
            return stopped
        self._close(amounts, ROUGH_GAP, ROUGH_STEPS, amounts.advance)
        modules.begin(states, amounts.plan, amounts.tolls, self._seconds_left())
        modules.lower = max(modules.lower, amounts.lower)
        return self._close(
            modules,
            MODULES_GAP,
            MOST_STEPS,
            lambda: modules.advance(self._seconds_left(), MODULES_GAP),
        )

    def _close(
        self,
        planner: UpgradePlanner | ModulePlanner,
        gap: float,
        most_steps: int,
        advance: Callable[[], None],
    ) -> str:
        # Where nothing is needed, no ratio can be met.
        negligible = 1e-7 * planner.upper if math.isfinite(planner.upper) else 0
        while planner.upper > (1 + gap) * planner.lower + negligible:
            if planner.steps >= most_steps:
                return "max_steps"
            if reason := self._must_stop():
                return reason
            advance()
            self._control.observer.show(
                f"The least cost is between {planner.lower:.5g} and {planner.upper:.5g}"
            )
        return "gap"


def _strands(problem: Problem) -> bool:
    problem = problem.with_demands(problem.demands.peak)
    return bool(problem.amounts[pathless(problem)].any())
