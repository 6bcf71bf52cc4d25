"""How a kernel calls a height, a congestion or a delay, with one agent's own arguments."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pdrsim.compiler.linker import Function
from pdrsim.compiler.pointers import CALLEES, call_at, one_value
from pdrsim.model.families import linear
from pdrsim.model.model import Curve
from pdrsim.model.separate import Separate, compile_alone, raised
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError, quote
from pdrsim.support.precision import Real, real

MOST_ONE_BY_ONE = 200_000  # Values. Python would take longer over more than compiling does.


class Callee(NamedTuple):
    address: int = 0  # On a GPU there is none, because the function is compiled into the kernel.
    linear: bool = False
    built_in: bool = False  # Then its mean has a closed form.


class Own(NamedTuple):
    """One agent's function. The arguments are its degree or capacity, and then the parameters."""

    arguments: Array
    callee: Callee
    # Copies, which a loop can keep in registers:
    size: Real  # The degree or capacity.
    gain: Real  # Or 1, if the function is not linear.


def own_of(arguments: Array, callee: Callee) -> Own:
    return Own(arguments, callee, arguments[0], arguments[1] if callee.linear else real(1))


def linear_height(imbalance: Real, own: Own) -> Real:
    return linear(imbalance * (real(1) / own.size), own.size, own.gain)


def linear_mean_height(imbalance: Real, own: Own) -> Real:
    return real(0.5) * linear_height(imbalance, own)


def linear_congestion(overload: Real, own: Own) -> Real:
    return linear(overload, own.size, own.gain)


def value_by_address(x: Real, own: Own) -> Real:
    row = one_value(real(x))
    call_at(own.callee.address, row, own.arguments, False)
    return row[0]


def mean_by_address(x: Real, own: Own) -> Real:
    row = one_value(real(x))
    call_at(own.callee.address, row, own.arguments, True)
    return row[0]


def row_by_address(values: Array, own: Own, mean: bool) -> None:
    call_at(own.callee.address, values, own.arguments, mean)


def inline(curve: Curve, mean: bool = False) -> Function:
    """The same call, for a kernel that is compiled together with the function."""
    formula = curve.formula(mean=mean)
    return lambda x, own: real(formula(x, own.arguments))


def _value(x: Real, arguments: Array) -> Real:
    """Bound to the curve."""


def _mean(x: Real, arguments: Array) -> Real:
    """Bound to a built-in's mean."""


def _apply(address: int, values: Array, arguments: Array, mean: bool) -> None:
    for index in range(len(values)):
        values[index] = _value(values[index], arguments)


def _apply_either(address: int, values: Array, arguments: Array, mean: bool) -> None:
    for index in range(len(values)):
        x = values[index]
        values[index] = _mean(x, arguments) if mean else _value(x, arguments)


def separate(curve: Curve) -> Separate:
    return Separate(
        f"The {curve.role} {curve.name}",
        curve.recipe or [],
        curve.variant,
        _apply if curve.custom else _apply_either,
        lambda: {_value: curve.formula(), _mean: curve.formula(mean=True)},
        lambda: partial(_apply_in_python, Plain(curve)),
        lambda cast: (0, np.zeros(1, cast), np.zeros(1, cast), False),
    )


def _apply_in_python(plain: "Plain", _: int, values: Array, arguments: Array, mean: bool) -> None:
    values[:] = plain(values.astype(float), arguments.astype(float))


class Plain:
    """A curve in plain Python and float64: on whole rows if it can take them, or one by one."""

    def __init__(self, curve: Curve) -> None:
        self._curve, self._formula = curve, curve.formula(plain=True)
        self._takes_rows: bool | None = None

    def takes_rows(self, points: Array, arguments: Array) -> bool:
        if self._takes_rows is None:
            sample = points[np.linspace(0, len(points) - 1, 5).astype(int)]
            one_by_one = self._one_by_one(sample, arguments)
            try:
                with np.errstate(all="ignore"):
                    whole = self._formula(sample, arguments)
                self._takes_rows = whole.shape == (5,) and np.allclose(
                    whole, one_by_one, 1e-9, 0, True
                )
            except Exception:  # Most often, an `if` that asks about a whole row.
                self._takes_rows = False
        return self._takes_rows

    def __call__(self, points: Array, arguments: Array) -> Array:
        if len(points) > 1 and self.takes_rows(points, arguments):
            try:
                with np.errstate(all="ignore"):
                    return np.array(self._formula(points.copy(), arguments), float)
            except Exception:  # One by one, the fault has a place.
                self._takes_rows = False
        return self._one_by_one(points, arguments)

    def _one_by_one(self, points: Array, arguments: Array) -> Array:
        label = f"The {self._curve.role} {self._curve.name}"
        try:
            with np.errstate(all="ignore"):
                values = [self._formula(x, arguments) for x in points]
        except Exception as error:  # The function may raise anything.
            raise InputError(raised(label, self._curve.recipe or [], error)) from None
        for value in {type(value): value for value in values}.values():
            if not is_number(value):
                shown = "nothing on some path" if value is None else quote(value)
                raise InputError(f"{label} returns {shown}. Return one number.")
        return np.array(values, float)


def is_number(value: Any) -> bool:
    kinds = bool | int | float | np.bool_ | np.integer | np.floating
    return isinstance(value[()] if isinstance(value, np.ndarray) else value, kinds)


def evaluate(curve: Curve, points: Array, arguments: Array) -> Array:
    """In float64, a row of values for each row of arguments, at the same points or at its own."""
    values = np.array(np.broadcast_to(points, (len(arguments), points.shape[-1])), float, order="C")
    plain, arguments = Plain(curve), np.ascontiguousarray(arguments, float)
    if values.size > MOST_ONE_BY_ONE and not plain.takes_rows(values[0], arguments[0]):
        address = compile_alone(separate(curve), "float64").address
        for row, own in zip(values, arguments, strict=True):
            CALLEES[address](address, row, own, False)
        return values
    for row, own in zip(values, arguments, strict=True):
        row[:] = plain(row, own)
    return values
