"""Python's operators and built-in functions on numbers, for a user's compiled code.

Numba's own wrap round on overflow, and give 0 for `10 ** -3` and `7 // 0`. Each of these gives
Python's result, or raises an exception that says where it stands. semantics.py puts them in.
"""

import math
import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

from numba import types
from numba.core import cgutils
from numba.core.errors import TypingError
from numba.core.typing.templates import signature
from numba.extending import models, register_model

from pdrsim.compiler import powers
from pdrsim.compiler.calls import Constant
from pdrsim.compiler.powers import INEXACT, PAIR, POWER

INT, WORD = types.int64, cgutils.intp_t
COMPARISONS = (operator.lt, operator.le, operator.eq, operator.ne, operator.gt, operator.ge)
WITH_OVERFLOW = {operator.add: "sadd", operator.sub: "ssub", operator.mul: "smul"}
DIVISIONS = (operator.floordiv, operator.mod)
SHIFTS = (operator.lshift, operator.rshift)
TOO_LARGE = OverflowError, "a whole number has passed 64 bits"
BY_ZERO = ZeroDivisionError, "division by zero"
NOT_WHOLE = OverflowError, "a power is a fraction or has passed 64 bits, where an int is needed"
UNDEFINED = ValueError, "the result is not a finite real number"
# Python has these in float64, so float32's infinity is only their rounding.
MAY_OVERFLOW = (math.exp, math.expm1, math.sinh, math.cosh, math.hypot, math.ldexp, math.gamma)


class Site(NamedTuple):
    """A line of a user's code. It stays the same when the function moves within its file."""

    function: int  # The function's place in its recipe.
    line: int  # The lines since the function's first.


class Value(NamedTuple):
    kind: Any
    code: Any


class Emitter:
    """Writes the instructions of one operation. A whole number beside a float becomes a `real`."""

    def __init__(self, context: Any, builder: Any, site: Site, real: Any) -> None:
        self.context, self.builder, self.site, self.real = context, builder, site, real

    def cast(self, value: Value, kind: Any) -> Value:
        if value.kind is POWER and kind == INT:
            whole = self.builder.extract_value(value.code, 0)
            self.refuse(self.builder.icmp_signed("==", whole, WORD(INEXACT)), NOT_WHOLE)
            return Value(INT, whole)
        return Value(kind, self.context.cast(self.builder, value.code, value.kind, kind))

    def constant(self, kind: Any, number: float) -> Value:
        return Value(kind, self.context.get_constant(kind, number))

    def numbas(self, function: Any, *values: Value) -> Value:
        """Apply the function as Numba has it."""
        typing = self.context.typing_context
        callee = typing.resolve_value_type(function)
        called = typing.resolve_function_type(callee, [value.kind for value in values], {})
        codes = [self.cast(v, kind).code for v, kind in zip(values, called.args, strict=True)]
        return Value(
            called.return_type, self.context.get_function(callee, called)(self.builder, codes)
        )

    def holds(self, comparison: Any, value: Value, number: float) -> Any:
        return self.numbas(comparison, value, self.constant(value.kind, number)).code

    def select(self, condition: Any, chosen: Value, otherwise: Value) -> Value:
        return Value(chosen.kind, self.builder.select(condition, chosen.code, otherwise.code))

    def refuse(self, condition: Any, fault: tuple[type, str]) -> None:
        with cgutils.if_unlikely(self.builder, condition):
            convention = getattr(self.context.fndesc, "call_conv", None) or self.context.call_conv
            convention.return_user_exc(self.builder, fault[0], (fault[1], self.site))


# A form is the type of an operation's result, and what emits it from an Emitter and the operands.
Form = tuple[Any, Callable[..., Value]]


def is_whole(kind: Any) -> bool:
    """NumPy's unsigned 64 bits keep NumPy's meaning, because a hash needs them to wrap round."""
    return isinstance(kind, types.Boolean | types.Integer) and kind != types.uint64


def is_number(kind: Any) -> bool:
    return is_whole(kind) or kind is POWER or isinstance(kind, types.Float)


def _common_type(kinds: Sequence[Any], real: Any) -> Any:
    if not any(isinstance(kind, types.Float) for kind in kinds):
        return POWER if POWER in kinds else INT
    return types.float64 if types.float64 in kinds or POWER in kinds else real


