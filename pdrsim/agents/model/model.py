"""A model: a height, a congestion, a delay, and whether capacity is hard.

Each built-in function comes with its mean between 0 and x, which gives z in closed form. As a
height, x is imbalance / degree. As a congestion, x is the overload.
"""

import json
import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from functools import cached_property
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np

from pdrsim.compiler.linker import Function
from pdrsim.compiler.user_code.rebuilding import rebuild
from pdrsim.compiler.user_code.recipe import Recipe, essence
from pdrsim.problem.expansion import Expansion
from pdrsim.support.arrays import Array, Real, real

ARGUMENTS = {
    "height": ("imbalance", "degree"),
    "congestion": ("overload", "capacity"),
    "delay": ("load", "capacity", "cost"),
    "vertex": ("vertex",),
    "edge": ("edge",),
}
FROM_ROW = {"bool": "arguments[{}] != 0", "int": "int(arguments[{}])", "float": "arguments[{}]"}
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


class Family(NamedTuple):
    value: Function
    mean: Function
    defaults: dict[str, float]  # These are in the functions' order, and must all be positive.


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
FAMILIES = {"height": HEIGHTS, "congestion": CONGESTIONS, "delay": {"bpr": CONGESTIONS["bpr"]}}


@dataclass(frozen=True)
class Curve:
    """A function as plain data, so that a trajectory can hold it.

    A parameter may be a list, with a value for each of the user's vertices or edges.
    """

    role: str
    name: str = "linear"
    parameters: dict[str, Any] = field(default_factory=lambda: {"gain": 1.0})
    recipe: Recipe | None = None  # Only a user's function has one.

    @property
    def custom(self) -> bool:
        return self.recipe is not None

    @property
    def linear(self) -> bool:
        return self.name == "linear" and not self.custom

    @property
    def title(self) -> str:
        """What a message about the curve opens with."""
        return f"The {self.role} {self.name}"

    @property
    def label(self) -> str:
        """The curve's name, and the parameters that a reader could not assume."""
        usual = {} if self.custom else FAMILIES[self.role][self.name].defaults
        unusual = {key: value for key, value in self.parameters.items() if value != usual.get(key)}
        return with_parameters(self.name, unusual)

    @cached_property
    def variant(self) -> str:
        """A key that is equal for curves that compile to the same code, whatever their values."""
        return json.dumps([self.role, essence(self.recipe) or self.name, self._kinds])

    @property
    def _kinds(self) -> list[str]:
        values = (v[0] if isinstance(v, list) and v else v for v in self.parameters.values())
        return ["float"] * (len(ARGUMENTS[self.role]) - 1) + [type(v).__name__ for v in values]

    def arguments(self, agents: Array, *own: Array) -> Array:
        """Return a row for each agent: its `own` numbers, such as a degree, then the parameters."""
        columns = (np.array(0 if v is None else v, float) for v in self.parameters.values())
        values = [v[agents] if v.ndim else np.full(len(agents), v) for v in columns]
        return np.column_stack([*own, *values, np.zeros(len(agents))])

    def formula(self, plain: bool = False, mean: bool = False) -> Function:
        """The curve as a function of x and a row of `arguments`, to be compiled unless `plain`.

        This runs a user's code. Only a built-in has a `mean`, between 0 and x.
        """
        if self.recipe is not None:
            return with_arguments(rebuild(self.recipe, plain), self._kinds)
        family = FAMILIES[self.role][self.name]
        function = family.mean if mean else family.value
        # A built-in formula takes whole arrays once NumPy stands in for its `math`.
        if plain:
            function = FunctionType(function.__code__, {"math": np, "real": float})
        fixed = with_arguments(function, self._kinds)
        if self.role != "height":
            return fixed

        def of_imbalance(imbalance: Real, arguments: Array) -> Real:
            return fixed(imbalance * (real(1) / arguments[0]), arguments)

        return of_imbalance


def built_in(role: str, name: str) -> Curve:
    return Curve(role, name, dict(FAMILIES[role][name].defaults))


def with_arguments(function: Function, kinds: Iterable[str]) -> Function:
    """Write the line that calls a height, a congestion or a delay, a user's included.

    For `def steep(imbalance, degree, terms=3)` that line is

        lambda value, arguments: function(value, arguments[0], int(arguments[1]))

    It is written as text, because Numba cannot spread an array over a function's arguments.
    """
    code = function.__code__
    rest = [FROM_ROW.get(kind, "None").format(place) for place, kind in enumerate(kinds)]
    for place in range(code.co_argcount, code.co_argcount + code.co_kwonlyargcount):
        rest[place - 1] = f"{code.co_varnames[place]}={rest[place - 1]}"
    source = f"lambda value, arguments: function(value, {', '.join(rest)})"
    return eval(source, {"function": function, "__name__": __name__})


def with_parameters(name: str, parameters: dict[str, Any]) -> str:
    def shown(value: Any) -> str:
        if isinstance(value, list):
            return f"{min(value, default=0):g} to {max(value, default=0):g} by agent"
        return f"{value:g}" if type(value) is float else str(value).lower()

    listed = ", ".join(f"{key}={shown(value)}" for key, value in parameters.items())
    return f"{name}({listed})" if listed else name


@dataclass(frozen=True)
class Model:
    height: Curve = field(default_factory=lambda: built_in("height", "linear"))
    congestion: Curve = field(default_factory=lambda: built_in("congestion", "linear"))
    hard: bool = False
    delay: Curve = field(default_factory=lambda: built_in("delay", "bpr"))

    @property
    def curves(self) -> tuple[Curve, ...]:
        """The curves in use. Hard capacity has no congestion."""
        return (self.height,) if self.hard else (self.height, self.congestion)

    @property
    def congestion_in_use(self) -> Curve:
        """Hard capacity calls no congestion, so kernels then get the linear one to compile."""
        return Curve("congestion") if self.hard else self.congestion

    def height_arguments(self, expansion: Expansion) -> Array:
        return self.height.arguments(expansion.users_vertices, np.maximum(expansion.degrees, 1))

    def describe(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def restore(cls, description: dict[str, Any]) -> "Model":
        height, congestion = (Curve(**description[role]) for role in ("height", "congestion"))
        return cls(height, congestion, bool(description["hard"]), Curve(**description["delay"]))
