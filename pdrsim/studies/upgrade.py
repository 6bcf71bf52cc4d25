"""The cheapest extra capacity with which the traffic fits, now or under every failure."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pdrsim.goals.goal import Numbers
from pdrsim.paths.arcs import ArcGraph
from pdrsim.problem.problem import Problem
from pdrsim.router.router import Router
from pdrsim.router.upgrades import UpgradePlanner
from pdrsim.scenario.load import Draft, Given
from pdrsim.scenario.overrides import Settings, overrides_of
from pdrsim.scenario.settings import Scenario
from pdrsim.simulation.control import RunControl
from pdrsim.studies.cases import Case
from pdrsim.studies.failures import failure_cases
from pdrsim.support.deadline import Overdue
from pdrsim.support.errors import InputError

ONE_STATE_GAP, MANY_STATES_GAP = 0.004, 0.03
FITTING_PASSES, MOST_STEPS = 3, 20_000
POLISHED_GAP, POLISHING_STEPS, POLISHING_VALUES = 1e-5, 300, 10**6
AS_IT_IS = Case("the network as it is", failed=())


@dataclass(frozen=True)
class Upgrade:
    added: list[Numbers]  # Each has an `edge`, the first of its link, and an `amount`.
    cost: Numbers  # `upper` is this plan's, and `lower` a limit on any plan's.
    hopeless: list[list[int]]  # The failed edges of each failure that cuts the network.
    added_names: list[str]
    hopeless_names: list[str]
    failures: int  # How many were studied.
    stopped: str  # gap, max_steps, max_seconds or interrupted.

    def as_dict(self) -> dict[str, Any]:
        return {**vars(self), "added": list(map(dict, self.added)), "cost": dict(self.cost)}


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
    network, planner, hopeless = problem.network, None, list[Case]()
    if fault := network.details.faults.get("upgrade_cost"):
        raise InputError(fault)
    costs = network.details.upgrade_costs
    costs = np.ones(len(network.link_edges)) if costs is None else costs
    gap, stopped = MANY_STATES_GAP if failures else ONE_STATE_GAP, "gap"
    lower, upper, plan = 0.0, None, np.zeros(len(costs))
    try:
        with control.limited(seconds):
            routers, capacities = _overloaded_states(
                problem, [AS_IT_IS, *failures], hopeless, control
            )
            upper = 0.0
            if routers:
                planner = UpgradePlanner(routers, np.array(capacities), costs)
                stopped = _close_gap(planner, gap, MOST_STEPS, seconds, control)
            if planner and stopped == "gap":  # A small study can afford a tidier plan.
                size = len(routers) * network.edge_count * len(problem.demands.origins)
                most = planner.steps + min(POLISHING_STEPS, POLISHING_VALUES // size)
                _close_gap(planner, POLISHED_GAP, most, seconds, control)
    except Overdue:
        stopped = control.reason_to_stop(seconds) or "max_seconds"
    if planner is not None:
        lower, upper, plan = min(planner.lower, planner.upper), planner.upper, planner.plan
    links = np.flatnonzero(plan)
    edges = network.link_edges[links, 0].tolist()
    return Upgrade(
        added=[
            Numbers(edge=edge, amount=amount)
            for edge, amount in zip(edges, plan[links].tolist(), strict=True)
        ],
        cost=Numbers(lower=lower, upper=upper),
        hopeless=[list(case.failed or ()) for case in hopeless],
        added_names=[network.link_name(edge) for edge in edges],
        hopeless_names=[case.label for case in hopeless],
        failures=len(failures),
        stopped=stopped,
    )


def _overloaded_states(
    problem: Problem, cases: Sequence[Case], hopeless: list[Case], control: RunControl
) -> tuple[list[Router], list[np.ndarray]]:
    """A router and the capacities of each state that needs more. The hopeless are listed apart."""
    # A link with no capacity can be built, so routers must not take it for absent.
    smallest = problem.rated[problem.rated > 0].min(initial=problem.largest_demand)
    buildable = replace(problem, rated=np.where(problem.rated > 0, problem.rated, 1e-6 * smallest))
    intact, routers, capacities = Router(ArcGraph(buildable)), [], []
    for _ in range(FITTING_PASSES):
        intact.advance()
    for number, case in enumerate(cases):
        control.observer.show(f"Routing state {number + 1:,} of {len(cases):,}", number, len(cases))
        router = intact.fork(intact.graph.with_problem(case.applied_to(buildable)))
        limits = np.where(router.graph.closed, np.inf, problem.rated[router.graph.pool_edges])
        router.advance()
        while 1 < router.worst < 1.5 and router.passes < FITTING_PASSES:
            router.advance(1.0)
        if router.pricing.stranded:
            hopeless.append(case)
        elif (router.load > limits).any():
            routers.append(router)
            capacities.append(limits)
    return routers, capacities


def _close_gap(
    planner: UpgradePlanner, gap: float, most_steps: int, seconds: float | None, control: RunControl
) -> str:
    negligible = 1e-7 * planner.upper  # Where nothing is needed, no ratio can be met.
    while planner.upper > (1 + gap) * planner.lower + negligible:
        if planner.steps >= most_steps:
            return "max_steps"
        if reason := control.reason_to_stop(seconds):
            return reason
        planner.advance()
        control.observer.show(
            f"The least cost is between {planner.lower:.5g} and {planner.upper:.5g}"
        )
    return "gap"