def _on_wholes(function: Any, emit: Emitter, first: Value, second: Value) -> Value:
    first, second, builder = emit.cast(first, INT), emit.cast(second, INT), emit.builder
    if function in WITH_OVERFLOW:
        pair = getattr(builder, f"{WITH_OVERFLOW[function]}_with_overflow")(first.code, second.code)
        emit.refuse(builder.extract_value(pair, 1), TOO_LARGE)
        return Value(INT, builder.extract_value(pair, 0))
    if function in DIVISIONS:
        emit.refuse(emit.holds(operator.eq, second, 0), BY_ZERO)
        least, negated = (
            emit.holds(operator.eq, first, INEXACT),
            emit.holds(operator.eq, second, -1),
        )
        emit.refuse(builder.and_(least, negated), TOO_LARGE)
    if function in SHIFTS:
        emit.refuse(emit.holds(operator.lt, second, 0), (ValueError, "negative shift count"))
        second = emit.select(emit.holds(operator.gt, second, 63), emit.constant(INT, 63), second)
    result = emit.numbas(function, first, second)
    if function is operator.lshift:
        lost = builder.icmp_signed("!=", builder.ashr(result.code, second.code), first.code)
        emit.refuse(builder.or_(lost, emit.holds(operator.eq, result, INEXACT)), TOO_LARGE)
    return result


def _on_powers(function: Any, emit: Emitter, first: Value, second: Value) -> Value:
    pairs = [emit.cast(value, POWER) for value in (first, second)]
    base, other = (emit.cast(pair, types.float64) for pair in pairs)
    if function in DIVISIONS:
        emit.refuse(emit.holds(operator.eq, other, 0), BY_ZERO)
    if function is operator.pow:
        inverts = emit.holds(operator.lt, other, 0)
        emit.refuse(emit.builder.and_(emit.holds(operator.eq, base, 0), inverts), BY_ZERO)
    on_pairs = powers.power if function is operator.pow else powers.arithmetic(function)
    codes = [pair.code for pair in pairs]
    result = Value(
        POWER, emit.context.compile_internal(emit.builder, on_pairs, PAIR(PAIR, PAIR), codes)
    )
    emit.refuse(emit.builder.not_(_is_finite(emit, emit.cast(result, types.float64))), TOO_LARGE)
    return result


def _compare_powers(function: Any, emit: Emitter, first: Value, second: Value) -> Value:
    pairs, builder = [emit.cast(value, POWER) for value in (first, second)], emit.builder
    wholes = [Value(INT, builder.extract_value(pair.code, 0)) for pair in pairs]
    floats = [emit.cast(pair, types.float64) for pair in pairs]
    exact = builder.and_(*(emit.holds(operator.ne, whole, INEXACT) for whole in wholes))
    return emit.select(exact, emit.numbas(function, *wholes), emit.numbas(function, *floats))


def _on_floats(function: Any, kind: Any, strict: bool, emit: Emitter, *values: Value) -> Value:
    first, second = (emit.cast(value, kind) for value in values)
    between_wholes = not any(isinstance(value.kind, types.Float) for value in values)
    if (strict and function in DIVISIONS) or between_wholes:
        emit.refuse(emit.holds(operator.eq, second, 0), BY_ZERO)
    return emit.cast(emit.numbas(function, first, second), kind)


def _binary(function: Any, kinds: Sequence[Any], real: Any, strict: bool) -> Form | None:
    kind = _common_type(kinds, real)
    if function in COMPARISONS:
        if kind is POWER:
            return types.boolean, partial(_compare_powers, function)
        return None
    if function is operator.truediv and not isinstance(kind, types.Float):
        kind = types.float64 if kind is POWER else real
    if function not in (*WITH_OVERFLOW, *DIVISIONS, operator.truediv, operator.pow):
        on_bools = set(kinds) == {types.boolean} and function not in SHIFTS
        if on_bools or isinstance(kind, types.Float):
            return None
        return INT, partial(_on_wholes, function)
    if isinstance(kind, types.Float):
        return kind, partial(_on_floats, function, kind, strict)
    if kind is POWER or function is operator.pow:
        return POWER, partial(_on_powers, function)
    return INT, partial(_on_wholes, function)


def _unary(function: Any, kind: Any) -> Form | None:
    if isinstance(kind, types.Float):
        return None
    own = INT if is_whole(kind) or function is operator.invert else POWER
    subtract = partial(_on_wholes if own == INT else _on_powers, operator.sub)

    def generate(emit: Emitter, value: Value) -> Value:
        value = emit.cast(value, own)
        if function is operator.pos:
            return value
        negated = subtract(
            emit, emit.constant(INT, -1 if function is operator.invert else 0), value
        )
        if function is not abs:
            return negated
        is_negative = emit.holds(operator.lt, emit.cast(value, types.float64), 0)
        return emit.select(is_negative, negated, value)

    return own, generate


