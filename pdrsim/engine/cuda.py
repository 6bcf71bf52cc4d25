"""The CUDA back end. State stays on the device, and the host queues many rounds at a time."""

import weakref
from collections.abc import Callable, Hashable, Sequence
from contextlib import nullcontext
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numba import cuda

from pdrsim.agents.signals import BATCH
from pdrsim.compiler.program import Program
from pdrsim.compiler.view_types import Handle
from pdrsim.engine import cuda_compiling, wiring
from pdrsim.engine.cuda_compiling import SHARED_BYTES, compile_options, kernel_named
from pdrsim.engine.device import ALL, Columns, Device, HeaderValues, Shuttle, scratch_rows
from pdrsim.engine.gpu import driver_errors, simulated
from pdrsim.engine.kernels.cuda import LARGEST_BLOCK, WARP
from pdrsim.engine.kernels.distances import PathSearch
from pdrsim.engine.region import Region
from pdrsim.engine.users_steps import require_compilable
from pdrsim.engine.wiring import ROOT
from pdrsim.rules.algorithm import Algorithm
from pdrsim.rules.rule import SIDES
from pdrsim.support.arrays import Array, spans
from pdrsim.support.errors import warn
from pdrsim.support.timing import section

Launches: TypeAlias = Callable[[Any], None]  # This launches kernels on the stream that it is given.
DEFAULT_STREAM = 0
VALUES_PER_LANE = 4
MOST_BLOCKS = 2048
MOST_SCRATCH = 1 << 26  # The workers have at most so many values to work in.
STAGING_BYTES = 1 << 26  # Slabs on their way to the host take at most so much.
ROUNDS_AT_ONCE = 16  # A CUDA graph has so many rounds. An even number ends on the same turn.
# A block tallies so many edges, because one block alone would come to outlast a round.
TALLIED_BY_BLOCK, MOST_PARTS = 8192, 64
# An item of these is one column, for one thread. The other proofs' items have a whole row each.
WALKS, WALKING_THREADS = ("follow_origins", "meet_needs", "sum_subtrees"), 128
SWEEPS_AT_ONCE = 8  # The host waits for the device only after so many sweeps for distances.
AGENTS_KERNELS = "update_edges", "update_vertices"
SIMULATED_THREADS = 1  # Each is a Python thread, and each barrier takes milliseconds.


def shares_agents(algorithm: Algorithm, commodities: int) -> bool:
    """Whether a block of threads shares each agent. Otherwise each thread has agents of its own.

    With few commodities most of a warp would idle, and some steps cannot be shared. The arrays are
    then stored by column, so that neighbouring threads still read neighbouring addresses.
    """
    # The simulator runs a user's code as it was written, which is for one lane.
    if simulated() and (SIMULATED_THREADS == 1 or algorithm.rule.user_code):
        return False
    return commodities >= WARP // 2 and all(wiring.plan_for(algorithm.agents, s) for s in SIDES)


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


def _start_of(array: Any) -> int:
    return array.__cuda_array_interface__["data"][0] or 0


