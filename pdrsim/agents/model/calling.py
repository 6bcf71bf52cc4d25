"""Where a height, a congestion or a delay is called, a user's included.

The call itself is `_curve(x, arguments)`, in the loop that `separate` compiles alone. The linker
puts `Curve.formula` in the place of `_curve`, and that hands the user's function its arguments. A
CPU's kernels reach the loop by `value_by_address`. `evaluate` calls the same formula from Python,
for the checks, the tables and the frames.
"""

import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from pdrsim.agents.model.model import Curve
from pdrsim.compiler.calls import CALLEES, address_of, fault_of_call_at, one_value, python_address
from pdrsim.compiler.kernels import linked
from pdrsim.compiler.linker import Function
from pdrsim.compiler.user_code.numpy_functions import Floats
from pdrsim.compiler.user_code.separate import SeparateCode, compile_alone, raised
from pdrsim.support.arrays import Array, Real, real
from pdrsim.support.errors import InputError, warn
from pdrsim.support.wording import quote

NUMBERS: Any = bool | int | float | np.bool_ | np.integer | np.floating
MOST_ONE_BY_ONE = 200_000  # Python would take longer over more values than compiling does.


class Callee(NamedTuple):
    """How compiled code reaches a delay. The built-in one is written out, and has no address."""

    address: int = 0
    built_in: bool = False


class LinkDelay(NamedTuple):
    """One link's function, for the router. The arguments are its capacity, and then its terms."""

    arguments: Array
    callee: Callee


def value_by_address(x: Real, address: int, arguments: Array, mean: bool) -> Real:
    row = one_value(real(x))
    return real(math.nan) if fault_of_call_at(address, row, arguments, mean) else row[0]


def _curve(x: Real, arguments: Array) -> Real:
    """This stands for the user's function, or a built-in one, until the linker replaces it."""


def _mean_of_curve(x: Real, arguments: Array) -> Real:
    """This stands for a built-in function's mean between 0 and x, in the same way."""


def _apply_alone(values: Array, arguments: Array, mean: bool) -> None:
    for index in range(len(values)):
        values[index] = _curve(values[index], arguments)


def _apply_built_in(values: Array, arguments: Array, mean: bool) -> None:
    for index in range(len(values)):
        x = values[index]
        values[index] = _mean_of_curve(x, arguments) if mean else _curve(x, arguments)


def separate(curve: Curve) -> SeparateCode:
    """The curve as a loop that turns a row of numbers into its values there, or into its means."""

    def example(precision: str) -> tuple[Any, ...]:
        return np.zeros(1, precision), np.zeros(1, precision), False

    def guarded(loop: Function) -> Function:
        def apply(values: Array, arguments: Array, mean: bool) -> None:
            """A run that meets NaN stops, and keeps what it has recorded."""
            try:
                loop(values, arguments, mean)
            except Exception as error:  # The function may raise anything.
                values[:] = np.nan
                known = isinstance(error, InputError)
                warn(str(error) if known else raised(curve.title, curve.recipe or [], error))

        return apply

    def compiled(precision: str) -> int:
        def bindings() -> dict[Any, Any]:
            cast = getattr(np, precision)
            return {_curve: curve.formula(), _mean_of_curve: curve.formula(mean=True), real: cast}

        loop = _apply_alone if curve.custom else _apply_built_in
        kernel = linked(loop, curve.variant + precision, bindings, _nrt=False)
        dispatcher = kernel.dispatcher(*example(precision))
        return address_of(dispatcher, guarded(dispatcher))

    def in_python(precision: str) -> int:
        plain = PlainCurve(curve)

        def loop(values: Array, arguments: Array, mean: bool) -> None:
            values[:] = plain(values.astype(float), arguments.astype(float))

        return python_address(guarded(loop), example(precision))

    return SeparateCode(curve.title, curve.recipe or [], curve.variant, compiled, in_python)


class PlainCurve:
    """A curve in plain Python and float64: on whole rows if it can take them, or one by one."""

    def __init__(self, curve: Curve) -> None:
        self._curve, self._formula = curve, curve.formula(plain=True)
        self._takes_rows: bool | None = None

    @np.errstate(all="ignore")
    def __call__(self, points: Array, arguments: Array) -> Array:
        if len(points) > 1 and self.takes_rows(points, arguments):
            with suppress(Exception):  # One by one, the fault has a place.
                return self._whole_row(points, arguments)
            self._takes_rows = False
        return self._one_by_one(points, arguments)

    @np.errstate(all="ignore")
    def takes_rows(self, points: Array, arguments: Array) -> bool:
        if self._takes_rows is None:
            sample = points[np.linspace(0, len(points) - 1, 5).astype(int)]
            one_by_one, self._takes_rows = self._one_by_one(sample, arguments), False
            with suppress(Exception):  # Most often, an `if` has asked about a whole row.
                whole = self._whole_row(sample, arguments)
                is_close = np.allclose(whole, one_by_one, 1e-9, 0, equal_nan=True)
                self._takes_rows = whole.shape == sample.shape and is_close
        return self._takes_rows

    def _whole_row(self, points: Array, arguments: Array) -> Array:
        return np.array(self._formula(points.copy().view(Floats), arguments.tolist()), float)

    def _at(self, x: float, arguments: list[float]) -> Any:
        """Where Python's floats give no real number, NumPy's give infinity or NaN, as compiled."""
        with suppress(ZeroDivisionError, OverflowError, TypeError, AttributeError):
            if not isinstance(value := self._formula(x, arguments), complex):
                return value
        return self._formula(np.float64(x), np.array(arguments))

    def _one_by_one(self, points: Array, arguments: Array) -> Array:
        try:
            values = [self._at(x, arguments.tolist()) for x in points.tolist()]
        except Exception as error:  # The function may raise anything.
            raise InputError(raised(self._curve.title, self._curve.recipe or [], error)) from None
        for value in {type(value): value for value in values}.values():
            if not is_number(value):
                shown = "nothing on some path" if value is None else quote(value)
                raise InputError(f"{self._curve.title} returns {shown}. Return one number.")
        return np.array(values, float)


def is_number(value: Any) -> bool:
    return isinstance(value[()] if isinstance(value, np.ndarray) else value, NUMBERS)


def evaluate(curve: Curve, points: Array, arguments: Array) -> Array:
    """In float64, a row of values for each row of arguments, at the same points or at its own."""
    values = np.array(np.broadcast_to(points, (len(arguments), points.shape[-1])), float, order="C")
    plain, arguments = PlainCurve(curve), np.ascontiguousarray(arguments, float)
    if values.size > MOST_ONE_BY_ONE and not plain.takes_rows(values[0], arguments[0]):
        address = compile_alone(separate(curve), "float64").address
        for row, own in zip(values, arguments, strict=True):
            CALLEES[address](row, own, False)
        return values
    for row, own in zip(values, arguments, strict=True):
        row[:] = plain(row, own)
    return values
