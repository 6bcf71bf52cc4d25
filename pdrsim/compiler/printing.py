"""`print` in compiled code. Each item is handed back to Python, which prints the line."""

import ctypes
import sys
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from pdrsim.compiler.arithmetic import INT, Emitter, Form, Operation, Value, is_number
from pdrsim.compiler.powers import INEXACT, POWER

SYMBOL = "pdrsim_print"  # Code in the disk cache finds the function below by this name.
END, TEXT, BOOL, WHOLE, SINGLE, DOUBLE, EITHER = range(7)
SORTS = {types.boolean: BOOL, types.float32: SINGLE, types.float64: DOUBLE, POWER: EITHER}

_lines: dict[int, list[Any]] = {}  # Each thread gathers a line of its own.


@ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64, ctypes.c_double)
def _take_item(sort: int, whole: int, number: float) -> None:
    if sort == END:
        sys.stdout.write(" ".join(map(str, _lines.pop(threading.get_ident(), []))) + "\n")
        return
    either = number if whole == INEXACT else whole
    items: dict[int, Any] = {BOOL: bool(whole), WHOLE: whole, DOUBLE: number, EITHER: either}
    if sort == TEXT:
        items[TEXT] = ctypes.string_at(whole).decode()
    if sort == SINGLE:
        items[SINGLE] = np.float32(number)
    _lines.setdefault(threading.get_ident(), []).append(items[sort])


binding.add_symbol(SYMBOL, ctypes.cast(_take_item, ctypes.c_void_p).value)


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
            _hand_over(emit, END, cgutils.intp_t(0), ir.DoubleType()(0))
            return Value(types.none, emit.context.get_dummy_value())

        return types.none, generate


def _text(emit: Emitter, text: str) -> tuple[int, Any, Any]:
    constant = emit.context.insert_const_string(emit.builder.module, text)
    return TEXT, emit.builder.ptrtoint(constant, cgutils.intp_t), ir.DoubleType()(0)


def _number(emit: Emitter, value: Value) -> tuple[int, Any, Any]:
    if value.kind is POWER:
        whole = emit.builder.extract_value(value.code, 0)
    else:
        whole = (
            cgutils.intp_t(0) if isinstance(value.kind, types.Float) else emit.cast(value, INT).code
        )
    return SORTS.get(value.kind, WHOLE), whole, emit.cast(value, types.float64).code


def _hand_over(emit: Emitter, sort: int, whole: Any, number: Any) -> None:
    kind = ir.FunctionType(ir.VoidType(), [cgutils.intp_t, cgutils.intp_t, ir.DoubleType()])
    function = cgutils.get_or_insert_function(emit.builder.module, kind, SYMBOL)
    emit.builder.call(function, [cgutils.intp_t(sort), whole, number])


register_model(Print)(models.OpaqueModel)
