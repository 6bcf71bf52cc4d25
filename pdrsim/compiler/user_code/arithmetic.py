"""Python's operators and built-in functions on numbers, for a user's compiled code.

Numba's own wrap round on overflow, and give 0 for `10 ** -3` and `7 // 0`. Each of these gives
Python's result, or raises an exception that says where it stands. semantics.py puts them in.
"""

import math
import operator
from collections.abc import Callable, Sequence
from functools import cache, partial, reduce
from typing import Any, NamedTuple

from numba import types
from numba.core.errors import TypingError
from numba.core.typeconv import Conversion
from numba.extending import lower_cast, register_model

from pdrsim.compiler.calls import Emitter, Value

INT, FLOAT = types.int64, types.float64
COMPARISONS = (operator.lt, operator.le, operator.eq, operator.ne, operator.gt, operator.ge)
WITH_OVERFLOW = {operator.add: "sadd", operator.sub: "ssub", operator.mul: "smul"}
DIVISIONS = (operator.floordiv, operator.mod)
SHIFTS = (operator.lshift, operator.rshift)
ON_BITS = (operator.and_, operator.or_, operator.xor)
# Python has these in float64, so float32's infinity is only their rounding.
MAY_OVERFLOW = (math.exp, math.expm1, math.sinh, math.cosh, math.hypot, math.ldexp, math.gamma)

TOO_LARGE = OverflowError, "a whole number has passed 64 bits"
BY_ZERO = ZeroDivisionError, "division by zero"
NOT_WHOLE = OverflowError, "a power is a fraction or has passed 64 bits, where an int is needed"
UNDEFINED = ValueError, "the result is not a finite real number"

# A lowering is the type of a result, and what emits it from an Emitter and the operands.
Lowering = tuple[Any, Callable[..., Value]]


class Operation(NamedTuple):
    """An operator or a function, as the two parts of a Primitive. On all else it is Numba's own."""

    function: Any
    real: Any  # A whole number beside a float takes this type.
    is_strict: bool  # Otherwise floats follow NumPy, and become infinite or NaN in silence.
    is_in_place: bool = False

    def result(self, typing: Any, *kinds: Any) -> Any:
        if self.is_in_place and isinstance(kinds[0], types.Array):
            return None  # `x += 1` changes an array itself, and only Python does that.
        if lowering := self._lowering(kinds):
            return lowering[0]
        callee = typing.resolve_value_type(self.function)
        called = typing.resolve_function_type(callee, self._operand_types(kinds), {})
        return called and called.return_type

    def instructions(self, emit: Emitter, *values: Value) -> Any:
        kinds = [value.kind for value in values]
        if lowering := self._lowering(kinds):
            return lowering[1](emit, *(emit.cast(v, types.unliteral(v.kind)) for v in values)).code
        operands = map(partial(cast, emit), values, self._operand_types(kinds))
        return emit.apply(self.function, *operands).code

    def _lowering(self, literals: Sequence[Any]) -> Lowering | None:
        """The type of a constant among the `literals` has its value."""
        function, kinds = self.function, [types.unliteral(kind) for kind in literals]
        if not all(map(is_number, kinds)):
            return None
        kind = _common_type(kinds, self.real)
        exponent = getattr(literals[-1], "literal_value", 0) if function is operator.pow else 0
        if exponent in ((2,) if is_whole(kinds[0]) else (2, 3, 4)) and kind is not POWER:
            return kind, partial(_multiplied_out, exponent, kind)
        if function in (min, max):
            return kind, partial(_extreme, function, kind)
        if function in (int, round, math.floor, math.ceil, math.trunc):
            return (INT, partial(_to_whole, function)) if len(kinds) == 1 else None
        if function is float:
            kind = _common_type([*kinds, self.real], self.real)
            return kind, lambda emit, value: emit.cast(value, kind)
        if function in (operator.neg, operator.pos, operator.invert, abs):
            own = INT if function is operator.invert else kind
            return None if isinstance(kind, types.Float) else (own, partial(_unary, function, own))
        return self._binary(kinds, kind)

    def _binary(self, kinds: Sequence[Any], kind: Any) -> Lowering | None:
        function, on_floats = self.function, isinstance(kind, types.Float)
        if function in COMPARISONS and kind is POWER:
            return types.boolean, partial(_compared, function)
        if function in SHIFTS or (function in ON_BITS and set(kinds) != {types.boolean}):
            return None if on_floats else (INT, partial(_on_wholes, function))
        if function not in (*WITH_OVERFLOW, *DIVISIONS, operator.truediv, operator.pow):
            return None
        if on_floats or function is operator.truediv:
            kind = _common_type([*kinds, self.real], self.real)
            refuses_zero = not on_floats or (self.is_strict and function in DIVISIONS)
            return kind, partial(_on_floats, function, kind, refuses_zero)
        if kind is POWER or function is operator.pow:
            return POWER, partial(_on_powers, function)
        return INT, partial(_on_wholes, function)

    def _operand_types(self, literals: Sequence[Any]) -> list[Any]:
        """The types in which Numba's own function takes the operands."""
        kinds = [types.unliteral(kind) for kind in literals]
        is_of_math = getattr(self.function, "__module__", "") == "math"
        if is_of_math and not all(map(is_number, kinds)):
            raise TypingError(f"{self.function.__name__} takes numbers.")
        if self.function in (range, math.gcd):
            return [INT if kind is POWER else kind for kind in kinds]
        if is_of_math and self.function is not math.ldexp:
            return [_common_type([*kinds, self.real], self.real)] * len(kinds)
        return [FLOAT if kind is POWER else kind for kind in kinds]


