"""Wave's agents for the goals that seek a least or a greatest total.

H is a potential in units of cost or value, and a weight τ turns that into flow. Origins differ
greatly in size, so each commodity's τ is a global weight times its size.

    vertex   H ← H + (Δ + e(Δ − Δ_before)) / (d·τ) − (H − H̄)·pull / n
    link     x ← x + s·τ(Hᵢ − Hⱼ), moved towards 0 by s·τ × each direction's price

The price is the cost plus the least toll that fits the capacity, or the delay at the new load. A
leak towards 0, as under the goal fit, would leave flow unconserved at rest. So H is drawn towards
H̄, its own mean over the last part of the n rounds so far, which damps the waves just as well.

To carry the most, edges cost nothing. An origin holds its potential at 0, and a target goes short
of as much as it takes to keep its potential from falling below minus its demand's value.
"""

from typing import Any

from pdrsim.agents.agent import Row
from pdrsim.agents.clock import from_clock
from pdrsim.agents.lanes import barrier, my_share
from pdrsim.agents.roots import MOST_STEPS, must_bisect, narrow
from pdrsim.compiler.views import Numbers, Setting, Viewer
from pdrsim.rules.wave.link import Link, WaveVertex
from pdrsim.support.precision import Real, reciprocal

# These are from seeded random problems and the benchmarks' networks. The rounds change little
# within a third either way. A vertex's age is the rounds since a restart, plus SETTLING.
FORGETTING, SETTLING = 10.0, 30.0  # In each round H̄ moves FORGETTING / age of the way to H.
# An edge leaves at most MOST_HEADROOM of its capacity free. That share halves in HEADROOM_ROUNDS.
MOST_HEADROOM, HEADROOM_ROUNDS = 0.02, 200.0


class PotentialVertex(WaveVertex):
    potential: Row
    lead: Row  # It is H − H̄.
    tells = ("potential",)
    lasting = ("potential", "last_imbalance")  # Most potentials are still right after an event.

    sizes = Numbers(None)  # Each commodity's total demand, divided by the mean.
    pull = Setting(key="rule.pull")

    def step(self) -> None:
        self.move_potential()

    @property
    def share(self) -> Real:
        """What a unit of imbalance adds to the potential of a commodity of size 1."""
        return reciprocal(self.links * self.weight)

    def move_potential(self) -> None:
        potential, lead, before, share = self.potential, self.lead, self.last_imbalance, self.share
        per_age = reciprocal(self.streak + SETTLING)
        pull, kept = self.pull * per_age, 1.0 - FORGETTING * per_age
        for k in self.commodities:
            now = self.imbalance[k]
            change = share / self.sizes[k] * self.extrapolated(now, before[k]) - pull * lead[k]
            potential[k] += change
            before[k], lead[k] = now, kept * lead[k] + change


class ShortfallVertex(PotentialVertex):
    """The vertex decides how much of each of its own demands goes short."""

    worth = Numbers(None)  # The value of a unit of each supply's demand, or ORIGIN.

    def step(self) -> None:
        self.move_potential()
        barrier()  # The lanes now share out the supplies, of which no two have the same commodity.
        first = self.supply_start[self._index]
        for place in my_share(self.supply_start[self._index + 1] - first):
            k, worth = self.supply_commodity[first + place], self.worth[first + place]
            if_all_is_short = -self.supply[first + place] * self.share / self.sizes[k]
            if worth < 0.0:
                change = -self.potential[k]
            elif if_all_is_short > 0.0:  # The vertex is the demand's target.
                change = min(max(-worth - self.potential[k], 0.0), if_all_is_short)
            else:  # The vertex is the source, and commodities go by destination.
                change = max(min(worth - self.potential[k], 0.0), if_all_is_short)
            self.potential[k] += change
            self.lead[k] += change


class TollLink(Link):
    """Each direction charges its cost, and the least toll at which its load fits."""

    squared_gradient: float
    keeps_gradient = True

    sizes = Numbers(None)
    headroom_factor = from_clock("headroom")  # It is a share of MOST_HEADROOM.

    def step(self) -> None:
        reach, costs = self.step_size * self.weight, (self.base_cost, self.direction(1).base_cost)
        loads = self.push_flow(reach, self.tail.potential, self.head.potential, costs)
        # Aiming a little below capacity leaves room for the last of the traffic. That fades.
        usable = 1.0 - MOST_HEADROOM * self.headroom_factor / (1.0 + self.streak / HEADROOM_ROUNDS)
        self.share_both_ways(loads, (usable, usable), 1.0 / reach)

    @property
    def base_cost(self) -> Real:
        return self.cost

    def size(self, k: int) -> Real:
        return self.sizes[k]

    def level_for(self, excess: Real, sizes: Real, stiffness: Real, guess: Real) -> Real:
        return excess / sizes


class FreeLink(TollLink):
    @property
    def base_cost(self) -> Real:
        return 0.0


class DelayLink(TollLink):
    """Each direction charges its delay. All of its load counts as excess, and none has to fit."""

    _delay_function = Viewer("delay")

    @property
    def delay(self) -> Any:
        return self._delay_function(self._worker, self._index)

    @property
    def base_cost(self) -> Real:
        return self.delay.at(0.0)

    def room(self, usable: Real) -> Real:
        return 0.0

    def keep_within(self, flow: Row, load: Real, capacity: Real) -> Real:
        return load

    def level_for(self, excess: Real, sizes: Real, stiffness: Real, guess: Real) -> Real:
        """The level whose price is the rise in delay at the load that it leaves."""
        empty, low, high = self.base_cost, 0.0, excess / sizes
        level, last, last_gap = min(guess, high), high, -high
        for attempt in range(MOST_STEPS):
            gap = (self.delay.at(excess - sizes * level) - empty) / stiffness - level
            low, high, trial = narrow(low, high, level, gap, last, last_gap, must_bisect(attempt))
            if min(abs(gap), high - low) <= 4.0 * self.epsilon * excess / sizes:
                break
            last, last_gap, level = level, gap, trial
        return level