def _to_whole(function: Any, emit: Emitter, value: Value) -> Value:
    """int, round, floor, ceil or trunc."""
    if is_whole(value.kind):
        return emit.cast(value, INT)
    number, builder = emit.cast(value, types.float64), emit.builder
    fits = emit.holds(operator.lt, emit.numbas(abs, number), powers.LARGEST)
    emit.refuse(builder.not_(fits), (OverflowError, "an int cannot hold this float"))
    rounded = emit.cast(emit.numbas(int if function is math.trunc else function, number), INT)
    if value.kind is not POWER:
        return rounded
    whole = Value(INT, builder.extract_value(value.code, 0))
    return emit.select(emit.holds(operator.eq, whole, INEXACT), rounded, whole)


def _extreme(function: Any, kind: Any, emit: Emitter, *values: Value) -> Value:
    """As in Python, the first value stays unless a later one beats it, which NaN never does."""
    beats = operator.gt if function is max else operator.lt
    compare = (
        partial(_compare_powers, beats, emit) if kind is POWER else partial(emit.numbas, beats)
    )
    items = [emit.cast(value, kind) for value in values]
    return reduce(lambda best, item: emit.select(compare(item, best).code, item, best), items)


def _is_finite(emit: Emitter, value: Value) -> Any:
    return emit.holds(operator.lt, emit.numbas(abs, value), math.inf)


def _is_undefined(function: Any, emit: Emitter, result: Value, *values: Value) -> Any:
    """Whether Python would have raised an exception, where a float has become infinite or NaN."""
    builder, floats = emit.builder, [emit.cast(value, result.kind) for value in values]
    if function is operator.truediv:
        return emit.holds(operator.eq, floats[1], 0)
    is_nan = [builder.fcmp_unordered("uno", item.code, item.code) for item in (result, *floats)]
    became_nan = builder.and_(is_nan[0], builder.not_(reduce(builder.or_, is_nan[1:])))
    finite = [_is_finite(emit, item) for item in floats]
    became_infinite = reduce(builder.and_, finite, builder.not_(_is_finite(emit, result)))
    if result.kind == types.float32 and function in (*MAY_OVERFLOW, operator.pow, math.pow):
        became_infinite = builder.and_(became_infinite, emit.holds(operator.eq, floats[0], 0))
    return builder.or_(became_nan, became_infinite)


def _multiplied_out(exponent: int, kind: Any, emit: Emitter, base: Value, _: Value) -> Value:
    multiply = (
        partial(_on_wholes, operator.mul, emit)
        if kind == INT
        else partial(emit.numbas, operator.mul)
    )
    return reduce(multiply, [emit.cast(base, kind)] * exponent)


class Operation(Constant):
    """An operator or a function at one site. On anything but numbers it is Numba's own."""

    def __init__(self, function: Any, site: Site, real: Any, strict: bool = True) -> None:
        """Unless it is `strict`, floats follow NumPy, and become infinite or NaN in silence."""
        self.function, self.site, self.real, self.strict = function, site, real, strict
        super().__init__(getattr(function, "__name__", "operation"))

    @property
    def key(self) -> Any:
        return self.function, self.site, self.real, self.strict

    @property
    def _is_of_math(self) -> bool:
        return getattr(self.function, "__module__", "") == "math"

    def form(self, kinds: Sequence[Any]) -> Form | None:
        """`kinds` are the types of the operands, of which a constant's has its value."""
        function, plain = self.function, [types.unliteral(kind) for kind in kinds]
        if not all(map(is_number, plain)):
            return None
        exponent = getattr(kinds[-1], "literal_value", 0) if function is operator.pow else 0
        if exponent in ((2,) if is_whole(plain[0]) else (2, 3, 4)) and plain[0] is not POWER:
            kind = _common_type(plain[:1], self.real)
            return kind, partial(_multiplied_out, exponent, kind)
        if function in (min, max):
            kind = _common_type(plain, self.real)
            return kind, partial(_extreme, function, kind)
        if function in (int, round, math.floor, math.ceil, math.trunc):
            return (INT, partial(_to_whole, function)) if len(kinds) == 1 else None
        if function in (operator.neg, operator.pos, operator.invert, abs):
            return _unary(function, plain[0])
        if function is float:
            kind = _common_type([*plain, self.real], self.real)
            return kind, lambda emit, value: emit.cast(value, kind)
        if getattr(function, "__module__", "") == "_operator":
            return _binary(function, plain, self.real, self.strict)
        return None

    def _operand_types(self, kinds: Sequence[Any]) -> list[Any]:
        """The types in which Numba's own function takes the operands."""
        if self.function in (range, math.gcd):
            return [INT if kind is POWER else kind for kind in kinds]
        if self._is_of_math and self.function is not math.ldexp:
            return [_common_type([*kinds, self.real], self.real)] * len(kinds)
        return [types.float64 if kind is POWER else kind for kind in kinds]

    def get_call_type(self, context: Any, arguments: Any, keywords: Any) -> Any:
        if form := self.form(arguments):
            return signature(form[0], *arguments, recvr=self)
        kinds = [types.unliteral(kind) for kind in arguments]
        if self._is_of_math and not all(map(is_number, kinds)):
            raise TypingError(f"{self.function.__name__} takes numbers.")
        callee = context.resolve_value_type(self.function)
        called = context.resolve_function_type(callee, self._operand_types(kinds), {})
        return called and signature(called.return_type, *kinds, recvr=self)

    def generate(self, context: Any, builder: Any, kinds: Sequence[Any], values: Any) -> Any:
        emit = Emitter(context, builder, self.site, self.real)
        operands = [Value(types.unliteral(k), code) for k, code in zip(kinds, values, strict=True)]
        if form := self.form(kinds):
            return form[1](emit, *operands).code
        wanted = self._operand_types([operand.kind for operand in operands])
        return emit.numbas(self.function, *map(emit.cast, operands, wanted)).code


