"""The CUDA back end. State stays on the device, and the host queues many rounds at a time."""

from collections import ChainMap
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import cache, partial
from typing import Any

import numpy as np
from numba import cuda

from pdrsim.agents.declaration import extended
from pdrsim.compiler.program import Program
from pdrsim.compiler.view_types import Handle
from pdrsim.engine import wiring
from pdrsim.engine.cuda_compiling import (
    LARGEST_BLOCK,
    ONE_BLOCK,
    SHARED_BYTES,
    compile_options,
    kernel_named,
    resident_blocks,
)
from pdrsim.engine.cuda_graphs import DEFAULT_STREAM, Graphs
from pdrsim.engine.device import ALL, Columns, Device, Shuttle, Values
from pdrsim.engine.gpu import driver_errors, simulated
from pdrsim.engine.kernels.cuda import Proofs
from pdrsim.engine.kernels.distances import Search
from pdrsim.engine.region import Region
from pdrsim.engine.users_steps import require_compilable
from pdrsim.engine.wiring import ROOT
from pdrsim.rules.algorithm import Algorithm
from pdrsim.rules.rule import SIDES
from pdrsim.support.arrays import Array, spans
from pdrsim.support.stopwatch import section

WARP = 32
VALUES_PER_LANE = 4
MOST_BLOCKS = 2048
MOST_SCRATCH = 1 << 26  # The workers have at most so many values to work in.
STAGING_BYTES = 1 << 26  # Slabs on their way to the host take at most so much.
ROUNDS_AT_ONCE = 16  # In one CUDA graph. It is even, because arrays may take turns.
TALLIED_BY_BLOCK, MOST_PARTS = 8192, 64  # Edges. One block alone would come to outlast a round.
# An item of these is one column, for one thread. The other proofs' items have a whole row each.
WALKS, WALKING_THREADS = ("follow_origins", "meet_needs", "sum_subtrees"), 128
SWEEPS_AT_ONCE = 8  # The host waits for the device only after so many sweeps for distances.
AGENTS_KERNELS = "update_edges", "update_vertices"
# All that a CPU would call by address is compiled into the kernels.
NO_ADDRESSES = dict.fromkeys(
    ("height.address", "congestion.address", "delay.address", "users_address", "users_header"), 0
)
SIMULATED_THREADS = 1  # Each is a Python thread, and each barrier takes milliseconds.


def shares_agents(algorithm: Algorithm, commodities: int) -> bool:
    """Whether a block of threads shares each agent. Otherwise each thread has agents of its own.

    With few commodities most of a warp would idle, and some steps cannot be shared. The arrays are
    then stored by column, so that neighbouring threads still read neighbouring addresses.
    """
    # The simulator runs a user's code as it was written, which is for one lane.
    if simulated() and (SIMULATED_THREADS == 1 or algorithm.rule.user_code):
        return False
    return commodities >= WARP // 2 and all(wiring.plan_for(algorithm.outline, s) for s in SIDES)


