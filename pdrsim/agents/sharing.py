"""How an edge shares its capacity, whatever its rule: it takes one level off every commodity.

Under hard capacity the level makes the load fit. Otherwise the level's price, which is the level
times a stiffness, is the congestion at the load that it leaves.
"""

import math
from typing import Any, ClassVar

from pdrsim.agents.agent import INDEX, ROW, WORKER, given
from pdrsim.agents.roots import MOST_STEPS, must_bisect, narrow
from pdrsim.agents.stepping import EngineView
from pdrsim.compiler.lanes import afresh, barrier, is_first_lane, my_share, total
from pdrsim.compiler.views import BOOL, INT, REAL, Commodities, Number, NumberRow, Setting, Viewer
from pdrsim.support.arrays import Array, Real

UNBOUNDED = math.inf
# The load forth, the load back, and a sum of 0 × each flow, which is NaN unless all are finite.
Loads = tuple[Real, Real, Real]


class LinkView(EngineView):
    """An edge or, under a rule of pdrsim.Link, an edge and its opposite with one signed flow."""

    two_way: ClassVar[bool] = False

    flow = Commodities(ROW, writable=True)
    energy = Number(INDEX, key="edge.energy", writable=True)  # The edge's term in z.
    has_shared = Number(WORKER, INT, writable=True)
    _tail, _head, _sharing = given("tail", INT), given("head", INT), Viewer("sharing")

    @property
    def directions(self) -> int:
        return 2 if self.two_way else 1

    def direction(self, direction: int) -> Any:
        """The Sharing of the link's own edge for 0, and of the opposite one for 1."""
        return self._sharing(self._worker, self._index + direction, self._row)


