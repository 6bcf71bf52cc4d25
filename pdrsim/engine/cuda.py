"""The CUDA back end. State stays on the device, and the host queues many rounds at a time."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any

import numpy as np
from numba import cuda

from pdrsim.agents.signals import SCALARS, Criteria
from pdrsim.agents.state import Graph, State
from pdrsim.engine import wiring
from pdrsim.engine.cuda_graphs import DEFAULT_STREAM, Graphs
from pdrsim.engine.cuda_linking import LARGEST_BLOCK, SHARED_BYTES, linked
from pdrsim.engine.device import ALL, Columns, Device, Environment, Shuttle
from pdrsim.engine.dynamics import Dynamics
from pdrsim.engine.gpu import simulated
from pdrsim.engine.region import Region
from pdrsim.support.arrays import Array
from pdrsim.support.errors import RunError
from pdrsim.support.stopwatch import section

WARP = 32
VALUES_PER_LANE = 4
MOST_BLOCKS = 2048
MOST_SCRATCH = 1 << 26  # Values.
ROUNDS_AT_ONCE = 16  # In one CUDA graph. It is even, because arrays may take turns.
TALLIED_BY_BLOCK, MOST_PARTS = 8192, 64  # Edges. One block alone would come to outlast a round.
SHARED_PROOFS = ("find_errors", "find_loads")  # Their items have a row of commodities each.
SHORTEST_LOG = 1024  # Rounds.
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


@contextmanager
def _memory_may_run_out() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # The driver's errors share no base class.
        if "OUT_OF_MEMORY" not in str(error):
            raise
        raise RunError(
            "The GPU has run out of memory. Stop what else is using it, or set backend: cpu."
        ) from None


@_memory_may_run_out()
def _allocate(shape: tuple[int, ...], kind: Any, order: str) -> Any:
    return cuda.device_array(shape, kind, order=order)


def copier(size: int, times: int) -> Callable[[], None]:
    """What copies so many bytes within the device, so many times, and waits."""
    source, target = (cuda.to_device(np.zeros(size, np.uint8)) for _ in range(2))

    def copy() -> None:
        for _ in range(times):
            target.copy_to_device(source)
        cuda.synchronize()

    return copy


class Cuda(Device):
    name, by_address = "cuda", False

    def __init__(self, region: Region, dynamics: Dynamics, commodities: int) -> None:
        super().__init__(region, dynamics, commodities)
        self._blocks, self._threads, most = launch_shape(commodities)
        self._tallying = 1, self._threads if simulated() else LARGEST_BLOCK
        self._order = "C" if self._blocks else "F"
        self._slots_per_block = 1 if self._blocks else self._threads
        each = dynamics.scratch_rows * max(commodities, 1) * self._slots_per_block
        agents = max(len(region.links), region.own_vertices)
        self._grid = max(min(most, MOST_SCRATCH // each, -(-agents // self._slots_per_block)), 1)
        shape = self._grid * self._slots_per_block, dynamics.scratch_rows, commodities
        self._scratch = _allocate(shape, dynamics.precision, self._order)
        parts = min(max(region.own_edges // TALLIED_BY_BLOCK, 1), MOST_PARTS)
        self._parts = self.send(np.zeros((parts, len(SCALARS))))
        self._totals = self.send(np.zeros(len(SCALARS)))
        self._log = self.send(np.zeros((SHORTEST_LOG, len(SCALARS))))
        self._copying = (1, 1) if simulated() else (MOST_BLOCKS, LARGEST_BLOCK)
        self._kernels: dict[str, Any] = {}
        self._compiled: set[Any] = set()
        self._graphs = Graphs()
        self._network: Graph | None = None
        cuda.config.CUDA_LOW_OCCUPANCY_WARNINGS = False  # The tally is one block by design.

    def zeros(self, rows: int) -> Any:
        shape = rows, self.commodities
        array = _allocate(shape, self.dynamics.precision, self._order)
        self.clear(array)
        return array

    def clear(self, array: Any) -> None:
        self._launch(linked("clear"), self._copying, DEFAULT_STREAM, array)

    @_memory_may_run_out()
    def send(self, values: Array, into: Any = None) -> Any:
        if into is None:
            return cuda.to_device(values.copy())
        into.copy_to_device(np.ascontiguousarray(values))
        return into

    def receive(self, array: Any) -> Array:
        return array.copy_to_host()

    def take(self, array: Any, rows: Array, columns: Columns = ALL) -> Array:
        columns = np.arange(min(self.commodities, array.shape[1]))[columns]
        packed = _allocate((len(rows), len(columns)), array.dtype, "C")
        self.copy(array, 0, self.send(rows), self.send(columns), packed, True)
        return self.receive(packed)

    def put(self, array: Any, rows: Array, values: Array, columns: Columns = ALL) -> None:
        columns = np.arange(min(self.commodities, array.shape[1]))[columns]
        self.copy(array, 0, self.send(rows), self.send(columns), self.send(values), False)

    def copy(self, *arguments: Any) -> None:
        self._launch(linked("copy_rows"), self._copying, DEFAULT_STREAM, *arguments)

    def shuttle(self, array: Any, rows: Array) -> Shuttle:
        return PinnedShuttle(self, array, rows)

    def blank(self, *shape: int) -> Any:
        """Where a thread has a column of its own, neighbouring threads read neighbouring
        addresses."""
        array = _allocate(shape, "float64", "F" if len(shape) == 3 else "C")
        if len(shape) == 2:
            self.clear(array)
        return array

    def division(self, columns: int, size: int) -> tuple[int, int]:
        threads = 1 if simulated() else WARP
        return threads * max(
            min(-(-columns // threads), MOST_SCRATCH // (size * threads + 1)), 1
        ), 1

    def prove(self, kernel: str, count: int, size: int, *arguments: Any) -> None:
        shared, threads = kernel in SHARED_PROOFS and self._blocks, 1 if simulated() else WARP
        blocks = (
            len(arguments[-1]) // threads if kernel == "find_distances" else -(-count // threads)
        )
        shape = (min(count, self._grid), self._threads) if shared else (blocks, threads)
        if count:
            compiled = linked(kernel, "float64" * shared)
            self._launch(
                compiled,
                (1, 1) if simulated() and not shared else shape,
                DEFAULT_STREAM,
                count,
                *arguments,
            )

    def launch(self, kernel: str, environment: Environment, state: State) -> None:
        self._queue(self._agents, environment, (state,), kernel)

    def tally(self, environment: Environment, state: State, criteria: Criteria) -> Array:
        self._queue(self._signal, environment, (state,), criteria, False)
        return self.receive(self._totals)

    def rounds(
        self, environment: Environment, now: State, later: State, criteria: Criteria, log: Array
    ) -> None:
        if len(log) > len(self._log):
            self._log = self.send(np.zeros((2 * len(log), len(SCALARS))))
            self._graphs.forget()
        rows = self._log[: len(log)]
        self.send(log, rows)
        for _ in range(len(log) // ROUNDS_AT_ONCE):
            self._queue(self._rounds, environment, (now, later), criteria, ROUNDS_AT_ONCE)
        for _ in range(len(log) % ROUNDS_AT_ONCE):
            self._queue(self._rounds, environment, (now, later), criteria, 1)
            now, later = later, now
        rows.copy_to_host(log)

    def _queue(
        self, launches: Any, environment: Environment, states: tuple[State, ...], *settings: Any
    ) -> None:
        if environment.graph is not self._network:  # An event has replaced its arrays.
            self._network = environment.graph
            self._graphs.forget()
        key = launches.__name__, environment.constants, id(states[0].flow), settings
        self._graphs.run(key, partial(launches, environment, *states, *settings))

    def _rounds(
        self,
        environment: Environment,
        now: State,
        later: State,
        criteria: Criteria,
        count: int,
        stream: Any,
    ) -> None:
        for _ in range(count):
            self._agents(environment, now, "update_edges", stream)
            self._agents(environment, later, "update_vertices", stream)
            if criteria.probing:
                self._agents(environment, later, "probe_edges", stream)
            self._signal(environment, later, criteria, True, stream)
            now, later = later, now

    def _agents(self, environment: Environment, state: State, name: str, stream: Any) -> None:
        graph, constants, _ = environment
        if name not in self._kernels:
            wired, summand = (self.dynamics, name == "probe_edges", False), self.dynamics.precision
            ports = wiring.variant(*wired), partial(wiring.bindings, *wired)
            self._kernels[name] = linked(name, summand * self._blocks, *ports)
        kernel = self._kernels[name]
        arguments = graph, state, constants, self._scratch
        self._launch(kernel, (self._grid, self._threads), stream, *arguments)

    def _signal(
        self, _: Environment, state: State, criteria: Criteria, concluding: bool, stream: Any
    ) -> None:
        summand, parts = "float64" * (self._tallying[1] > 1), self._parts
        if len(parts) > 1:
            shape = len(parts), self._tallying[1]
            self._launch(linked("tally_parts", summand), shape, stream, state, criteria, parts)
        arguments = state, criteria, parts, self._totals, self._log, concluding
        kernel = linked("signals", summand)
        self._launch(kernel, self._tallying, stream, *arguments)

    @_memory_may_run_out()
    def _launch(self, kernel: Any, shape: tuple[int, int], stream: Any, *arguments: Any) -> None:
        with nullcontext() if kernel in self._compiled else section("compile"):
            kernel[(*shape, stream, SHARED_BYTES)](*arguments)
        self._compiled.add(kernel)


class PinnedShuttle(Shuttle):
    """It allocates once, and copies through memory that the device can reach directly."""

    def __init__(self, device: Cuda, array: Any, rows: Array) -> None:
        shape = len(rows), device.commodities
        self.buffer = cuda.pinned_array(shape, array.dtype)
        self._packed, self._array, self._copy = (
            _allocate(shape, array.dtype, "C"),
            array,
            device.copy,
        )
        self._places = device.send(rows), device.send(np.arange(device.commodities))

    def fetch(self, offset: int) -> None:
        self._copy(self._array, offset, *self._places, self._packed, True)
        self._packed.copy_to_host(self.buffer)

    def deliver(self, offset: int) -> None:
        self._packed.copy_to_device(self.buffer)
        self._copy(self._array, offset, *self._places, self._packed, False)