def block_size(has_lanes: bool, commodities: int, agents: int) -> int:
    if simulated():
        return SIMULATED_THREADS
    if has_lanes:
        return min(max(1 << (commodities // VALUES_PER_LANE).bit_length(), WARP), LARGEST_BLOCK)
    # Small blocks spread few agents over all of the device's processors.
    return min(max(1 << (agents // MOST_BLOCKS).bit_length(), WARP), LARGEST_BLOCK // 2)


@driver_errors()
def _allocate(shape: tuple[int, ...], kind: Any, order: str) -> Any:
    return cuda.device_array(shape, kind, order=order)


def working_bytes(vertices: int, links: int, commodities: int, demands: int) -> int:
    """The most that a run takes on the device beside the agents' state."""
    scratch = 8 * min(MOST_BLOCKS * 8 * commodities, MOST_SCRATCH)
    distances = 16 * min(vertices * commodities, MOST_SCRATCH // 4)
    trees = 8 * 5 * vertices * max(commodities // 8, min(commodities, 128))
    return scratch + distances + trees + 64 * demands + 400 * links + STAGING_BYTES


def copier(size: int, times: int) -> Callable[[], None]:
    """What copies so many bytes within the device, so many times, and waits."""
    source, target = (cuda.to_device(np.zeros(size, np.uint8)) for _ in range(2))

    @driver_errors()
    def copy() -> None:
        for _ in range(times):
            target.copy_to_device(source)
        cuda.synchronize()

    return copy


@cache
def proofs_program(has_lanes: bool) -> Program:
    kind = compile_options(has_lanes)
    return Program(
        {ROOT: extended(Proofs, *kind.root_bases)}, "float64", kind.target, "", kind.bindings
    ).register()


def _start_of(array: Any) -> int:
    return array.__cuda_array_interface__["data"][0] or 0


class Cuda(Device):
    name, walks_in_stages, is_apart = "cuda", True, True

    def __init__(self, region: Region, algorithm: Algorithm, commodities: int) -> None:
        super().__init__(region, algorithm, commodities)
        self._blocks, self.width = shares_agents(algorithm, commodities), commodities
        self._threads = block_size(self._blocks, commodities, len(region.links))
        self._resident_blocks = resident_blocks(algorithm, self._blocks)
        self._tallying = self._threads if simulated() else LARGEST_BLOCK
        self._order = "C" if self._blocks else "F"
        self._options = compile_options(self._blocks, by_column=not self._blocks)
        self._workers_in_block = 1 if self._blocks else self._threads
        self._grids: dict[str, int] = {}
        self.workers = self._workers_in_block * max(map(self._grid, AGENTS_KERNELS))
        self.parts = min(max(region.own_edges // TALLIED_BY_BLOCK, 1), MOST_PARTS)
        self._copying = (1, 1) if simulated() else (MOST_BLOCKS, LARGEST_BLOCK)
        self._compiled: set[Any] = set()
        self._graphs = Graphs()
        cuda.config.CUDA_LOW_OCCUPANCY_WARNINGS = False  # The tally is one block by design.

    def _grid(self, kernel: str) -> int:
        """The blocks of one of the agents' kernels. Only the rows that workers need limit them."""
        if kernel not in self._grids:
            region, algorithm = self.region, self.algorithm
            agents = region.own_vertices if kernel == "update_vertices" else len(region.links)
            rows = len(self.scratch_rows(self._program(kernel)))
            rows += 2 * len(algorithm.told) if algorithm.messages.distorted else 0
            values = max(rows * self.commodities * self._workers_in_block, 1)
            room = max(MOST_SCRATCH, 0 if self._blocks else len(region.links) * self.commodities)
            most = self._threads if simulated() else MOST_BLOCKS
            if (
                kernel not in AGENTS_KERNELS
            ):  # Each worker needs a row of the arrays that all share.
                most = min(most, self.workers // self._workers_in_block)
            self._grids[kernel] = max(
                min(most, room // values, -(-agents // self._workers_in_block)), 1
            )
        return self._grids[kernel]

    def bind(self, values: Sequence[Values]) -> None:
        super().bind(values)
        self._views: dict[tuple[str, int], Any] = {}
        self._headers: list[Any] = []  # They must live for as long as their addresses are used.
        self._graphs.forget()

    def _program(self, kernel: str) -> Program:
        signalling = kernel in ("send_signals", "tally_parts")
        kind = compile_options(self._tallying > 1) if signalling else self._options
        return wiring.program(kernel, self.algorithm, kind, plain=simulated())

    def _view(self, kernel: str, turn: int) -> Any:
        """What the kernel is given."""
        if (kernel, turn) not in self._views:
            if kernel == "probe_edges":
                require_compilable(self.algorithm, self.commodities, probing=True)
            program = self._program(kernel)
            own = NO_ADDRESSES | {
                "ends_shared": not simulated() and wiring.ends_shared(self.algorithm.outline)
            }
            workers = self._workers_in_block * self._grid(kernel)
            values = ChainMap(own, self.values_for([program], turn, workers))  # type: ignore[arg-type]
            if simulated():
                view = program.python_view(ROOT, values, lambda array: array._ary)
            else:
                self._headers.append(header := self.send(program.header(values, _start_of)))
                view = Handle(program, ROOT, _start_of(header))
            self._views[kernel, turn] = view
        return self._views[kernel, turn]

    def zeros(self, rows: int, columns: int | None = None) -> Any:
        shape = rows, self.commodities if columns is None else columns
        array = _allocate(shape, self.algorithm.precision, self._order)
        self.clear(array)
        return array

    def clear(self, array: Any) -> None:
        self._launch("clear", self._copying, DEFAULT_STREAM, array)

    @driver_errors()
    def send(self, values: Array, into: Any = None) -> Any:
        if into is None:
            return cuda.to_device(values.copy())
        into.copy_to_device(np.ascontiguousarray(values))
        return into

    @driver_errors()
    def receive(self, array: Any) -> Array:
        return array.copy_to_host()

    def take(self, array: Any, rows: Array, columns: Columns = ALL) -> Array:
        columns = np.arange(array.shape[1])[columns]
        packed = _allocate((len(rows), len(columns)), array.dtype, "C")
        self.copy(array, 0, self.send(rows), self.send(columns), packed, True)
        return self.receive(packed)

    def put(self, array: Any, rows: Array, values: Array, columns: Columns = ALL) -> None:
        columns = np.arange(array.shape[1])[columns]
        self.copy(array, 0, self.send(rows), self.send(columns), self.send(values), False)

    def copy(self, *arguments: Any) -> None:
        self._launch("copy_rows", self._copying, DEFAULT_STREAM, *arguments)

    def shuttle(self, array: Any, rows: Array) -> Shuttle:
        return PinnedShuttle(self, array, rows)

    def blank(self, *shape: int) -> Any:
        self.clear(array := _allocate(shape, "float64", "C"))
        return array

    def columns_at_once(self, columns: int, rows: int) -> int:
        return 1  # Neighbouring threads then read neighbouring addresses.

    def find_distances(self, search: Search, vertices: int) -> None:
        origins = len(search.origin)
        width = min(max(MOST_SCRATCH // (4 * vertices), 1), origins)
        old, new, changed = (
            self.blank(vertices, width),
            self.blank(vertices, width),
            self.send(np.zeros(vertices)),
        )
        for first, last in spans(origins, width):
            self.prove("begin_distances", vertices, 0, search, first, old)
            for sweeps in range(1, vertices + 1):  # No shortest path has more arcs.
                self.prove("sweep_distances", vertices, 0, search, first, old, new, changed)
                old, new = new, old
                if sweeps % SWEEPS_AT_ONCE == 0 and not self.receive(changed).any():
                    break
            self.prove("pay_distances", last - first, 0, search, first, old)

    def prove(self, kernel: str, count: int, size: int, *arguments: Any) -> None:
        by_block = kernel not in WALKS and self._blocks
        threads = self._threads if by_block else 1 if simulated() else WALKING_THREADS
        blocks = 1 if simulated() else min(count if by_block else -(-count // threads), MOST_BLOCKS)
        if count:
            program = proofs_program(by_block)
            view = program.python_view(ROOT, {}) if simulated() else Handle(program, ROOT)
            self._launch(kernel, (blocks, threads), DEFAULT_STREAM, view, count, *arguments)

    def launch(self, kernel: str, turn: int) -> None:
        self._graphs.run((kernel, turn), partial(self._queue, kernel, turn))

    def rounds(self, count: int, turn: int, probing: bool) -> None:
        for _ in range(count // ROUNDS_AT_ONCE):
            key = ROUNDS_AT_ONCE, turn, probing
            self._graphs.run(key, partial(self._queue_rounds, *key))
        for round in range(count % ROUNDS_AT_ONCE):
            key = 1, (turn + round) % 2, probing
            self._graphs.run(key, partial(self._queue_rounds, *key))

    def _queue_rounds(self, count: int, turn: int, probing: bool, stream: Any) -> None:
        for round in range(count):
            for kernel in (*AGENTS_KERNELS, *["probe_edges"] * probing, "send_signals"):
                self._queue(kernel, (turn + round) % 2, stream)

    def _queue(self, kernel: str, turn: int, stream: Any) -> None:
        shape, view = (self._grid(kernel), self._threads), self._view(kernel, turn)
        if kernel == "send_signals":
            shape = 1, self._tallying
            if self.parts > 1:
                self._launch("tally_parts", (self.parts, self._tallying), stream, view)
        self._launch(kernel, shape, stream, view)

    @driver_errors()
    def _launch(self, kernel: str, shape: tuple[int, int], stream: Any, *arguments: Any) -> None:
        with nullcontext() if kernel in self._compiled else section("compile"):
            blocks = self._resident_blocks if kernel in AGENTS_KERNELS else ONE_BLOCK
            kernel_named(kernel, blocks)[(*shape, stream, SHARED_BYTES)](*arguments)
        self._compiled.add(kernel)


class PinnedShuttle(Shuttle):
    """It allocates once, and copies through memory that the device can reach directly."""

    @driver_errors()
    def __init__(self, device: Cuda, array: Any, rows: Array) -> None:
        shape = len(rows), array.shape[1]
        self.buffer = cuda.pinned_array(shape, array.dtype)
        self._packed, self._array, self._copy = (
            _allocate(shape, array.dtype, "C"),
            array,
            device.copy,
        )
        self._places = device.send(rows), device.send(np.arange(shape[1]))

    @driver_errors()
    def fetch(self, offset: int) -> None:
        self._copy(self._array, offset, *self._places, self._packed, True)
        self._packed.copy_to_host(self.buffer)

    @driver_errors()
    def deliver(self, offset: int) -> None:
        self._packed.copy_to_device(self.buffer)
        self._copy(self._array, offset, *self._places, self._packed, False)
