"""The paper's exact step under a height that is not linear, by root-finding.

The edge acts as if all δ edges of each end made the same change x as it does. By convexity that
bounds z from above, so the step never raises z. At a price ψ each commodity solves
h(Δᵢ − δᵢx) − h(Δⱼ + δⱼx) = ψ with x ≥ −f, and the edge finds the ψ that its new load causes.
"""

import math

import pdrsim
from pdrsim.agents.roots import MOST_STEPS, must_bisect, narrow
from pdrsim.support.arrays import Real

STRAGGLERS = 12  # Once at most one commodity in this many still searches, they finish one by one.
FINER = 0.03  # A commodity's search has this share of the tolerance of the price's search.
MOST_RISE = 16.0  # A trial price is at most this many times the last.


class ImbalanceVertex(pdrsim.Vertex):
    """The vertex tells its imbalance, so an edge can work out its height after any change."""

    told_imbalance: pdrsim.Row

    def step(self) -> None:
        for k in self.commodities:
            self.told_imbalance[k] = self.imbalance[k]


class KnowingHeights(pdrsim.Edge):
    spare: pdrsim.Scratch

    def find_drops(
        self, changes: pdrsim.Row, at_tail: pdrsim.Row, at_head: pdrsim.Row, drops: pdrsim.Row
    ) -> None:
        """The drop in height that each commodity would have after its change."""
        tail_degree, head_degree = float(self.tail.degree), float(self.head.degree)
        for k in self.commodities:
            change = changes[k]
            drops[k] = at_tail[k] - tail_degree * change
            self.spare[k] = at_head[k] + head_degree * change
        self.tail.to_heights(drops)
        self.head.to_heights(self.spare)
        for k in self.commodities:
            drops[k] -= self.spare[k]


