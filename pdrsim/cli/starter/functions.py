"""Your own height and congestion. Each must be 0 at 0, and strictly increasing.

Try one with:  pdrsim run scenario.yaml --set model.height=functions.py:steep
"""

import math


def steep(imbalance: float, degree: float, gain: float = 1.0) -> float:
    """Like the linear height near 0, and much steeper far from it."""
    x = imbalance / degree
    return x + gain * x**3


def gentle(overload: float, capacity: float) -> float:
    """It is called only for an overload above 0."""
    return math.log1p(overload)
