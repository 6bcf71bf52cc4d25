"""The network before any failure, and what its routing says of each."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pdrsim.inputs.scenario.settings import Scenario
from pdrsim.planning.margin import DEFAULT_GAP, for_study
from pdrsim.planning.router.detours import can_bypass
from pdrsim.planning.router.router import Router
from pdrsim.proofs.goals.margin import is_tight
from pdrsim.proofs.paths.arcs import ArcGraph
from pdrsim.proofs.routing import Routing
from pdrsim.simulation.cases import Case
from pdrsim.simulation.control import Observer, RunControl
from pdrsim.simulation.starts import routing_job
from pdrsim.simulation.summary import Summary
from pdrsim.support.deadline import Overdue
from pdrsim.support.stopwatch import section

# A well-spread routing leaves most failures room to pass at once, and one that is closer than the
# gap leaves most of them its margin.
QUICK_GAP, RANKING_GAP = 0.05, DEFAULT_GAP / 4
# A study with more failures × edges × origins than this closes in on only so many of the worst. It
# goes through these gaps, each time with the failures that could still be among them.
LARGE_STUDY, WORST, STAGES = 1e8, 20, (0.4, 0.1, 0.02, DEFAULT_GAP)


def contenders(numbers: range, rows: Mapping[int, Summary], gap: float) -> list[int]:
    """The failures to study to this gap: those with no row yet, or else those whose bounds are
    wider, and that could be among the worst.

    A failure that strands traffic is known exactly, and leaves its place to another.
    """
    if untried := [number for number in numbers if number not in rows]:
        return untried
    bounds = {
        number: (row.bounds.lower, row.bounds.upper or math.inf)
        for number in numbers
        if (row := rows[number]).stopped == "verdict" and row.bounds.lower
    }
    uppers = sorted(upper for _, upper in bounds.values())
    bar = uppers[WORST - 1] if len(uppers) >= WORST else math.inf
    return [n for n, (lower, upper) in bounds.items() if lower < bar and upper > lower * (1 + gap)]


def as_far_as_known(summary: Summary) -> Summary:
    """The prices behind a rough bound are often the intact network's, and name no bottleneck."""
    if is_tight(summary) or summary.stranded:
        return summary
    return replace(summary, bottleneck=None, bottleneck_names=None).with_evidence(summary._fetch)


class Intact:
    def __init__(self, scenario: Scenario, margin: bool | None) -> None:
        self.scenario = for_study(scenario)
        self._router: Router | None = None
        self._best: Routing | None = None  # Once it proves the margin.
        self._may_be_rough = margin is None and not self.scenario.record
        # Under a goal with costs, a failure's cost says more than its margin.
        self.margin = not scenario.goal.optimises if margin is None else margin

    def gaps(self, failures: int) -> tuple[float, ...]:
        """A large study that did not ask for every margin begins with rough bounds."""
        problem = self.scenario.experiment.problem
        work = failures * problem.network.edge_count * len(problem.demands.outbound.origins)
        is_rough = self._may_be_rough and self.margin and work > LARGE_STUDY
        return STAGES if is_rough else (DEFAULT_GAP,)

    def route(self, observer: Observer) -> None:
        """Whatever it has routed when its time is up, each failure begins from."""
        if self.scenario.experiment.problem.demands.series:  # Each has its own worst interval.
            return
        control, stop = RunControl(observer), self.scenario.stop
        with suppress(Overdue), control.stopwatch.running(), control.limited(stop.max_seconds):
            self._router = router = Router(ArcGraph(self.scenario.experiment.problem))
            gap = RANKING_GAP if self.margin else QUICK_GAP
            stopped = routing_job(self.scenario, control, router).to_margin(gap, stop.slack)
            if self.margin and stopped == "verdict" and not router.pricing.stranded:
                self._best = router.routing(False)

    def implies(self, case: Case) -> bool:
        """The margin stays as it is if the flow can go round what fails, and fill nothing more."""
        router, best, failed = self._router, self._best, np.array(case.failed or (), int)
        if router is None or best is None or case.sites or self.scenario.record:
            return False
        if best.worst > 1:  # The row lists overloaded edges, which a detour would change.
            return not router.graph.pooled(best.load)[router.graph.edge_resources[failed]].any()
        return best.worst > 0 and can_bypass(router.graph, best, failed)

    def after(self, case: Case | None) -> tuple[Scenario, Router | None]:
        experiment, router = self.scenario.experiment, self._router
        if case is None:
            return self.scenario, router and router.twin()
        problem = case.applied_to(experiment.problem)
        with section("proof"):
            warm = self.margin and not case.sites
            router = router and router.fork(router.graph.with_problem(problem), warm)
        return replace(self.scenario, experiment=replace(experiment, problem=problem)), router
