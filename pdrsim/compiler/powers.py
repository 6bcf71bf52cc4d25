"""The result of `a ** b` on whole numbers, whose type Python decides by their values.

2 ** 3 is an int, 2 ** -3 is a float, and 2 ** 70 has too many bits. So a Power holds both an exact
whole number, where there is one, and its value as a float.
"""

import math
import operator
from functools import cache
from typing import Any

from numba import types
from numba.core.typeconv import Conversion
from numba.extending import lower_cast, models, register_model

INEXACT = -(2**63)  # This value stands in the place of the whole number, where there is none.
LARGEST = 9.2e18  # Rounding cannot have brought a number of more than 63 bits below this.
PAIR = types.Tuple((types.int64, types.float64))


class Power(types.Type):
    def can_convert_to(self, context: Any, other: Any) -> Any:
        return Conversion.safe if other in (types.float64, types.boolean) else None

    def unify(self, context: Any, other: Any) -> Any:
        if isinstance(other, types.Float):
            return types.float64
        return self if isinstance(other, types.Integer | types.Boolean) else None


POWER = Power("power")


@register_model(Power)
class _PowerModel(models.StructModel):
    """A power's layout is that of a PAIR, so the functions below can take it as one."""

    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, [("whole", types.int64), ("value", types.float64)])


@lower_cast(types.Integer, Power)
@lower_cast(types.IntegerLiteral, Power)
@lower_cast(types.Boolean, Power)
@lower_cast(types.BooleanLiteral, Power)
def _from_whole(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return context.make_tuple(
        builder, PAIR, [context.cast(builder, value, source, k) for k in PAIR]
    )


@lower_cast(Power, types.Float)
@lower_cast(Power, types.Boolean)
def _to_float(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return context.cast(builder, builder.extract_value(value, 1), types.float64, target)


Pair = tuple[int, float]


def power(base: Pair, exponent: Pair) -> Pair:
    value = base[1] ** exponent[1]
    if base[0] == INEXACT or exponent[0] < 0 or not abs(value) < LARGEST:
        return INEXACT, value
    whole, square, left = 1, base[0], exponent[0]
    while left:
        whole, square, left = whole * square if left & 1 else whole, square * square, left >> 1
    return whole, float(whole)


@cache
def arithmetic(function: Any) -> Any:
    """The operator on pairs. Its value is NaN if it would need the low bits of a huge number."""
    needs_low_bits = function is not operator.mul

    def on_pairs(first: Pair, second: Pair) -> Pair:
        value = function(first[1], second[1])
        if not abs(value) < LARGEST:
            return INEXACT, value
        if first[0] != INEXACT and second[0] != INEXACT:
            whole = function(first[0], second[0])
            return whole, float(whole)
        is_huge = max(abs(first[1]), abs(second[1])) >= LARGEST
        return INEXACT, math.nan if is_huge and needs_low_bits else value

    return on_pairs
