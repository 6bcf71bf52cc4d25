"""The names of `math` and NumPy for a user's function, in forms that every target compiles."""

import math
from functools import reduce
from typing import Any

import numpy as np

from pdrsim.support.arrays import Real


def _maximum(x: Real, y: Real) -> Real:
    return x if x > y or x != x else y


def _minimum(x: Real, y: Real) -> Real:
    return x if x < y or x != x else y


def _floor(x: Real) -> Real:
    return x // 1 if math.isfinite(x) else x


def _logaddexp(x: Real, y: Real) -> Real:
    gap = 0.0 if x == y else abs(x - y)  # Equal infinities have no difference.
    return max(x, y) + math.log1p(math.exp(-gap))


def _in_silence(function: Any, arguments: int) -> Any:
    """In a user's own code the function would raise, where NumPy's gives infinity or NaN."""
    return (lambda x: function(x)) if arguments == 1 else (lambda x, y: function(x, y))


_ALIKE = "sqrt exp expm1 log log2 log10 log1p sin cos tan sinh cosh tanh fabs isnan isinf isfinite"
_NAMES = {name: name for name in (*_ALIKE.split(), "hypot", "copysign", "fmod")}
_NAMES |= {f"arc{n}": f"a{n}" for n in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")}
_IN_MATH = {getattr(np, name): getattr(math, own) for name, own in _NAMES.items()}

SCALARS: dict[Any, Any] = {ufunc: _in_silence(own, ufunc.nin) for ufunc, own in _IN_MATH.items()}
SCALARS |= {
    np.abs: abs,
    np.sign: lambda x: math.copysign(1.0, x) if x > 0 or x < 0 else x,
    np.square: lambda x: x * x,
    np.cbrt: lambda x: math.copysign(abs(x) ** (1 / 3), x),
    np.power: lambda x, exponent: (1.0 * x) ** exponent,
    np.exp2: lambda x: 2.0**x,
    np.logaddexp: _logaddexp,
    np.where: lambda condition, chosen, otherwise: chosen if condition else otherwise,
    np.heaviside: lambda x, at_zero: at_zero if x == 0 else x if x != x else float(x > 0),
    np.floor: _floor,
    np.ceil: lambda x: -_floor(-x),
    np.trunc: lambda x: _floor(x) if x > 0 else -_floor(-x),
    np.maximum: _maximum,
    np.minimum: _minimum,
    np.fmax: lambda x, y: x if x > y or y != y else y,
    np.fmin: lambda x, y: x if x < y or y != y else y,
    np.clip: lambda x, low, high: _minimum(_maximum(x, low), high),
}
SCALARS |= {
    np.float_power: SCALARS[np.power],
    math.cbrt: SCALARS[np.cbrt],
    math.exp2: SCALARS[np.exp2],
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


# Where Python runs a function, these take whole arrays, and give infinity or NaN in silence.
ON_ARRAYS: dict[Any, Any] = {
    **{own: _on_arrays(ufunc) for ufunc, own in _IN_MATH.items()},
    math.cbrt: _on_arrays(np.cbrt),
    math.exp2: _on_arrays(np.exp2),
    math.pow: _on_arrays(np.float_power),
    math.log: _on_arrays(lambda x, base=None: np.log(x) / (1 if base is None else np.log(base))),
    max: _extreme(np.maximum, max),
    min: _extreme(np.minimum, min),
}