class Sharing(LinkView):
    """How one edge shares its capacity, and what it reports."""

    distrusts_step: ClassVar[bool] = False  # A user's step may leave any flow, or not share at all.

    capacity, closed = given("capacity"), given("closed", BOOL)
    load = Number(INDEX, writable=True)
    congestion = Number(INDEX, writable=True)  # Hard capacity keeps the pipe pressure here.
    vote = Number(INDEX, key="edge.vote", writable=True)  # The edge's vote on a restart.
    to_reset = Number(INDEX, BOOL, "edge.to_reset", stored=REAL)

    hard, takes_a_level = Setting(BOOL), Setting(BOOL)
    levels_to_fit = Setting(BOOL)  # The level makes the load fit, even if capacity is not hard.
    # Load − capacity may be rounding noise in float32, so a link's level gives its congestion.
    prices_by_level = Setting(BOOL)
    # The congestion is that of a recording, which has more commodities.
    congestion_is_given = Setting(BOOL)
    safe_share = Setting()  # Rounding cannot push this share of a hard capacity over the top.

    _gains, _congestion_function = NumberRow(None), Viewer("congestion")

    @property
    def congestion_function(self) -> Any:
        return self._congestion_function(self._worker, self._index)

    @property
    def sign(self) -> Real:
        """The sign is −1 for an edge that runs against its link's flow, and otherwise 1."""
        return -1.0 if self.two_way and self._index % 2 else 1.0

    @property
    def stiffness(self) -> Real:
        return self._gains[self._tail] + self._gains[self._head]

    def size(self, k: int) -> Real:
        """The commodity's relative size. Sharing takes level × size off its flow."""
        return 1.0

    def above(self, value: Real, level: Real) -> Real:
        """Return max(0, value − level), or 0 if that is negligible."""
        rest = value - level
        return rest if rest > self.negligible else 0.0

    # Counting the flow that a step wants.

    def no_loads(self) -> Loads:
        return 0.0, 0.0, 0.0

    def count(self, flow: Array, loads: Loads, k: int) -> Loads:
        """Drop a flow that is negligible or has no open edge, and add the rest to its load."""
        (forth_load, back_load, invalid), wanted = loads, flow[k]
        if self.two_way:  # A flow that is not finite makes one of the two loads so too.
            least_forth = UNBOUNDED if self.closed else self.negligible
            least_back = UNBOUNDED if self.direction(1).closed else self.negligible
            forth = 0.0 if wanted <= least_forth else wanted
            back = -wanted if -wanted > least_back else 0.0
            flow[k] = forth - back
            return forth_load + forth, back_load + back, invalid
        if self.distrusts_step:
            invalid += 0.0 * wanted
        # Without the maximum, the loop gets masked stores, which are slow.
        flow[k] = forth = self.above(max(wanted, 0.0), 0.0)
        return forth_load + forth, back_load, invalid

    def invalid(self, loads: Loads) -> Real:
        """Return NaN if a flow that was counted is not finite, and otherwise 0."""
        return loads[2] + 0.0 * (loads[0] + loads[1])

    def count_all(self) -> Loads:
        flow, loads = self.flow, self.no_loads()
        for k in self._own_commodities:
            loads = self.count(flow, loads, k)
        return loads

    # Taking the level.

    def share(
        self, loads: Loads, stiffness: Real, usable: Real, usable_back: Real, price: Real
    ) -> bool:
        """Edge.share_capacity explains the arguments."""
        own_stiffness = self.stiffness if stiffness is None else float(stiffness)
        invalid = total(self.invalid(loads)) if self.distrusts_step else 0.0
        has_level = afresh(self).share_one_way(loads[0], own_stiffness, usable, price)
        if self.two_way:
            back = afresh(self).direction(1)
            has_level |= back.share_one_way(loads[1], own_stiffness, usable_back, price)
        if self.distrusts_step and is_first_lane():
            self.energy, self.has_shared = self.energy + invalid, 1  # NaN halts the run.
        barrier()  # The step may go on to read what was reported.
        return has_level

    def share_one_way(self, own_load: Real, stiffness: Real, usable: Real, price: Real) -> bool:
        """`own_load` is this lane's part of the load."""
        load = total(own_load)
        if price is not None:
            self.report_load(self.keep_within(self.flow, load, self.capacity), float(price))
            return False
        load, own_price = self.take_level(load, self.room(min(float(usable), 1.0)), stiffness)
        self.report_load(load, own_price)
        return own_price > 0.0

    def count_again(self) -> None:
        """Report a flow that a step may have changed since it shared the capacity."""
        loads = self.count_all()
        totals, invalid = (total(loads[0]), total(loads[1])), total(self.invalid(loads))
        # The energy may already hold a NaN from sharing, which must be kept.
        invalid += 0.0 * self.energy if is_first_lane() else 0.0
        for direction in range(self.directions):
            edge = self.direction(direction)
            load = edge.keep_within(self.flow, totals[direction], edge.capacity)
            if is_first_lane():
                edge.report_load(load, edge.congestion)
        if is_first_lane():
            self.energy += invalid

    def room(self, usable: Real) -> Real:
        return usable * self.capacity

    def take_level(self, load: Real, capacity: Real, stiffness: Real) -> tuple[Real, Real]:
        """Lower an overload. Return the new load and its price, which is level × stiffness."""
        is_overloaded = load > capacity * self.safe_share and self.takes_a_level
        if not (is_overloaded or self.congestion_is_given):
            return load, 0.0
        level = self.congestion / stiffness
        if not self.congestion_is_given:
            level = self.water_level(self.flow, capacity, stiffness, level)
        elif not level > 0.0:
            barrier()  # All lanes have read the congestion, which the first one reports anew.
            return load, 0.0
        return self.lower(self.flow, level, capacity), level * stiffness

    def fit(self, row: Array) -> Real:
        if not self.hard:
            return 0.0
        level = self.water_level(row, self.capacity, 1.0, 0.0)
        self.lower(row, level, self.capacity)
        return level

    def water_level(self, flow: Array, capacity: Real, stiffness: Real, guess: Real) -> Real:
        """Work out the level from the commodities above it, until those stay the same.

        From any guess, the first step lands at or below the answer. The level then only rises, and
        the commodities above it grow fewer, so the search ends when their size stops falling.
        """
        level, last_size, is_guess, sign = guess, UNBOUNDED, guess > 0.0, self.sign
        while True:
            flow_above = size_above = 0.0
            for k in my_share(len(flow)):
                value, size = sign * flow[k], self.size(k)
                flow_above += value if value > level * size else 0.0
                size_above += size if value > level * size else 0.0
            flow_above, size_above = total(flow_above), total(size_above)
            if not is_guess and not 0.0 < size_above < last_size:
                return level
            before, excess = level, flow_above - capacity * self.safe_share
            level = self.level_for(excess, size_above, stiffness, level) if excess > 0.0 else 0.0
            if level >= before or not is_guess:  # A guess that was too high sets no limit.
                last_size = size_above
            is_guess = False

    def level_for(self, excess: Real, sizes: Real, stiffness: Real, guess: Real) -> Real:
        """Solve stiffness × level = congestion(excess − sizes × level), or make the load fit."""
        if self.levels_to_fit:
            return excess / sizes
        return self.congestion_function.balanced_level(excess, sizes, stiffness)

    def lower(self, flow: Array, level: Real, capacity: Real) -> Real:
        """Take the level off each commodity that runs this edge's way, and return the load."""
        load, sign = 0.0, self.sign
        for k in my_share(len(flow)):
            value = sign * flow[k]
            rest = self.above(value, level * self.size(k))
            flow[k] = sign * (rest + min(value, 0.0)) if self.two_way else rest
            load += rest
        return self.keep_within(flow, total(load), capacity)

    def keep_within(self, flow: Array, load: Real, capacity: Real) -> Real:
        """Take off whatever rounding has left above a hard capacity, and return the load."""
        if not (self.hard and load > capacity * (0.5 + 0.5 * self.safe_share)):
            return load
        share, sign = capacity * self.safe_share / load, self.sign
        for k in my_share(len(flow)):
            flow[k] *= share if sign * flow[k] > 0.0 else 1.0
        return capacity * self.safe_share

    # Reporting.

    def report_load(self, load: Real, price: Real) -> None:
        if not (self.hard or self.prices_by_level):
            price = self.congestion_at_load(load)
        self.report(load, price)

    def congestion_at_load(self, load: Real) -> Real:
        overload = load - self.capacity
        return self.congestion_function.at(overload) if overload > 0.0 and not self.hard else 0.0

    def report(self, load: Real, congestion: Real) -> None:
        if is_first_lane():
            self.load, self.congestion, self.energy = load, congestion, self.energy_at(load)

    def energy_at(self, load: Real) -> Real:
        """Return the edge's term in z, divided by a typical flow to keep it in range."""
        overload = load - self.capacity
        if self.hard or not overload > 0.0:
            return 0.0
        return overload * self.per_unit * self.congestion_function.mean(overload)


