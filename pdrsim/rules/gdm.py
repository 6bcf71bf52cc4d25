"""Gradient descent with momentum (Algorithm 4): agd's step feeds a velocity."""

from dataclasses import replace

import pdrsim
from pdrsim.rules import agd


class MomentumEdge(agd.GradientEdge):
    rate: float = pdrsim.state(pdrsim.parameter(0.1, above=0), lasts=True)
    velocity: pdrsim.Row
    max_rate: float = pdrsim.parameter(0.2, above=0)
    momentum: float = pdrsim.parameter(0.9, least=0, below=1)

    def step(self) -> None:
        """Each branch shares the capacity itself, so that its loop also adds up the load."""
        is_taken, pressure = self.propose()
        if not is_taken:
            self.share_capacity(price=pressure)
        elif self.hard:  # Momentum would overshoot the capacity.
            for k in self.commodities:
                self.roll(k)
            self.fit_capacity(self.flow)
            self.share_capacity(price=pressure)
        else:
            for k in self.commodities:
                self.roll(k)
            self.share_capacity(price=pressure)

    def roll(self, k: int) -> None:
        speed = self.momentum * self.velocity[k] + (self.proposal[k] - self.flow[k])
        self.velocity[k] = speed if abs(speed) > self.negligible else 0.0
        self.flow[k] += speed


class MomentumQuadratureEdge(MomentumEdge, agd.QuadratureEdge):
    """The edge under a height that is not linear."""


rule = replace(agd.rule, edge=MomentumEdge)
any_height = replace(agd.any_height, edge=MomentumQuadratureEdge)