class RootFindingEdge(KnowingHeights):
    """All commodities search together, so each number of a search has a row."""

    start: pdrsim.Scratch  # The flow from which the change is made.
    at_tail: pdrsim.Scratch  # The imbalances of the ends.
    at_head: pdrsim.Scratch
    trial: pdrsim.Scratch  # A change, and the drop after it.
    drop: pdrsim.Scratch
    first_drop: pdrsim.Scratch  # The drop at the smallest change that leaves no negative flow.
    low: pdrsim.Scratch  # The right change lies between these two.
    high: pdrsim.Scratch
    last: pdrsim.Scratch
    last_gap: pdrsim.Scratch

    def step(self) -> None:
        self.level_ends(self.tail.told_imbalance, self.head.told_imbalance)

    @property
    def tolerance(self) -> Real:
        """A search ends at this share of its first error."""
        return 1e-3 if self.epsilon > 1e-10 else 1e-13

    def level_ends(self, at_tail: pdrsim.Row, at_head: pdrsim.Row) -> None:
        """Change the flow, given the imbalances of the ends."""
        for k in self.commodities:
            self.start[k], self.at_tail[k], self.at_head[k] = self.flow[k], at_tail[k], at_head[k]
        self.guess_changes()
        price, load = 0.0, self.load_at(0.0, self.tolerance)
        if load > self.room:
            price = self.clearing_price(load, self.room)
        for k in self.commodities:
            self.flow[k] = self.start[k] + self.trial[k]
        self.share_capacity(price=price)

    def imbalances_per_edge(self, k: int) -> tuple[Real, Real]:
        """Δ / δ at both ends, written so that the divisions move out of a loop."""
        per_tail, per_head = 1.0 / float(self.tail.degree), 1.0 / float(self.head.degree)
        return self.at_tail[k] * per_tail, self.at_head[k] * per_head

    def guess_changes(self) -> None:
        """Start from the linear model's step, which is exact at no price for any h(Δ / δ)."""
        for k in self.commodities:  # `drop` is free until the search, and holds the least changes.
            (tail, head), floor = self.imbalances_per_edge(k), -self.start[k]
            self.drop[k], self.trial[k] = max(floor, 0.0), max(0.5 * (tail - head), floor)
        self.find_drops(self.drop, self.at_tail, self.at_head, self.first_drop)

    def load_at(self, price: Real, tolerance: Real) -> Real:
        """Find every commodity's change at this price, and return the load that results."""
        for k in self.commodities:
            self.open_search(k, price)
        # The count is a float because a 64-bit integer would halve the values in each SIMD vector.
        steps, searching = 0, float(len(self.flow))
        while int(searching) * STRAGGLERS > len(self.flow) and steps < MOST_STEPS:
            searching, bisect = 0.0, must_bisect(steps)
            self.find_drops(self.trial, self.at_tail, self.at_head, self.drop)
            for k in self.commodities:
                searching += 1.0 if self.search(k, price, bisect, tolerance) else 0.0
            steps += 1
        if searching > 0.0:
            for k in self.commodities:
                self.finish_search(k, price, steps, tolerance)
        load = 0.0
        for k in self.commodities:
            load += self.start[k] + self.trial[k]
        return load

    def open_search(self, k: int, price: Real) -> None:
        (tail, head), floor = self.imbalances_per_edge(k), -self.start[k]
        origin, gap = max(floor, 0.0), self.first_drop[k] - price
        # Past the ceiling the tail's height is not positive, and the head's is not negative.
        ceiling = max(tail, -head)
        # The bracket reaches below the floor, so that a search can land on the floor itself.
        low = origin if gap > 0.0 else floor - (origin - floor)
        high = max(ceiling, origin) if gap > 0.0 else origin
        self.low[k], self.high[k], self.last[k], self.last_gap[k] = low, high, origin, gap
        self.trial[k] = min(max(self.trial[k], low), high)

    def search(self, k: int, price: Real, bisect: bool, tolerance: Real) -> bool:
        """Take one step, given the drop at the trial. Return whether another is needed."""
        trial, floor, (tail, head) = self.trial[k], -self.start[k], self.imbalances_per_edge(k)
        low, high = self.low[k], self.high[k]
        gap, first_gap, closed = self.drop[k] - price, self.first_drop[k] - price, low >= high
        low, high, following = narrow(low, high, trial, gap, self.last[k], self.last_gap[k], bisect)
        blur = abs(floor) + abs(tail) + abs(head)
        found = closed | (abs(gap) <= tolerance * abs(first_gap)) | (high <= floor)
        found |= high - low <= self.epsilon * (blur + abs(trial))
        self.trial[k] = max(trial if found else following, floor)
        self.low[k], self.high[k] = high if found else low, high
        self.last[k], self.last_gap[k] = trial, gap
        return not found

    def finish_search(self, k: int, price: Real, steps: int, tolerance: Real) -> None:
        tail, head = self.tail, self.head
        while self.low[k] < self.high[k] and steps < MOST_STEPS:
            at_tail = tail.height_at(self.at_tail[k] - float(tail.degree) * self.trial[k])
            at_head = head.height_at(self.at_head[k] + float(head.degree) * self.trial[k])
            self.drop[k] = at_tail - at_head
            self.search(k, price, must_bisect(steps), tolerance)
            steps += 1

    def price_gap(self, overload: Real, price: Real) -> Real:
        """Return a gap that is positive while the price is too low.

        The congestion is mirrored below capacity, so that the search meets no kink at 0.
        """
        if self.hard:
            return overload
        if overload == 0.0:
            return -price
        mirrored = self.congestion_at(abs(overload))
        return (mirrored if overload > 0.0 else -mirrored) - price

    def clearing_price(self, free_load: Real, capacity: Real) -> Real:
        """The price at which the edge's load and its congestion agree."""
        steepest = 0.0
        for k in self.commodities:
            steepest = max(steepest, self.first_drop[k])
        price = self.congestion if self.congestion > 0.0 else 0.5 * steepest
        if not price > 0.0:
            price = self.tail.height_at(free_load - capacity)

        low, high, first_gap = 0.0, math.inf, 0.0
        last, last_gap = 0.0, self.price_gap(free_load - capacity, 0.0)
        finer = max(self.tolerance * FINER, self.epsilon)
        for attempt in range(MOST_STEPS):
            gap = self.price_gap(self.load_at(price, finer) - capacity, price)
            first_gap = abs(gap) if attempt == 0 else first_gap
            size = capacity if self.hard else price
            low, high, trial = narrow(low, high, price, gap, last, last_gap, must_bisect(attempt))
            if abs(gap) <= max(self.tolerance * min(first_gap, size), self.epsilon * size):
                break
            if high - low <= 4.0 * self.epsilon * price:
                break
            last, last_gap, price = price, gap, min(trial, MOST_RISE * price)
        return price


rule = pdrsim.Rule(vertex=ImbalanceVertex, edge=RootFindingEdge, steps_at_events=True)