class Cuda(Device):
    name = "cuda"
    walks_in_stages = is_apart = True

    def __init__(self, region: Region, algorithm: Algorithm, commodities: int) -> None:
        super().__init__(region, algorithm, commodities)
        self._has_lanes, self.width = shares_agents(algorithm, commodities), commodities
        self._threads = block_size(self._has_lanes, commodities, len(region.links))
        self._resident_blocks = cuda_compiling.resident_blocks(algorithm, self._has_lanes)
        self._tallying = self._threads if simulated() else LARGEST_BLOCK
        self._workers_in_block = 1 if self._has_lanes else self._threads
        self._grids: dict[str, int] = {}
        self.workers = self._workers_in_block * max(map(self._grid, AGENTS_KERNELS))
        self.parts = min(max(region.own_edges // TALLIED_BY_BLOCK, 1), MOST_PARTS)
        self._compiled: set[str] = set()
        cuda.config.CUDA_LOW_OCCUPANCY_WARNINGS = False  # The tally is one block by design.
        self._graphs = Graphs()

    def bind(self, turns: Sequence[HeaderValues]) -> None:
        super().bind(turns)
        self._views: dict[tuple[str, int], Any] = {}
        self._headers: list[Any] = []  # A header must live while its address is used.
        self._graphs.forget()

    def run(self, kernels: tuple[str, ...], turn: int, rounds: int = 1) -> None:
        """Only the clock and the batch's part of the log travel, and they go both ways."""
        log, shared = self.log[: int(self.clock[BATCH])].ravel(), self._turns[0]
        travelling = [(self.clock, shared["clock"])]
        if len(log):
            travelling.append((log, shared["log"][: len(log)]))
        for on_host, on_device in travelling:
            self.send(on_host, on_device)
        while rounds:
            count = ROUNDS_AT_ONCE if rounds >= ROUNDS_AT_ONCE else 1
            key = kernels, turn % len(self._turns), count
            self._graphs.run(key, partial(self._queue, *key))
            turn, rounds = turn + count, rounds - count
        for on_host, on_device in travelling:
            on_host[:] = self.receive(on_device)

    def _queue(self, kernels: tuple[str, ...], first_turn: int, rounds: int, stream: Any) -> None:
        for turn in range(first_turn, first_turn + rounds):
            for kernel in kernels:
                view = self._view(kernel, turn % len(self._turns))
                if kernel != "send_signals":
                    self._launch(kernel, (self._grid(kernel), self._threads), stream, view)
                    continue
                if self.parts > 1:
                    self._launch("tally_parts", (self.parts, self._tallying), stream, view)
                self._launch(kernel, (1, self._tallying), stream, view)

    @driver_errors()
    def _launch(self, kernel: str, shape: tuple[int, int], stream: Any, *arguments: Any) -> None:
        """Launch the kernel of this name in kernels/cuda.py."""
        with nullcontext() if kernel in self._compiled else section("compile"):
            blocks = self._resident_blocks if kernel in AGENTS_KERNELS else 1
            kernel_named(kernel, blocks)[(*shape, stream, SHARED_BYTES)](*arguments)
        self._compiled.add(kernel)

    def _grid(self, kernel: str) -> int:
        """The blocks of one of the agents' kernels. Only the rows that workers need limit them."""
        if kernel not in self._grids:
            region, algorithm, in_block = self.region, self.algorithm, self._workers_in_block
            agents = region.own_vertices if kernel == "update_vertices" else len(region.links)
            rows = len(scratch_rows(self._program(kernel)))
            rows += 2 * len(algorithm.told) if algorithm.messages.distorted else 0
            room = max(MOST_SCRATCH, 0 if self._has_lanes else len(region.links) * self.width)
            most = self._threads if simulated() else MOST_BLOCKS
            most = min(most, room // max(rows * self.width * in_block, 1), -(-agents // in_block))
            if kernel not in AGENTS_KERNELS:  # Each worker needs a row of arrays that all share.
                most = min(most, self.workers // in_block)
            self._grids[kernel] = max(most, 1)
        return self._grids[kernel]

    def _program(self, kernel: str) -> Program:
        options = compile_options(self._has_lanes, by_column=not self._has_lanes)
        if kernel == "send_signals":
            options = compile_options(self._tallying > 1)
        return wiring.program(kernel, self.algorithm, options)

    def _view(self, kernel: str, turn: int) -> Any:
        """What the kernel is given."""
        if (kernel, turn) not in self._views:
            if kernel == "probe_edges":
                require_compilable(self.algorithm, self.commodities, probing=True)
            program = self._program(kernel)
            values = self.values_for([program], turn, self._workers_in_block * self._grid(kernel))
            if simulated():
                values["ends_shared"] = False
                view = program.python_view(ROOT, values, lambda array: array._ary)
            else:
                self._headers.append(header := self.send(program.header(values, _start_of)))
                view = Handle(program, ROOT, _start_of(header))
            self._views[kernel, turn] = view
        return self._views[kernel, turn]

    def zeros(self, rows: int, columns: int) -> Any:
        order = "C" if self._has_lanes else "F"
        self.clear(array := _allocate((max(rows, 1), columns), self.algorithm.precision, order))
        return array

    def clear(self, array: Any) -> None:
        self.move("clear", array)

    def move(self, kernel: str, *arguments: Any) -> None:
        """Launch a kernel that only moves values, over the whole device."""
        shape = (1, 1) if simulated() else (MOST_BLOCKS, LARGEST_BLOCK)
        self._launch(kernel, shape, DEFAULT_STREAM, *arguments)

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
        # Two edges may share a row, which need leave the device only once.
        rows, repeats = np.unique(rows, return_inverse=True)
        columns = np.arange(array.shape[1])[columns]
        packed = _allocate((len(rows), len(columns)), array.dtype, "C")
        self.move("copy_rows", array, 0, self.send(rows), self.send(columns), packed, True)
        return self.receive(packed)[repeats]

    def put(self, array: Any, rows: Array, values: Array, columns: Columns = ALL) -> None:
        columns = np.arange(array.shape[1])[columns]
        self.move("copy_rows", array, 0, *map(self.send, (rows, columns, values)), False)

    def shuttle(self, array: Any, rows: Array) -> Shuttle:
        return PinnedShuttle(self, array, rows)

    def blank(self, *shape: int) -> Any:
        self.clear(array := _allocate(shape, "float64", "C"))
        return array

    def find_distances(self, search: PathSearch, vertices: int) -> None:
        origins = len(search.origin)
        width = min(max(MOST_SCRATCH // (4 * vertices), 1), origins)
        old, new = self.blank(vertices, width), self.blank(vertices, width)
        changed = self.send(np.zeros(vertices))
        for first, last in spans(origins, width):
            self.prove("begin_distances", vertices, 0, search, first, old)
            for sweeps in range(1, vertices + 1):  # No shortest path has more arcs.
                self.prove("sweep_distances", vertices, 0, search, first, old, new, changed)
                old, new = new, old
                if sweeps % SWEEPS_AT_ONCE == 0 and not self.receive(changed).any():
                    break
            self.prove("pay_distances", last - first, 0, search, first, old)

    def prove(self, kernel: str, count: int, size: int, *arguments: Any) -> None:
        by_block = kernel not in WALKS and self._has_lanes
        if by_block:
            blocks, threads = count, self._threads
        else:
            threads = 1 if simulated() else WALKING_THREADS
            blocks = -(-count // threads)
        blocks = min(blocks, 1 if simulated() else MOST_BLOCKS)
        if count:
            program = cuda_compiling.proofs_program(by_block)
            view = program.python_view(ROOT, {}) if simulated() else Handle(program, ROOT)
            self._launch(kernel, (blocks, threads), DEFAULT_STREAM, view, count, *arguments)


class PinnedShuttle(Shuttle):
    """This shuttle allocates once, and copies through memory that the device can reach directly."""

    @driver_errors()
    def __init__(self, device: Cuda, array: Any, rows: Array) -> None:
        shape = len(rows), array.shape[1]
        self.buffer = cuda.pinned_array(shape, array.dtype)
        self._packed = _allocate(shape, array.dtype, "C")
        self._copy = partial(device.move, "copy_rows", array)
        self._places = device.send(rows), device.send(np.arange(shape[1]))

    @driver_errors()
    def fetch(self, offset: int) -> None:
        self._copy(offset, *self._places, self._packed, True)
        self._packed.copy_to_host(self.buffer)

    @driver_errors()
    def deliver(self, offset: int) -> None:
        self._packed.copy_to_device(self.buffer)
        self._copy(offset, *self._places, self._packed, False)


class Graphs:
    """Records a series of launches once, as a CUDA graph, and repeats it with one call.

    Numba types and flattens a kernel's arguments at every launch, which takes longer than a round.
    A key must tell apart all the arguments of its launches.
    """

    def __init__(self) -> None:
        self._usable, self._stream = not simulated(), None
        self._recorded: dict[Hashable, Callable[[], None] | None] = {}

    def forget(self) -> None:
        self._recorded.clear()

    @driver_errors()
    def run(self, key: Hashable, launches: Launches) -> None:
        """The first time is ordinary, so that the kernels are loaded before any recording."""
        if key not in self._recorded or not self._usable:
            self._recorded[key] = None
            launches(DEFAULT_STREAM)
            return
        repeat = self._recorded[key] = self._recorded[key] or self._try_recording(launches)
        repeat()

    def _try_recording(self, launches: Launches) -> Callable[[], None]:
        try:
            self._stream = self._stream or _own_stream()
            return _record(launches, self._stream)
        except Exception as error:  # The driver's errors share no base class.
            self._usable = False
            warn(f"CUDA graphs do not work here, so rounds are launched one by one. {error}")
            return partial(launches, DEFAULT_STREAM)


def _checked(status: Any, *results: Any) -> Any:
    if status:
        raise RuntimeError(status.name)
    return results[0] if results else None


def _own_stream() -> Any:
    """The default stream cannot be recorded, and its use would end a blocking one's record."""
    from cuda.bindings import driver

    flags = driver.CUstream_flags.CU_STREAM_NON_BLOCKING.value
    stream = cuda.external_stream(int(handle := _checked(*driver.cuStreamCreate(flags))))
    weakref.finalize(stream, driver.cuStreamDestroy, handle).atexit = False
    return stream


def _record(launches: Launches, numba_stream: Any) -> Callable[[], None]:
    from cuda.bindings import driver

    stream, default = driver.CUstream(int(numba_stream)), driver.CUstream(DEFAULT_STREAM)
    mode = driver.CUstreamCaptureMode.CU_STREAM_CAPTURE_MODE_THREAD_LOCAL
    with cuda.defer_cleanup():  # To free memory would spoil the recording.
        _checked(*driver.cuStreamBeginCapture(stream, mode))
        try:
            launches(numba_stream)
        finally:
            graph = _checked(*driver.cuStreamEndCapture(stream))
    ready = _checked(*driver.cuGraphInstantiate(graph, 0))
    _checked(*driver.cuGraphDestroy(graph))

    def repeat() -> None:
        _checked(*driver.cuGraphLaunch(ready, default))

    weakref.finalize(repeat, driver.cuGraphExecDestroy, ready).atexit = False
    return repeat
