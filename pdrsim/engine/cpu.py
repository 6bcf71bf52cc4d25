"""The CPU back end: one lane that vectorises, and threads that share out the agents."""

import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial
from typing import Any

import numba
import numpy as np

from pdrsim.agents.signals import CHANGE, DELIVER, FAILED, HALTED, PROBING, ROUND, STRIDE
from pdrsim.agents.stepping import AGENT, StepFailed
from pdrsim.compiler import vectors
from pdrsim.compiler.calls import address_of, raised_at
from pdrsim.compiler.kernels import INTERPRETING_SECONDS, Kernel, threaded
from pdrsim.compiler.linker import Function, python_linker
from pdrsim.compiler.program import CPU, CPU_AS_WRITTEN, Program
from pdrsim.compiler.threads import threads_for
from pdrsim.compiler.user_code.separate import compile_alone
from pdrsim.compiler.view_types import Handle
from pdrsim.engine import users_steps, wiring
from pdrsim.engine.device import Device, HeaderValues
from pdrsim.engine.kernels import cpu
from pdrsim.engine.kernels.cpu import COPIES, KERNELS, UPDATES, ThreadSchedule
from pdrsim.engine.kernels.distances import PathSearch
from pdrsim.engine.region import Region
from pdrsim.engine.schedule import (
    SMALLEST_OVERLAPPED,
    OverlappingRound,
    even,
    in_turn,
    rounds_at_once,
    wavefront,
)
from pdrsim.engine.users_steps import AS_WRITTEN, ROW_MULTIPLE, start_of
from pdrsim.rules.algorithm import Algorithm
from pdrsim.support.arrays import Array, aligned

FEW_AGENTS = 5000  # Python steps so many in about half a second.
CHUNK = 64  # Distances are found for so many origins at a time, which then stay in the cache.

_run_rounds = Kernel(cpu.run_rounds, _nrt=False).trust_types()
_interpreted_for = defaultdict[str, float](float)  # Seconds, by the name of the edges' program.


@cache
def _kernel(name: str, program: Program) -> Kernel:
    options: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True}
    return Kernel(getattr(cpu, name), program.linker, program.name, **options)


@cache
def _address(name: str, program: Program) -> int:
    example = Handle(program, wiring.ROOT), 0, np.arange(0)
    return address_of(_kernel(name, program).dispatcher(*example))


@cache
def _run_rounds_in_python() -> Function:
    """Return `run_rounds` as plain Python, which takes views in place of compiled addresses."""
    linker = python_linker({vectors.prefetch_row: lambda row: None})

    def launch(views: Any, turn: int, number: int, thread: int, agents: Array) -> bool:
        name = KERNELS[number]
        try:
            linker.link(getattr(cpu, name))(views[turn][name], thread, agents.tolist())
        except StepFailed:
            return False
        return True

    # The linker would copy a function, but leaves a partial as it is.
    linked = python_linker({cpu.launch: partial(launch)}).link(cpu.run_rounds)
    return np.errstate(all="ignore")(linked)


@cache
def _proof_kernel(name: str, precision: str, as_written: bool) -> Function:
    small = (lambda threads, work: work[1] * 4 <= FEW_AGENTS) if as_written else None
    target = CPU_AS_WRITTEN if as_written else CPU
    return threaded(getattr(cpu, name), precision + target.name, small, target.jit, True)


