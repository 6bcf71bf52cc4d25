"""What wave's agents have in common under every goal."""

from typing import ClassVar

from pdrsim.agents.agent import Row
from pdrsim.agents.built_in import BuiltIn
from pdrsim.agents.clock import from_clock
from pdrsim.agents.declaration import parameter
from pdrsim.agents.edge import UNBOUNDED, BuiltInEdge
from pdrsim.agents.lanes import is_first_lane, total
from pdrsim.agents.vertex import BuiltInVertex
from pdrsim.compiler.views import Setting
from pdrsim.support.arrays import Array
from pdrsim.support.precision import Real


class Wave(BuiltIn):
    """versions.py works out the defaults of the parameters."""

    step_size = Setting(key="rule.step")  # This is the step s, which a scenario calls `step`.
    look_ahead: float = parameter()
    leak: float = parameter(exclusive=(0,))
    max_span: float = parameter()
    headroom: float = parameter(most=0.5)
    fading: float = parameter(exclusive=(0,))

    weight = from_clock("weight")


class WaveVertex(Wave, BuiltInVertex):
    last_imbalance: Row
    keeps_imbalance = "last_imbalance"

    def extrapolated(self, now: Real, before: Real) -> Real:
        """Δ + e(Δ − Δ_before): the imbalance as it is about to be."""
        return now + self.look_ahead * (now - before)


class Link(Wave, BuiltInEdge):
    two_way = True
    keeps_gradient: ClassVar[bool] = False

    def push_flow(
        self, reach: Real, at_tail: Array, at_head: Array, costs: tuple[Real, Real]
    ) -> tuple[Real, Real]:
        """x ← x + reach × size × (Hᵢ − Hⱼ), less each direction's cost. Returns the load each way.

        The squared gradient is Σ step × (drop − last price)², over the commodities that flow.
        """
        flow, opposite = self.flow, self.direction(1)
        least_forth = UNBOUNDED if self.closed else self.negligible
        least_back = UNBOUNDED if opposite.closed else self.negligible
        forth_price, back_price = costs[0] + self.congestion, costs[1] + opposite.congestion
        forth_load = back_load = squared_gradient = 0.0
        for k in self.commodities:
            now, own_step, drop = flow[k], reach * self.size(k), at_tail[k] - at_head[k]
            forth, back = now + own_step * (drop - costs[0]), -(now + own_step * (drop + costs[1]))
            forth, back = forth if forth > least_forth else 0.0, back if back > least_back else 0.0
            flow[k] = forth - back
            forth_load += forth
            back_load += back
            if self.keeps_gradient:
                gain = drop - forth_price if now > 0.0 else drop + back_price
                squared_gradient += own_step * gain * gain if now != 0.0 else 0.0
        if self.keeps_gradient:
            squared_gradient = total(squared_gradient)
            if is_first_lane():
                self.squared_gradient = squared_gradient
        return total(forth_load), total(back_load)

    def share_both_ways(
        self, loads: tuple[Real, Real], usable: tuple[Real, Real], stiffness: Real
    ) -> None:
        """Each direction takes off its own level, to fit its `usable` share of its capacity."""
        for direction in range(2):
            edge = self.direction(direction)
            load, price = edge.take_level(loads[direction], edge.room(usable[direction]), stiffness)
            # Load − capacity would be rounding noise in float32, so the level gives the price.
            edge.report(load, price)

    def room(self, usable: Real) -> Real:
        return usable * self.capacity
