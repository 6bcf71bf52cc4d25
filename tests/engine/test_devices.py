"""One suite for every back end. Where there is no GPU, the last test reruns it in the simulator."""

import json
import sys
import threading
import time
from collections import Counter

import numba
import numpy as np
import pytest

import pdrsim
from pdrsim.engine import gpu
from pdrsim.engine.choice import wants_gpu
from pdrsim.inputs.scenario.reader import RawScenario
from pdrsim.planning.sweep import Sweep, SweepOptions
from pdrsim.simulation.control import RunControl
from pdrsim.support.team import Team
from tests.helpers import (
    MINE,
    PDRSIM,
    ROOT,
    RULES,
    SCENARIOS,
    VARIANTS,
    cli,
    grid,
    process,
    record,
    rounds,
    write,
)


def cuda_works():
    try:
        return gpu.free_device_memory(0, True) > 0
    except pdrsim.InputError:
        return False


needs_cuda = pytest.mark.skipif(not cuda_works(), reason="it runs in the simulator's own process")
BACKENDS = ["cpu", pytest.param("cuda", marks=needs_cuda)]


@pytest.fixture
def several_lanes(monkeypatch):
    """Left to itself, the simulator runs one thread."""
    if gpu.simulated():
        monkeypatch.setattr("pdrsim.engine.cuda.SIMULATED_THREADS", 2)
        sys.setswitchinterval(1e-5)


def small(count=5, **keys):
    return grid(3, count, (2, 5), merge="none", **{"precision": "float64", **keys})


def assert_like_cpu(backend, scenario, steps):
    """The CPU is compared with itself in batches of rounds, which must change nothing."""
    stepwise, batched = (
        pdrsim.Simulation({**scenario, "backend": name}) for name in (backend, "cpu")
    )
    for round in range(1, steps + 1):
        stepwise.step()
        if backend != "cpu" or round == steps:
            batched.step(round - batched.round)
            for field in ("flow", "height", "load", "congestion", "objective"):
                np.testing.assert_allclose(
                    getattr(stepwise, field), getattr(batched, field), 1e-12, 1e-12
                )
    assert stepwise.congestion.any() or np.isclose(stepwise.load, stepwise.capacity).any()


@pytest.mark.parametrize("count", [5, 17], ids=["threads", "blocks"])
@pytest.mark.parametrize("capacity", ["soft", "hard"])
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("backend", BACKENDS)
def test_flows_agree_round_by_round(backend, rule, capacity, count, several_lanes):
    events = [{"round": 4, "fail": [0, 1]}, {"round": 4, "scale": 4}]
    assert_like_cpu(
        backend,
        small(count, scale=3, rule=rule, model={"capacity": capacity}, events=events),
        12 if count == 5 else 7,
    )


@needs_cuda
@pytest.mark.parametrize("share", ["congestion", "capacity", "none"])
def test_a_users_rule_agrees_with_numpy_on_cuda(share, several_lanes):
    from tests.rules.test_custom import assert_like_numpy

    assert_like_numpy(share, "cuda", 2, 8)
    assert_like_cpu("cuda", small(17, scale=3, rule=f"{MINE}:{share}"), 3)


@pytest.mark.filterwarnings("ignore:.*known to diverge")
@pytest.mark.parametrize("count", [5, 17], ids=["threads", "blocks"])
@pytest.mark.parametrize("rule", ["wave", "accelerated"])
@pytest.mark.parametrize("backend", BACKENDS)
def test_unreliable_messages_agree(backend, rule, count, several_lanes):
    messages = {"delay": 1, "loss": 0.5, "sleep": 0.3}
    assert_like_cpu(backend, small(count, scale=9, rule=rule, messages=messages), 8)


@pytest.mark.parametrize("count", [5, 17], ids=["threads", "blocks"])
@pytest.mark.parametrize("goal", ["cheapest", "equilibrium", "most"])
@pytest.mark.parametrize("backend", BACKENDS)
def test_goals_with_costs_agree(backend, goal, count, several_lanes):
    assert_like_cpu(backend, small(count, goal=goal), 10)


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_custom_pair_agrees(backend, several_lanes):
    from tests.agents.model.test_functions import MIXED

    assert_like_cpu(backend, small(3, scale=3, **MIXED), 4)
    assert_like_cpu(backend, small(3, scale=3, **{**MIXED, "rule": "wave"}), 4)
    assert_like_cpu(
        backend,
        {**small(17, **MIXED), "network": {"edges": [[n, (n + 1) % 5, 2] for n in range(5)]}},
        1,
    )


