"""The Python end of `print` in compiled code, which gathers each line's items and prints them.

Code from the disk cache may call it although nothing was compiled, so it must load quickly.
"""

import ctypes
import sys
import threading
from typing import Any

import numpy as np
from llvmlite import binding

SYMBOL = "pdrsim_print"  # Code in the disk cache finds the function below by this name.
END, TEXT, BOOL, WHOLE, SINGLE, DOUBLE = range(6)

_lines: dict[int, list[Any]] = {}  # Each thread gathers a line of its own.


@ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64, ctypes.c_double)
def _take_item(sort: int, whole: int, number: float) -> None:
    if sort == END:
        sys.stdout.write(" ".join(map(str, _lines.pop(threading.get_ident(), []))) + "\n")
        return
    items: dict[int, Any] = {BOOL: bool(whole), WHOLE: whole, DOUBLE: number}
    if sort == TEXT:
        items[TEXT] = ctypes.string_at(whole).decode()
    if sort == SINGLE:
        items[SINGLE] = np.float32(number)
    _lines.setdefault(threading.get_ident(), []).append(items[sort])


def offer_to_compiled_code() -> None:
    binding.add_symbol(SYMBOL, ctypes.cast(_take_item, ctypes.c_void_p).value)
