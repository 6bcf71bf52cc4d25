"""The CPU back end: one lane that vectorises, and threads that share out the agents."""

import time
import weakref
from collections import ChainMap, Counter
from collections.abc import Sequence
from functools import cache, cached_property
from typing import Any

import numba
import numpy as np

from pdrsim.agents.clock import CHANGE, DELIVER, FAILED, HALTED, ROUND, STRIDE
from pdrsim.agents.stepping import AGENT, StepFailed
from pdrsim.compiler import vectors
from pdrsim.compiler.interpreter import plain_linker
from pdrsim.compiler.kernels import INTERPRETING_SECONDS, Kernel, threaded
from pdrsim.compiler.linker import Function
from pdrsim.compiler.pointers import address_of, raised_at
from pdrsim.compiler.program import CPU, CPU_AS_WRITTEN, Program
from pdrsim.compiler.threads import threads_for
from pdrsim.compiler.user_code.separate import Compiled, compile_alone
from pdrsim.compiler.view_types import Handle
from pdrsim.compiler.views import Header
from pdrsim.engine import wiring
from pdrsim.engine.device import ALL, Columns, Device, Values
from pdrsim.engine.kernels import cpu
from pdrsim.engine.kernels.cpu import ADDRESS, COPIES, HEADER, KERNELS, TURNS, UPDATES, Schedule
from pdrsim.engine.kernels.distances import Search
from pdrsim.engine.overlap import OverlappingRound, rounds_at_once
from pdrsim.engine.region import Region
from pdrsim.engine.schedule import even, then, wavefront
from pdrsim.engine.users_steps import (
    AS_WRITTEN,
    PYTHON_STEPS,
    ROW_MULTIPLE,
    cpu_options,
    separate_code,
)
from pdrsim.engine.wiring import ROOT, SIDE_OF
from pdrsim.rules.algorithm import Algorithm
from pdrsim.rules.rule import SIDES
from pdrsim.support.arrays import Array, aligned

# Compiled loops fall back to scalar sums when two arrays lie close. Padding keeps bits the same.
PADDING = 1024
FEW_AGENTS = 5000  # Python steps so many in about half a second.
CHUNK = 64  # Distances are found for so many origins at a time, which then stay in the cache.
WHOLE_ROUND, PROBED_ROUND = (*UPDATES, "send_signals"), (*UPDATES, "probe_edges", "send_signals")

_run_rounds = Kernel(cpu.run_rounds, _nrt=False).trust_types()
_interpreted_for: Counter[str] = Counter()  # These are seconds, by the name of the edges' program.


@cache
def _kernel(name: str, program: Program) -> Kernel:
    options: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True}
    return Kernel(getattr(cpu, name), program.linker, program.name, **options)


@cache
def _address(name: str, program: Program) -> int:
    return address_of(_kernel(name, program).dispatcher(Handle(program, ROOT), 0, np.arange(0)))


@cache
def _in_python() -> Function:
    def launch(kernels: Any, turn: int, kernel: int, thread: int, agents: Array) -> bool:
        try:
            kernels(KERNELS[kernel], turn, thread, agents.tolist())
        except StepFailed:
            return False
        return True

    return np.errstate(all="ignore")(plain_linker({cpu.launch: launch}).link(cpu.run_rounds))


@cache
def _python_kernel(name: str) -> Function:
    return plain_linker({vectors.prefetch_row: lambda row: None}).link(getattr(cpu, name))


@cache
def _proof_kernel(name: str, precision: str, as_written: bool) -> Function:
    small = (lambda threads, work: work[1] * 4 <= FEW_AGENTS) if as_written else None
    target = CPU_AS_WRITTEN if as_written else CPU
    return threaded(getattr(cpu, name), precision + target.name, small, target.jit, True)


def _crossing(rows: Array, columns: Columns) -> Any:
    return (rows, columns) if isinstance(columns, slice) else np.ix_(rows, columns)


def _start_of(array: Array) -> int:
    return array.__array_interface__["data"][0]


