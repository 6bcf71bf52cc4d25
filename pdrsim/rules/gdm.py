"""Gradient descent with momentum (Algorithm 4): agd's step feeds a velocity."""

from pdrsim.agents.agent import Row
from pdrsim.agents.declaration import Parameter, parameter, parameters_of
from pdrsim.agents.lanes import total
from pdrsim.rules.agd import GradientEdge, QuadratureEdge, with_floor
from pdrsim.rules.any_height import ImbalanceVertex
from pdrsim.rules.definition import FIT, Agents, Definition, Explanation
from pdrsim.rules.eso import HeightVertex


class MomentumEdge(GradientEdge):
    velocity: Row
    max_rate: float = parameter(0.2, exclusive=(0,))
    momentum: float = parameter(0.9, most=1, exclusive=(1,))

    def step(self) -> None:
        flow, velocity = self.flow, self.velocity
        taken, load, pressure = self.propose()
        if taken:
            load = 0.0
            for k in self.commodities:
                speed = self.momentum * velocity[k] + (self.proposal[k] - flow[k])
                velocity[k] = speed if abs(speed) > self.negligible else 0.0
                flow[k] = self.above(flow[k] + speed, 0.0)
                load += flow[k]
            load = total(load)
            if self.hard:  # Momentum would overshoot the capacity.
                level = self.water_level(flow, self.capacity, self.stiffness, 0.0)
                load = self.lower(flow, level, self.capacity)
        self.report_load(load, pressure)


class MomentumQuadratureEdge(QuadratureEdge, MomentumEdge):
    """This is MomentumEdge for a height that is not linear."""


WITH_MOMENTUM = Explanation(
    "An edge adds its rate times the potential difference, and its momentum from earlier rounds."
)
ANY_HEIGHT = ImbalanceVertex, MomentumQuadratureEdge
RULE = Definition(
    "gdm",
    1,
    {FIT: Agents(HeightVertex, MomentumEdge, WITH_MOMENTUM, any_height=ANY_HEIGHT)},
    {"rate": Parameter(0.1, exclusive=(0,)), **parameters_of(MomentumEdge)},
    with_floor,
    diverges=lambda values, messages: messages.staleness > 0,
)
