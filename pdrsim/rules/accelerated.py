"""The eso step, taken from a point ahead of the flow, with restarts.

In the nth round since a restart the edge steps from y = x + θ(x − x_before), with
θ = (n − 1) / (n − 1 + damping). Imbalance is linear in the flow, so each vertex can tell its edges
its imbalance at y, and y is never stored. The momentum restarts when the steps of all edges
together turn against it.
"""

import pdrsim
from pdrsim.agents.signals import GlobalSignals
from pdrsim.rules.any_height import RootFindingEdge
from pdrsim.support.arrays import Real


class Momentum:
    damping: float = pdrsim.parameter(3.0, least=1)

    def lead(self, rounds: int) -> Real:
        """Return the momentum's factor θ, given the number of rounds since the last restart."""
        return float(rounds) * (1.0 / (float(rounds) + self.damping))


def ahead(now: Real, before: Real, lead: Real) -> Real:
    return now + lead * (now - before)


class ForecastingVertex(Momentum, pdrsim.Vertex):
    """The vertex tells its height both now and at y, as it cannot know if a restart will come."""

    present: pdrsim.Row
    forecast: pdrsim.Row

    def step(self) -> None:
        lead = self.lead(self.round_since_restart)
        for k in self.commodities:
            now = self.to_tell(self.imbalance[k])
            self.forecast[k], self.present[k] = ahead(now, self.present[k], lead), now

    def to_tell(self, imbalance: Real) -> Real:
        return self.height_at(imbalance)


class AcceleratedEdge(Momentum, pdrsim.Edge, GlobalSignals):
    # This swaps with `flow` as a round begins, so `flow` then holds the flow of two rounds ago.
    last_flow: pdrsim.Row
    start: pdrsim.Scratch  # This is y, the point ahead from which the edge steps.

    def step(self) -> None:
        lead, (at_tail, at_head) = self.lead(self.round_since_restart - 1), self.messages()
        reach, turning = 1.0 / self.stiffness, 0.0
        for k in self.commodities:
            last = self.last_flow[k]
            self.start[k] = start = ahead(last, self.flow[k], lead)
            self.flow[k] = new = max(start + reach * (at_tail[k] - at_head[k]), 0.0)
            turning += self.turn(last, start, new)
        has_level = self.share_capacity()
        # Most edges are within capacity, and for them that one pass is the whole step.
        self.vote = self.turning() if has_level else turning

    def messages(self) -> tuple[pdrsim.Row, pdrsim.Row]:
        if self.round_since_restart > 1:
            return self.tail.forecast, self.head.forecast
        return self.tail.present, self.head.present

    def turn(self, last: Real, start: Real, new: Real) -> Real:
        """(y − x_new)(x_new − x), which is positive when a step from y turns back towards x."""
        return (start - new) * (1.0 / self.flow_unit) * (new - last)

    def turning(self) -> Real:
        turning = 0.0
        for k in self.commodities:
            turning += self.turn(self.last_flow[k], self.start[k], self.flow[k])
        return turning


class ImbalanceForecastingVertex(ForecastingVertex):
    """Under a nonlinear height the vertex tells imbalances, which are linear in the flow."""

    def to_tell(self, imbalance: Real) -> Real:
        return imbalance


class AcceleratedRootFindingEdge(AcceleratedEdge, RootFindingEdge):
    def step(self) -> None:
        lead, (at_tail, at_head) = self.lead(self.round_since_restart - 1), self.messages()
        for k in self.commodities:
            self.flow[k] = ahead(self.last_flow[k], self.flow[k], lead)
        self.level_ends(at_tail, at_head)
        self.vote = self.turning()


rule = pdrsim.Rule(vertex=ForecastingVertex, edge=AcceleratedEdge, steps_at_events=True)
any_height = pdrsim.Rule(
    vertex=ImbalanceForecastingVertex, edge=AcceleratedRootFindingEdge, steps_at_events=True
)
