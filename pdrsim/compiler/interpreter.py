"""Run a kernel as plain Python, which finishes a small problem before Numba could compile it.

The bits are those of the compiled kernel, provided that it was compiled without fastmath.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from pdrsim.compiler import calls, pointers, vectors
from pdrsim.compiler.linker import Function, Linker
from pdrsim.compiler.literals import narrowing
from pdrsim.compiler.threads import on_threads

FEW_VALUES = 10_000


def few_values(*arguments: Any) -> bool:
    return _values_in(arguments) <= FEW_VALUES


def _values_in(value: Any) -> int:
    return sum(map(_values_in, value)) if isinstance(value, tuple) else int(np.size(value))


def _in_turn(function: Function, threads: int, arguments: tuple[Any, ...]) -> None:
    for thread in range(threads):
        function(thread, *arguments)


def _fault_of(function: Function, *arguments: Any) -> int:
    try:
        function(*arguments)
    except Exception:  # The function may raise anything.
        return 1
    return 0


def _store_row(array: Any, row: int, value: Any) -> None:
    array[row] = value


_PLAIN_FORMS: dict[Any, Any] = {
    on_threads: _in_turn,
    pointers.call_at: lambda address, *arguments: pointers.CALLEES[address](*arguments),
    pointers.fault_of_call_at: lambda at, *arguments: _fault_of(pointers.CALLEES[at], *arguments),
    calls.fault_of_step: lambda agent: _fault_of(agent.step),
    pointers.one_value: lambda value: np.array([value]),
    vectors.load_row: lambda array, row: array[row].copy(),
    vectors.store_row: _store_row,
    vectors.relaxed: lambda best, row, length: np.fmin(best, row + length),
    vectors.any_less: lambda first, second: (first < second).any(),
    vectors.larger: max,
    vectors.prefetch: lambda address: None,
    vectors.use_widest_vectors: lambda: None,
}


def plain_linker(bindings: Mapping[Any, Any], real: Any = np.float64) -> Linker:
    # A partial is no plain function, so the linker leaves what it calls alone.
    forms = {intrinsic: partial(form) for intrinsic, form in _PLAIN_FORMS.items()}
    return Linker(None, {**bindings, **forms}, narrowing(real, plain=True))


def interpreted(function: Function, bindings: Mapping[Function, Any]) -> Function:
    linked = plain_linker(bindings).link(function)
    return np.errstate(all="ignore")(linked)  # Kernels divide by zero in silence.
