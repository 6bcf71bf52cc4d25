"""The compiled CUDA kernels, in blocks of full width, under the real host code."""

import itertools
import multiprocessing
import os
import re
import shutil
import signal
import subprocess
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import pdrsim
from pdrsim.engine import gpu
from tests.engine.kernels.emulator import runs
from tests.helpers import MINE, ROOT, ROUGH, RULES, SCENARIOS, cli, grid, inline, write
from tests.oracles import highs_limit
from tests.proofs.test_trees import limit_with_zones, roads, with_zones
from tests.proofs.test_verdicts import assert_right

pytestmark = pytest.mark.skipif(
    not gpu.has_extra() or gpu.simulated() or sys.platform != "linux" or not shutil.which("cc"),
    reason="it needs the cuda extra, Linux and a C compiler",
)
ROUNDS = 5
DECLARED = re.findall(r"@cuda.jit\ndef (\w+)", (ROOT / "pdrsim/engine/kernels/cuda.py").read_text())
EXAMPLES = ("back_pressure", "two_hops", "gossip", "lying")


def new_process():
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), runs.start)


@pytest.fixture(scope="module")
def emulated():
    with new_process() as pool:
        yield lambda *call: pool.submit(*call).result()


def congested(commodities=270, **keys):
    """A ring with a hub. Some lanes have one commodity, and some have two."""
    random = np.random.default_rng(0)
    ends = [(v, (v + 1) % 17) for v in range(17)] + [(0, v) for v in range(3, 16, 3)]
    edges = [[a, b, commodities * random.uniform(0.0002, 0.004)] for a, b in ends]
    pairs = list(itertools.permutations(range(17), 2))[:commodities]
    demands = [[a, b, random.uniform(0.5, 2)] for a, b in pairs]
    return inline(edges, demands, "duplex", merge="none", **keys)


CASES = {
    **{rule: {"rule": rule} for rule in RULES},
    "hard, with events": {
        "model": {"capacity": "hard"},
        "events": [{"round": 4, "fail": [0, 1]}, {"round": 4, "scale": 2}],
    },
    "a user's rule": {"rule": f"{MINE}:congestion", "precision": "float64"},
    "a user's functions": {"model": {"height": f"{SCENARIOS}/functions.py:stiffening"}},
    "messages": {"messages": ROUGH},
    "a loop over rows": {"rule": f"{Path(__file__).parents[1]}/rows.py:rule", "commodities": 20},
    "agents that differ, under churn": {
        "messages": {
            "sleep": {"edges": [[1, 2, 1]]},
            "loss": 0.2,
            "distortion": {"vertices": {0: 0.5}},
        },
        "churn": {"fail": 0.1, "restore": 0.5, "until": 4},
    },
    "sums and state among lanes": {"rule": f"{MINE}:tallying", "messages": {"delay": 1}},
    "ports and supplies": {"rule": f"{MINE}:leading", "messages": {"loss": 0.3, "distortion": 0.9}},
    "cheapest": {"goal": "cheapest"},
    "equilibrium": {"goal": "equilibrium"},
    "most": {"goal": "most"},
    "a thread for each agent": {"commodities": 9},
    **{name: {"rule": f"{SCENARIOS}/rules.py:{name}", "commodities": 20} for name in EXAMPLES},
}


@pytest.mark.parametrize("case", CASES)
def test_kernels_have_no_fault_and_agree_with_the_cpu(emulated, case):
    scenario = congested(**CASES[case])
    state, widths, repeats = emulated(runs.simulate, scenario, ROUNDS)
    assert repeats and widths == ({32, 256} if "commodities" in CASES[case] else {256})
    expected = pdrsim.Simulation(scenario)
    expected.step(ROUNDS)
    for field, values in state.items():
        wanted = getattr(expected, field)
        np.testing.assert_allclose(
            values, wanted, 0, 2e-4 * np.abs(wanted).max() + 1e-12, err_msg=field
        )
    assert state["congestion"].any() or case == "back_pressure"  # It never asks for too much.


@pytest.mark.parametrize("name", ["eso", "wave"])
def test_a_copy_of_a_built_in_rule_has_its_blocks_and_its_flows(emulated, name):
    copy = Path(shutil.copy(ROOT / f"pdrsim/rules/{name}.py", "copy.py")).resolve()
    ours, theirs = (
        emulated(runs.simulate, congested(rule=rule), ROUNDS) for rule in (f"{copy}:rule", name)
    )
    assert ours[1] == theirs[1] == {256}
    np.testing.assert_allclose(ours[0]["flow"], theirs[0]["flow"], atol=1e-6)


