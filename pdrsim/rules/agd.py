"""Adaptive gradient descent (Algorithm 3): each edge steps along φ at a rate of its own.

It takes the step only if its bound on z falls. A refusal shrinks the rate, and every few rounds
all rates grow.
"""

import math

import numpy as np

from pdrsim.agents.agent import WORKER
from pdrsim.agents.declaration import Parameter, parameter, parameters_of
from pdrsim.agents.edge import BuiltInEdge
from pdrsim.agents.lanes import copy, is_first_lane, total
from pdrsim.compiler.views import Scratch
from pdrsim.rules.any_height import ImbalanceVertex, KnowingHeights
from pdrsim.rules.definition import FIT, Agents, Conditions, Definition, Explanation, Values
from pdrsim.rules.eso import HeightVertex
from pdrsim.support.arrays import Array
from pdrsim.support.precision import Real

GAUSS_OFFSET = math.sqrt(0.15)  # Gauss's outer two points lie this far from the middle of [0, 1].


class GradientEdge(BuiltInEdge):
    rate: float  # It starts at the rule's parameter of this name.
    lasting = ("rate",)
    min_rate: float = parameter(exclusive=(0,))
    max_rate: float = parameter(0.5, exclusive=(0,))
    growth: float = parameter(2, least=1)
    shrink: float = parameter(0.5, most=1, exclusive=(0,))
    period: int = parameter(10, least=1, most=1e7, whole=True)

    proposal = Scratch(WORKER)

    def step(self) -> None:
        taken, load, pressure = self.propose()
        if taken:
            copy(self.proposal, self.flow)
        self.report_load(load, pressure)

    def propose(self) -> tuple[bool, Real, Real]:
        """Fill `proposal` and adapt the rate. Return (accepted, load, pressure)."""
        flow, proposal, rate, old_load = self.flow, self.proposal, self.rate, self.load
        congestion, level = 0.0 if self.hard else self.congestion, 0.0
        self.prepare_drops(flow)
        for k in self.commodities:
            proposal[k] = self.above(flow[k] + rate * (self.mean_drop(k, 0.0) - congestion), 0.0)
        if self.hard:
            level = self.water_level(proposal, self.capacity, self.stiffness, 0.0)
            self.lower(proposal, level, self.capacity)

        load = gain = 0.0
        self.prepare_drops(proposal)
        for k in self.commodities:
            change = proposal[k] - flow[k]
            gain += change * self.per_unit * self.mean_drop(k, change)
            load += proposal[k]
        load, gain = total(load), total(gain)
        taken = gain + self.energy_at(old_load) - self.energy_at(load) >= 0.0
        self.adapt(rate, taken)
        return taken, load if taken else old_load, level / rate

    def adapt(self, rate: Real, taken: bool) -> None:
        if self.round > 1 and (self.round - 1) % self.period == 0:
            rate *= self.growth
        if not taken:
            rate *= self.shrink
        if is_first_lane():
            self.rate = min(max(rate, self.min_rate), self.max_rate)

    def prepare_drops(self, new: Array) -> None:
        """Get `mean_drop` ready for the changes to a new flow. A linear height needs nothing."""

    def mean_drop(self, k: int, change: Real) -> Real:
        """The mean drop in height while every edge of both ends makes the same change."""
        return self.tail.height[k] - self.head.height[k] - 0.5 * self.stiffness * change


class QuadratureEdge(KnowingHeights, GradientEdge):
    """Under any other height, the mean drop comes from the drops at three points of the way."""

    changes = Scratch(WORKER)
    early, middle, late = Scratch(WORKER), Scratch(WORKER), Scratch(WORKER)

    def prepare_drops(self, new: Array) -> None:
        for point, drops in enumerate((self.early, self.middle, self.late)):
            way = 0.5 + (-GAUSS_OFFSET, 0.0, GAUSS_OFFSET)[point]
            for k in self.commodities:
                self.changes[k] = (new[k] - self.flow[k]) * way
            self.find_drops(self.changes, self.tail.told_imbalance, self.head.told_imbalance, drops)

    def mean_drop(self, k: int, change: Real) -> Real:
        middle = self.middle[k]
        return middle + 5 / 18 * ((self.early[k] - middle) + (self.late[k] - middle))


def with_floor(values: Values, conditions: Conditions) -> Values:
    """Default `min_rate` to 1 / commodities, or less if an edge could always refuse that."""
    gains = (
        np.max(curve.parameters["gain"]) if curve.linear else 1e24
        for curve in conditions.model.curves
    )
    floor = values.get("min_rate", 1 / (max(conditions.commodities, 1) * max(1.0, *gains)))
    return {**values, "min_rate": min(floor, values["max_rate"])}


GRADIENT = Explanation(
    "An edge adds its rate times the potential difference, unless that would raise its bound on z."
)
RULE = Definition(
    "agd",
    1,
    {
        FIT: Agents(
            HeightVertex, GradientEdge, GRADIENT, any_height=(ImbalanceVertex, QuadratureEdge)
        )
    },
    {"rate": Parameter(0.25, exclusive=(0,)), **parameters_of(GradientEdge)},
    with_floor,
)
