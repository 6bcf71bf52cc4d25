"""The interpreter that stands in for small kernels, and the guard on Numba's internals."""

import re
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import pdrsim
from pdrsim.compiler import internals, kernels
from pdrsim.engine.cpu import Cpu
from pdrsim.engine.users_steps import AS_WRITTEN
from tests.helpers import PDRSIM, ROOT, ROUGH, SCENARIOS, cli, inline, process, random_problem


def outcome(scenario):
    summary = pdrsim.run({**scenario, "record": {"file": "run.h5", "every": 1}}, force=True)
    with pdrsim.open("run.h5") as run:
        arrays = [run.objective, run[-1].flow, run[-1].height, run[-1].congestion]
        return [a.tobytes() for a in arrays], summary.bounds, summary.rounds, summary.bottleneck


@pytest.mark.filterwarnings("ignore::pdrsim.PdrsimWarning")
@pytest.mark.parametrize("precision", ["float32", "float64"])
@pytest.mark.parametrize("seed", range(20))
def test_interpreted_and_compiled_runs_give_the_same_bits(monkeypatch, seed, precision):
    random = np.random.default_rng(seed)
    edges, demands = random_problem(seed)
    gains = {
        "height": {"name": "linear", "gain": 0.7},
        "congestion": {"name": "linear", "gain": 1.3},
    }
    other = {"height": "asinh", "congestion": "bpr"}
    scenario = inline(
        edges,
        demands,
        ("directed", "duplex", "shared")[seed % 3],
        random.uniform(0.3, 3),
        precision=precision,
        model=({}, {"capacity": "hard"}, gains, other)[seed % 4],
        **({}, {"messages": ROUGH}, {"goal": "cheapest"}, {"goal": "equilibrium"}, {})[seed % 5],
        **({"goal": "most"} if seed in (10, 15) else {}),
        events=[
            {"round": round, kind: ["v0", "v1"], "edge": 0}
            for round, kind in ((5, "fail"), (9, "restore"))
        ],
        stop={"max_rounds": 60, "when": "stable" if seed % 5 == 4 else "verdict"},
    )
    compiled, interpreted = kernels.Kernel.__call__, set()

    def interpret(kernel, *arguments):
        if not kernel._small:
            return compiled(kernel, *arguments)
        interpreted.add(kernel._function.__name__)
        return kernel._interpreted(*arguments)

    def interpret_agents(device, steps, names):
        interpreted.update(names)
        assert device._options is AS_WRITTEN
        return True

    monkeypatch.setattr(kernels, "INTERPRETING_SECONDS", 0)
    monkeypatch.setattr(Cpu, "_should_interpret", lambda *_: False)
    expected = outcome(scenario)
    monkeypatch.setattr(Cpu, "_should_interpret", interpret_agents)
    monkeypatch.setattr(kernels.Kernel, "__call__", interpret)
    assert outcome(scenario) == expected
    assert {"update_edges", "update_vertices", "_bisect"} <= interpreted


def test_the_default_scenario_compiles_nothing_and_replays_exactly():
    arguments = "run", SCENARIOS / "default.yaml", "--out", "run.h5"
    result = process(*PDRSIM, *arguments, NUMBA_CACHE_DIR="cache")
    assert "Compiling" not in result.stderr and not list(Path().glob("cache/**/*.nbc"))
    cli("verify", "run.h5")
    with pdrsim.open("run.h5") as run:
        assert not any(frame.drift for frame in run)


def _count(values):
    values[0] += 1


def test_a_kernel_is_compiled_once_it_has_been_interpreted_for_long(monkeypatch, tmp_path):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    kernel, values = kernels.Kernel(_count, small=lambda values: True), np.zeros(1)
    kernel(values)
    assert not list(tmp_path.rglob("*.nbc"))
    monkeypatch.setattr(kernels, "INTERPRETING_SECONDS", 1e-9)
    kernel(values)
    assert list(tmp_path.rglob("*.nbc"))
    later = kernels.Kernel(_count, small=lambda values: True)
    later(values)
    assert later._compiled and values[0] == 3


def test_a_numba_whose_internals_have_moved_is_named(monkeypatch):
    code = "import numba.core.cpu as c, pdrsim.cli; del c.FastMathOptions; pdrsim.cli.main()"
    error = process(sys.executable, "-c", code, "run", SCENARIOS / "default.yaml", status=1).stderr
    releases = re.search('"numba.*?"', (ROOT / "pyproject.toml").read_text())[0]
    assert "FastMathOptions" in error and f"pip install {releases}" in error
    assert "Traceback" not in error

    owner, _ = internals.MENTIONED[0]
    monkeypatch.setattr(internals, "MENTIONED", ((owner, "_renamed"),))
    with pytest.raises(pdrsim.RunError, match="does not set _renamed"):
        internals.require_internals()
    monkeypatch.undo()

    monkeypatch.setattr(internals, "NEWEST", (0, 1))
    with pytest.raises(pdrsim.RunError, match="do not compile under Numba"):
        kernels.Kernel(_count)("text")
