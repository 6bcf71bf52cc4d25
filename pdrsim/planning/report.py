"""All that a report needs: the margin, who goes short, the worst failures and what to buy."""

from dataclasses import dataclass, replace

import numpy as np

from pdrsim.inputs.scenario.reader import RawScenario
from pdrsim.inputs.scenario.settings import Scenario
from pdrsim.planning.failures import failure_cases
from pdrsim.planning.margin import DEFAULT_GAP, find_margin, for_study
from pdrsim.planning.routed import solver_for
from pdrsim.planning.router.goals import pursue
from pdrsim.planning.router.intervals import Intervals
from pdrsim.planning.sweep import Sweep, SweepOptions
from pdrsim.planning.upgrades.study import Upgrade, plan_upgrade
from pdrsim.proofs.goals.catalogue import MOST
from pdrsim.simulation.cases import Case, CaseSummary
from pdrsim.simulation.control import RunControl
from pdrsim.simulation.run import start_run
from pdrsim.simulation.summary import Summary, proved
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError, RunError

# A large network's report tries only the failures that carry the most.
WORK, FEWEST_FAILURES, MOST_FAILURES = 1e8, 20, 1000  # Work is failures × edges × origins.
CHART_GAP = 0.005  # Less than a line's width.


@dataclass(frozen=True)
class Report:
    scenario: Scenario
    doubts: list[str]
    margin: Summary
    load: Array  # Of the routing that spreads the traffic best.
    failures: list[CaseSummary]
    possible_failures: int  # Of so many, the failures above were tried.
    to_fit: Upgrade | None
    to_survive: Upgrade | None
    no_plan: str | None  # Why the input allows no plan to be made, where one is needed.
    costed: Summary | None  # Under a goal with costs.
    most: Summary | None  # What can be carried, if not all can.
    margins: Array | None  # Of a series: the lower and the upper bound in each interval.


def prepare_report(
    raw_scenario: RawScenario,
    scenario: Scenario,
    doubts: list[str],
    control: RunControl,
    of: str | None = None,
) -> Report:
    """The scenario must record nothing."""
    scenario = replace(for_study(scenario), record=None)
    problem = scenario.experiment.problem
    network, control.keeps_routing = problem.network, True
    possible = failure_cases(network, of)
    has_metric = not network.details.faults.get("metric")
    margin = find_margin(scenario, DEFAULT_GAP, control, ecmp=has_metric)
    control.keeps_routing = False
    if margin.bounds.lower == 0 and margin.bounds.upper != 0:
        raise RunError("There was no time to route the traffic. Raise stop.max_seconds.")
    load = margin.proved_routing().load  # Every rank has all loads, but only some flows.

    margins, work = None, max(network.edge_count * len(problem.demands.outbound.origins), 1)
    if series := problem.demands.series:
        watch = control.watch(scenario.stop.max_seconds)
        intervals = Intervals(problem, scenario.stop.slack, watch)
        intervals.settle_all(CHART_GAP)
        margins, work = np.array([intervals.lower, intervals.upper]), work * len(series)
    tried = int(np.clip(WORK / work, FEWEST_FAILURES, MOST_FAILURES))
    cases = [] if margin.stranded else _likeliest_worst(possible, margin, load)[:tried]
    sweep = Sweep(raw_scenario, SweepOptions(each_failure=True, margin=True), False, control, cases)
    sweep.run()
    failures = sweep.rows()

    to_fit = to_survive = no_plan = None
    try:
        to_fit, to_survive = _plans(scenario, margin, cases, failures, control)
    except InputError as error:  # Prices that cannot be used bear on no other part of the page.
        no_plan = str(error)
    worst = scenario.only(series.numbers[margin.interval or ""]) if series else scenario
    costed = most = None
    if scenario.goal.optimises and not scenario.goal.carries_part:
        costed = start_run(worst, RunControl(control.observer))
    if margin.verdict == "infeasible":
        most = _most_carried(worst, RunControl(control.observer))
    findings = failures, len(possible), to_fit, to_survive, no_plan, costed, most, margins
    return Report(scenario, doubts, margin, load, *findings)


def _plans(
    scenario: Scenario,
    margin: Summary,
    cases: list[Case],
    rows: list[CaseSummary],
    control: RunControl,
) -> tuple[Upgrade | None, Upgrade | None]:
    """What to buy for the traffic to fit, and for it to fit under the failures that were tried."""
    to_fit = None
    if margin.verdict != "feasible":
        to_fit = plan_upgrade(scenario, [], RunControl(control.observer))
    overloading = {tuple(row.failed or ()) for row in rows if row.verdict != "feasible"}
    if not overloading or (to_fit and to_fit.blocking):
        return to_fit, None
    risky = [case for case in cases if case.failed in overloading]
    to_survive = plan_upgrade(scenario, risky, RunControl(control.observer))
    return to_fit, replace(to_survive, failures=len(cases))  # The others need nothing.


def _likeliest_worst(cases: list[Case], margin: Summary, load: Array) -> list[Case]:
    """First come the failures on the bottleneck, and then those that carry the most."""
    bottleneck = set(margin.bottleneck or ())

    def rank(case: Case) -> tuple[bool, float]:
        failed = list(case.failed or ())
        return bottleneck.isdisjoint(failed), -load[failed].sum()

    return sorted(cases, key=rank)


def _most_carried(scenario: Scenario, control: RunControl) -> Summary:
    """By the router alone, so that the scenario's rule need not be able to pursue this goal."""
    goal = scenario.goal if scenario.goal.carries_part else MOST
    with control.stopwatch.running():
        pursue(goal, solver := solver_for(scenario, control))
    return Summary(goal=goal.name, **proved(goal, solver.router.prove(0.0, False)))
