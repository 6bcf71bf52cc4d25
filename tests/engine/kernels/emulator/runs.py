"""What the tests do in a process that has the emulator for its driver."""

import ctypes
import inspect
import re
import signal
import threading
import warnings
from contextlib import contextmanager
from unittest import mock

import numpy as np
from click.testing import CliRunner
from numba.core.caching import NullCache

import pdrsim
from pdrsim.cli import main
from pdrsim.compiler.lanes import lanes, largest, total
from pdrsim.compiler.linker import Linker, source_function
from pdrsim.engine import gpu
from pdrsim.engine.engine import Engine
from pdrsim.inputs.scenario.reader import RawScenario
from tests.engine.kernels.emulator.driver import Emulator, declared_kernels

DRIVER = Emulator()
FIELDS = ("flow", "height", "load", "congestion", "objective")
BRIEF_TIMING = {"TIMED_ROUNDS": 1, "REPEATS": 1, "MOST_VALUES": 2000}
FEWER_EDGES = {"demands.generator.count": 20, "demands.scale": 60}  # `start` lowers what is many.


def start():
    DRIVER.install()
    vars(np).pop("row_stack", None)  # NumPy 2.5 has none.
    from pdrsim.engine import cuda

    # A small problem then fills the widest block, and some blocks take several agents.
    cuda.VALUES_PER_LANE, cuda.MOST_BLOCKS, cuda.ROUNDS_AT_ONCE = 1, 16, 2
    cuda.TALLIED_BY_BLOCK = 20
    warnings.filterwarnings("error", "CUDA graphs")
    warnings.filterwarnings("ignore", ".*Grid size")


@contextmanager
def reporting_faults():
    DRIVER.failures.clear()
    DRIVER.widths.clear()
    try:
        yield
    finally:
        assert not DRIVER.failures, DRIVER.failures[0]


def simulate(scenario, rounds):
    """The state after so many rounds, the widths of the blocks, and the graphs that were used."""
    before = DRIVER.repeats
    with reporting_faults():
        simulation = pdrsim.Simulation({**scenario, "backend": "cuda"})
        simulation.step(rounds)
        state = {field: getattr(simulation, field) for field in FIELDS}
    return state, DRIVER.widths, DRIVER.repeats - before


def run(scenario):
    with reporting_faults():
        return pdrsim.run({**scenario, "backend": "cuda"})


def kernel_name(compiled_name):
    return re.search(r"7kernels4cuda\d+([a-z_]+)", compiled_name)[1]


def check_gpu(path=None, spoilt=None):
    """Each real number that the `spoilt` kernel stores is off by a hundredth, or by 1% if more."""
    store, launch = DRIVER.memory.store, DRIVER._run

    def store_wrongly(addresses, values):
        if spoilt == "clear":  # The compiler stores its zeros as bits.
            values = values.view(f"f{values.itemsize}")
        if values.dtype.kind == "f":
            values = values + values.dtype.type(0.01) * np.maximum(np.abs(values), 1)
        store(addresses, values)

    def run_kernel(program, *arguments):
        is_spoilt = kernel_name(program.name) == spoilt
        with mock.patch.object(DRIVER.memory, "store", store_wrongly if is_spoilt else store):
            launch(program, *arguments)

    DRIVER.launched.clear()
    with (
        mock.patch.multiple(
            "pdrsim.simulation.gpu_check", ROUNDS=2, CASES_GRID=(3, 24), **BRIEF_TIMING
        ),
        mock.patch.dict("pdrsim.simulation.gpu_check.CASES", {"many edges": FEWER_EDGES}),
        mock.patch.object(DRIVER, "_run", run_kernel),
    ):
        arguments = ["gpu", path] if path else ["gpu"]
        result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    return result.exit_code, result.output, set(map(kernel_name, DRIVER.launched))


def with_edit(function, old, new, scenario):
    """Simulate with a fault written into a function of the kernels. The process is then spoilt."""
    from pdrsim.engine.kernels import cuda as cuda_kernels

    original = source_function(getattr(cuda_kernels, function))
    source = inspect.getsource(original)
    assert source.count(old) == 1
    exec(compile(source.replace(old, new), inspect.getfile(original), "exec"), vars(cuda_kernels))
    with mock.patch("pdrsim.engine.cuda_compiling._CacheForEachSignature", lambda _: NullCache()):
        simulate(scenario, 1)


def across_lanes(values):
    """Each lane's sum and maximum of the values, which one block takes twice in a row."""
    from numba import cuda

    from pdrsim.engine.cuda_compiling import SHARED_BYTES
    from pdrsim.engine.kernels import cuda as cuda_kernels

    def combine(values, found):
        lane = lanes()[0]
        for _ in range(2):
            found[0, lane], found[1, lane] = total(values[lane]), largest(values[lane])

    linker = Linker(cuda.jit(device=True), cuda_kernels.lanes_of_block(False))
    kernel = cuda.jit(lto=False)(linker.entry(combine))
    with reporting_faults(), mock.patch.object(cuda_kernels, "combine", kernel, create=True):
        found = cuda.device_array((2, len(values)), values.dtype)
        kernel[1, len(values), 0, SHARED_BYTES](cuda.to_device(values), found)
        return found.copy_to_host()


