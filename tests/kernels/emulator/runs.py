"""What the tests do in a process that has the emulator for its driver."""

import inspect
import warnings
from contextlib import contextmanager
from unittest import mock

import numpy as np
from click.testing import CliRunner
from numba.core.caching import NullCache

import pdrsim
from pdrsim.cli import main
from pdrsim.compiler.linker import source_function
from pdrsim.engine.engine import Engine
from pdrsim.scenario.load import Draft
from tests.kernels.emulator.driver import Emulator, declared_kernels

DRIVER = Emulator()
FIELDS = ("flow", "height", "load", "congestion", "objective")


def start():
    DRIVER.install()
    from pdrsim.engine import cuda

    # A small problem then fills the widest block, and some blocks take several agents.
    cuda.VALUES_PER_LANE, cuda.MOST_BLOCKS, cuda.ROUNDS_AT_ONCE = 1, 16, 2
    cuda.TALLIED_BY_BLOCK = 20
    warnings.filterwarnings("error", "CUDA graphs")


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


def check_gpu(path, error=0.0):
    """`error` is added to each float32 that a kernel stores."""
    store = DRIVER.memory.store

    def faulty(addresses, values):
        store(addresses, values + np.float32(error) if values.dtype == np.float32 else values)

    with (
        mock.patch.multiple("pdrsim.studies.gpu", ROUNDS=2, TIMED_ROUNDS=1, REPEATS=1),
        mock.patch.object(DRIVER.memory, "store", faulty),
    ):
        result = CliRunner().invoke(main, ["gpu", path], catch_exceptions=False)
    return result.exit_code, result.output


def with_edit(function, old, new, scenario):
    """Simulate with a fault written into a function of the kernels. The process is then spoilt."""
    from pdrsim.kernels import cuda as cuda_kernels

    original = source_function(getattr(cuda_kernels, function))
    source = inspect.getsource(original)
    assert source.count(old) == 1
    exec(compile(source.replace(old, new), inspect.getfile(original), "exec"), vars(cuda_kernels))
    with mock.patch("pdrsim.engine.cuda_compiling._CacheForEachSignature", lambda _: NullCache()):
        simulate(scenario, 1)


def kernels_compiled(scenario):
    simulate(scenario, 1)
    return [
        sum(len(getattr(kernel.stats, outcome)) for kernel in declared_kernels())
        for outcome in ("cache_misses", "cache_hits")
    ]


def launched(scenario, rounds):
    """The compiled names of the kernels in the last rounds."""
    simulation = pdrsim.Simulation({**scenario, "backend": "cuda"})
    DRIVER.launched.clear()
    simulation.step(rounds)
    return DRIVER.launched


def verdict_and_copies(scenario):
    """The summary, the largest copy to the host in bytes, and the kernels that ran."""
    DRIVER.received.clear()
    DRIVER.launched.clear()
    return run(scenario), max(DRIVER.received), " ".join(set(DRIVER.launched))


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
    experiment = Draft(scenario).settle().experiment
    engine = Engine(experiment.problem, experiment.dynamics, "cuda")
    engine.restart()
    device, message, rows = engine.device, engine.arrays.on_device("message"), np.array([3, 1])
    shuttle, wanted = device.shuttle(message, rows), device.take(message, rows + 2)
    before = DRIVER.allocations
    with reporting_faults():
        shuttle.fetch(2)
        shuttle.deliver(7)
    allocations = DRIVER.allocations - before
    return device.take(message, rows + 7), wanted, allocations
