"""The eso step, taken from a point ahead of the flow, with restarts.

In the nth round since a restart the edge steps from y = x + θ(x − x_before), with
θ = (n − 1) / (n − 1 + damping). Imbalance is linear in the flow, so each vertex can tell its edges
its imbalance at y, and y is never stored. The momentum restarts when the steps of all edges
together turn against it.
"""

from pdrsim.agents.agent import WORKER, Row
from pdrsim.agents.built_in import BuiltIn
from pdrsim.agents.declaration import parameter, parameters_of
from pdrsim.agents.edge import BuiltInEdge
from pdrsim.agents.lanes import copy, is_first_lane, total
from pdrsim.agents.vertex import BuiltInVertex
from pdrsim.compiler.views import Scratch
from pdrsim.rules.any_height import RootFindingEdge
from pdrsim.rules.definition import FIT, Agents, Definition, Explanation
from pdrsim.support.arrays import Array
from pdrsim.support.precision import Real, reciprocal


class Momentum(BuiltIn):
    damping: float = parameter(3, least=1)

    def lead(self, streak: Real) -> Real:
        """Return the momentum's factor θ, given the number of rounds since the last restart."""
        return streak * reciprocal(streak + self.damping)


def ahead(now: Real, before: Real, lead: Real) -> Real:
    return now + lead * (now - before)


class ForecastingVertex(Momentum, BuiltInVertex):
    """The vertex tells its height both now and at y, as it cannot know if a restart will come."""

    present: Row
    forecast: Row
    tells, follows_from_flow = ("present", "forecast"), True

    def step(self) -> None:
        lead = self.lead(self.streak + 1.0)
        for k in self.commodities:
            now = self.to_tell(self.imbalance[k])
            self.forecast[k], self.present[k] = ahead(now, self.present[k], lead), now

    def to_tell(self, imbalance: Real) -> Real:
        return self.height_function.at(imbalance)


class AcceleratedEdge(Momentum, BuiltInEdge):
    # This swaps with `flow` as a round begins, so `flow` then holds the flow of two rounds ago.
    last_flow: Row
    alternating = "last_flow"

    start = Scratch(WORKER)  # This is y, the point ahead from which the edge steps.

    def step(self) -> None:
        lead, (at_tail, at_head) = self.lead(self.streak), self.messages()
        flow, reach = self.flow, reciprocal(self.stiffness)
        load = turning = 0.0
        for k in self.commodities:
            last = self.last_flow[k]
            self.start[k] = start = ahead(last, flow[k], lead)
            flow[k] = new = self.above(start + reach * (at_tail[k] - at_head[k]), 0.0)
            load += new
            turning += self.turn(last, start, new)
        # Most edges are within capacity, and for them that one pass is the whole step.
        wanted, turning = total(load), total(turning)
        load, pressure = self.take_level(wanted, self.capacity, self.stiffness)
        self.conclude(load, pressure, self.turning() if load != wanted else turning)

    def messages(self) -> tuple[Array, Array]:
        if self.streak > 0.0:
            return self.tail.forecast, self.head.forecast
        return self.tail.present, self.head.present

    def turn(self, last: Real, start: Real, new: Real) -> Real:
        """(y − x_new)(x_new − x), which is positive when a step from y turns back towards x."""
        return (start - new) * self.per_unit * (new - last)

    def turning(self) -> Real:
        turning = 0.0
        for k in self.commodities:
            turning += self.turn(self.last_flow[k], self.start[k], self.flow[k])
        return total(turning)

    def conclude(self, load: Real, pressure: Real, turning: Real) -> None:
        self.report_load(load, pressure)
        if is_first_lane():
            self.vote = turning

    def keep_flow(self) -> None:
        copy(self.last_flow, self.flow)


class ImbalanceForecastingVertex(ForecastingVertex):
    """Under a nonlinear height the vertex tells imbalances, which are linear in the flow."""

    def to_tell(self, imbalance: Real) -> Real:
        return imbalance


class AcceleratedRootFindingEdge(AcceleratedEdge, RootFindingEdge):
    def step(self) -> None:
        lead, (at_tail, at_head) = self.lead(self.streak), self.messages()
        for k in self.commodities:
            self.flow[k] = ahead(self.last_flow[k], self.flow[k], lead)
        load, pressure = self.level_ends(at_tail, at_head)
        self.conclude(load, pressure, self.turning())


FROM_AHEAD = Explanation(
    "An edge carries on its last move, and from there levels the forecasts of its two ends.",
    "forecast",
    heard=lambda streak: "forecast" if streak else "present",
)
ANY_HEIGHT = ImbalanceForecastingVertex, AcceleratedRootFindingEdge
RULE = Definition(
    "accelerated",
    1,
    {FIT: Agents(ForecastingVertex, AcceleratedEdge, FROM_AHEAD, ANY_HEIGHT, restarts=True)},
    parameters_of(Momentum),
    diverges=lambda values, messages: messages.staleness > 0,
)
