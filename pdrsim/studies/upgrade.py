"""The cheapest extra capacity with which the traffic fits, now or under every failure."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdrsim.goals.goal import Numbers
from pdrsim.problem.problem import Problem
from pdrsim.problem.reach import pathless
from pdrsim.router.upgrades import UpgradePlanner
from pdrsim.scenario.load import Draft, Given
from pdrsim.scenario.overrides import Settings, overrides_of
from pdrsim.scenario.settings import Scenario
from pdrsim.simulation.control import RunControl
from pdrsim.studies.cases import Case
from pdrsim.studies.failures import failure_cases
from pdrsim.studies.states import States
from pdrsim.support.deadline import Overdue
from pdrsim.support.errors import InputError

ONE_STATE_GAP, MANY_STATES_GAP, FEW_STATES = 0.004, 0.03, 16
MOST_STEPS = 20_000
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
    cases, stopped, whole = [AS_IT_IS, *failures], "gap", not problem.demands.series
    lower, upper, plan = 0.0, None, np.zeros(len(costs))
    states = States(problem, control)

    def close_gap(planner: UpgradePlanner) -> str:
        many = failures or len(states.routers) > FEW_STATES
        gap = MANY_STATES_GAP if many else ONE_STATE_GAP
        if (stopped := _close_gap(planner, gap, MOST_STEPS, seconds, control)) == "gap":
            size = len(states.routers) * network.edge_count * len(problem.demands.origins)
            most = planner.steps + min(POLISHING_STEPS, POLISHING_VALUES // size)
            _close_gap(
                planner, POLISHED_GAP, most, seconds, control
            )  # A small study can afford it.
        return stopped

    try:
        with control.limited(seconds):
            if problem.demands.series:
                cut = [c for c in cases if _strands(c.applied_to(states.buildable))]
                hopeless += cut
                cases = [case for case in cases if case not in cut]
            for wanted in states.to_plan_for(cases, scenario):
                before = len(states.routers)
                hopeless += states.add(wanted)
                if len(states.routers) > before:
                    planner = UpgradePlanner(states.routers, np.array(states.capacities), costs)
                    stopped, states.plan = close_gap(planner), planner.plan
            whole, upper = whole or not control.reason_to_stop(seconds), 0.0
            stopped = stopped if whole else control.reason_to_stop(seconds) or stopped
    except Overdue:
        stopped = control.reason_to_stop(seconds) or "max_seconds"
    if planner is not None:
        lower, upper, plan = min(planner.lower, planner.upper), planner.upper, planner.plan
    if not whole:  # Some intervals may need more.
        upper, plan = None, 0 * plan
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


def _strands(problem: Problem) -> bool:
    problem = problem.with_demands(problem.demands.peak)
    return bool(problem.amounts[pathless(problem)].any())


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
