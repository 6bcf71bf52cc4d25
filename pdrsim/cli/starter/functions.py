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
    """It is called only for an overload above 0."""
    return math.log1p(overload)


def roll(edge: Any, momentum: float = 0.5) -> tuple[float, float]:
    """The flow that an edge wants for one commodity, and what it remembers for the next round."""
    wanted = edge.flow + (edge.tail - edge.head) / 2 + momentum * (edge.flow - edge.memory)
    return wanted, edge.flow


heavy_ball = pdrsim.Rule(edge=roll)
