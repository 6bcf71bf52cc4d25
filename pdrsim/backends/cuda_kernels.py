"""The CUDA kernels, which only assign agents to threads, and the lanes' sum and maximum."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numba
import numpy as np
from numba import cuda

from pdrsim.agents import ports
from pdrsim.agents.ports import lanes, larger
from pdrsim.agents.signals import Criteria, conclude, tally
from pdrsim.agents.state import HALTED, LOGGED, Constants, Graph, State
from pdrsim.agents.tasks import TASKS, perform, without
from pdrsim.backends.dynamics import Dynamics
from pdrsim.backends.gpu import simulated
from pdrsim.compiler.kernels import cacheable_entry
from pdrsim.compiler.linker import Function, Linker
from pdrsim.support.arrays import Array
from pdrsim.support.precision import Real

LARGEST_BLOCK = 256  # Blocks are powers of two, up to this.
SHARED_BYTES = 8 * LARGEST_BLOCK
LAUNCH_BOUNDS = (LARGEST_BLOCK, 1)  # The compiler may use all registers rather than spill.


def block_lanes() -> tuple[int, int]:
    return np.int64(cuda.threadIdx.x), np.int64(cuda.blockDim.x)  # type: ignore[return-value]


def summand() -> None:
    """Bound to the Numba type of the values that lanes combine."""


def across_block(value: Real, adding: bool) -> Real:
    """Combine the lanes' values in a fixed tree, through shared memory."""
    shared = cuda.shared.array(0, summand)  # The launch gives its size.
    lane, width = lanes()
    shared[lane] = value
    cuda.syncthreads()
    while width > 1:
        width //= 2
        if lane < width:
            mine, other = shared[lane], shared[lane + width]
            shared[lane] = mine + other if adding else larger(mine, other)
        cuda.syncthreads()
    value = shared[0]
    cuda.syncthreads()
    return value


BLOCK_PORTS: dict[Function, Any] = {
    ports.lanes: block_lanes,
    ports.barrier: lambda: cuda.syncthreads(),
    ports.total: lambda value: across_block(value, True),
    ports.largest: lambda value: across_block(value, False),
}


def thread_slot() -> tuple[Any, Any]:
    """This thread's place among all that are launched, and their number."""
    width = np.int64(cuda.blockDim.x)
    return cuda.blockIdx.x * width + cuda.threadIdx.x, cuda.gridDim.x * width


def block_slot() -> tuple[Any, Any]:
    return np.int64(cuda.blockIdx.x), np.int64(cuda.gridDim.x)


def slot() -> tuple[Any, Any]:
    """The first agent of this thread, and the step to its next. Blocks use `block_slot`."""
    return thread_slot()


def agents_with(task: int) -> Function:
    """The task is a constant of the kernel, so that the others are compiled away."""

    def agents(
        count: int, graph: Graph, state: State, constants: Constants, rule: Array, scratch: Array
    ) -> None:
        if state.clock[HALTED]:  # Rounds that were queued past a stop do nothing.
            return
        mine, slots = slot()
        for agent in range(mine, count, slots):
            perform(task, agent, graph, state, constants, rule, scratch[mine])

    return agents


def signals(state: State, criteria: Criteria, totals: Array, log: Array, concluding: bool) -> None:
    if state.clock[HALTED] and concluding:
        return
    tally(state, criteria, totals)
    if concluding and lanes()[0] == 0 and state.clock[LOGGED] < len(log):
        conclude(totals, criteria, state.clock, log)


def copy_rows(array: Array, rows: Array, columns: Array, packed: Array, outwards: bool) -> None:
    mine, slots = thread_slot()
    width = packed.shape[1]
    for index in range(mine, len(rows) * width, slots):
        row, column = index // width, index % width
        if outwards:
            packed[row, column] = array[rows[row], columns[column]]
        else:
            array[rows[row], columns[column]] = packed[row, column]


def clear(array: Array) -> None:
    mine, slots = thread_slot()
    width = array.shape[1]
    for index in range(mine, len(array) * width, slots):
        array[index // width, index % width] = 0


def _device_function(function: Function) -> Any:
    if not simulated():
        return cuda.jit(device=True, forceinline=True)(function)
    # A device divides by zero in silence, and the agents rely on that.
    return np.errstate(all="ignore")(function) if function.__name__ == "perform" else function


_kernels: dict[tuple[str, str], Any] = {}


def _kernel(function: Function, variant: str, bindings: Callable[[], dict[Function, Any]]) -> Any:
    """It is compiled at its first launch, and kept on disk."""
    key = function.__name__, variant
    if key not in _kernels:
        linker = Linker(_device_function, bindings(), sharing=not simulated())
        entry = cacheable_entry(function, linker, variant)
        if simulated():
            _kernels[key] = cuda.jit(entry)
        else:
            # There is nothing to link, and without LTO a device runs the PTX that the tests check.
            _kernels[key] = cuda.jit(launch_bounds=LAUNCH_BOUNDS, lto=False)(entry)
            with suppress(RuntimeError):  # Nowhere to write a cache: compile on every run.
                _kernels[key].enable_caching()
    return _kernels[key]


class Kernels:
    """With `blocks`, a block of threads shares each agent. Otherwise each thread has its own."""

    def __init__(self, dynamics: Dynamics, blocks: bool, threads: int = LARGEST_BLOCK) -> None:
        self._dynamics, self._blocks = dynamics, blocks
        tallying = {**BLOCK_PORTS, summand: numba.float64} if threads > 1 else {}
        self.signals = _kernel(signals, f"{threads > 1}", lambda: tallying)
        self.copy_rows, self.clear = _kernel(copy_rows, "", dict), _kernel(clear, "", dict)

    def agents(self, task: int) -> Any:
        variant = f"{self._dynamics.variant} {self._blocks} {task}"
        return _kernel(agents_with(task), variant, partial(self._bindings, task))

    def _bindings(self, task: int) -> dict[Function, Any]:
        bindings = self._dynamics.bindings() | without(*set(TASKS) - {task})
        if self._blocks:
            real = getattr(numba, self._dynamics.precision)
            bindings |= {**BLOCK_PORTS, slot: block_slot, summand: real}
        return bindings