@pytest.mark.parametrize("kind", ["float32", "float64", "int64"])
@pytest.mark.parametrize("width", [32, 64, 128, 256])
def test_all_lanes_get_the_same_sum_and_maximum(emulated, kind, width):
    values = (np.random.default_rng(width).uniform(-1, -0.1, width) * 2**54).astype(kind)
    values += np.arange(width, dtype=kind)  # No float holds whole numbers as large as these.
    sums, maxima = emulated(runs.across_lanes, values)
    assert (maxima == values.max()).all() and (sums == sums[0]).all()
    rounding = 0 if kind == "int64" else 8 * np.finfo(kind).eps
    assert abs(sums[0] - values.sum()) <= rounding * abs(values.sum())


def test_rounds_that_are_queued_past_a_stop_do_nothing(emulated):
    scenario = congested(rule="accelerated", stop={"when": "stable", "tolerance": 0.04})
    ours, theirs = emulated(runs.run, scenario), pdrsim.run(scenario)
    assert (ours.backend, ours.stopped, ours.rounds) == ("cuda", "stable", theirs.rounds)
    assert ours.rounds % 2 and ours.objective == pytest.approx(theirs.objective, rel=1e-4)


@pytest.mark.parametrize(
    ("function", "old", "new", "fault"),
    [
        ("across_block", "cuda.syncthreads()  # All", "# All", "a race"),
        ("across_block", "cuda.syncthreads()\n    return", "return", "a race|nothing has written"),
        (
            "across_block",
            "= value\n    cuda",
            "= value\n        cuda",
            "a divergent (barrier|shuffle)",
        ),
        ("across_block", "lane % WARP == 0", "lane % WARP < 2", "a race"),
        (
            "across_neighbours",
            "in gaps:",
            "in gaps:\n        if cuda.threadIdx.x == 3: break",
            "a divergent shuffle",
        ),
        ("clear", "len(array) * width", "len(array) * width + 1", "an access out of bounds"),
        ("clear", "cuda.grid(1), len", "cuda.grid(1) + 1, len", "nothing has written"),
    ],
)
def test_a_fault_that_is_put_in_on_purpose_is_caught(function, old, new, fault):
    with new_process() as pool, pytest.raises(AssertionError, match=fault):
        pool.submit(runs.with_edit, function, old, new, congested()).result()


def test_a_second_process_compiles_no_kernel(emulated):
    emulated(runs.simulate, congested(), 1)
    with new_process() as pool:
        compiled, loaded = pool.submit(runs.kernels_compiled, congested()).result()
    assert compiled == 0 and loaded >= 5


def test_the_gpu_command_launches_every_kernel_and_ends_with_a_report(emulated):
    status, output, kernels = emulated(runs.check_gpu, os.path.abspath(write(congested(20))))
    assert status == 0 and kernels == set(DECLARED)
    report = output.split("report")[1]
    for words in ("Mock device, compute capability 8.0", "numba-cuda", "2 of 2 agree", "bandwidth"):
        assert words in report


def test_the_gpu_command_checks_its_own_cases(emulated):
    status, output, kernels = emulated(runs.check_gpu)
    assert status == 0 and kernels == set(DECLARED), output
    for case in ("other functions", "the most that fits", "rule eso", "a user's classes"):
        assert f"{case}: the GPU agrees" in output
    assert re.search(r"(\d\d) of \1 agree", output) and re.search(r"compiler 1\d\.\d", output)


def test_a_toolkit_whose_parts_do_not_match_is_named_with_its_remedy():
    with new_process() as pool:
        results = pool.submit(runs.run_with_a_mismatched_linker, os.path.abspath(write(grid())))
        statuses, errors = zip(*results.result(), strict=True)
    assert statuses == (2, 0, 2)
    for error in errors:
        assert re.search(r"toolkit of one release.*Run pip install", error) and "Trace" not in error


@pytest.mark.parametrize("command", ["run", "gpu"])
def test_a_compile_that_hangs_says_so_and_ctrl_c_ends_it(command):
    code = (
        f"import sys, {runs.__name__} as runs; runs.run_with_a_compiler_that_hangs(*sys.argv[1:])"
    )
    arguments = sys.executable, "-c", code, command, write(grid(backend="cuda"))
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True, env=environment) as child:
        try:
            before = ""
            while before.count("Still compiling") < 3 and (line := child.stderr.readline()):
                before += line
            child.send_signal(signal.SIGINT)
            assert child.wait(60) == 130
        finally:
            child.kill()
    assert "Compiling kernels" in before and "Still compiling a kernel" in before


def test_a_run_proves_its_verdict_and_its_recording_replays_on_a_cpu(emulated):
    path = os.path.abspath("run.h5")
    summary = emulated(runs.run, {**ring(0.8), "record": {"file": path, "every": 10}})
    assert (summary.backend, summary.verdict) == ("cuda", "feasible") and summary.rounds > 10
    cli("verify", path)
    with warnings.catch_warnings(action="ignore"), pdrsim.open(path) as stored:
        assert not stored[9].stored and stored[9].drift < 1e-4