class Sum(Operation):
    """The addition of a sum over commodities, which may go in any order so that it vectorises."""

    def form(self, kinds: Sequence[Any]) -> Form | None:
        form = super().form(kinds)
        if not (form and isinstance(kind := form[0], types.Float)):
            return form

        def add(emit: Emitter, *values: Value) -> Value:
            codes = [emit.cast(value, kind).code for value in values]
            return Value(kind, emit.builder.fadd(*codes, flags=("reassoc", "nsz")))

        return kind, add


class NoteUndefined(Operation):
    """Given a flag, a result and the operands, it sets the flag where Python would have raised.

    A loop that leaves at once cannot be vectorised, so `Require` looks at the flag afterwards.
    """

    def form(self, kinds: Sequence[Any]) -> Form:
        def note(emit: Emitter, flag: Value, *values: Value) -> Value:
            if not (
                isinstance(values[0].kind, types.Float) and all(is_number(v.kind) for v in values)
            ):
                return flag
            return Value(
                flag.kind, emit.builder.or_(flag.code, _is_undefined(self.function, emit, *values))
            )

        return types.boolean, note


class Require(Operation):
    """Raise a fault, which stands in the place of the function, if its flag is set."""

    def form(self, kinds: Sequence[Any]) -> Form:
        def require(emit: Emitter, flag: Value) -> Value:
            emit.refuse(flag.code, self.function)
            return flag

        return types.boolean, require


class RequireWithin(Operation):
    """Given a sequence and an index, it raises if that is out of range."""

    def form(self, kinds: Sequence[Any]) -> Form:
        return types.boolean, _require_within


def _require_within(emit: Emitter, sequence: Value, index: Value) -> Value:
    builder, lengths = emit.builder, []
    if isinstance(sequence.kind, types.Array):
        shape = emit.context.data_model_manager[sequence.kind].get(builder, sequence.code, "shape")
        lengths = cgutils.unpack_tuple(builder, shape)
    elif isinstance(sequence.kind, types.UniTuple) or hasattr(sequence.kind, "item_type"):
        lengths = [emit.numbas(len, sequence).code]
    places = [index]
    if isinstance(index.kind, types.BaseTuple):
        places = list(map(Value, index.kind, cgutils.unpack_tuple(builder, index.code)))
    for place, length in zip(places, lengths, strict=False):
        if isinstance(place.kind, types.Integer):
            position = wrapped(builder, emit.cast(place, INT).code, length)
            is_outside = builder.icmp_unsigned(">=", position, length)
            emit.refuse(is_outside, (IndexError, "an index is out of range"))
    return emit.constant(types.boolean, True)


def wrapped(builder: Any, index: Any, length: Any) -> Any:
    """As in Python, a negative index counts from the end."""
    return builder.select(cgutils.is_neg_int(builder, index), builder.add(index, length), index)


for _kind in (Operation, Sum, NoteUndefined, Require, RequireWithin):
    register_model(_kind)(models.OpaqueModel)
