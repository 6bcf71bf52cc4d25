"""The cheapest upgrade in whole modules, by cutting planes.

An integer programme finds the cheapest plan that meets the requirements known so far, which proves
a lower limit. The router then tries that plan. While it does not fit, the router's prices give new
requirements, and modules are added to meet them. The plan that finally fits is an upper limit.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from pdrsim.inputs.scenario.settings import Stop
from pdrsim.planning.upgrades.amounts import AmountPlanner, Planner
from pdrsim.planning.upgrades.integers import minimise
from pdrsim.planning.upgrades.offers import ROUNDING, Offers
from pdrsim.planning.upgrades.states import MOST_PASSES, NetworkState, Requirement
from pdrsim.simulation.control import RunControl
from pdrsim.support.arrays import Array

# These hold unless the scenario says otherwise. A search in modules can be endless.
USUAL_GAP, USUAL_SECONDS = 0.0099, 120.0
ROUGH_GAP, ROUGH_STEPS = 0.02, 60  # The plan that is rounded up to modules need be no closer.
# Early programmes lack requirements, so HiGHS solves them only to this share of the present gap.
SHARE_OF_GAP = 0.1
# HiGHS is limited in nodes, so that runs agree unless their time runs out first.
FIRST_NODES, MORE_NODES = 100, 1.5
PRUNING_PASSES = 14  # A module is dropped only if so many passes prove that it is not needed.
GRAIN = 1e-3  # On a link with no modules, a repair buys in steps of this share of the mean.


class ModulePlanner(Planner):
    def __init__(self, offers: Offers, stop: Stop, control: RunControl) -> None:
        self._seconds = USUAL_SECONDS if stop.max_seconds is None else stop.max_seconds
        stop = replace(stop, gap=stop.gap or USUAL_GAP, max_seconds=self._seconds)
        super().__init__(offers, stop, control)
        self._weights, self._least = np.zeros((0, len(offers.room))), np.zeros(0)
        self._nodes = float(FIRST_NODES)

    def plan_for(self, states: Sequence[NetworkState], are_many: bool) -> None:
        """Start from the amounts and the tolls of a plan that ignores the modules."""
        self._states, offers = list(states), self._offers
        rough = AmountPlanner(offers, self._stop, self._control)
        rough.begin(states)
        rough.close_in(ROUGH_GAP, ROUGH_STEPS)
        added, self.lower = rough.plan, max(self.lower, rough.lower)
        mean = added.sum() / max(np.count_nonzero(added), 1)
        self._grains = np.where(offers.whole, 1, GRAIN * mean)
        # Every state has a routing within these amounts, so rounding them up needs no test.
        counts = self._solve(np.minimum(added, offers.room), 0.01, False)[0]
        self.upper = math.inf
        if counts is not None:
            self._keep_if_cheaper(counts)
        for state, tolls in zip(states, rough.tolls, strict=True):
            self._learn([state.requirement(tolls / (tolls.max() or 1))])
            self._learn([*state.rounded_requirements(tolls), *state.cut_requirements(0 * added)])

    def improve(self, share_of_time: float) -> None:
        now = self._control.stopwatch.working_seconds()
        self._until = min(now + share_of_time * self._seconds_left(), self._seconds)
        self.close_in(self._gap)
        self._until = self._seconds

    def _seconds_left(self) -> float:
        """At least a second is left, because rounding a plan up must not go without time."""
        return max((self._until or 0) - self._control.stopwatch.working_seconds(), 1.0)

    def _advance(self) -> None:
        gap = SHARE_OF_GAP * max(1 - self.lower / self.upper, 2 * self._gap)
        counts, bound = self._solve(np.zeros(len(self._offers.room)), gap, True)
        self.lower = min(max(self.lower, bound), self.upper)
        if self._must_stop() or self.upper <= (1 + self._gap) * self.lower:
            return
        if counts is not None and self._repair(counts):
            self._keep_if_cheaper(counts)
            self._prune(counts)

    def _learn(self, requirements: Iterable[Requirement]) -> None:
        if rows := [np.append(*found) for found in requirements if found.least > 0]:
            known = np.column_stack([self._weights, self._least])
            table = np.array(list({row.tobytes(): row for row in (*known, *rows)}.values()))
            self._weights, self._least = table[:, :-1], table[:, -1]

    def _keep_if_cheaper(self, counts: Array) -> None:
        if (cost := float(self._offers.prices @ counts)) < self.upper:
            self.upper, self.counts = cost, counts.copy()

    def _solve(
        self, at_least: Array, gap: float, meets_requirements: bool
    ) -> tuple[Array | None, float]:
        """The cheapest counts that were found, if any were, and a limit on the cost of all."""
        from scipy.sparse import csr_array, vstack

        # HiGHS has absolute tolerances, so capacities and prices are brought near to 1.
        offers = self._offers
        unit = offers.sizes[offers.whole].min()
        steps = np.where(offers.whole, 1, unit)
        prices, count = offers.prices * steps, len(steps)
        money = prices[prices > 0].min(initial=prices.max() or 1)
        places = offers.links, np.arange(count)
        adds = csr_array((offers.sizes * steps / unit, places), (len(at_least), count))
        known = slice(None if meets_requirements else 0)
        found = minimise(
            prices / money,
            offers.whole,
            vstack([adds, csr_array(self._weights[known]) @ adds], "csr"),
            np.append(at_least, self._least[known]) / unit,
            np.append(offers.room * ROUNDING, self._least[known] + math.inf) / unit,
            self.counts / steps if meets_requirements and self.upper < math.inf else None,
            mip_rel_gap=gap,
            mip_max_nodes=int(self._nodes),
            time_limit=self._seconds_left(),
        )
        self._nodes = min(self._nodes * (1 if found.is_finished else MORE_NODES), 1e9)
        return None if found.values is None else found.values * steps, found.bound * float(money)

    def _fits(self, counts: Array, most_passes: int = MOST_PASSES) -> bool | None:
        """Whether a plan fits every state, or None. A state that refutes it goes first later."""
        added = self._offers.added(counts)
        for place, state in enumerate(self._states):
            if self._must_stop():
                return None
            if (unmet := state.unmet(added, self._stop.slack, most_passes=most_passes)) is None:
                return None
            if unmet:
                self._learn(unmet)
                self._states.insert(0, self._states.pop(place))
                return False
        return True

    def _lack(self, counts: Array) -> Array:
        return self._least - self._weights @ self._offers.added(counts)

    def _repair(self, counts: Array) -> bool:
        """Add to a plan until it fits, and say whether it does."""
        offers = self._offers
        # An amount that only just meets its requirements would be slow to prove or to refute.
        loose = ~offers.whole & (counts > 0)
        most = offers.room[offers.links] / offers.sizes
        counts[loose] = np.minimum(counts + self._grains, most)[loose]
        while (fits := self._fits(counts)) is False:
            while (lack := self._lack(counts)).max() > 0:
                if not self._add_best(counts, lack):
                    return False
        return bool(fits)

    def _add_best(self, counts: Array, lack: Array) -> bool:
        """Buy what removes the most lack for its price, if the ceilings leave anything to buy."""
        offers, unmet = self._offers, lack > 0
        sizes, free = offers.sizes * self._grains, offers.room * ROUNDING - offers.added(counts)
        supply = self._weights[unmet][:, offers.links] * sizes / lack[unmet, np.newaxis]
        most = np.floor(free[offers.links] / sizes)
        gain = np.where(most >= 1, np.minimum(supply, 1).sum(axis=0), 0)
        best = int(np.argmax(gain / np.maximum(offers.prices * self._grains, 1e-300)))
        # A purchase covers up to half of the lack, because small modules are slow to buy singly.
        count = min(max(0.5 // (supply[:, best].max() or 1), 1), most[best])
        counts[best] += count * self._grains[best]
        return bool(gain[best] > 0)

    def _prune(self, counts: Array) -> None:
        """Drop the modules that a plan does not need, the dearest first."""
        offers = self._offers
        for offer in np.argsort(-offers.prices, kind="stable"):
            while offers.whole[offer] and counts[offer] >= 1:
                counts[offer] -= 1
                if self._lack(counts).max(initial=0) > 0 or not self._fits(counts, PRUNING_PASSES):
                    counts[offer] += 1
                    break
                self._keep_if_cheaper(counts)
