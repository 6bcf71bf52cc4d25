"""The built-in functions. Each comes with its mean between 0 and x, which gives z in closed form.

As a height, x is imbalance / degree. As a congestion, x is the overload.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from types import FunctionType

import numpy as np

from pdrsim.compiler.linker import Function
from pdrsim.support.precision import Real, real

SERIES_BELOW = 0.02  # Closed forms cancel near 0, where a short series is exact to rounding.


def linear(x: Real, capacity: Real, gain: Real) -> Real:
    return gain * x


def linear_mean(x: Real, capacity: Real, gain: Real) -> Real:
    return real(0.5) * gain * x


def power(x: Real, capacity: Real, gain: Real, exponent: Real) -> Real:
    if exponent == real(2):  # The usual ones are many times quicker than a general power.
        return gain * x * abs(x)
    if exponent == real(3):
        return gain * x * x * x
    size = math.sqrt(abs(x)) if exponent == real(0.5) else abs(x) ** exponent
    return gain * math.copysign(size, x)


def power_mean(x: Real, capacity: Real, gain: Real, exponent: Real) -> Real:
    return power(x, capacity, gain, exponent) / (exponent + real(1))


def asinh(x: Real, capacity: Real, gain: Real, scale: Real) -> Real:
    return gain * scale * math.asinh(x / scale)


def asinh_mean(x: Real, capacity: Real, gain: Real, scale: Real) -> Real:
    return asinh(x, capacity, gain, scale) - gain * x / (math.hypot(x / scale, real(1)) + real(1))


def exponential(x: Real, capacity: Real, gain: Real, rate: Real) -> Real:
    return gain * capacity * math.expm1(rate * x / capacity)


def exponential_mean(x: Real, capacity: Real, gain: Real, rate: Real) -> Real:
    return gain * capacity * _mean_expm1(rate * x / capacity)


def bpr(x: Real, capacity: Real, alpha: Real, beta: Real) -> Real:
    """How far the Bureau of Public Roads delay exceeds its value at capacity, times capacity."""
    return alpha * capacity * math.expm1(beta * math.log1p(x / capacity))


def bpr_mean(x: Real, capacity: Real, alpha: Real, beta: Real) -> Real:
    growth, order = math.log1p(x / capacity), beta + real(1)
    area = growth * (_mean_expm1(order * growth) - _mean_expm1(growth))
    return alpha * capacity * area * (capacity / x)


def _mean_expm1(x: Real) -> Real:
    if x > real(SERIES_BELOW):
        return math.expm1(x) / x - real(1)
    series = real(0)
    for order in range(8, 1, -1):
        series = (series + real(1)) * x / real(order)
    return series


def on_arrays(function: Function) -> Function:
    """The same formula under NumPy's functions."""
    return FunctionType(function.__code__, {"math": np, "real": float})


@dataclass(frozen=True)
class Family:
    value: Function
    mean: Function
    defaults: Mapping[str, float]  # In the functions' order. All must be positive.


HEIGHTS = {
    "linear": Family(linear, linear_mean, {"gain": 1.0}),
    "power": Family(power, power_mean, {"gain": 1.0, "exponent": 2.0}),
    "asinh": Family(asinh, asinh_mean, {"gain": 1.0, "scale": 1.0}),
}
CONGESTIONS = {
    **HEIGHTS,
    "exponential": Family(exponential, exponential_mean, {"gain": 1.0, "rate": 1.0}),
    "bpr": Family(bpr, bpr_mean, {"alpha": 0.15, "beta": 4.0}),
}
# A delay takes each link's own terms, so agents/model/delays.py has its formula.
DELAYS = {"bpr": CONGESTIONS["bpr"]}
FAMILIES = {"height": HEIGHTS, "congestion": CONGESTIONS, "delay": DELAYS}