def is_whole(kind: Any) -> bool:
    """NumPy's unsigned 64 bits keep NumPy's meaning, because a hash needs them to wrap round."""
    return isinstance(kind, types.Boolean | types.Integer) and kind != types.uint64


def is_number(kind: Any) -> bool:
    return is_whole(kind) or kind is POWER or isinstance(kind, types.Float)


def _common_type(kinds: Sequence[Any], real: Any) -> Any:
    if not any(isinstance(kind, types.Float) for kind in kinds):
        return POWER if POWER in kinds else INT
    return FLOAT if FLOAT in kinds or POWER in kinds else real


def cast(emit: Emitter, value: Value, kind: Any) -> Value:
    if value.kind is not POWER or kind != INT:
        return emit.cast(value, kind)
    emit.raise_if(_holds(emit, whole := _whole_of(emit, value), "==", INEXACT), NOT_WHOLE)
    return whole


def _holds(emit: Emitter, value: Value, comparison: str, number: float) -> Any:
    compare = emit.builder.icmp_signed if value.kind == INT else emit.builder.fcmp_ordered
    return compare(comparison, value.code, value.code.type(number))


def _is_finite(emit: Emitter, value: Value) -> Any:
    return _holds(emit, emit.apply(abs, value), "<", math.inf)


def _select(emit: Emitter, condition: Any, chosen: Value, otherwise: Value) -> Value:
    return Value(chosen.kind, emit.builder.select(condition, chosen.code, otherwise.code))


def _on_wholes(function: Any, emit: Emitter, *values: Value) -> Value:
    builder, (first, second) = emit.builder, (cast(emit, value, INT) for value in values)
    if function in WITH_OVERFLOW:
        pair = getattr(builder, f"{WITH_OVERFLOW[function]}_with_overflow")(first.code, second.code)
        emit.raise_if(builder.extract_value(pair, 1), TOO_LARGE)
        return Value(INT, builder.extract_value(pair, 0))
    if function in DIVISIONS:
        emit.raise_if(_holds(emit, second, "==", 0), BY_ZERO)
        is_least = _holds(emit, first, "==", -(2**63))
        emit.raise_if(builder.and_(is_least, _holds(emit, second, "==", -1)), TOO_LARGE)
    if function in SHIFTS:
        emit.raise_if(_holds(emit, second, "<", 0), (ValueError, "negative shift count"))
        second = _select(emit, _holds(emit, second, ">", 63), emit.constant(INT, 63), second)
    result = emit.apply(function, first, second)
    if function is operator.lshift:
        lost = builder.icmp_signed("!=", builder.ashr(result.code, second.code), first.code)
        emit.raise_if(builder.or_(lost, _holds(emit, result, "==", -(2**63))), TOO_LARGE)
    return result