class Cpu(Device):
    name = "cpu"
    # Compiled loops fall back to scalar sums when two arrays lie close, which would change bits.
    padding = 1024

    def __init__(self, region: Region, algorithm: Algorithm, commodities: int) -> None:
        super().__init__(region, algorithm, commodities)
        self.workers = threads_for(len(region.links) * commodities)
        self.width = self._padded(commodities)
        self.overlap = rounds_at_once(region, algorithm, commodities, self.workers)
        self._options = users_steps.cpu_options(algorithm, commodities)
        self._wavefront = cache(partial(wavefront, region, self.workers))
        self._failed = self.clock[FAILED : FAILED + 1]
        self._python_faults: users_steps.Faults = {}

    def bind(self, turns: Sequence[HeaderValues]) -> None:
        super().bind(turns)
        self._launches: dict[tuple[str, ...], Callable[[int, int], None]] = {}
        self._headers: dict[Any, Any] = {}  # A header must live while its address is used.
        vars(self).pop("_overlapping", None)

    def run(self, kernels: tuple[str, ...], turn: int, rounds: int = 1) -> None:
        if rounds > 1 and self._may_overlap():
            self._run_overlapping(rounds)
        elif launch := self._launches.get(kernels):
            launch(turn, rounds)
        else:
            self._run_anew(kernels, turn, rounds)

    def _run_anew(self, kernels: tuple[str, ...], turn: int, rounds: int) -> None:
        """Interpret the kernels, or else compile them and keep all that their launch needs."""
        schedule = self._schedule(kernels)
        arguments = schedule, self.clock, self._failed, "send_signals" in kernels
        turns = range(len(self._turns))
        if self._should_interpret(len(schedule.agents) * rounds, kernels):
            started = time.perf_counter()
            views = [{kernel: self._python_view(kernel, n) for kernel in kernels} for n in turns]
            _run_rounds_in_python()(views, *arguments, turn, rounds)
            _interpreted_for[self._program("update_edges").name] += time.perf_counter() - started
        else:
            calls = np.array([self._calls(kernels, n) for n in turns])
            self._launches[kernels] = partial(_run_rounds, calls, *arguments)
            self._launches[kernels](turn, rounds)

    def _schedule(self, kernels: tuple[str, ...]) -> ThreadSchedule:
        """The signals are in no schedule, because one thread sends them."""
        region, stages = self.region, []
        # While the flow fits in the cache, a wavefront's many short steps only cost time.
        if kernels[:2] == UPDATES and len(region.links) * self.width >= SMALLEST_OVERLAPPED:
            stages, kernels = [self._wavefront(1)], kernels[2:]
        counts = {"update_vertices": region.own_vertices, "probe_edges": len(region.edges)}
        for kernel in kernels:
            if kernel != "send_signals":
                agents = np.arange(counts.get(kernel, len(region.links)))
                stages.append(even(KERNELS.index(kernel), agents, self.workers))
        return in_turn(stages, self.workers)

    def _should_interpret(self, steps: int, kernels: tuple[str, ...]) -> bool:
        """Python finishes a small problem before Numba could compile its kernels."""
        if numba.config.DISABLE_JIT:
            return True
        is_small = self._options is AS_WRITTEN and steps <= FEW_AGENTS
        is_loaded = any("update_edges" in launched for launched in self._launches)
        if is_loaded or not (is_small and self.algorithm.agents.interpretable):
            return False
        if _interpreted_for[self._program("update_edges").name] >= INTERPRETING_SECONDS:
            return False
        compiled = (_kernel(kernel, self._program(kernel)).is_at_hand for kernel in kernels)
        return not (_run_rounds.is_at_hand and all(compiled))

    def _may_overlap(self) -> bool:
        clock = self.clock
        if self.overlap == 1 or clock[PROBING]:
            return False
        # A tolerance may stop the run in any round, and the later rounds could not be undone.
        may_halt = clock[CHANGE] >= 0 or (clock[DELIVER] and clock[STRIDE] % self.overlap)
        return not (may_halt or users_steps.calls_python(self.algorithm, self.commodities))

    @cached_property
    def _overlapping(self) -> tuple[list[OverlappingRound], Array]:
        """The rounds of one group, and the calls of each."""
        group = [OverlappingRound(self._turns[0], ahead) for ahead in range(self.overlap)]
        kernels = *UPDATES, *COPIES, "send_signals"
        return group, np.array([self._calls(kernels, 0, round) for round in group])

    def _run_overlapping(self, rounds: int) -> None:
        (group, calls), clock, most = self._overlapping, self.clock, self.overlap
        end, no_agents = int(clock[ROUND]) + rounds, self._schedule(())
        while (now := int(clock[ROUND])) < end:
            # A round that may halt for what is delivered must be the last of its group.
            failed = np.zeros(min(most - (now % most if clock[DELIVER] else 0), end - now))
            for round in group[: len(failed)]:
                round.set_clock()
            _run_rounds(calls, self._wavefront(most), clock, failed, False, 0, 1)
            for ahead, round in enumerate(group[: len(failed)]):
                clock[FAILED] = failed[ahead]
                _run_rounds(calls, no_agents, clock, self._failed, True, ahead, 1)
                if clock[HALTED]:
                    round.restore_reports()
                    return

    def _program(self, kernel: str) -> Program:
        options = AS_WRITTEN if kernel in ("send_signals", *COPIES) else self._options
        return wiring.program(kernel, self.algorithm, options)

    def _calls(
        self, kernels: tuple[str, ...], turn: int, round: OverlappingRound | None = None
    ) -> Array:
        """Compile the kernels, and list the address of each beside that of its header."""
        calls = np.zeros((len(KERNELS), 2), np.int64)
        for kernel in kernels:
            program = self._program(kernel)
            if (key := (program, turn, round)) not in self._headers:
                self._headers[key] = program.header(self._values(kernel, turn, round), start_of)
            calls[KERNELS.index(kernel)] = _address(kernel, program), start_of(self._headers[key])
        return calls

    def _python_view(self, kernel: str, turn: int) -> Any:
        if (key := (kernel, turn)) not in self._headers:
            values = self._values(kernel, turn, None)
            self._headers[key] = self._program(kernel).python_view(wiring.ROOT, values)
        return self._headers[key]

    def _values(self, kernel: str, turn: int, round: OverlappingRound | None) -> HeaderValues:
        """What the kernel's header lists, with the addresses of all the code that it calls."""
        algorithm, side = self.algorithm, wiring.SIDE_OF.get(kernel, "")
        called = users_steps.separate_code(algorithm, self.commodities, kernel == "probe_edges")
        programs = [self._program(kernel)]
        if step := compile_alone(called[side], algorithm.precision) if side in called else None:
            options = self._options._replace(plain=bool(step.obstacle))
            programs.append(wiring.step_program(side, algorithm, options))
        values = self.values_for(programs, turn, self.workers)
        if round:
            values.update(round.own_values(kernel))
        for role, code in called.items():
            if any(f"{role}.address" in program.entries for program in programs):
                values[f"{role}.address"] = compile_alone(code, algorithm.precision).address
        if step:
            header = self._headers[object()] = programs[1].header(values, start_of)
            values["users_address"], values["users_header"] = step.address, start_of(header)
            if step.obstacle:
                values["ends_shared"] = False
                view, users = programs[1].python_view(AGENT, values), algorithm.rule.user_code
                users_steps.step_in_python(header, view, users, side, self._python_faults)
        return values

    def explain_fault(self, side: str, row: int, fault: int) -> str:
        if (side, row) in self._python_faults or fault == 1:
            return self._python_faults.get((side, row), "")
        assert self.algorithm.rule.user_code
        return self.algorithm.rule.user_code.explain_compiled(side, *raised_at(fault))

    def _padded(self, columns: int) -> int:
        """Idle columns fill long rows up to whole cache lines."""
        if columns >= self.commodities > 2 * ROW_MULTIPLE:
            return columns + -columns % ROW_MULTIPLE
        return columns

    def zeros(self, rows: int, columns: int) -> Array:
        rows, columns = max(rows, 1), self._padded(columns)
        memory = np.zeros(rows * columns + self.padding, self.algorithm.precision)
        return aligned(memory, rows * columns).reshape(rows, columns)

    def columns_at_once(self, columns: int, rows: int) -> int:
        return max(-(-columns // threads_for(columns * rows)), 1)

    def find_distances(self, search: PathSearch, vertices: int) -> None:
        origins, size = len(search.origin), vertices + len(search.tail)
        threads = threads_for(origins * size)
        width = min(self.columns_at_once(origins, size), CHUNK)
        run = _proof_kernel("find_distances", "", self.commodities <= ROW_MULTIPLE)
        run(threads, threads, -(-origins // width), search, np.empty((threads, vertices, width)))

    def prove(self, kernel: str, count: int, size: int, *arguments: Any) -> None:
        run = _proof_kernel(kernel, self.algorithm.precision, self.commodities <= ROW_MULTIPLE)
        run(threads := threads_for(size), threads, count, *arguments)
