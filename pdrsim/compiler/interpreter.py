"""Run a kernel as plain Python, which finishes a small problem before Numba could compile it.

The bits are those of the compiled kernel, provided that it was compiled without fastmath.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from pdrsim.compiler import pointers, vectors
from pdrsim.compiler.linker import Function, Linker
from pdrsim.compiler.threads import on_threads

FEW_VALUES = 10_000


def few_values(*arguments: Any) -> bool:
    return _values_in(arguments) <= FEW_VALUES


def _values_in(value: Any) -> int:
    return sum(map(_values_in, value)) if isinstance(value, tuple) else int(np.size(value))


def _in_turn(function: Function, threads: int, arguments: tuple[Any, ...]) -> bool:
    for thread in range(threads):
        function(thread, *arguments)
    return True


def _store_row(array: Any, row: int, value: Any) -> None:
    array[row] = value


_PLAIN_FORMS: dict[Any, Any] = {
    on_threads: _in_turn,
    pointers.call_at: lambda *arguments: pointers.CALLEES[arguments[0]](*arguments),
    pointers.one_value: lambda value: np.array([value]),
    vectors.load_row: lambda array, row: array[row].copy(),
    vectors.store_row: _store_row,
    vectors.relaxed: lambda best, row, length: np.fmin(best, row + length),
    vectors.any_less: lambda first, second: (first < second).any(),
    vectors.larger: lambda first, second: max(first, second),
    vectors.prefetch: lambda address: None,
}


def _with_wide_literals(function: Function) -> Function:
    """Numba takes 0.5 for a float64, where NumPy gives it the type of the other operand."""
    code = function.__code__
    constants = (np.float64(item) if type(item) is float else item for item in code.co_consts)
    function.__code__ = code.replace(co_consts=tuple(constants))
    return function


def interpreted(function: Function, bindings: Mapping[Function, Any]) -> Function:
    # A partial is no plain function, so the linker leaves what it calls alone.
    forms = {intrinsic: partial(form) for intrinsic, form in _PLAIN_FORMS.items()}
    linked = Linker(_with_wide_literals, {**bindings, **forms}).link(function)
    return np.errstate(all="ignore")(linked)  # Kernels divide by zero in silence.
