"""The compiled CUDA kernels, in blocks of full width, under the real host code."""

import itertools
import multiprocessing
import os
import re
import shutil
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

import pdrsim
from pdrsim.engine import gpu
from tests.helpers import MINE, ROOT, ROUGH, RULES, SCENARIOS, inline, write
from tests.kernels.emulator import runs

pytestmark = pytest.mark.skipif(
    not gpu.has_extra() or gpu.simulated() or sys.platform != "linux" or not shutil.which("cc"),
    reason="it needs the cuda extra, Linux and a C compiler",
)
ROUNDS = 5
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
    "agents that differ, under churn": {
        "messages": {
            "sleep": {"edges": [[1, 2, 1]]},
            "loss": 0.2,
            "distortion": {"vertices": {0: 0.5}},
        },
        "churn": {"fail": 0.1, "restore": 0.5, "until": 4},
    },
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
    assert repeats and widths == ({128, 256} if "commodities" in CASES[case] else {256})
    expected = pdrsim.Simulation(scenario)
    expected.step(ROUNDS)
    for field, values in state.items():
        wanted = getattr(expected, field)
        np.testing.assert_allclose(
            values, wanted, 0, 2e-4 * np.abs(wanted).max() + 1e-12, err_msg=field
        )
    assert state["congestion"].any() or case == "back_pressure"  # It never asks for too much.


def test_rounds_that_are_queued_past_a_stop_do_nothing(emulated):
    scenario = congested(rule="accelerated", stop={"when": "stable", "tolerance": 0.04})
    ours, theirs = emulated(runs.run, scenario), pdrsim.run(scenario)
    assert (ours.backend, ours.stopped, ours.rounds) == ("cuda", "stable", theirs.rounds)
    assert ours.rounds % 2 and ours.objective == pytest.approx(theirs.objective, rel=1e-4)


@pytest.mark.parametrize(
    ("function", "old", "new", "fault"),
    [
        (
            "lanes_of_block",
            "cuda.syncthreads()\n        value = shared[w",
            "value = shared[w",
            "a race|nothing has written",
        ),
        (
            "lanes_of_block",
            "lane] = value\n        cuda.syncthreads()\n        value",
            "lane] = value\n            cuda.syncthreads()\n        value",
            "a divergent barrier",
        ),
        ("lanes_of_block", "shared[width + lane]", "shared[width]", "a race"),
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


def test_the_gpu_command_passes_a_sound_device_and_fails_a_faulty_one(emulated):
    path = os.path.abspath(write(congested()))
    status, output = emulated(runs.check_gpu, path)
    assert status == 0 and "agrees with the CPU" in output and "copy bandwidth" in output
    status, output = emulated(runs.check_gpu, path, 0.01)
    assert status == 1 and "DIFFERS" in output and "bandwidth" not in output


def test_a_round_launches_the_kernels_that_carry_the_decorator(emulated):
    source = (ROOT / "pdrsim/kernels/cuda.py").read_text()
    declared = re.findall(r"@cuda.jit\ndef (\w+)", source)
    assert declared[:3] == ["update_edges", "update_vertices", "send_signals"]
    launched = emulated(runs.launched, congested(), 6)
    names = [re.search(r"pdrsim7kernels4cuda\d+([a-z_]+)", name)[1] for name in launched]
    assert [name for name in names if name != "tally_parts"] == declared[:3] * 6
    assert names.count("tally_parts") == 6  # These tests make it begin on a small network.


@pytest.mark.parametrize(
    ("commodities", "scale", "links", "verdict"),
    [
        (270, 0.004, "duplex", "feasible"),
        (270, 0.05, "duplex", "infeasible"),
        (15, 0.0004, "directed", "feasible"),
    ],
)
def test_a_verdict_is_proved_on_the_device(emulated, commodities, scale, links, verdict):
    scenario = congested(commodities, scale=scale)
    scenario["network"]["links"] = links
    summary, largest, kernels = emulated(runs.verdict_and_copies, scenario)
    assert summary.verdict == verdict == pdrsim.run(scenario).verdict
    assert largest < 4 * summary.vertices * commodities or commodities < 16
    assert all(name in kernels for name in ("find_errors", "sum_subtrees", "find_loads"))
    assert verdict == "feasible" or "find_distances" in kernels
    bounds = pdrsim.margin(scenario).bounds
    assert summary.bounds.lower <= bounds.upper and bounds.lower <= summary.bounds.upper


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
