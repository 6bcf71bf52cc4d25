"""The states of the network that an upgrade must make room for: failures, in intervals."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pdrsim.inputs.scenario.settings import Scenario
from pdrsim.planning.router.intervals import Intervals
from pdrsim.planning.router.router import Router
from pdrsim.planning.router.states import State
from pdrsim.problem.problem import Problem
from pdrsim.problem.reach import pathless
from pdrsim.proofs.paths.arcs import ArcGraph
from pdrsim.simulation.cases import Case
from pdrsim.simulation.control import RunControl
from pdrsim.simulation.starts import routing_job
from pdrsim.support.arrays import Array

# A state that nearly fits gets so many passes before it is planned for, needed or not.
FITTING_PASSES, NEARLY_FITS = 3, 1.5
SCREENING_PASSES = 12  # An interval gets more passes, because most can then be left out.
FIRST_INTERVALS = 2  # Each failure starts with so many intervals, and each later plan doubles it.

Wanted = tuple[Case, int | None]  # With the number of an interval, if there is a series.


class States:
    """It keeps each state that needs more capacity than there is."""

    def __init__(self, problem: Problem, control: RunControl) -> None:
        self._problem, self._control = problem, control
        # A link with no capacity can be built, so routers must not take it for absent.
        smallest = problem.rated[problem.rated > 0].min(initial=problem.largest_demand)
        self.buildable = replace(
            problem, rated=np.where(problem.rated > 0, problem.rated, 1e-6 * smallest)
        )
        self.needy: dict[Wanted, State] = {}
        self.plan = np.zeros(len(problem.network.link_edges))  # The latest: what each link gains.
        self._planned: dict[Case, list[int]] = {}  # These intervals have been yielded already.
        self._intact: Router | None = None
        self._stranded: dict[Case, Array] = {}

    def stranded(self, case: Case) -> Array:
        """The demands that have no path in this case, whatever is bought."""
        if case not in self._stranded:
            problem = case.applied_to(self.buildable.with_demands(self.buildable.demands.peak))
            found = pathless(problem)
            self._stranded[case] = found[problem.amounts[found] > 0]
        return self._stranded[case]

    def _under(self, case: Case, problem: Problem) -> Problem:
        """The problem with this failure, and with all the traffic that still has a path."""
        problem, stranded = case.applied_to(problem), self.stranded(case)
        if not len(stranded):
            return problem
        factors = np.ones(len(problem.demands))
        factors[stranded] = 0
        return problem.with_demands(problem.demands.times(factors))

    def to_plan_for(self, cases: Sequence[Case], scenario: Scenario) -> Iterator[list[Wanted]]:
        """Of a series it yields the intervals that the latest plan leaves unfit, until none is."""
        planned, most = self._planned, FIRST_INTERVALS
        if not self._problem.demands.series:
            yield [(case, None) for case in cases if case not in planned]
            planned |= {case: [] for case in cases}
            return
        while not self._control.reason_to_stop(scenario.stop.max_seconds):
            wanted: list[Wanted] = []
            for case in cases:
                intervals = self._screened(case, scenario)
                intervals.routed[planned.setdefault(case, [])] = True
                planned[case] += (unfit := intervals.find_unfit(most, SCREENING_PASSES))
                wanted += [(case, interval) for interval in unfit]
            if not wanted:
                return
            yield wanted
            most *= 2

    def _screened(self, case: Case, scenario: Scenario) -> Intervals:
        """The series on the upgraded network."""
        rated = self._problem.rated.copy()
        rated[self._problem.network.link_edges] += self.plan[:, np.newaxis]
        problem = self._under(case, replace(self._problem, rated=rated))
        intervals = Intervals(replace(routing_job(scenario, self._control), problem=problem), 0.0)
        intervals.routed[intervals.upper == 0] = False  # A link may have to be built for them.
        return intervals

    def add(self, states: Sequence[Wanted]) -> None:
        demands = self.buildable.demands
        if self._intact is None:
            self._intact = Router(ArcGraph(self.buildable.with_demands(demands.peak)))
            for _ in range(FITTING_PASSES):
                self._intact.advance()
        for number, (case, interval) in enumerate(states):
            self._control.observer.show(
                f"Routing state {number + 1:,} of {len(states):,}", number, len(states)
            )
            own = demands if interval is None else replace(demands.at(interval), series=None)
            problem = self._under(case, self.buildable.with_demands(own))
            router = self._intact.fork(self._intact.graph.with_problem(problem))
            limits = np.where(
                router.graph.closed, np.inf, self._problem.rated[router.graph.resource_edges]
            )
            router.advance()
            while 1 < router.worst < NEARLY_FITS and router.passes < FITTING_PASSES:
                router.advance(1.0)
            if (router.load > limits).any():
                self.needy[case, interval] = State(router, limits)
