"""Every CUDA kernel compiles for real devices, with no device present."""

import re
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pytest

from pdrsim.compiler.view_types import Handle
from pdrsim.engine import gpu, wiring
from pdrsim.engine.kernels.cpu import KERNELS
from pdrsim.inputs.scenario.reader import RawScenario
from tests.helpers import ROOT, RULES, SCENARIOS, grid

pytestmark = [
    pytest.mark.skipif(not gpu.has_extra() or gpu.simulated(), reason="it needs the cuda extra"),
    pytest.mark.filterwarnings("ignore"),
]


@pytest.fixture(autouse=True)
def pretend_device(monkeypatch):
    monkeypatch.setattr(
        "numba.cuda.dispatcher.get_current_device",
        lambda: SimpleNamespace(compute_capability=(8, 0)),
    )


def compile_everywhere(name, *arguments, blocks=1):
    """Returns the PTX, having made a cubin with no spills for each compute capability."""
    from cuda.core import Linker, LinkerOptions, ObjectCode
    from numba import cuda
    from numba.cuda.typing.typeof import typeof

    from pdrsim.engine.cuda_compiling import LARGEST_BLOCK, kernel_named

    ptx, _ = cuda.compile_ptx(
        kernel_named(name).py_func,
        tuple(map(typeof, arguments)),
        cc=(8, 0),
        launch_bounds=(LARGEST_BLOCK, blocks),
    )
    for architecture in ("sm_80", "sm_90"):
        linker = Linker(
            ObjectCode.from_ptx(ptx.encode()),
            options=LinkerOptions(arch=architecture, ptxas_options=["-v"]),
        )
        assert linker.link("cubin").code[:4] == b"\x7fELF"
        spills = re.findall(r"(\d+) bytes spill", linker.get_info_log())
        assert spills and set(spills) == {"0"}, linker.get_info_log()
    return ptx


def compile_for(kernel, scenario, has_lanes):
    """If it has lanes, a block shares each agent."""
    from pdrsim.engine.cuda_compiling import compile_options, resident_blocks

    algorithm = RawScenario(scenario).settle().experiment.algorithm
    program = wiring.program(kernel, algorithm, compile_options(has_lanes, by_column=not has_lanes))
    blocks = resident_blocks(algorithm, has_lanes) if kernel in KERNELS[:2] else 1
    return compile_everywhere(kernel, Handle(program, wiring.ROOT), blocks=blocks)


def loops_over_values(ptx):
    """The bodies of the innermost loops that load float32 values."""
    blocks = re.split(r"(?m)^(?=\$\w+:)|^(?=.*\bbra\b)", ptx)
    labels, flow = {block.split(":")[0]: n for n, block in enumerate(blocks)}, nx.DiGraph()
    for n, block in enumerate(blocks):
        jump = re.match(r"\s*(@\S+)?\s*bra(?:\.uni)?\s+(\$\w+);", block)
        if jump:
            flow.add_edge(n, labels[jump[2]])
        if (not jump or jump[1]) and "ret;" not in block:
            flow.add_edge(n, n + 1)
    bodies = ("".join(blocks[n] for n in loop) for loop in innermost_loops(flow))
    return [body for body in bodies if re.search(r"ld\.\S*[fb]32", body)]


def innermost_loops(flow):
    for loop in (loop for loop in nx.strongly_connected_components(flow) if len(loop) > 1):
        entries = {n for n in loop if set(flow.pred[n]) - loop} or {min(loop)}
        yield from list(innermost_loops(flow.subgraph(loop - entries))) or [loop]


@pytest.mark.parametrize("blocks", [False, True], ids=["threads", "blocks"])
@pytest.mark.parametrize("precision", ["float32", "float64"])
def test_every_kernel_compiles_without_spills(precision, blocks):
    for rule in RULES:
        scenario = grid(rule=rule, precision=precision)
        # The paper's rules share their vertex, and all but wave the other kernels.
        for kernel in KERNELS[: {"wave": 4, "accelerated": 4, "eso": 2}.get(rule, 1)]:
            loops = loops_over_values(compile_for(kernel, scenario, blocks))
            if precision == "float32":
                assert loops and not any(".f64" in loop for loop in loops)
    for kernel in ("send_signals", "tally_parts"):
        compile_for(kernel, scenario, True)
    rows, index = np.zeros((3, 3), precision, "C" if blocks else "F"), np.zeros(3, int)
    compile_everywhere("clear", rows)
    ptx = compile_everywhere("copy_rows", rows, 0, index, index, np.zeros((3, 3), precision), True)
    assert not re.search(r"(mul|mad)\.lo\.[su]32", ptx.split("div.")[0]), (
        "an index is computed in 32 bits"
    )


def test_the_default_kernels_leave_room_for_half_of_a_devices_threads():
    edges, vertices = (compile_for(kernel, grid(), True) for kernel in KERNELS[:2])
    assert ".minnctapersm 4" in edges and ".minnctapersm 4" in vertices
    assert "prefetch.L2" in edges
    assert all(loop.count("bar.sync") == 0 for loop in loops_over_values(edges))


@pytest.mark.parametrize("name", ["custom", "edge_balancing", "cheapest", "braess", "most"])
def test_a_users_code_and_the_goals_compile(name):
    for kernel in KERNELS[: 4 if name == "custom" else 2]:
        compile_for(kernel, SCENARIOS / f"{name}.yaml", True)


def test_a_users_classes_compile_and_stay_in_float32():
    scenario = grid(rule=f"{SCENARIOS}/rules.py:lying")
    for kernel in KERNELS[:2]:
        loops = loops_over_values(compile_for(kernel, scenario, False))
        assert loops and not any(".f64" in loop for loop in loops)


def test_a_class_that_loops_over_rows_compiles():
    scenario = grid(rule=f"{ROOT}/tests/engine/kernels/rows.py:rule")
    ptx = compile_for("update_edges", scenario, False)
    assert not re.search(r"\b(ld|st)\.[fbus]\d", ptx), "an access does not name its memory"


@pytest.mark.parametrize(
    ("commodities", "shape"), [(5, (False, 128)), (40, (True, 32)), (80_000, (True, 256))]
)
def test_the_launch_shape_follows_the_commodities(commodities, shape):
    from pdrsim.engine.cuda import block_size, shares_agents

    has_lanes = shares_agents(RawScenario(grid()).settle().experiment.algorithm, commodities)
    assert (has_lanes, block_size(has_lanes, commodities, 200_000)) == shape


def test_a_step_that_cannot_be_shared_gets_a_thread_for_every_agent(monkeypatch):
    from pdrsim.engine.cuda import Cuda

    monkeypatch.setattr("pdrsim.engine.cuda.Graphs", dict)
    algorithm = (
        RawScenario(grid(rule=f"{SCENARIOS}/queues.py:queues")).settle().experiment.algorithm
    )
    region = SimpleNamespace(links=range(36_000), own_vertices=9000, own_edges=36_000)
    device = Cuda(region, algorithm, 6000)
    assert [device._grid(kernel) for kernel in KERNELS[:2]] == [1125, 282]
    assert device._threads == 32