@pytest.mark.parametrize(
    "keys",
    [
        {"scale": 0.2},
        {"scale": 3, "links": "shared"},
        {"stop": {"when": "stable", "tolerance": 0.02}},
        {"start": "routed", "stop": rounds(3)},
    ],
)
@pytest.mark.parametrize("backend", BACKENDS)
def test_verdicts_and_trajectories_agree(backend, keys):
    ours = record(small(backend=backend, **keys), "ours.h5", every=4)
    theirs = record(small(backend="cpu", **keys))
    assert (ours.verdict, ours.stopped, ours.rounds, ours.backend) == (
        theirs.verdict,
        theirs.stopped,
        theirs.rounds,
        backend,
    )
    with pdrsim.open("ours.h5") as first, pdrsim.open("run.h5") as second:
        np.testing.assert_allclose(first.objective, second.objective, 1e-11, 1e-14)
        for round in first.stored_rounds:
            np.testing.assert_allclose(first[round].flow, second[round].flow, atol=1e-12)
    cli("verify", "ours.h5")


@needs_cuda
def test_transfers_and_synchronisations_do_not_grow_with_rounds(monkeypatch):
    from numba import cuda

    calls = Counter()

    def count(owner, name):
        original = getattr(owner, name)
        monkeypatch.setattr(
            owner, name, lambda *a, **k: (calls.update([name]), original(*a, **k))[1]
        )

    array = type(cuda.device_array(1))
    for owner, name in (
        (cuda, "to_device"),
        (cuda, "synchronize"),
        (array, "copy_to_host"),
        (array, "copy_to_device"),
    ):
        count(owner, name)
    monkeypatch.setattr("pdrsim.simulation.driver.BATCH_SECONDS", 1e3)  # The simulator is slow.
    totals = []
    for length in (5, 205):
        calls.clear()
        assert pdrsim.run(small(2, backend="cuda", stop=rounds(length))).rounds == length
        totals.append(calls.total())
    assert 0 < totals[1] - totals[0] <= 10


@pytest.mark.parametrize("keys", VARIANTS, ids=str)
def test_one_thread_and_two_give_the_same_bits(keys):
    results = []
    for threads in (1, 2):
        numba.set_num_threads(threads)
        for start in ("zero", "routed"):
            summary = record(grid(9, 300, (30, 60), **keys, start=start, stop=rounds(40)))
            with pdrsim.open("run.h5") as run:
                results.append((run[-1].flow.tobytes(), run.objective.tobytes(), summary.bounds))
    assert results[:2] == results[2:]


def failing(error):
    def fail(*_, **__):
        raise error

    return fail


@pytest.fixture
def machine(monkeypatch):
    """Stands in for a machine whose GPU works, but for what a test changes."""

    def change(**parts):
        working = {
            "simulated": bool,
            "has_driver": lambda: True,
            "driver_release": lambda: 13,
            "has_extra": lambda: True,
            "installed_release": lambda: "0.30.4",
            "_select": lambda rank: 1e12,
            "compiler_release": lambda: "13.0",
        }
        for name, stand_in in (working | parts).items():
            monkeypatch.setattr(gpu, name, stand_in)

    monkeypatch.setattr("pdrsim.engine.choice.SMALLEST_FOR_GPU", 0)
    return change


LACKS = {
    "needs NVIDIA's driver": {"has_driver": bool, "has_extra": bool},
    'needs the cuda extra. Run pip install ".[cuda]"': {"has_extra": bool},
    'Run pip install ".[cuda12]"': {"has_extra": bool, "driver_release": lambda: 12},
    "0.30, and this is 0.3.0. Run pip": {"installed_release": lambda: "0.3.0"},
    "0.30, and this is 0.301. Run pip": {"installed_release": lambda: "0.301"},
    "to import (too old). Run pip": {"_select": failing(ImportError("too old"))},
    "needs a CUDA device": {"_select": failing(LookupError())},
}


@pytest.mark.parametrize("message", [*LACKS, "of device memory"])
def test_cuda_says_what_is_lacking_and_auto_falls_back(machine, message):
    machine(**LACKS.get(message, {"_select": lambda rank: 10}))
    error = cli("run", write(grid(backend="cuda")), status=2).stderr
    assert message in error and "set backend: cpu" in error
    fallen_back = cli("run", write(grid()), "--json")
    assert json.loads(fallen_back.stdout)["backend"] == "cpu"
    assert (message in fallen_back.stderr) == gpu.has_driver()
    assert "backend" not in fallen_back.stderr


