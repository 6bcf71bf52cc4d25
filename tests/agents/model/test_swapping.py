"""An edit or a parameter compiles next to nothing, and any Python function will do."""

import json
import math
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.special import erf

import pdrsim
from pdrsim.compiler.kernels import Kernel
from tests.agents.model.test_functions import integral
from tests.helpers import (
    PDRSIM,
    SCENARIOS,
    assert_same_frames,
    cli,
    grid,
    process,
    record,
    rounds,
    write,
)

BENDS = {"x": np.array([0, 1, 10, 1e6]), "y": np.array([0, 2, 12, 1e6])}


@pytest.fixture
def compiled(monkeypatch):
    """The names of the kernels that are made ready, from the cache or afresh."""
    names, original = [], Kernel._compile
    monkeypatch.setattr(
        Kernel, "_compile", lambda k, a: (names.append(k._function.__name__), original(k, a))[1]
    )
    return names


@pytest.mark.parametrize(
    ("key", "source", "keys", "loop"),
    [
        ("model.height", "def f(x, d, p=1):\n    return x + {} * p * x**3", {}, []),
        (
            "model.height",
            "def f(x, d, p=1):\n    return x + {} * p * x**3",
            {"rule": "eso"},
            ["_apply_alone"],
        ),
        ("model.congestion", "def f(o, u, p=1):\n    return {} * o**p", {}, ["_apply_alone"]),
        (
            "model.delay",
            "def f(x, u, c, p=1):\n    return c + {} * (x / u)**p",
            {"goal": "equilibrium", "precision": "float64"},
            ["_apply_alone"],
        ),
        (
            "rule",
            "import pdrsim\ndef g(e, p=1):\n    return e.flow + (e.tail - e.head) / 9 * p / {}\nf "
            "= pdrsim.Rule(edge=g)",
            {},
            ["step_alone"],
        ),
    ],
    ids=["wave's height", "eso's height", "congestion", "delay", "rule"],
)
def test_an_edit_compiles_only_the_function_and_a_value_nothing(compiled, key, source, keys, loop):
    def objective(edit, value):
        Path("f.py").write_text(source.format(edit))
        chosen = {key: {"name": "f.py:f", "p": value}}
        simulation = pdrsim.Simulation(grid(**keys), set=chosen)
        simulation.step(5)
        return simulation.objective

    first = objective(1.25, 1)
    compiled.clear()
    assert len({first, objective(1.5, 1), objective(1.5, 1.5), objective(1.5, 2)}) == 4
    assert [name for name in compiled if name not in ("_bisect", "_tabulate")] == loop


def test_the_custom_scenario_compiles_only_its_congestion():
    result = process(*PDRSIM, "run", SCENARIOS / "custom.yaml", NUMBA_CACHE_DIR="cache")
    assert "Compiling" not in result.stderr
    assert [path.name.split(".")[1][:6] for path in Path().glob("cache/**/*.nbc")] == ["_apply"]


def table(overload, capacity):
    return np.interp(overload, BENDS["x"], BENDS["y"])


def soft(x, size):
    return x + erf(x)


def soft_in_math(x, size):
    return x + math.erf(x)


def test_a_replay_needs_scipy_and_not_the_users_module_that_first_imported_it():
    Path("mine.py").write_text("from scipy.special import erf\ndef f(x, size): return x + erf(x)\n")
    scenario = grid(3, 9, stop=rounds(12), record={"file": "run.h5", "every": 5})
    run = f"import mine, pdrsim; pdrsim.run({scenario!r}, set={{'model.height': mine.f}})"
    assert "need scipy and --trust" in process(sys.executable, "-c", run).stderr
    Path("mine.py").unlink()
    process(*PDRSIM, "replay", "run.h5", "--round", 7, "--trust")


@pytest.mark.parametrize(
    ("role", "rule"), [("congestion", "wave"), ("height", "wave"), ("height", "eso")]
)
def test_scipy_runs_says_what_that_costs_and_replays(role, rule):
    scenario = grid(3, 9, (2, 5), rule=rule, stop=rounds(12), precision="float64")
    with pytest.warns(
        pdrsim.PdrsimWarning, match="(plain Python|costs nothing).*need scipy and --trust"
    ):
        ours = record({**scenario, "model": {role: soft}}, every=5)
        record({**scenario, "model": {role: soft}}, "dense.h5", every=1)
    theirs = pdrsim.run({**scenario, "model": {role: soft_in_math}})
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-9)
    assert_same_frames("run.h5", "dense.h5", trust=True)


def test_a_table_runs_on_the_cpu_and_is_refused_on_a_gpu():
    scenario = write(grid(model={"congestion": f"{__file__}:table"}))
    assert (
        "plain Python" in (result := cli("run", scenario)).stderr and "Infeasible" in result.stdout
    )
    assert (
        "only on a CPU"
        in cli("run", scenario, "--set", "backend=cuda", "--set", "record=false", status=2).stderr
    )


def test_a_rule_that_numba_cannot_compile_gives_the_compiled_ones_flows():
    def plain(edge):
        return edge.flow + json.loads("0.25") * (edge.tail - edge.head)

    def usual(edge):
        return edge.flow + 0.25 * (edge.tail - edge.head)

    with pytest.warns(pdrsim.PdrsimWarning, match="plain Python"):
        ours = pdrsim.run(grid(3, 9, rule=pdrsim.Rule(edge=plain), stop=rounds(9)))
    theirs = pdrsim.run(grid(3, 9, rule=pdrsim.Rule(edge=usual), stop=rounds(9)))
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-5)


def test_an_argument_called_round_gets_a_warning():
    with pytest.warns(pdrsim.PdrsimWarning, match=r"round, which stays 0.*pdrsim\.Rule"):
        pdrsim.run(grid(model={"height": lambda x, d, round=0: x / d * (1 + round)}))


def test_a_restated_linear_height_takes_the_same_rule_and_rounds_and_is_named():
    Path("f.py").write_text("def same(x, degree, gain=1):\n    return gain * x / degree")
    arguments = (
        "sweep",
        write(grid(scale=0.3)),
        "--set",
        "stop.when=stable",
        "--vary",
        "model.height=linear,f.py:same",
    )
    usual, own = json.loads(cli(*arguments, "--json").stdout)
    assert own["rule"] == usual["rule"] and abs(own["rounds"] - usual["rounds"]) <= 1
    assert own["agents"] == {"rule": "wave", "height": "f.py:same(gain=1)", "congestion": "linear"}
    table = cli(*arguments).stdout
    assert "f.py:same(gain=1) height" in table and "All agents: wave, linear congestion" in table


@pytest.mark.parametrize(("precision", "close"), [("float32", 1e-5), ("float64", 1e-7)])
@pytest.mark.parametrize("scale", [1e-6, 1, 1e4])
def test_z_from_the_tables_is_the_sum_of_integrals(precision, close, scale):
    def height(x, degree):
        return x / degree + (math.tanh(x) if x > 0 else x**3)

    model = {"height": height, "capacity": "hard"}
    simulation = pdrsim.Simulation(grid(3, 9, scale=scale, model=model, precision=precision))
    simulation.step(4)
    names = [name for ends in simulation.edge_ends for name in ends]
    degrees = [names.count(name) for name in simulation.vertex_names]
    rows = zip(simulation.imbalance.tolist(), degrees, strict=True)
    exact = sum(integral(height, x, degree) for row, degree in rows for x in row)
    assert simulation.objective == pytest.approx(exact, rel=close)