def kernels_compiled(scenario):
    simulate(scenario, 1)
    return [
        sum(len(getattr(kernel.stats, outcome)) for kernel in declared_kernels())
        for outcome in ("cache_misses", "cache_hits")
    ]


def launched(scenario, rounds):
    """The names of the kernels in the last rounds."""
    simulation = pdrsim.Simulation({**scenario, "backend": "cuda"})
    DRIVER.launched.clear()
    simulation.step(rounds)
    return list(map(kernel_name, DRIVER.launched))


def verdict_and_copies(scenario):
    """The summary, the largest copy to the host in bytes, and the kernels that ran."""
    DRIVER.received.clear()
    DRIVER.launched.clear()
    return run(scenario), max(DRIVER.received), set(map(kernel_name, DRIVER.launched))


def bytes_to_read_the_flow(scenario):
    simulation = pdrsim.Simulation({**scenario, "backend": "cuda"})
    simulation.step(2)
    DRIVER.received.clear()
    return simulation.flow.nbytes, sum(DRIVER.received)


def drift_of_a_replay(scenario, path):
    run({**scenario, "record": {"file": path, "every": 100}})
    DRIVER.launched.clear()
    with reporting_faults(), pdrsim.open(path) as stored:
        return stored[2].stored, stored[2].drift, len(DRIVER.launched)


def shuttle_rows(scenario):
    """What crosses a border twice, what should, and the allocations that it takes."""
    experiment = RawScenario(scenario).settle().experiment
    engine = Engine(experiment.problem, experiment.algorithm, "cuda")
    engine.restart()
    device, message, rows = engine.device, engine.arrays.on_device("message"), np.array([3, 1])
    shuttle, wanted = device.shuttle(message, rows), device.take(message, rows + 2)
    before = DRIVER.allocations
    with reporting_faults():
        shuttle.fetch(2)
        shuttle.deliver(7)
    allocations = DRIVER.allocations - before
    return device.take(message, rows + 7), wanted, allocations


def memory_of_a_run(scenario):
    """The bytes that it expects to need, and those of all its allocations."""
    first = DRIVER.allocated
    with mock.patch("pdrsim.engine.choice.require_device_memory") as expected:
        run(scenario)
    return expected.call_args.args[0], DRIVER.allocated - first


def threads_of_a_proof(scenario):
    """The most threads that any launch of each kernel had."""
    DRIVER.threads.clear()
    run(scenario)
    return {kernel_name(name): count for name, count in DRIVER.threads.items()}


def record_with_a_slow_disk(scenario, path):
    """Whether rounds ran while a frame was being written, and each frame's bytes and reads."""
    from pdrsim.trajectory import recorder

    rounds_ran, overlapped, costs = threading.Event(), [], []
    advance, parts, end_frame = Engine.advance, recorder.frame_parts, recorder.Writer.end_frame

    def counted_parts(*arguments):
        reads, allocations = len(DRIVER.received), DRIVER.allocations
        found = list(parts(*arguments))
        costs.append((sum(DRIVER.received[reads:]), len(DRIVER.received) - reads))
        assert DRIVER.allocations == allocations
        rounds_ran.clear()
        return found

    def slowly(writer, round, *arguments):
        if round == 3:
            overlapped.append(rounds_ran.wait(30))
        end_frame(writer, round, *arguments)

    def advance_and_tell(*arguments, **keywords):
        rounds_ran.set()
        return advance(*arguments, **keywords)

    with (
        mock.patch.object(recorder, "frame_parts", counted_parts),
        mock.patch.object(recorder.Writer, "end_frame", slowly),
        mock.patch.object(Engine, "advance", advance_and_tell),
        mock.patch("pdrsim.support.arrays.SLAB_VALUES", 1000),
    ):
        run({**scenario, "record": {"file": path, "every": 3}})
    return overlapped, costs


def run_with_a_mismatched_linker(path):
    """The compiler's PTX is then too new for the linker. The process is spoilt."""
    from numba.cuda.cudadrv import nvvm

    compile_ir = nvvm.compile_ir

    def of_a_later_release(*arguments, **options):
        return re.sub(rb"\.version \S+", b".version 99.9", compile_ir(*arguments, **options))

    with (
        mock.patch.object(nvvm, "compile_ir", of_a_later_release),
        mock.patch("pdrsim.engine.choice.SMALLEST_FOR_GPU", 0),
    ):
        commands = ["run", path, "--set", "backend=cuda"], ["run", path], ["gpu"]
        results = [CliRunner().invoke(main, words, catch_exceptions=False) for words in commands]
    return [(result.exit_code, result.stderr) for result in results]


def run_with_a_compiler_that_hangs(*arguments):
    """Only the trivial kernel compiles. The others wait in C, where no signal can end them."""
    # A shell's background job ignores Ctrl-C, and so would this process if the tests ran as one.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    start()
    from numba.cuda.cudadrv import nvvm

    gpu.free_device_memory(0, True)
    lock, libc = ctypes.create_string_buffer(64), ctypes.CDLL(None)
    libc.pthread_mutex_lock(lock)
    with (
        mock.patch.object(nvvm, "compile_ir", lambda *_, **__: libc.pthread_mutex_lock(lock)),
        mock.patch("pdrsim.engine.cuda_compiling.name_in_cache", lambda *_: "never_cached"),
        mock.patch("pdrsim.support.timing.SILENT_SECONDS", 1.0),
    ):
        main(arguments)
