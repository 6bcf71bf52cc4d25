"""The CPU back end: one lane that vectorises, and threads that share out the agents."""

from functools import cache, partial
from typing import Any

import numpy as np

from pdrsim.agents import ports, tables
from pdrsim.agents.signals import SCALARS, Criteria
from pdrsim.agents.state import State
from pdrsim.compiler.kernels import Kernel, threaded
from pdrsim.compiler.linker import Function, Linker
from pdrsim.compiler.routines import routine
from pdrsim.compiler.threads import threads_for
from pdrsim.compiler.vectors import fetch, larger
from pdrsim.engine import wiring
from pdrsim.engine.device import ALL, Columns, Device, Environment
from pdrsim.engine.dynamics import Dynamics
from pdrsim.engine.region import Region
from pdrsim.engine.schedule import even, then, wavefront
from pdrsim.kernels import cpu
from pdrsim.kernels.cpu import KERNELS, Schedule, run_rounds
from pdrsim.support.arrays import Array, aligned

# Compiled loops fall back to scalar sums when two arrays lie close. Padding keeps bits the same.
PADDING = 1024
ROW_MULTIPLE = 16
FEW_AGENTS = 5000  # The interpreter does so many in about half a second.
AGENTS = "pdrsim.agents", "pdrsim.rules", "pdrsim.kernels.trees"
CHUNK = 64  # Columns of distances, which then stay in the cache.
NO_LOG = np.empty((0, len(SCALARS)))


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
    return len(schedule.agents) * max(len(arguments[-1]), 1) <= FEW_AGENTS


def _kernel(dynamics: Dynamics, commodities: int, probing: bool) -> Kernel:
    """Rows too short for a vector gain nothing from reordered sums.

    Without those, the interpreter gives the same bits, and can stand in for the kernel.
    """
    interpretable = dynamics.halves.interpretable(dynamics.model, dynamics.messages)
    as_written = interpretable and commodities <= ROW_MULTIPLE
    variant = wiring.variant(dynamics, probing, True) + " as written" * as_written
    if variant not in _kernels:
        bindings = {**wiring.bindings(dynamics, probing, True), ports.larger: larger}
        bindings |= {} if as_written else {tables.fetch: fetch}
        linker = Linker(routine if as_written else _jit, bindings, sharing=True)
        kernel = Kernel(run_rounds, linker, variant, _is_small if as_written else None)
        _kernels[variant] = kernel.trust_types()
    return _kernels[variant]


@cache
def _proof_kernel(name: str, precision: str, as_written: bool) -> Function:
    small = (lambda threads, work: work[1] * 4 <= FEW_AGENTS) if as_written else None
    variant = precision + " as written" * as_written
    return threaded(getattr(cpu, name), variant, small, routine if as_written else _jit, True)


class Cpu(Device):
    name, by_address = "cpu", True

    def __init__(self, region: Region, dynamics: Dynamics, commodities: int) -> None:
        super().__init__(region, dynamics, commodities)
        self._kernel = cache(partial(_kernel, dynamics, commodities))
        edges = len(region.links)
        threads = threads_for(edges * commodities)
        self._round = wavefront(region, threads)
        self._threads = threads
        self._nothing = even(0, np.arange(0), threads)
        # Idle commodities fill each row up to whole cache lines.
        self._width = commodities + (
            -commodities % ROW_MULTIPLE if commodities > 2 * ROW_MULTIPLE else 0
        )
        rows = dynamics.scratch_rows + PADDING // max(commodities, 1) + 1
        self._scratch = self.zeros(threads * rows).reshape(threads, rows, self._width)
        self._totals = np.zeros(len(SCALARS))

    def _alone(self, kernel: str) -> Schedule:
        count = self.region.own_vertices if "vertices" in kernel else len(self.region.links)
        return even(KERNELS.index(kernel), np.arange(count), self._threads)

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

    def launch(self, kernel: str, environment: Environment, state: State) -> None:
        self._launch(self._alone(kernel), environment, state, state)

    def blank(self, *shape: int) -> Array:
        return np.zeros(shape)

    def division(self, columns: int, size: int) -> tuple[int, int]:
        threads = threads_for(columns * size)
        return threads, max(min(-(-columns // threads), CHUNK), 1)

    def prove(self, kernel: str, count: int, size: int, *arguments: Any) -> None:
        reads_flow = kernel != "find_distances"
        short = self.commodities <= ROW_MULTIPLE
        threads = threads_for(size) if reads_flow else len(arguments[-1])
        run = _proof_kernel(kernel, self.dynamics.precision * reads_flow, short)
        run(threads, threads, count, *arguments)

    def tally(self, environment: Environment, state: State, criteria: Criteria) -> Array:
        self._launch(self._nothing, environment, state, state, criteria)
        return self._totals.copy()

    def step(self, environment: Environment, now: State, later: State) -> None:
        self._launch(self._round, environment, now, later)

    def rounds(
        self, environment: Environment, now: State, later: State, criteria: Criteria, log: Array
    ) -> None:
        schedule = (
            then(self._round, self._alone("probe_edges")) if criteria.probing else self._round
        )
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
        graph, constants, _ = environment
        kernel = self._kernel(environment.probing)
        kernel(schedule, graph, (now, later), constants, scratch, criteria, self._totals, log)