class Cpu(Device):
    name = "cpu"

    def __init__(self, region: Region, algorithm: Algorithm, commodities: int) -> None:
        super().__init__(region, algorithm, commodities)
        self.workers = threads_for(len(region.links) * commodities)
        # Idle commodities fill each row up to whole cache lines.
        self.width = commodities + -commodities % ROW_MULTIPLE * (commodities > 2 * ROW_MULTIPLE)
        self._options = cpu_options(algorithm, commodities)
        self._python_faults: dict[tuple[str, int], str] = {}  # A key is an agent's side and row.
        self._round = wavefront(region, self.workers)
        self.overlap = rounds_at_once(region, algorithm, commodities, self.workers)
        self._programs: dict[str, Program] = {}

    def set_algorithm(self, algorithm: Algorithm) -> None:
        """A function's parameter that was a whole number may no longer be, and so compile anew."""
        super().set_algorithm(algorithm)
        self._programs.clear()
        vars(self).pop("_calls_python", None)

    def bind(self, values: Sequence[Values]) -> None:
        super().bind(values)
        overlapping = self.overlap if values and self.overlap > 1 else 0
        self._overlapping_rounds = [
            OverlappingRound(values[0], ahead) for ahead in range(overlapping)
        ]
        self._kernels = np.zeros((TURNS + overlapping, len(KERNELS), 2), np.int64)
        # The headers must live for as long as their addresses are used.
        self._headers: dict[Any, Any] = {}
        self._loaded: set[tuple[str, ...]] = set()
        if values:
            self._clock = values[0]["clock"]
            self._failed = self._clock[FAILED : FAILED + 1]

    def zeros(self, rows: int, columns: int | None = None) -> Array:
        columns = self.width if columns is None else columns
        if self.commodities > 2 * ROW_MULTIPLE and columns > self.width:
            columns += -columns % ROW_MULTIPLE
        memory = np.zeros(rows * columns + PADDING, self.algorithm.precision)
        return aligned(memory, rows * columns).reshape(rows, columns)

    def scratch(self, workers: int, rows: int) -> Array:
        return self.zeros(workers, rows * self.width + PADDING)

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
        return array[_crossing(rows, columns)]

    def put(self, array: Array, rows: Array, values: Array, columns: Columns = ALL) -> None:
        array[_crossing(rows, columns)] = values

    def blank(self, *shape: int) -> Array:
        return np.zeros(shape)

    def columns_at_once(self, columns: int, rows: int) -> int:
        return max(-(-columns // threads_for(columns * rows)), 1)

    def find_distances(self, search: Search, vertices: int) -> None:
        origins, size = len(search.origin), vertices + len(search.tail)
        threads, width = (
            threads_for(origins * size),
            min(self.columns_at_once(origins, size), CHUNK),
        )
        run = _proof_kernel("find_distances", "", self.commodities <= ROW_MULTIPLE)
        run(threads, threads, -(-origins // width), search, np.empty((threads, vertices, width)))

    def prove(self, kernel: str, count: int, size: int, *arguments: Any) -> None:
        run = _proof_kernel(kernel, self.algorithm.precision, self.commodities <= ROW_MULTIPLE)
        run(threads := threads_for(size), threads, count, *arguments)

    def launch(self, kernel: str, turn: int) -> None:
        self._run(self._alone(kernel), (kernel,), turn, 1)

    def step(self, turn: int) -> None:
        self._run(self._round, UPDATES, turn, 1)

    def rounds(self, count: int, turn: int, probing: bool) -> None:
        if count > 1 and self._overlapping_rounds and not (probing or self._must_not_overlap()):
            self._run_overlapping(count)
        elif probing:
            self._run(self._probed_round, PROBED_ROUND, turn, count)
        else:
            self._run(self._round, WHOLE_ROUND, turn, count)

    def _must_not_overlap(self) -> bool:
        # A tolerance may stop the run in any round, and the later rounds could not be undone.
        clock = self._clock
        may_halt = clock[CHANGE] >= 0 or (clock[DELIVER] and clock[STRIDE] % self.overlap)
        return bool(may_halt) or self._calls_python

    @cached_property
    def _probed_round(self) -> Schedule:
        return then(self._round, self._alone("probe_edges"))

    @cached_property
    def _calls_python(self) -> bool:
        """Such code is slow anyway, and its faults and prints should come in the rounds' order."""
        prints = any(self.algorithm.outline.mentions(side, "print") for side in SIDES)
        is_slow = any(code.obstacle for code in self._separately_compiled(False).values())
        return prints or is_slow or bool(numba.config.DISABLE_JIT)

    def _separately_compiled(self, probing: bool) -> dict[str, Compiled]:
        called = separate_code(self.algorithm, self.commodities, probing)
        return {
            role: compile_alone(code, self.algorithm.precision) for role, code in called.items()
        }

    @cached_property
    def _overlap_schedule(self) -> Schedule:
        return wavefront(self.region, self.workers, self.overlap)

    def _run_overlapping(self, count: int) -> None:
        self._load((*UPDATES, *COPIES, "send_signals"))
        clock, kernels = self._clock, self._kernels[TURNS:]
        tally = self._alone("send_signals")
        end = int(clock[ROUND]) + count
        while (now := int(clock[ROUND])) < end:
            # A round that may halt for what is delivered must be the last of its group.
            together = min(self.overlap - (now % self.overlap if clock[DELIVER] else 0), end - now)
            rounds, failed = self._overlapping_rounds[:together], np.zeros(together)
            for round in rounds:
                round.set_clock()
            _run_rounds(self._overlap_schedule, kernels, clock, failed, 0, 1, False)
            for ahead, round in enumerate(rounds):
                clock[FAILED] = failed[ahead]
                _run_rounds(tally, kernels[ahead:], clock, self._failed, 0, 1, False)
                if clock[HALTED]:
                    round.restore_reports()
                    return

    def _alone(self, kernel: str) -> Schedule:
        region = self.region
        counts = {"update_vertices": region.own_vertices, "probe_edges": len(region.edges)}
        if kernel == "send_signals":
            return even(cpu.SEND_SIGNALS, np.arange(0), 1)
        agents = np.arange(counts.get(kernel, len(region.links)))
        return even(KERNELS.index(kernel), agents, self.workers)

    def _run(self, schedule: Schedule, kernels: tuple[str, ...], turn: int, count: int) -> None:
        rest = self._clock, self._failed, turn, count, "send_signals" in kernels[1:]
        if kernels in self._loaded:
            _run_rounds(schedule, self._kernels, *rest)
        elif self._should_interpret(len(schedule.agents) * count, kernels):
            started = time.perf_counter()
            _in_python()(schedule, self._interpret, *rest)
            _interpreted_for[self._program("update_edges").name] += time.perf_counter() - started  # type: ignore[assignment]
        else:
            self._load(kernels)
            _run_rounds(schedule, self._kernels, *rest)

    def _load(self, kernels: tuple[str, ...]) -> None:
        """Compile them, and note their addresses and headers."""
        for kernel in kernels:
            if self._kernels[0, place := KERNELS.index(kernel), ADDRESS]:
                continue
            for setup in range(TURNS if kernel in COPIES else 0, len(self._kernels)):
                self._kernels[setup, place, HEADER] = self._header(kernel, setup)
            # The address comes last, so that an interrupted compilation leaves no half entry.
            self._kernels[:, place, ADDRESS] = _address(kernel, self._program(kernel))
        self._loaded.add(kernels)

    def _program(self, kernel: str) -> Program:
        if kernel not in self._programs:
            options = AS_WRITTEN if kernel in ("send_signals", *COPIES) else self._options
            self._programs[kernel] = wiring.program(kernel, self.algorithm, options)
        return self._programs[kernel]

    def _should_interpret(self, steps: int, kernels: tuple[str, ...]) -> bool:
        """Python finishes a small problem before Numba could compile its kernels."""
        if numba.config.DISABLE_JIT:
            return True
        is_small = self._options is AS_WRITTEN and steps <= FEW_AGENTS
        is_loaded = self._kernels[0, cpu.UPDATE_EDGES, ADDRESS]
        if is_loaded or not (is_small and self.algorithm.agents.interpretable):
            return False
        if _interpreted_for[self._program("update_edges").name] >= INTERPRETING_SECONDS:
            return False
        compiled = (_kernel(kernel, self._program(kernel)).is_at_hand for kernel in kernels)
        return not (_run_rounds.is_at_hand and all(compiled))

    def _interpret(self, kernel: str, turn: int, thread: int, agents: list[int]) -> None:
        if (key := ("in Python", kernel, turn)) not in self._headers:
            self._headers[key] = self._program(kernel).python_view(
                ROOT, self._all_values(kernel, turn)
            )
        _python_kernel(kernel)(self._headers[key], thread, agents)

    def _header(self, kernel: str, setup: int) -> int:
        if setup == 1 and self._values[1] is self._values[0]:
            setup = 0
        if (key := (kernel, setup)) not in self._headers:
            values = self._all_values(kernel, setup)
            self._headers[key] = self._program(kernel).header(values, _start_of)
        return _start_of(self._headers[key])

    def _all_values(self, kernel: str, setup: int) -> Values:
        """They include the addresses of all that the kernel calls."""
        algorithm, side = self.algorithm, SIDE_OF.get(kernel, "")
        called = separate_code(algorithm, self.commodities, kernel == "probe_edges")
        own: dict[str, Any] = {"users_address": 0, "users_header": 0, "ends_shared": False}
        programs, in_python = [self._program(kernel)], False
        if side in called:
            own["users_address"], obstacle = compile_alone(called[side], algorithm.precision)
            in_python = bool(obstacle)
            programs.append(self._step_program(side, in_python))
            own["ends_shared"] = not in_python and wiring.ends_shared(algorithm.outline)
        for role in ("height", "congestion", "delay"):
            wanted = role in called and any(f"{role}.address" in p.entries for p in programs)
            own[f"{role}.address"] = (
                wanted and compile_alone(called[role], algorithm.precision).address
            )
        values = self.values_for(programs, setup % TURNS, self.workers)
        if setup >= TURNS:
            values = self._overlapping_rounds[setup - TURNS].values_for(kernel, values)
        values = ChainMap(own, values)  # type: ignore[arg-type]
        if side in called:
            own["users_header"] = self._users_header(side, programs[1], values, in_python)
        return values

    def _step_program(self, side: str, in_python: bool) -> Program:
        if side not in self._programs:
            self._programs[side] = wiring.step_program(
                side, self.algorithm, self._options, in_python
            )
        return self._programs[side]

    def _users_header(self, side: str, program: Program, values: Values, in_python: bool) -> int:
        header = self._headers[object()] = program.header(values, _start_of)
        if in_python:
            device, shared = weakref.proxy(self), program.python_view(AGENT, values)._header
            PYTHON_STEPS[_start_of(header)] = lambda places: device._step_in_python(
                side, shared, places
            )
            weakref.finalize(header, PYTHON_STEPS.pop, _start_of(header))
        return _start_of(header)

    def _step_in_python(self, side: str, header: Header, places: tuple[int, ...]) -> None:
        try:
            with np.errstate(all="ignore"):
                header.classes[AGENT](header, places).step()
        except Exception as error:  # The user's code may raise anything.
            assert self.algorithm.rule.user_code
            self._python_faults[side, places[1]] = self.algorithm.rule.user_code.explain(
                side, error
            )
            raise

    def explain_fault(self, side: str, row: int, fault: int) -> str:
        if (side, row) in self._python_faults or fault == 1:
            return self._python_faults.get((side, row), "")
        assert self.algorithm.rule.user_code
        return self.algorithm.rule.user_code.explain_compiled(side, *raised_at(fault))
