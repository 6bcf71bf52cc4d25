"""`print` in compiled code. Each item is handed back to Python, which prints the line."""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from pdrsim.compiler.arithmetic import INT, Emitter, Form, Operation, Value, is_number
from pdrsim.compiler.powers import INEXACT, POWER
from pdrsim.compiler.printed_lines import (
    BOOL,
    DOUBLE,
    END,
    SINGLE,
    SYMBOL,
    TEXT,
    WHOLE,
    offer_to_compiled_code,
)

SORTS = {types.boolean: BOOL, types.float32: SINGLE, types.float64: DOUBLE}


class Print(Operation):
    def form(self, kinds: Sequence[Any]) -> Form:
        texts = [k.literal_value if isinstance(k, types.StringLiteral) else None for k in kinds]
        if not all(
            t is not None or is_number(types.unliteral(k))
            for t, k in zip(texts, kinds, strict=True)
        ):
            raise TypeError("Compiled code prints only numbers and fixed text.")

        def generate(emit: Emitter, *values: Value) -> Value:
            for text, value in zip(texts, values, strict=True):
                _hand_over(emit, *(_number(emit, value) if text is None else _text(emit, text)))
            _hand_over(emit, cgutils.intp_t(END), cgutils.intp_t(0), ir.DoubleType()(0))
            return Value(types.none, emit.context.get_dummy_value())

        return types.none, generate


def _text(emit: Emitter, text: str) -> tuple[Any, Any, Any]:
    constant = emit.context.insert_const_string(emit.builder.module, text)
    address = emit.builder.ptrtoint(constant, cgutils.intp_t)
    return cgutils.intp_t(TEXT), address, ir.DoubleType()(0)


def _number(emit: Emitter, value: Value) -> tuple[Any, Any, Any]:
    sort, whole = cgutils.intp_t(SORTS.get(value.kind, WHOLE)), cgutils.intp_t(0)
    if value.kind is POWER:
        whole = emit.builder.extract_value(value.code, 0)
        is_inexact = emit.builder.icmp_signed("==", whole, cgutils.intp_t(INEXACT))
        sort = emit.builder.select(is_inexact, cgutils.intp_t(DOUBLE), sort)
    elif not isinstance(value.kind, types.Float):
        whole = emit.cast(value, INT).code
    return sort, whole, emit.cast(value, types.float64).code


def _hand_over(emit: Emitter, sort: Any, whole: Any, number: Any) -> None:
    offer_to_compiled_code()
    kind = ir.FunctionType(ir.VoidType(), [cgutils.intp_t, cgutils.intp_t, ir.DoubleType()])
    function = cgutils.get_or_insert_function(emit.builder.module, kind, SYMBOL)
    emit.builder.call(function, [sort, whole, number])


register_model(Print)(models.OpaqueModel)
