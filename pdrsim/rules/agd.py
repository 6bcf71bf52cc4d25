"""Adaptive gradient descent (Algorithm 3): each edge steps along φ at a rate of its own.

An edge takes the step only if its bound on z falls. A refusal shrinks the rate, and every few
rounds all rates grow.
"""

import math
from dataclasses import replace

import pdrsim
from pdrsim.rules.any_height import ImbalanceVertex, KnowingHeights
from pdrsim.support.arrays import Real

GAUSS_OFFSET = math.sqrt(0.15)  # Gauss's outer two points lie this far from the middle of [0, 1].


class GradientEdge(pdrsim.Edge):
    prepares_drops = False
    rate: float = pdrsim.state(pdrsim.parameter(0.25, above=0), lasts=True)
    min_rate: float = pdrsim.parameter(above=0)
    max_rate: float = pdrsim.parameter(0.5, above=0)
    growth: float = pdrsim.parameter(2.0, least=1)
    shrink: float = pdrsim.parameter(0.5, above=0, most=1)
    period: int = pdrsim.parameter(10, least=1, most=1e7)
    proposal: pdrsim.Scratch

    def step(self) -> None:
        """Each branch shares the capacity itself, so that its loop also adds up the load."""
        is_taken, pressure = self.propose()
        if is_taken:
            for k in self.commodities:
                self.flow[k] = self.proposal[k]
            self.share_capacity(price=pressure)
        else:
            self.share_capacity(price=pressure)

    def propose(self) -> tuple[bool, Real]:
        """Fill `proposal` and adapt the rate. Return whether to take it, and the pipe pressure."""
        flow, proposal, rate = self.flow, self.proposal, self.rate
        congestion, per_unit = 0.0 if self.hard else self.congestion, 1.0 / self.flow_unit
        load = gain = level = 0.0
        if self.hard or self.prepares_drops:
            self.prepare_drops(flow)
            for k in self.commodities:
                proposal[k] = self.wanted(k, rate, congestion)
            level = self.fit_capacity(proposal)
            self.prepare_drops(proposal)
            for k in self.commodities:
                gain += self.gain_from(k, proposal[k] - flow[k], per_unit)
                load += proposal[k]
        else:  # Nothing comes between the two loops, so one pass is quicker.
            for k in self.commodities:
                new = self.wanted(k, rate, congestion)
                gain += self.gain_from(k, new - flow[k], per_unit)
                load += new
                proposal[k] = new
        is_taken = gain + self.penalty(self.load, per_unit) - self.penalty(load, per_unit) >= 0.0
        self.adapt(rate, is_taken)
        return is_taken, level / rate

    def wanted(self, k: int, rate: Real, congestion: Real) -> Real:
        wanted = self.flow[k] + rate * (self.mean_drop(k, 0.0) - congestion)
        return wanted if wanted > self.negligible else 0.0

    def prepare_drops(self, new: pdrsim.Row) -> None:
        """Get `mean_drop` ready for the changes to a new flow. A linear height needs nothing."""

    def mean_drop(self, k: int, change: Real) -> Real:
        """The mean drop in height while every edge of both ends makes the same change."""
        return self.tail.height[k] - self.head.height[k] - 0.5 * self.stiffness * change

    def gain_from(self, k: int, change: Real, per_unit: Real) -> Real:
        """What the change takes off the bound on the two ends' terms in z."""
        return change * per_unit * self.mean_drop(k, change)

    def penalty(self, load: Real, per_unit: Real) -> Real:
        """The edge's term in z at this load, in units that keep it in range."""
        overload = load - self.capacity
        if self.hard or not overload > 0.0:
            return 0.0
        return overload * per_unit * self.mean_congestion(overload)

    def adapt(self, rate: Real, is_taken: bool) -> None:
        if self.round > 1 and (self.round - 1) % self.period == 0:
            rate *= self.growth
        if not is_taken:
            rate *= self.shrink
        self.rate = min(max(rate, self.min_rate), self.max_rate)


class QuadratureEdge(GradientEdge, KnowingHeights):
    """Under any other height, the mean drop comes from the drops at three points of the way."""

    prepares_drops = True
    changes: pdrsim.Scratch
    early: pdrsim.Scratch
    middle: pdrsim.Scratch
    late: pdrsim.Scratch

    def prepare_drops(self, new: pdrsim.Row) -> None:
        point = -1.0
        for drops in (self.early, self.middle, self.late):
            for k in self.commodities:
                self.changes[k] = (new[k] - self.flow[k]) * (0.5 + point * GAUSS_OFFSET)
            self.find_drops(self.changes, self.tail.told_imbalance, self.head.told_imbalance, drops)
            point += 1.0

    def mean_drop(self, k: int, change: Real) -> Real:
        middle = self.middle[k]
        return middle + 5 / 18 * ((self.early[k] - middle) + (self.late[k] - middle))


def defaults(values: dict, run: pdrsim.Conditions) -> dict:
    """Default `min_rate` to 1 / commodities, or less if an edge could always refuse that."""
    steepest = min(max(run.largest_gain, 1.0), 1e24)
    floor = values.get("min_rate", 1 / (max(run.commodities, 1) * steepest))
    return values | {"min_rate": min(floor, values["max_rate"])}


rule = pdrsim.Rule(edge=GradientEdge, defaults=defaults, steps_at_events=True)
any_height = replace(rule, vertex=ImbalanceVertex, edge=QuadratureEdge)