@pytest.mark.parametrize("message", LACKS)
def test_the_gpu_command_says_what_is_lacking_and_names_no_backend(machine, message):
    machine(**LACKS[message])
    error = cli("gpu", status=2).stderr
    assert message in error and "backend" not in error


@pytest.mark.parametrize(
    ("compiler", "driver", "capability", "message"),
    [
        (13, 13, (7, 0), r"capability 7\.5 under CUDA 13, and this device has 7\.0.*cuda12"),
        (13, 12, (8, 0), "a driver for CUDA 13.*cuda12"),
        (12, 11, (8, 0), "Update the driver"),
        (12, 13, (3, 5), "Use a newer device"),
    ],
)
def test_an_old_device_or_driver_is_named(compiler, driver, capability, message):
    gpu.require_support(12, 12, (7, 0))
    with pytest.raises(pdrsim.InputError, match=message):
        gpu.require_support(compiler, driver, capability)


def test_a_sweep_keeps_its_ranks_gpu_and_runs_one_case_on_it_at_a_time(monkeypatch):
    team, seen, busy = Team(), [], threading.Lock()
    team.local_rank = 3

    def select(rank, _):
        seen.append((rank, busy.locked()))
        with busy:
            time.sleep(0.05)  # Long enough for a second thread to take a case.
        raise pdrsim.InputError("it is busy")

    monkeypatch.setattr(gpu, "free_device_memory", select)
    monkeypatch.setattr(gpu, "has_driver", bool)  # With one, each case would warn.
    monkeypatch.setattr("pdrsim.planning.sweep.may_have_gpu", lambda: True)
    monkeypatch.setattr("pdrsim.engine.choice.SMALLEST_FOR_GPU", 0)
    plan = SweepOptions({"stop.max_rounds": [1, 2, 3, 4]})
    Sweep(RawScenario(grid(stop=rounds(1))), plan, False, RunControl(team=team)).run()
    assert seen == [(3, False)] * 4


@needs_cuda
@pytest.mark.parametrize(
    ("place", "error", "message"),
    [
        ("cuda.device_array", "[2] CUDA_ERROR_OUT_OF_MEMORY", "run out of memory"),
        ("kernel_named", "[702] CUDA_ERROR_LAUNCH_TIMEOUT", "ran too long"),
        (
            "cuda.to_device",
            "[700] CUDA_ERROR_ILLEGAL_ADDRESS",
            "reports CUDA_ERROR_ILLEGAL_ADDRESS",
        ),
    ],
)
def test_a_cuda_drivers_error_is_a_plain_one(monkeypatch, place, error, message):
    monkeypatch.setattr(f"pdrsim.engine.cuda.{place}", failing(RuntimeError(error)))
    assert message in cli("run", write(small(backend="cuda")), status=1).stderr


def test_auto_keeps_a_run_of_seconds_on_the_cpu():
    assert not wants_gpu("auto", 12_990 * 2500) and wants_gpu("auto", 300_000 * 2500)


def test_a_cpu_run_imports_no_cuda_package():
    code = (
        f"import pdrsim, sys; pdrsim.run({str(SCENARIOS / 'default.yaml')!r}); print(*sys.modules)"
    )
    modules = process(sys.executable, "-c", code).stdout.split()
    assert not [name for name in modules if name.startswith(("numba.cuda", "cuda.", "mpi4py"))]


def test_the_command_line_runs_in_the_simulator():
    arguments = "run", SCENARIOS / "default.yaml", "--set", "backend=cuda", "--json"
    summary = json.loads(process(*PDRSIM, *arguments, NUMBA_ENABLE_CUDASIM="1").stdout)
    assert (summary["verdict"], summary["backend"]) == ("feasible", "cuda")


def test_the_suite_passes_in_the_simulator():
    chosen = "(cuda or transfers) and not (lacking or imports or simulator)"
    arguments = (
        "-m",
        "pytest",
        "-q",
        "--rootdir",
        ROOT,
        "-p",
        "no:cacheprovider",
        __file__,
        "-k",
        chosen,
    )
    output = process(sys.executable, *arguments, NUMBA_ENABLE_CUDASIM="1").stdout
    assert " passed" in output and "skipped" not in output
