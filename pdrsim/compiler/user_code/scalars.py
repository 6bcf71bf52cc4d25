"""The names of `math` and NumPy for a user's function, in forms that every target compiles."""

import math
from functools import reduce
from typing import Any

import numpy as np

from pdrsim.support.precision import Real


def sign(x: Real) -> Real:
    return math.copysign(1.0, x) if x > 0 or x < 0 else x


def cbrt(x: Real) -> Real:
    return math.copysign(abs(x) ** (1 / 3), x)


def square(x: Real) -> Real:
    return x * x


def power(x: Real, exponent: Real) -> Real:
    return (1.0 * x) ** exponent


def exp2(x: Real) -> Real:
    return 2.0**x


def where(condition: bool, chosen: Real, otherwise: Real) -> Real:
    return chosen if condition else otherwise


def clip(x: Real, low: Real, high: Real) -> Real:
    return minimum(maximum(x, low), high)


def heaviside(x: Real, at_zero: Real) -> Real:
    return at_zero if x == 0 else x if x != x else float(x > 0)


def logaddexp(x: Real, y: Real) -> Real:
    gap = 0.0 if x == y else abs(x - y)  # Equal infinities have no difference.
    return max(x, y) + math.log1p(math.exp(-gap))


def floor(x: Real) -> Real:
    return x // 1 if math.isfinite(x) else x


def ceil(x: Real) -> Real:
    return -floor(-x)


def trunc(x: Real) -> Real:
    return floor(x) if x > 0 else ceil(x)


def maximum(x: Real, y: Real) -> Real:
    return x if x > y or x != x else y


def minimum(x: Real, y: Real) -> Real:
    return x if x < y or x != x else y


def fmax(x: Real, y: Real) -> Real:
    return x if x > y or y != y else y


def fmin(x: Real, y: Real) -> Real:
    return x if x < y or y != y else y


def _in_silence(function: Any, arguments: int) -> Any:
    """In a user's own code the function would raise, where NumPy's gives infinity or NaN."""
    return (lambda x: function(x)) if arguments == 1 else (lambda x, y: function(x, y))


_ALIKE = "sqrt exp expm1 log log2 log10 log1p sin cos tan sinh cosh tanh fabs isnan isinf isfinite"
_IN_MATH = {name: name for name in (*_ALIKE.split(), "hypot", "copysign", "fmod")}
_IN_MATH |= {f"arc{n}": f"a{n}" for n in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")}
_OWN = (sign, cbrt, square, power, exp2, where, clip, heaviside, logaddexp)
_OWN += (floor, ceil, trunc, maximum, minimum, fmax, fmin)  # type: ignore[assignment]
SCALARS: dict[Any, Any] = {
    **{
        getattr(np, name): _in_silence(getattr(math, own), getattr(np, name).nin)
        for name, own in _IN_MATH.items()
    },
    **{getattr(np, function.__name__): function for function in _OWN},
    **{np.abs: abs, np.float_power: power},
    **{math.cbrt: cbrt, math.exp2: exp2},
}


class Floats(np.ndarray):
    """Many arguments at once. Their comparisons add up as Python's bools do, and not as NumPy's."""

    def __array_ufunc__(self, ufunc: Any, method: Any, *inputs: Any, **kwargs: Any) -> Any:
        arrays = [np.asarray(item) if isinstance(item, Floats) else item for item in inputs]
        if ufunc in (np.add, np.subtract, np.negative, np.invert):
            arrays = [1 * item if np.asarray(item).dtype == bool else item for item in arrays]
        kwargs.pop("out", None)  # `x += 1` leaves the caller's numbers alone, as it does a float.
        result = getattr(ufunc, method)(*arrays, **kwargs)
        return result.view(Floats) if isinstance(result, np.ndarray) else result


def _on_arrays(function: Any) -> Any:
    def apply(*values: Any) -> Any:
        result = function(*values)
        return result.item() if isinstance(result, np.generic) else result

    return apply


def _extreme(pairwise: Any, usual: Any) -> Any:
    def apply(*values: Any, **keywords: Any) -> Any:
        on_arrays = len(values) > 1 and any(isinstance(value, np.ndarray) for value in values)
        return reduce(pairwise, values) if on_arrays else usual(*values, **keywords)

    return apply


# In plain Python, these take whole arrays, and give infinity or NaN where compiled code does.
ON_ARRAYS: dict[Any, Any] = {
    **{getattr(math, own): _on_arrays(getattr(np, name)) for name, own in _IN_MATH.items()},
    **{getattr(math, n): _on_arrays(getattr(np, n)) for n in ("cbrt", "exp2")},
    math.pow: _on_arrays(np.float_power),
    math.log: _on_arrays(lambda x, base=None: np.log(x) / (1 if base is None else np.log(base))),
    max: _extreme(np.maximum, max),
    min: _extreme(np.minimum, min),
}
