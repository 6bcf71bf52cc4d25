"""A routed start: the centralised router works towards the goal before any agent does."""

from functools import partial

from pdrsim.paths.arcs import ArcGraph
from pdrsim.proofs.costs import Goal
from pdrsim.router.costs import CheapestRouter, CostRouter, EquilibriumRouter
from pdrsim.router.router import Router
from pdrsim.scenario.settings import Scenario
from pdrsim.simulation.control import RunControl
from pdrsim.support.stopwatch import section

# Routing that has not got there by now hands over to the agents.
MOST_PASSES, MOST_COST_PASSES = 200, 3000


def goal_of(scenario: Scenario) -> Goal:
    dynamics, stop = scenario.experiment.dynamics, scenario.stop
    return Goal(dynamics.goal, stop.gap or 0.0, stop.slack, dynamics.model.delay)


class RoutedStart:
    """`router` is the one at work, or the one to begin from."""

    def __init__(
        self, scenario: Scenario, control: RunControl, router: Router | None = None
    ) -> None:
        self._scenario, self._control, self.router = scenario, control, router
        self._must_stop = partial(control.reason_to_stop, scenario.stop.max_seconds)

    def route(self) -> tuple[Router, str | None]:
        """The router, and why it had to stop early, if it had to."""
        goal, problem, team = (
            goal_of(self._scenario),
            self._scenario.experiment.problem,
            self._control.team,
        )
        with section("proof"):
            if goal.name == "equilibrium":
                return self._to_gap(EquilibriumRouter(ArcGraph(problem), team, goal))
            self.router = router = self.router or Router(ArcGraph(problem), team)
            reason = self._to_verdict(router, 1 + 0.999 * goal.slack)
            if (
                goal.name == "fit"
                or reason
                or router.pricing.stranded
                or router.worst > 1 + goal.slack
            ):
                return router, reason
            return self._to_gap(CheapestRouter(router, goal))

    def _to_verdict(self, router: Router, enough: float) -> str | None:
        while True:
            router.advance(enough, self._must_stop)
            # Early prices prove much less than they promise, so they must promise more.
            if router.worst > enough and router.best_possible_bound() * (1 + router.passes**-2) < 1:
                router.offer(router.prices)
            if (
                router.worst <= enough
                or router.pricing.proves_infeasible
                or router.passes >= MOST_PASSES
            ):
                return None
            self._control.observer.show(
                f"Routing, pass {router.passes}: the fullest edge is at {router.worst:.1%}"
            )
            if reason := self._must_stop():
                router.offer(router.prices)
                return reason

    def _to_gap(self, router: CostRouter) -> tuple[Router, str | None]:
        self.router = router
        while True:
            router.advance(must_stop=self._must_stop)
            if router.settled or router.pricing.stranded or router.passes >= MOST_COST_PASSES:
                return router, None
            self._control.observer.show(
                f"Routing, pass {router.passes}: the gap is {router.gap:.1e}"
            )
            if reason := self._must_stop():
                return router, reason
