"""The CPU back end: one lane that vectorises, and threads that share out the agents."""

from typing import Any

import numpy as np

from pdrsim.agents import ports
from pdrsim.agents.ports import directions
from pdrsim.agents.signals import OBJECTIVE, SCALARS, Criteria, conclude, tally
from pdrsim.agents.state import HALTED, State
from pdrsim.agents.tasks import EDGE_PROBE, EDGE_ROUND, TASKS, VERTEX_TASKS, perform
from pdrsim.backends.device import ALL, Columns, Device, Environment
from pdrsim.backends.dynamics import Dynamics
from pdrsim.backends.region import Region
from pdrsim.backends.schedule import Schedule, even, then, wavefront
from pdrsim.compiler.kernels import Kernel
from pdrsim.compiler.linker import Function, Linker
from pdrsim.compiler.routines import routine
from pdrsim.compiler.threads import on_threads, threads_for
from pdrsim.compiler.vectors import PREFETCH_HELPS, larger, prefetch
from pdrsim.support.arrays import CACHE_LINE, Array, aligned

# Compiled loops fall back to scalar sums when two arrays lie close. Padding keeps bits the same.
PADDING = 1024
ROW_MULTIPLE = 16
FEW_TASKS = 5000  # The interpreter does so many in about half a second.
PAGE = 4096  # Bytes.
AGENTS = "pdrsim.agents", "pdrsim.rules"
NO_LOG = np.empty((0, len(SCALARS)))


def prefetch_row(row: Array) -> None:
    """A processor reads ahead only within a page, so start it on all of a row's pages at once."""
    start = np.intp(row.ctypes.data)
    for page in range(start + -start % PAGE, start + row.nbytes, PAGE):
        for line in range(4):
            prefetch(page + line * CACHE_LINE)


def act(
    thread: int,
    stage: int,
    schedule: Schedule,
    environment: Environment,
    now: State,
    later: State,
    scratch: Array,
    rows: int,
) -> None:
    graph, constants, parameters = environment
    mine = scratch[thread, :rows]
    for entry in range(schedule.bounds[stage, thread], schedule.bounds[stage, thread + 1]):
        task, agent = schedule.tasks[entry], schedule.agents[entry]
        # Rules with a flow for each edge lose by prefetching.
        if PREFETCH_HELPS and task == EDGE_ROUND and directions() == 2:
            prefetch_row(now.flow[agent])
        state = now if task == EDGE_ROUND else later
        perform(task, agent, graph, state, constants, parameters, mine)


def launch(
    schedule: Schedule,
    environment: Environment,
    states: tuple[State, State],
    scratch: Array,
    rows: int,
    criteria: Criteria,
    totals: Array,
    log: Array,
) -> None:
    """Go through the schedule once for each row of the log, or once if there is no log."""
    for round in range(max(len(log), 1)):
        now, later, sound = states[round % 2], states[1 - round % 2], True
        for stage in range(len(schedule.bounds)):
            work = stage, schedule, environment, now, later, scratch, rows
            sound &= on_threads(act, len(scratch), work)
        tally(later, criteria, totals)
        if not sound:  # A user's function raised.
            totals[OBJECTIVE] = np.nan
        if len(log):
            conclude(totals, criteria, later.clock, log)
            if later.clock[HALTED]:
                break


def _jit(function: Function) -> Any:
    """Agents may reorder sums, which lets them vectorise. The model's arithmetic is as written."""
    fastmath: Any = False
    if function.__module__.startswith(AGENTS) and "signals" not in function.__module__:
        fastmath = {"reassoc", "nsz", "contract"}
    return routine(function, fastmath)


def _crossing(rows: Array, columns: Columns) -> Any:
    return (rows, columns) if isinstance(columns, slice) else np.ix_(rows, columns)


_kernels: dict[str, Kernel] = {}


def _is_small(schedule: Schedule, *arguments: Any) -> bool:
    """The residual is left to the compiled kernel."""
    *_, criteria, _, log = arguments
    few = len(schedule.tasks) * max(len(log), 1) <= FEW_TASKS
    return few and not criteria.probing and EDGE_PROBE not in schedule.tasks


def _kernel(dynamics: Dynamics, commodities: int) -> Kernel:
    """Rows too short for a vector gain nothing from reordered sums.

    Without those, the interpreter gives the same bits, and can stand in for the kernel.
    """
    as_written = dynamics.interpretable and commodities <= ROW_MULTIPLE
    variant = dynamics.variant + " as written" * as_written
    if variant not in _kernels:
        bindings = {**dynamics.bindings(), ports.larger: larger}
        linker = Linker(routine if as_written else _jit, bindings, sharing=True)
        _kernels[variant] = Kernel(launch, linker, variant, _is_small if as_written else None)
    return _kernels[variant]


class Cpu(Device):
    name = "cpu"

    def __init__(self, region: Region, dynamics: Dynamics, commodities: int) -> None:
        super().__init__(region, dynamics, commodities)
        self._kernel = _kernel(dynamics, commodities)
        edges = len(region.links)
        threads = threads_for(edges * commodities)
        self._round = wavefront(region, threads)
        self._tasks = {
            task: even(task, region.own_vertices if task in VERTEX_TASKS else edges, threads)
            for task in TASKS
        }
        self._probed_round = then(self._round, self._tasks[EDGE_PROBE])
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

    def clear(self, array: Array) -> None:
        array[...] = 0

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

    def perform(self, task: int, environment: Environment, state: State) -> None:
        self._launch(self._tasks[task], environment, state, state)

    def tally(self, environment: Environment, state: State, criteria: Criteria) -> Array:
        self._launch(self._nothing, environment, state, state, criteria)
        return self._totals.copy()

    def step(self, environment: Environment, now: State, later: State) -> None:
        self._launch(self._round, environment, now, later)

    def rounds(
        self, environment: Environment, now: State, later: State, criteria: Criteria, log: Array
    ) -> None:
        schedule = self._probed_round if criteria.probing else self._round
        self._launch(schedule, environment, now, later, criteria, log)

    def _launch(
        self,
        schedule: Schedule,
        environment: Environment,
        now: State,
        later: State,
        criteria: Criteria = Criteria(),  # noqa: B008 (it is immutable)
        log: Array = NO_LOG,
    ) -> None:
        scratch = self._scratch, self.dynamics.scratch_rows
        self._kernel(schedule, environment, (now, later), *scratch, criteria, self._totals, log)