class TollSharing(Sharing):
    """Under the goals with costs, a commodity's step and its level both go by its size."""

    sizes = NumberRow(None)

    def size(self, k: int) -> Real:
        return self.sizes[k]

    def level_for(self, excess: Real, sizes: Real, stiffness: Real, guess: Real) -> Real:
        return excess / sizes


class DelaySharing(TollSharing):
    """Under an equilibrium, an edge charges its delay. All of its load is excess, and none fits."""

    _delay_function = Viewer("delay")

    def room(self, usable: Real) -> Real:
        return 0.0

    def keep_within(self, flow: Array, load: Real, capacity: Real) -> Real:
        return load

    def level_for(self, excess: Real, sizes: Real, stiffness: Real, guess: Real) -> Real:
        """The level whose price is the rise in delay at the load that it leaves."""
        delay = self._delay_function(self._worker, self._index)
        empty, low, high = delay.at(0.0), 0.0, excess / sizes
        level, last, last_gap = min(guess, high), high, -high
        for attempt in range(MOST_STEPS):
            gap = (delay.at(excess - sizes * level) - empty) / stiffness - level
            low, high, trial = narrow(low, high, level, gap, last, last_gap, must_bisect(attempt))
            if min(abs(gap), high - low) <= 4.0 * self.epsilon * excess / sizes:
                break
            last, last_gap, level = level, gap, trial
        return level
