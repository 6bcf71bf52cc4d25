"""The CUDA back end. State stays on the device, and the host queues many rounds at a time."""

from typing import Any

import numpy as np
from numba import cuda

from pdrsim.agents.signals import SCALARS, Criteria
from pdrsim.agents.state import State
from pdrsim.agents.tasks import EDGE_PROBE, EDGE_ROUND, VERTEX_ROUND, VERTEX_TASKS
from pdrsim.backends.cuda_kernels import LARGEST_BLOCK, SHARED_BYTES, Kernels
from pdrsim.backends.device import ALL, Columns, Device, Environment
from pdrsim.backends.dynamics import Dynamics
from pdrsim.backends.gpu import simulated
from pdrsim.backends.region import Region
from pdrsim.support.arrays import Array
from pdrsim.support.errors import RunError
from pdrsim.support.stopwatch import section

WARP = 32
VALUES_PER_LANE = 4
MOST_BLOCKS = 2048
MOST_SCRATCH = 1 << 26  # Values.
SIMULATED_THREADS = 1  # Each is a Python thread, and each barrier takes milliseconds.


def launch_shape(commodities: int) -> tuple[bool, int, int]:
    """Whether a block shares each agent, the threads in a block, and the most blocks.

    With few commodities most of a warp would idle, so each thread takes an agent. The arrays are
    then stored by column, and neighbouring threads still read neighbouring addresses.
    """
    if simulated():
        threads = SIMULATED_THREADS
        return commodities >= WARP // 2 and threads > 1, threads, threads
    if commodities < WARP // 2:
        return False, LARGEST_BLOCK // 2, MOST_BLOCKS
    wanted = 1 << (commodities // VALUES_PER_LANE).bit_length()
    return True, min(max(wanted, WARP), LARGEST_BLOCK), MOST_BLOCKS


def _allocate(shape: tuple[int, ...], kind: Any, order: str) -> Any:
    try:
        return cuda.device_array(shape, kind, order=order)
    except Exception as error:  # The driver's errors share no base class.
        if "OUT_OF_MEMORY" not in str(error):
            raise
        raise RunError(
            "The GPU has run out of memory. Stop what else is using it, or set backend: cpu."
        ) from None


_kernels: dict[tuple[str, bool, int], Kernels] = {}


class Cuda(Device):
    name = "cuda"

    def __init__(self, region: Region, dynamics: Dynamics, commodities: int) -> None:
        super().__init__(region, dynamics, commodities)
        self._blocks, self._threads, most = launch_shape(commodities)
        self._tallying = 1, self._threads if simulated() else LARGEST_BLOCK
        key = dynamics.variant, self._blocks, self._tallying[1]
        if key not in _kernels:
            _kernels[key] = Kernels(dynamics, *key[1:])
        self._kernels = _kernels[key]
        self._order = "C" if self._blocks else "F"
        self._slots_per_block = 1 if self._blocks else self._threads
        each = dynamics.scratch_rows * max(commodities, 1) * self._slots_per_block
        agents = max(len(region.links), region.own_vertices)
        self._grid = max(min(most, MOST_SCRATCH // each, -(-agents // self._slots_per_block)), 1)
        shape = self._grid * self._slots_per_block, dynamics.scratch_rows, commodities
        self._scratch = _allocate(shape, dynamics.precision, self._order)
        self._totals = self.send(np.zeros(len(SCALARS)))
        self._no_log = self.send(np.zeros((1, len(SCALARS))))
        self._copying = (1, 1) if simulated() else (MOST_BLOCKS, LARGEST_BLOCK)
        self._compiled: set[Any] = set()

    def zeros(self, rows: int) -> Any:
        shape = rows, self.commodities
        array = _allocate(shape, self.dynamics.precision, self._order)
        self.clear(array)
        return array

    def clear(self, array: Any) -> None:
        self._launch(self._kernels.clear, self._copying, array)

    def send(self, values: Array, into: Any = None) -> Any:
        if into is None:
            return cuda.to_device(values.copy())
        into.copy_to_device(np.ascontiguousarray(values))
        return into

    def receive(self, array: Any) -> Array:
        return array.copy_to_host()

    def take(self, array: Any, rows: Array, columns: Columns = ALL) -> Array:
        columns = np.arange(self.commodities)[columns]
        packed = _allocate((len(rows), len(columns)), array.dtype, "C")
        self._copy(array, rows, columns, packed, True)
        return self.receive(packed)

    def put(self, array: Any, rows: Array, values: Array, columns: Columns = ALL) -> None:
        self._copy(array, rows, np.arange(self.commodities)[columns], self.send(values), False)

    def _copy(self, array: Any, rows: Array, columns: Array, packed: Any, outwards: bool) -> None:
        arguments = array, self.send(rows), self.send(columns), packed, outwards
        self._launch(self._kernels.copy_rows, self._copying, *arguments)

    def perform(self, task: int, environment: Environment, state: State) -> None:
        count = self.region.own_vertices if task in VERTEX_TASKS else len(self.region.links)
        arguments = (
            count,
            environment.graph,
            state,
            environment.constants,
            environment.parameters,
            self._scratch,
        )
        self._launch(self._kernels.agents[task], (self._grid, self._threads), *arguments)

    def tally(self, environment: Environment, state: State, criteria: Criteria) -> Array:
        self._signal(state, criteria, self._no_log, False)
        return self.receive(self._totals)

    def step(self, environment: Environment, now: State, later: State) -> None:
        self.perform(EDGE_ROUND, environment, now)
        self.perform(VERTEX_ROUND, environment, later)

    def rounds(
        self, environment: Environment, now: State, later: State, criteria: Criteria, log: Any
    ) -> None:
        for _ in range(len(log)):
            self.step(environment, now, later)
            if criteria.probing:
                self.perform(EDGE_PROBE, environment, later)
            self._signal(later, criteria, log, True)
            now, later = later, now

    def _signal(self, state: State, criteria: Criteria, log: Any, concluding: bool) -> None:
        arguments = state, criteria, self._totals, log, concluding
        self._launch(self._kernels.signals, self._tallying, *arguments)

    def _launch(self, kernel: Any, shape: tuple[int, int], *arguments: Any) -> None:
        if kernel in self._compiled:
            kernel[(*shape, 0, SHARED_BYTES)](*arguments)
            return
        cuda.config.CUDA_LOW_OCCUPANCY_WARNINGS = False  # The tally is one block by design.
        with section("compile"):
            kernel[(*shape, 0, SHARED_BYTES)](*arguments)
        self._compiled.add(kernel)
