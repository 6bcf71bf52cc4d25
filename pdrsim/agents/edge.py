"""What every edge can do, whatever its rule: hear its ends, share its capacity, and report.

Capacity is shared by taking one level off the flow of every commodity. Under hard capacity the
level makes the load fit. Otherwise its price is the congestion at the load that it leaves.
"""

import math
from typing import Any, ClassVar

from pdrsim.agents.agent import INDEX, Edge, End, given
from pdrsim.agents.built_in import BuiltIn
from pdrsim.agents.clock import from_clock
from pdrsim.agents.lanes import barrier, is_first_lane, total
from pdrsim.agents.messages import HEAD, TAIL
from pdrsim.agents.receiving import MessageReceiver
from pdrsim.agents.roots import MOST_STEPS, must_bisect, narrow
from pdrsim.compiler.views import BOOL, INT, REAL, Number, Setting, View, Viewer
from pdrsim.support.arrays import Array
from pdrsim.support.precision import Real

UNBOUNDED = math.inf


class BuiltInEnd(BuiltIn, End):
    degree, gain = given("height.size"), given("height.gain")


class BuiltInEdge(BuiltIn, MessageReceiver, Edge):
    # One agent, a link, may stand for two opposite edges. It then has one flow with a sign.
    two_way: ClassVar[bool] = False
    # The state of this name trades places with the flow as each round begins.
    alternating: ClassVar[str] = ""

    closed = given("closed", BOOL)  # It has failed, or it could never carry anything.
    load = Number(INDEX, writable=True)
    congestion = Number(INDEX, writable=True)  # Under hard capacity it is the pipe pressure.
    hard = Setting(BOOL)
    levels_to_fit = Setting(BOOL)  # The level makes the load fit, even if capacity is not hard.
    congestion_is_given = Setting(BOOL)  # It is that of a recording, which has more commodities.
    safe_share = Setting()  # Rounding cannot push this share of a hard capacity over the top.
    # The edge reports its term in z, and its vote on a restart.
    energy = Number(INDEX, key="edge.energy", writable=True)
    vote = Number(INDEX, key="edge.vote", writable=True)

    to_reset = Number(INDEX, BOOL, "edge.to_reset", stored=REAL)

    _congestion_function, _edge = Viewer("congestion"), Viewer("edge")

    @property
    def congestion_function(self) -> Any:
        return self._congestion_function(self._worker, self._index)

    @property
    def directions(self) -> int:
        return 2 if self.two_way else 1

    def direction(self, direction: int) -> Any:
        """The link's own edge for 0, and the opposite one for 1."""
        return self._edge(self._worker, self._index + direction, self._row)

    @property
    def sign(self) -> Real:
        """The sign is −1 for an edge that runs against its link's flow, and otherwise 1."""
        return -1.0 if self.two_way and self._index % 2 else 1.0

    @property
    def stiffness(self) -> Real:
        """How much the drop in height falls when the edge moves a unit. In the paper it is 2."""
        return self.tail.gain + self.head.gain

    def size(self, k: int) -> Real:
        """The commodity's relative size. Sharing takes level × size off its flow."""
        return 1.0

    def latest_messages(self) -> tuple[Array, Array]:
        """Return the whole messages of the tail and the head, assuming perfect delivery."""
        return self._at(self._tail_index).message, self._at(self._head_index).message

    # Taking part in a round.

    def takes_part(self) -> bool:
        """A link acts unless it is asleep or closed."""
        if not self.perfect_messages and not self.is_awake():
            return False
        return not (self.closed and self.direction(self.directions - 1).closed)

    def stand_still(self) -> None:
        """Keep the flow. The link still reports, because a stored frame holds no reports."""
        self.keep_flow()
        for direction in range(self.directions if is_first_lane() else 0):
            edge = self.direction(direction)
            edge.report(edge.load, edge.congestion)
            edge.vote = 0.0

    def keep_flow(self) -> None:
        """An edge whose flow alternates must copy it, in a round in which it does not step."""

    def reset(self) -> None:
        """Adopt a new flow or capacity. Drop all flow if closed, or a hard edge's overload."""
        for direction in range(self.directions):
            edge = self.direction(direction)
            if edge.to_reset:
                load = edge.lower(edge.flow, UNBOUNDED if edge.closed else 0.0, edge.capacity)
                edge.report_load(load, 0.0)
                if is_first_lane():
                    edge.vote = 0.0

    # Sharing the capacity.

    def share_capacity(self) -> None:
        """Drop any negative flow, take the level off the rest, and report the new load."""
        load = 0.0
        for k in self.commodities:
            self.flow[k] = flow = self.positive(self.flow[k])
            load += flow
        load, pressure = self.take_level(total(load), self.capacity, self.stiffness)
        self.report_load(load, pressure)

    def take_level(self, load: Real, capacity: Real, stiffness: Real) -> tuple[Real, Real]:
        """Lower an overload. Return the new load and its price, which is level × stiffness."""
        if not (self.congestion_is_given or load > capacity * self.safe_share):
            return load, 0.0
        level = self.congestion / stiffness
        if not self.congestion_is_given:
            level = self.water_level(self.flow, capacity, stiffness, level)
        elif not level > 0.0:
            barrier()  # All lanes have read the congestion, which the first one reports anew.
            return load, 0.0
        return self.lower(self.flow, level, capacity), level * stiffness

    def water_level(self, flow: Array, capacity: Real, stiffness: Real, guess: Real) -> Real:
        """Work out the level from the commodities above it, until those stay the same.

        From any guess, the first step lands at or below the answer. The level then only rises, and
        the commodities above it grow fewer, so the search ends when their size stops falling.
        """
        level, last_size, is_guess, sign = guess, UNBOUNDED, guess > 0.0, self.sign
        while True:
            flow_above = size_above = 0.0
            for k in self.commodities:
                value, size = sign * flow[k], self.size(k)
                flow_above += value if value > level * size else 0.0
                size_above += size if value > level * size else 0.0
            flow_above, size_above = total(flow_above), total(size_above)
            if not is_guess and (size_above >= last_size or size_above == 0.0):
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
        return self.balanced_level(excess, sizes, stiffness)

    def balanced_level(self, excess: Real, sizes: Real, stiffness: Real) -> Real:
        """Solve for the level under a linear congestion. The paper has (Σc − u) / (p + 2)."""
        return excess / (sizes + stiffness / self.congestion_function.at(1.0))

    def lower(self, flow: Array, level: Real, capacity: Real) -> Real:
        """Take the level off each commodity that runs this edge's way, and return the load."""
        load, sign = 0.0, self.sign
        for k in self.commodities:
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
        for k in self.commodities:
            flow[k] *= share if sign * flow[k] > 0.0 else 1.0
        return capacity * self.safe_share

    # Reporting.

    def report_load(self, load: Real, pressure: Real) -> None:
        """Report the congestion at this load, or the pressure if capacity is hard."""
        overload = load - self.capacity
        if not self.hard:
            pressure = self.congestion_function.at(overload) if overload > 0.0 else 0.0
        self.report(load, pressure)

    def report(self, load: Real, congestion: Real) -> None:
        if is_first_lane():
            self.load, self.congestion, self.energy = load, congestion, self.energy_at(load)

    def energy_at(self, load: Real) -> Real:
        """Return the edge's term in z, divided by a typical flow to keep it in range."""
        overload = load - self.capacity
        if self.hard or not overload > 0.0:
            return 0.0
        return overload * self.per_unit * self.congestion_function.mean(overload)