@pytest.mark.parametrize("kernel", DECLARED)
def test_the_gpu_command_fails_if_any_one_kernel_is_wrong(emulated, kernel):
    status, output, _ = emulated(runs.check_gpu, os.path.abspath(write(congested(20))), kernel)
    assert status == 1 and "backend: cpu" in output and "bandwidth" not in output


def test_a_round_launches_the_kernels_that_carry_the_decorator(emulated):
    assert DECLARED[:3] == ["update_edges", "update_vertices", "send_signals"]
    names = emulated(runs.launched, congested(), 6)
    assert [name for name in names if name != "tally_parts"] == DECLARED[:3] * 6
    assert names.count("tally_parts") == 6  # These tests make it begin on a small network.


def town(share):
    """It has zones, one-way streets, dead ends, and a road that nothing reaches."""
    edges, _ = roads(5, connected=False)
    edges += [[4, 20, 3.0], [21, 5, 3.0], [20, 22, 3.0], [22, 20, 3.0]]
    ends = [(a, b) for a in (1, 2, 3, 4, 5, 21) for b in (1, 2, 3, 6, 20, 22) if a != b]
    demands = [[a, b, 1.0 + (a + b) % 3] for a, b in ends]
    scenario = with_zones(
        edges, demands, scale=share * limit_with_zones(edges, demands), merge="none"
    )
    scenario["network"]["file"] = os.path.abspath(scenario["network"]["file"])
    return scenario


def ring(share, links="duplex", commodities=40):
    scenario = congested(commodities)
    scenario["network"]["links"] = links
    limit = highs_limit(scenario["network"]["edges"], scenario["demands"]["list"], links)
    scenario["demands"]["scale"] = share * limit
    return scenario


@pytest.mark.parametrize("share", [0.5, 2])
@pytest.mark.parametrize(
    "network",
    [town, ring, partial(ring, links="shared"), partial(ring, links="directed", commodities=15)],
    ids=["town", "duplex", "shared", "few commodities"],
)
def test_a_verdict_is_proved_without_moving_the_flow_to_the_host(emulated, network, share):
    summary, _, kernels = emulated(runs.verdict_and_copies, network(share))
    assert_right(summary, share)
    assert {"find_errors", "sum_subtrees", "find_loads"} <= kernels and "copy_rows" not in kernels
    assert network is not town or {"follow_origins", "meet_needs"} <= kernels
    assert share < 1 or "sweep_distances" in kernels


def test_no_copy_to_the_host_is_as_large_as_the_flow(emulated):
    summary, largest, _ = emulated(runs.verdict_and_copies, congested(scale=0.05))
    assert summary.verdict == "infeasible" and largest < 4 * summary.vertices * 270


def test_the_proofs_kernels_share_out_vertices_as_well_as_commodities(emulated):
    threads = emulated(runs.threads_of_a_proof, congested(scale=0.05))
    assert threads["sum_subtrees"] > 3 * 270 and threads["sweep_distances"] > 3 * 256


def test_the_memory_that_a_run_expects_is_enough(emulated):
    expected, allocated = emulated(runs.memory_of_a_run, congested(scale=0.05))
    assert 4 * 22 * 270 < allocated < expected


def test_a_frame_leaves_the_device_in_a_few_reads_and_is_written_beside_the_rounds(emulated):
    scenario = congested(stop={"when": "rounds", "max_rounds": 5})
    overlapped, costs = emulated(runs.record_with_a_slow_disk, scenario, os.path.abspath("run.h5"))
    # Each link has one row. Each vertex has its imbalance, and two rows of state.
    state = 4 * 270 * (22 + 3 * 17)
    assert overlapped == [True]
    assert all(size < 1.05 * state and reads < 20 for size, reads in costs), costs
    cli("verify", "run.h5")


def test_a_links_flow_leaves_the_device_once(emulated):
    size, copied = emulated(runs.bytes_to_read_the_flow, congested())
    assert size / 2 <= copied < 0.6 * size


def test_a_gpus_recording_is_recomputed_on_the_gpu(emulated):
    scenario = congested(stop={"when": "rounds", "max_rounds": 3})
    stored, drift, launches = emulated(runs.drift_of_a_replay, scenario, os.path.abspath("run.h5"))
    assert launches and not stored and drift == 0


def test_rows_cross_a_border_with_no_allocation(emulated):
    moved, wanted, allocations = emulated(runs.shuttle_rows, congested())
    assert wanted.any() and (moved == wanted).all() and allocations == 0
