"""`print` in compiled code, which hands each line back to Python."""

import ctypes
import json
import sys
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils

from pdrsim.compiler.calls import Emitter, Value
from pdrsim.compiler.user_code.arithmetic import INEXACT, POWER, is_number, is_whole

SYMBOL = "pdrsim_print"  # Code in the disk cache finds `_print_line` by this name.
_SHOWN = {
    "bool": lambda whole, _: bool(whole),
    "float32": lambda _, number: np.float32(number),
    "float64": lambda _, number: number,
    "power": lambda whole, number: number if whole == INEXACT else whole,
}


class _Number(ctypes.Structure):
    _fields_ = (("whole", ctypes.c_int64), ("value", ctypes.c_double))  # The layout of a POWER.


@ctypes.CFUNCTYPE(None, ctypes.c_char_p, ctypes.POINTER(_Number))
def _print_line(template: bytes, numbers: Any) -> None:
    """The template has each item's type, and its text if that is fixed."""
    items = []
    for (kind, text), number in zip(json.loads(template), numbers, strict=False):
        shown = _SHOWN.get(kind, lambda whole, _: whole)
        items.append(str(shown(number.whole, number.value)) if text is None else text)
    sys.stdout.write(" ".join(items) + "\n")


def offer_to_compiled_code() -> None:
    binding.add_symbol(SYMBOL, ctypes.cast(_print_line, ctypes.c_void_p).value)


def print_line(emit: Emitter, *values: Value) -> None:
    builder, template, numbers = emit.builder, [], []
    for value in values:
        kind, number = types.unliteral(value.kind), emit.context.get_constant_null(POWER)
        text = value.kind.literal_value if isinstance(value.kind, types.StringLiteral) else None
        if is_whole(kind) or kind is POWER:
            number = emit.cast(value, POWER).code
        elif is_number(kind):
            number = builder.insert_value(number, emit.cast(value, types.float64).code, 1)
        elif text is None:
            raise TypeError("Compiled code prints only numbers and fixed text.")
        template.append((str(kind), text))
        numbers.append(number)
    offer_to_compiled_code()
    packed = cgutils.pack_array(builder, numbers, emit.context.get_value_type(POWER))
    fixed = emit.context.insert_const_string(builder.module, json.dumps(template))
    start = builder.bitcast(cgutils.alloca_once_value(builder, packed), fixed.type)
    kind = ir.FunctionType(ir.VoidType(), [fixed.type, fixed.type])
    builder.call(cgutils.get_or_insert_function(builder.module, kind, SYMBOL), [fixed, start])
