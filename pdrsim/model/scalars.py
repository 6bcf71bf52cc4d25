"""The names of `math` and NumPy for a user's function, in forms that every target compiles."""

import math
from functools import reduce
from typing import Any

import numpy as np

from pdrsim.support.precision import Real


def sign(x: Real) -> Real:
    return math.copysign(1.0, x) if x != 0 else 0.0


def cbrt(x: Real) -> Real:
    return math.copysign(abs(x) ** (1 / 3), x)


def square(x: Real) -> Real:
    return x * x


def power(x: Real, exponent: Real) -> Real:
    return x**exponent


def exp2(x: Real) -> Real:
    return 2.0**x


def where(condition: bool, chosen: Real, otherwise: Real) -> Real:
    return chosen if condition else otherwise


def clip(x: Real, low: Real, high: Real) -> Real:
    return min(max(x, low), high)


def heaviside(x: Real, at_zero: Real) -> Real:
    return at_zero if x == 0 else float(x > 0)


def logaddexp(x: Real, y: Real) -> Real:
    return max(x, y) + math.log1p(math.exp(-abs(x - y)))


_OWN = (sign, cbrt, square, power, exp2, where, clip, heaviside, logaddexp)
SCALARS: dict[str, Any] = {
    **{name: value for name, value in vars(math).items() if callable(value)},
    **{f"arc{name}": getattr(math, f"a{name}") for name in ("sin", "cos", "tan", "tan2")},
    **{f"arc{name}": getattr(math, f"a{name}") for name in ("sinh", "cosh", "tanh")},
    **{function.__name__: function for function in _OWN},
    **{"abs": abs, "absolute": abs, "float_power": power, "pow": power},
    **{"maximum": max, "fmax": max, "minimum": min, "fmin": min},
}


def _extreme(pairwise: Any, usual: Any) -> Any:
    return lambda *values: reduce(pairwise, values) if len(values) > 1 else usual(*values)


# In plain Python, these take whole arrays, and give infinity or NaN where compiled code does.
ON_ARRAYS: dict[Any, Any] = {
    **{
        function: getattr(np, name)
        for name, function in vars(math).items()
        if isinstance(getattr(np, name, None), np.ufunc) and name not in ("floor", "ceil", "trunc")
    },
    math.log: lambda x, base=None: np.log(x) / (1 if base is None else np.log(base)),
    math.remainder: math.remainder,
    max: _extreme(np.maximum, max),
    min: _extreme(np.minimum, min),
}
