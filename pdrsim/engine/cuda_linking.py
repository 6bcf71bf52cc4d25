"""Fill a CUDA kernel's ports with a run's rule and model. It compiles at its first launch."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
import numpy as np
from numba import cuda

from pdrsim.compiler.kernels import cacheable_entry
from pdrsim.compiler.linker import Function, Linker
from pdrsim.engine.gpu import simulated
from pdrsim.kernels import cuda as kernels

LARGEST_BLOCK = 256  # Blocks are powers of two, up to this.
SHARED_BYTES = 8 * LARGEST_BLOCK
LAUNCH_BOUNDS = (LARGEST_BLOCK, 1)  # The compiler may use all registers rather than spill.

_linked: dict[tuple[str, str], Any] = {}


def _device_function(function: Function) -> Any:
    if not simulated():
        return cuda.jit(device=True, forceinline=True)(function)
    # A device divides by zero in silence, and the agents rely on that.
    of_agent = function.__code__.co_varnames[1:2] in (("graph",), ("slab",))
    return np.errstate(all="ignore")(function) if of_agent else function


def linked(
    name: str, summand: str = "", variant: str = "", ports: Callable[[], dict[Any, Any]] = dict
) -> Any:
    """With a `summand`, a block of threads shares each agent, and adds up values of that type."""
    key = name, summand + variant
    if key not in _linked:
        blocks = {**kernels.BLOCK_PORTS, kernels.summand: getattr(numba, summand or "void")}
        linker = Linker(_device_function, ports() | (blocks if summand else {}), not simulated())
        entry = cacheable_entry(getattr(kernels, name), linker, key[1])
        if simulated():
            _linked[key] = cuda.jit(entry)
        else:
            # Without LTO, a device runs the very PTX that the tests check.
            _linked[key] = cuda.jit(launch_bounds=LAUNCH_BOUNDS, lto=False)(entry)
            with suppress(RuntimeError):  # Nowhere to write a cache: compile on every run.
                _linked[key].enable_caching()
    return _linked[key]
