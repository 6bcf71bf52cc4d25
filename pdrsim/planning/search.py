"""The search for the cheapest upgrade: first in any amounts, and then in modules, if any."""

import math
from collections.abc import Callable

import numpy as np

from pdrsim.inputs.scenario.settings import Stop
from pdrsim.planning.router.modules import ModulePlanner
from pdrsim.planning.router.states import State
from pdrsim.planning.router.upgrades import UpgradePlanner
from pdrsim.problem.offers import Offers
from pdrsim.simulation.control import RunControl
from pdrsim.support.arrays import Array

# These hold unless stop.gap is given.
ONE_STATE_GAP, MANY_STATES_GAP, MODULES_GAP = 0.004, 0.03, 0.0099
MOST_STEPS = 20_000
# A small study goes on towards a much closer gap, for at most so many steps and flow updates.
POLISHED_GAP, POLISHING_STEPS, POLISHING_VALUES = 1e-5, 300, 10**6
ROUGH_GAP, ROUGH_STEPS = 0.02, 60  # The plan that is rounded up to modules need be no closer.
MODULES_SECONDS = 120.0  # A search in modules can be endless, so it has this limit by default.


class Search:
    def __init__(self, offers: Offers, stop: Stop, control: RunControl) -> None:
        self._offers, self._control, self._seconds = offers, control, stop.max_seconds
        self._amounts: UpgradePlanner | None = None
        self._modules: ModulePlanner | None = None
        if offers.whole.any():
            self._seconds = MODULES_SECONDS if stop.max_seconds is None else stop.max_seconds
            self._modules = ModulePlanner(offers, stop.slack, self._must_stop)
        self._given_gap, self._until = stop.gap, self._seconds
        self._gap = stop.gap or MODULES_GAP

    @property
    def counts(self) -> Array:
        """The best plan, as a count of each offer."""
        if self._modules:
            return self._modules.counts
        links, sizes = self._offers.links, self._offers.sizes
        return self._amounts.plan[links] / sizes if self._amounts else np.zeros(len(links))

    @property
    def lower(self) -> float:
        return max((p.lower for p in (self._amounts, self._modules) if p), default=0.0)

    @property
    def upper(self) -> float:
        planner = self._modules or self._amounts
        return planner.upper if planner else math.inf

    def begin(self, states: list[State], are_many: bool) -> None:
        """Find a plan for these states. If there are modules, it is only a first one."""
        self._amounts = amounts = UpgradePlanner(states, self._offers)
        if self._modules:
            self._close(amounts, ROUGH_GAP, ROUGH_STEPS, amounts.advance)
            self._modules.begin(states, amounts.plan, amounts.tolls, self._seconds_left())
            self._modules.lower = self.lower
            return
        self._gap = self._given_gap or (MANY_STATES_GAP if are_many else ONE_STATE_GAP)
        self._close(amounts, self._gap, MOST_STEPS, amounts.advance)
        if self._given_gap:
            return
        size = len(states) * len(states[0].capacities) * states[0].router.graph.origin_count
        most = min(amounts.steps + min(POLISHING_STEPS, POLISHING_VALUES // size), MOST_STEPS)
        self._close(amounts, POLISHED_GAP, most, amounts.advance)

    def improve(self, share_of_time: float) -> None:
        """Search among the plans in modules, for this share of the time that is left."""
        modules = self._modules
        assert modules is not None and self._seconds is not None
        now = self._control.stopwatch.working_seconds()
        self._until = min(now + share_of_time * self._seconds_left(), self._seconds)
        self._close(
            modules, self._gap, MOST_STEPS, lambda: modules.advance(self._seconds_left(), self._gap)
        )
        self._until = self._seconds

    def reason_to_end(self) -> str | None:
        planner = self._modules or self._amounts
        assert planner is not None
        return self._reason(planner, self._gap, MOST_STEPS)

    def _must_stop(self) -> str | None:
        return self._control.reason_to_stop(self._until)

    def _seconds_left(self) -> float:
        """It is at least a second, because rounding a plan up must not go without time."""
        return max((self._until or 0) - self._control.stopwatch.working_seconds(), 1.0)

    def _reason(
        self, planner: UpgradePlanner | ModulePlanner, gap: float, most_steps: int
    ) -> str | None:
        if planner.upper <= (1 + gap) * planner.lower + planner.negligible:
            return "gap"
        return "max_steps" if planner.steps >= most_steps else self._must_stop()

    def _close(
        self,
        planner: UpgradePlanner | ModulePlanner,
        gap: float,
        most_steps: int,
        advance: Callable[[], None],
    ) -> None:
        while not self._reason(planner, gap, most_steps):
            advance()
            self._control.observer.show(
                f"The least cost is between {planner.lower:.5g} and {planner.upper:.5g}"
            )
