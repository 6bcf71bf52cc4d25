"""Your own height, congestion and rule. The first two must be 0 at 0, and strictly increasing.

Try them with:  pdrsim run scenario.yaml --set model.height=functions.py:steep
                pdrsim run scenario.yaml --set rule=functions.py:heavy_ball
"""

import math
from typing import Any

import pdrsim


def steep(imbalance: float, degree: float, gain: float = 1.0) -> float:
    """Like the linear height near 0, and much steeper far from it."""
    x = imbalance / degree
    return x + gain * x**3


def gentle(overload: float, capacity: float) -> float:
    """A congestion is called only for an overload above 0."""
    return math.log1p(overload)


def busiest(frame: Any) -> float:
    """A metric is any number that is worked out from a frame."""
    return float((frame.load / frame.capacity).max())


class Rolling(pdrsim.Edge):
    """The paper's step, plus a part of the last change in flow."""

    last_flow: pdrsim.Row  # With no value, this is state that each edge keeps.
    momentum: float = 0.5  # With a value, this is a parameter that the scenario may set.

    def step(self) -> None:
        for k in self.commodities:
            change, self.last_flow[k] = self.flow[k] - self.last_flow[k], self.flow[k]
            self.flow[k] += (self.tail.height[k] - self.head.height[k]) / 2 + self.momentum * change


heavy_ball = pdrsim.Rule(edge=Rolling)