def _on_floats(
    function: Any, kind: Any, refuses_zero: bool, emit: Emitter, *values: Value
) -> Value:
    first, second = (emit.cast(value, kind) for value in values)
    if refuses_zero:
        emit.raise_if(_holds(emit, second, "==", 0), BY_ZERO)
    return emit.cast(emit.apply(function, first, second), kind)


def _unary(function: Any, kind: Any, emit: Emitter, value: Value) -> Value:
    if function is operator.pos:
        return emit.cast(value, kind)
    start = emit.constant(INT, -1 if function is operator.invert else 0)
    negated = (_on_wholes if kind == INT else _on_powers)(operator.sub, emit, start, value)
    return _extreme(max, kind, emit, value, negated) if function is abs else negated


def _to_whole(function: Any, emit: Emitter, value: Value) -> Value:
    """int, round, floor, ceil or trunc."""
    if is_whole(value.kind):
        return emit.cast(value, INT)
    number = emit.cast(value, FLOAT)
    fits = _holds(emit, emit.apply(abs, number), "<", LARGEST)
    emit.raise_if(emit.builder.not_(fits), (OverflowError, "an int cannot hold this float"))
    rounded = emit.cast(emit.apply(int if function is math.trunc else function, number), INT)
    if value.kind is not POWER:
        return rounded
    whole = _whole_of(emit, value)
    return _select(emit, _holds(emit, whole, "==", INEXACT), rounded, whole)


def _extreme(function: Any, kind: Any, emit: Emitter, *values: Value) -> Value:
    """As in Python, the first value stays unless a later one beats it, which NaN never does."""
    best, *others = (emit.cast(value, kind) for value in values)
    for other in others:
        beats = _compared(operator.gt if function is max else operator.lt, emit, other, best)
        best = _select(emit, beats.code, other, best)
    return best


def _multiplied_out(exponent: int, kind: Any, emit: Emitter, base: Value, _: Value) -> Value:
    if kind == INT:
        return _on_wholes(operator.mul, emit, base, base)
    return reduce(partial(emit.apply, operator.mul), [emit.cast(base, kind)] * exponent)


def add_in_any_order(operation: Operation, emit: Emitter, *values: Value) -> Any:
    """The addition of a sum over commodities, which vectorises only if it may be reordered."""
    kinds = [types.unliteral(value.kind) for value in values]
    kind = _common_type(kinds, operation.real)
    if not (isinstance(kind, types.Float) and all(map(is_number, kinds))):
        return operation.instructions(emit, *values)
    return emit.builder.fadd(*(emit.cast(v, kind).code for v in values), flags=("reassoc", "nsz"))


def note_undefined(function: Any, emit: Emitter, flag: Value, result: Value, *values: Value) -> Any:
    """Set the flag if a float has become infinite or NaN where Python would have raised."""
    builder, kinds = emit.builder, (types.unliteral(value.kind) for value in values)
    if not (isinstance(result.kind, types.Float) and all(map(is_number, kinds))):
        return flag.code
    floats = [emit.cast(value, result.kind) for value in values]
    if function is operator.truediv:
        return builder.or_(flag.code, _holds(emit, floats[1], "==", 0))
    is_nan = [builder.fcmp_unordered("uno", item.code, item.code) for item in (result, *floats)]
    became_nan = builder.and_(is_nan[0], builder.not_(reduce(builder.or_, is_nan[1:])))
    finite = [_is_finite(emit, item) for item in floats]
    became_infinite = reduce(builder.and_, finite, builder.not_(_is_finite(emit, result)))
    if result.kind == types.float32 and function in (*MAY_OVERFLOW, operator.pow, math.pow):
        became_infinite = builder.and_(became_infinite, _holds(emit, floats[0], "==", 0))
    return builder.or_(flag.code, builder.or_(became_nan, became_infinite))


