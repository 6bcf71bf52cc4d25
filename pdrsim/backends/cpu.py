"""The CPU back end: one lane that vectorises, and threads that share out the agents."""

from typing import Any

import numpy as np

from pdrsim.agents import ports
from pdrsim.agents.duties import DUTIES, EDGE_PROBE, EDGE_ROUND, VERTEX_ROUND, perform
from pdrsim.agents.dynamics import Dynamics
from pdrsim.agents.signals import OBJECTIVE, SCALARS, Watch, conclude, tally
from pdrsim.agents.state import HALTED, State
from pdrsim.backends.device import ALL, Columns, Device, World
from pdrsim.backends.region import Region
from pdrsim.backends.schedule import Schedule, even, then, wavefront
from pdrsim.support.arrays import CACHE_LINE, Array, aligned
from pdrsim.support.kernels import Kernel
from pdrsim.support.linker import Function, Linker
from pdrsim.support.routines import routine
from pdrsim.support.threads import on_threads, threads_for
from pdrsim.support.vectors import larger, prefetch

# Compiled loops fall back to scalar sums when two arrays lie close. Padding keeps bits the same.
PADDING = 1024
ROW_MULTIPLE = 16
PAGE = 4096  # Bytes.
NO_LOG = np.empty((0, len(SCALARS)))


def announce(row: Array) -> None:
    """A processor reads ahead only within a page, so start it on all of a row's pages at once."""
    start = np.intp(row.ctypes.data)
    for page in range(start + -start % PAGE, start + row.nbytes, PAGE):
        for line in range(4):
            prefetch(page + line * CACHE_LINE)


def act(
    thread: int,
    stage: int,
    schedule: Schedule,
    world: World,
    now: State,
    later: State,
    scratch: Array,
    rows: int,
) -> None:
    graph, constants, parameters = world
    mine = scratch[thread, :rows]
    for task in range(schedule.bounds[stage, thread], schedule.bounds[stage, thread + 1]):
        duty, agent = schedule.duties[task], schedule.agents[task]
        if duty == EDGE_ROUND:
            announce(now.flow[agent])
            announce(now.memory[agent])
        state = now if duty == EDGE_ROUND else later
        perform(duty, agent, graph, state, constants, parameters, mine)


def launch(
    schedule: Schedule,
    world: World,
    states: tuple[State, State],
    scratch: Array,
    rows: int,
    watch: Watch,
    totals: Array,
    log: Array,
) -> None:
    """Go through the schedule once for each row of the log, or once if there is no log."""
    for round in range(max(len(log), 1)):
        now, later, sound = states[round % 2], states[1 - round % 2], True
        for stage in range(len(schedule.bounds)):
            work = stage, schedule, world, now, later, scratch, rows
            sound &= on_threads(act, len(scratch), work)
        tally(later, watch, totals)
        if not sound:  # A user's function raised.
            totals[OBJECTIVE] = np.nan
        if len(log):
            conclude(totals, watch, later.clock, log)
            if later.clock[HALTED]:
                break


def _jit(function: Function) -> Any:
    """Agents may reorder sums, which lets them vectorise. The model's arithmetic is as written."""
    fastmath: Any = False
    if function.__module__.startswith("pdrsim.agents") and "signals" not in function.__module__:
        fastmath = {"reassoc", "nsz", "contract"}
    return routine(function, fastmath)


def _crossing(rows: Array, columns: Columns) -> Any:
    return (rows, columns) if isinstance(columns, slice) else np.ix_(rows, columns)


_kernels: dict[str, Kernel] = {}


class Cpu(Device):
    name = "cpu"

    def __init__(self, region: Region, dynamics: Dynamics, commodities: int) -> None:
        super().__init__(region, dynamics, commodities)
        if dynamics.variant not in _kernels:
            linker = Linker(_jit, {**dynamics.bindings(), ports.larger: larger})
            _kernels[dynamics.variant] = Kernel(launch, linker, dynamics.variant)
        self._kernel = _kernels[dynamics.variant]
        edges = len(region.edges)
        threads = threads_for(edges * commodities)
        self._round = wavefront(region, threads)
        self._duties = {
            duty: even(duty, region.own_vertices if duty == VERTEX_ROUND else edges, threads)
            for duty in DUTIES
        }
        self._probed_round = then(self._round, self._duties[EDGE_PROBE])
        self._nothing = even(EDGE_PROBE, 0, threads)
        # Idle commodities fill each row up to whole cache lines.
        self._width = commodities + (
            -commodities % ROW_MULTIPLE if commodities > 2 * ROW_MULTIPLE else 0
        )
        rows = dynamics.scratch_rows + PADDING // max(commodities, 1) + 1
        self._scratch = self.zeros(threads * rows).reshape(threads, rows, self._width)
        self._totals = np.zeros(len(SCALARS))

    def zeros(self, rows: int) -> Array:
        size = rows * self._width
        memory = np.zeros(size + PADDING, self.dynamics.precision)
        return aligned(memory, size).reshape(rows, self._width)

    def send(self, values: Array, into: Any = None) -> Array:
        if into is None:
            return values.copy()
        into[...] = values
        return into

    def receive(self, array: Array) -> Array:
        return array.copy()

    def take(self, array: Array, rows: Array, columns: Columns = ALL) -> Array:
        return array[:, : self.commodities][_crossing(rows, columns)]

    def put(self, array: Array, rows: Array, values: Array, columns: Columns = ALL) -> None:
        array[:, : self.commodities][_crossing(rows, columns)] = values

    def perform(self, duty: int, world: World, state: State) -> None:
        self._launch(self._duties[duty], world, state, state)

    def tally(self, world: World, state: State, watch: Watch) -> Array:
        self._launch(self._nothing, world, state, state, watch)
        return self._totals.copy()

    def step(self, world: World, now: State, later: State) -> None:
        self._launch(self._round, world, now, later)

    def rounds(self, world: World, now: State, later: State, watch: Watch, log: Array) -> None:
        schedule = self._probed_round if watch.probing else self._round
        self._launch(schedule, world, now, later, watch, log)

    def _launch(
        self,
        schedule: Schedule,
        world: World,
        now: State,
        later: State,
        watch: Watch = Watch(),  # noqa: B008 (it is immutable)
        log: Array = NO_LOG,
    ) -> None:
        scratch = self._scratch, self.dynamics.scratch_rows
        self._kernel(schedule, world, (now, later), *scratch, watch, self._totals, log)
