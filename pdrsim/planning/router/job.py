"""The centralised router at work on one problem, before any agent is."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from pdrsim.planning.router.costs import CostRouter
from pdrsim.planning.router.router import Router
from pdrsim.problem.problem import Problem
from pdrsim.proofs.paths.arcs import ArcGraph
from pdrsim.proofs.prices import INFEASIBLE_BELOW
from pdrsim.support.team import ALONE, Team

# Routing that has not got there by now hands over to the agents.
MOST_PASSES, MOST_MARGIN_PASSES, MOST_COST_PASSES = 200, 1000, 3000
PRICED_EVERY = 8  # Passes between tries of prices that promise little.


def is_closed(worst: float, bound: float, gap: float, slack: float) -> bool:
    """Bounds that straddle 1 must close further, until they give a verdict."""
    decided = worst <= 1 + 0.999 * slack or bound < INFEASIBLE_BELOW
    return worst == 0 or (decided and bound * worst <= 1 + 0.9 * gap)


@dataclass
class Job:
    """Each method returns why it had to stop early, if it had to."""

    problem: Problem
    team: Team = ALONE
    must_stop: Callable[[], str | None] = lambda: None
    show: Callable[[str], None] = lambda activity: None
    router: Router | None = None  # The one at work, or the one to begin from.
    most_passes: float = math.inf  # A limit for each method, besides its own.

    def to_verdict(self, slack: float) -> str | None:
        self.router = router = self.router or Router(ArcGraph(self.problem), self.team)
        enough = 1 + 0.999 * slack
        while True:
            router.advance(enough, self.must_stop)
            # Early prices prove much less than they promise, so they must promise more.
            doubt = 0 if router.passes % PRICED_EVERY == 0 else router.passes**-2
            if router.worst > enough and router.best_possible_bound() * (1 + doubt) < 1:
                router.offer(router.prices)
            if (
                router.worst <= enough
                or router.pricing.proves_infeasible
                or router.passes >= min(MOST_PASSES, self.most_passes)
            ):
                return None
            self.show(f"Routing, pass {router.passes}: the fullest edge is at {router.worst:.1%}")
            if reason := self.must_stop():
                router.offer(router.prices)
                return reason

    def to_margin(
        self, gap: float, slack: float, enough: float = 0.0, most: int = MOST_MARGIN_PASSES
    ) -> str | None:
        """Close in on the margin, or get the worst utilisation down to `enough`.

        It returns "verdict" then, and None if `most` passes have not done it.
        """
        self.router = router = self.router or Router(ArcGraph(self.problem), self.team)
        while not router.passes or not (
            router.worst <= enough or is_closed(router.worst, router.pricing.bound, gap, slack)
        ):
            if router.passes >= most:
                return None
            router.advance(enough, self.must_stop)
            reason = self.must_stop()
            promising = router.best_possible_bound() * router.worst <= 1 + gap
            is_due = promising or router.passes % PRICED_EVERY == 0
            if reason or (router.worst > enough and is_due):
                router.offer(router.prices)
            if reason and not is_closed(router.worst, router.pricing.bound, gap, slack):
                return reason
            self.show(
                f"Pass {router.passes}: the margin is between {1 / (router.worst or 1):.5g} and "
                f"{router.pricing.bound:.5g}"
            )
        return "verdict"

    def to_gap(self, router: CostRouter) -> str | None:
        self.router = router
        while True:
            router.advance(must_stop=self.must_stop)
            is_spent = router.passes >= min(MOST_COST_PASSES, self.most_passes)
            if router.settled or router.pricing.stranded or is_spent:
                return None
            self.show(f"Routing, pass {router.passes}: the gap is {router.gap:.1e}")
            if reason := self.must_stop():
                return reason