# Powers of whole numbers.

INEXACT = -(2**63)  # This value stands in the place of the whole number, where there is none.
LARGEST = 9.2e18  # Rounding cannot have brought a number of more than 63 bits below this.
PAIR = types.Tuple((INT, FLOAT))
Pair = tuple[int, float]


class PowerType(types.Type):
    """2 ** 3 is an int, 2 ** -3 is a float, and 2 ** 70 has too many bits.

    So a power is a pair: an exact whole number, where there is one, and its value as a float.
    """

    def can_convert_to(self, context: Any, other: Any) -> Any:
        return Conversion.safe if other in (FLOAT, types.boolean) else None

    def unify(self, context: Any, other: Any) -> Any:
        if isinstance(other, types.Float):
            return FLOAT
        return self if isinstance(other, types.Integer | types.Boolean) else None


POWER = PowerType("power")
register_model(PowerType)(lambda manager, _: manager[PAIR])


@lower_cast(types.Integer, PowerType)
@lower_cast(types.IntegerLiteral, PowerType)
@lower_cast(types.Boolean, PowerType)
@lower_cast(types.BooleanLiteral, PowerType)
def _from_whole(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    parts = [context.cast(builder, value, source, kind) for kind in PAIR]
    return context.make_tuple(builder, PAIR, parts)


@lower_cast(PowerType, types.Float)
@lower_cast(PowerType, types.Boolean)
def _to_float(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return context.cast(builder, builder.extract_value(value, 1), FLOAT, target)


def _whole_of(emit: Emitter, power: Value) -> Value:
    return Value(INT, emit.builder.extract_value(emit.cast(power, POWER).code, 0))


def _compared(function: Any, emit: Emitter, *values: Value) -> Value:
    if all(value.kind is not POWER for value in values):
        return emit.apply(function, *values)
    wholes, floats = [_whole_of(emit, v) for v in values], [emit.cast(v, FLOAT) for v in values]
    exact = emit.builder.and_(*(_holds(emit, whole, "!=", INEXACT) for whole in wholes))
    return _select(emit, exact, emit.apply(function, *wholes), emit.apply(function, *floats))


def _on_powers(function: Any, emit: Emitter, *values: Value) -> Value:
    builder, (base, other) = emit.builder, (emit.cast(value, FLOAT) for value in values)
    if function in DIVISIONS:
        emit.raise_if(_holds(emit, other, "==", 0), BY_ZERO)
    if function is operator.pow:
        inverts_zero = builder.and_(_holds(emit, base, "==", 0), _holds(emit, other, "<", 0))
        emit.raise_if(inverts_zero, BY_ZERO)
    on_pairs = _power if function is operator.pow else _on_pairs(function)
    pairs = [emit.cast(value, POWER).code for value in values]
    result = Value(POWER, emit.context.compile_internal(builder, on_pairs, PAIR(PAIR, PAIR), pairs))
    emit.raise_if(builder.not_(_is_finite(emit, emit.cast(result, FLOAT))), TOO_LARGE)
    return result


def _power(base: Pair, exponent: Pair) -> Pair:
    value = base[1] ** exponent[1]
    if base[0] == INEXACT or exponent[0] < 0 or not abs(value) < LARGEST:
        return INEXACT, value
    whole, square, left = 1, base[0], exponent[0]
    while left:
        if left & 1:
            whole *= square
        square, left = square * square, left >> 1
    return whole, float(whole)


@cache
def _on_pairs(function: Any) -> Any:
    """The operator on pairs, whose value is NaN if it would need the low bits of a huge number."""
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