class UnderAnyCongestion(BuiltInEdge):
    """This mixin finds the level by a search, for a congestion that is not linear."""

    def balanced_level(self, excess: Real, sizes: Real, stiffness: Real) -> Real:
        low, high = 0.0, excess
        last, last_gap = 0.0, stiffness * excess / sizes
        overload = excess / (1.0 + sizes / stiffness)
        for step in range(MOST_STEPS):
            pull = stiffness * (excess - overload) / sizes
            gap = pull - self.congestion_function.at(overload)
            low, high, trial = narrow(low, high, overload, gap, last, last_gap, must_bisect(step))
            if abs(gap) <= self.epsilon * pull or high - low <= self.epsilon * excess:
                break
            last, last_gap, overload = overload, gap, trial
        return (excess - overload) / sizes


class Edges(View):
    """All the link agents of this process."""

    count, halted = Setting(INT, "link_rows"), from_clock("halted", BOOL)
    _edge = Viewer("edge")

    def at(self, worker: int, link: int) -> BuiltInEdge:
        """A link, with the messages that it goes by in this round."""
        edge = self.without_messages(worker, link)
        tail, head = edge._tail_index, edge._head_index
        return self._edge(
            worker, edge._index, link, edge.row_of(TAIL, tail), edge.row_of(HEAD, head)
        )

    def without_messages(self, worker: int, link: int) -> BuiltInEdge:
        return self._edge(worker, link * self._edge().directions, link)
