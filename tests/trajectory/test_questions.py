"""Why did it do that, and what if: inspect, history, xarray and fork."""

import json
import pickle
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest

import pdrsim
from tests.helpers import (
    MINE,
    PDRSIM,
    ROUGH,
    RULES,
    SCENARIOS,
    cli,
    grid,
    inline,
    read_csv,
    record,
    rounds,
    write,
)
from tests.proofs.test_trees import roads, with_zones

EVENTS = [{"round": 6, "fail": [0, 1]}, {"round": 15, "scale": 0.8}]
PARTS = ("flow", "height", "load", "congestion")
STIFFENING = f"{SCENARIOS}/functions.py:stiffening"


def inspect(round, *agent, file="run.h5"):
    figures = json.loads(cli("inspect", file, "--round", round, *agent, "--json").stdout)
    return {key: np.array(v) if isinstance(v, list) else v for key, v in figures.items()}


def busiest_edges(round, count=3):
    with pdrsim.open("run.h5") as run:
        return np.argsort(-run[round].congestion, kind="stable")[:count].tolist()


@pytest.mark.parametrize("round", [1, 9, 12])
def test_an_eso_edge_moves_as_its_figures_say(round):
    """It minimises its own z: the degrees give the step, and one price holds all flows back."""
    record(grid(rule="eso", precision="float64", stop=rounds(12)), every=5)
    for edge in busiest_edges(round):
        seen = inspect(round, "--edge-number", edge)
        drop = seen["tail_height"] - seen["head_height"]
        np.testing.assert_allclose(seen["potential_difference"], drop - seen["congestion_before"])
        low, high = 0.0, drop.max() + seen["flow_before"].max() * 2
        for _ in range(100):
            price = (low + high) / 2
            flow = np.maximum(seen["flow_before"] + (drop - price) / 2, 0)
            low, high = (price, high) if flow.sum() - seen["capacity"] > price else (low, price)
        np.testing.assert_allclose(seen["flow"], flow, atol=1e-9)
        assert seen["congestion"] == pytest.approx(price, abs=1e-9) and seen["flow"].any()


@pytest.mark.parametrize("messages", [{}, ROUGH], ids=["perfect", "rough"])
@pytest.mark.parametrize("rule", ["wave", "eso"])
def test_what_an_edge_heard_explains_its_move(rule, messages):
    """With capacity to spare nothing is held back, so the push is the whole move."""
    scenario = grid(4, 12, (900, 999), rule=rule, messages=messages, events=EVENTS)
    record({**scenario, "stop": rounds(18)}, every=7)
    moved = 0
    for round in (2, 7, 16):
        for edge in range(4, 40, 5):
            seen = inspect(round, "--edge-number", edge)
            wanted = np.maximum(seen["net_before"] + seen["push"], 0)
            np.testing.assert_allclose(seen["flow"], wanted, atol=1e-5)
            moved += np.abs(seen["flow"] - seen["flow_before"]).max() > 1e-3
    assert moved > 8


def test_a_vertex_adds_up_its_edges_and_the_text_names_what_happened():
    record(grid(3, 9, events=EVENTS[:1], stop=rounds(9)), every=5)
    seen = inspect(7, "--vertex", 4)
    with pdrsim.open("run.h5") as run:
        np.testing.assert_allclose(seen["imbalance"], run[7].imbalance[4], atol=1e-6)
        np.testing.assert_array_equal(seen["height"], run[7].height[4])
    total = seen["supply"] + seen["inflow"] - seen["outflow"]
    np.testing.assert_allclose(total, seen["imbalance"], atol=1e-5)
    text = cli("inspect", "run.h5", "--round", 7, "--edge", 1, 2).stdout
    assert "0 ↔ 1 fails" in text and "Push" in text and "Under wave" in text
    assert "Imbalance" in cli("inspect", "run.h5", "--vertex", 4).stdout
    assert inspect(0, "--edge", 1, 2)["flow_before"] is None
    for agent, cause in [
        (["--edge", 0, 8], "Its edges lead to"),
        (["--vertex", "x"], "--vertex"),
        ([], "Give either"),
        (["--vertex", 0, "--round", 10], "from 0 to 9"),
    ]:
        assert cause in cli("inspect", "run.h5", *agent, status=2).stderr


@pytest.mark.parametrize("every", [1, 8])
@pytest.mark.parametrize("kind", ["duplex", "shared", "zones"])
def test_histories_equal_the_frames(kind, every):
    scenario = with_zones(*roads(3, True)) if kind == "zones" else grid(3, 9, links=kind, scale=3)
    events = EVENTS[kind == "zones" :]
    record({**scenario, "events": events, "stop": rounds(20)}, every=every)
    with pdrsim.open("run.h5") as run:
        frames, name = list(run), run.vertex_names[1]
        for part in (*PARTS, "capacity", "imbalance"):
            whole = np.array([getattr(frame, part) for frame in frames])
            np.testing.assert_array_equal(run.history(part), whole)
            agent = {"vertex": name} if part in ("height", "imbalance") else {"edge": 1}
            np.testing.assert_array_equal(run.history(part, **agent), whole[:, 1])
            if whole.ndim == 3:
                narrow = run.history(part, commodity=run.commodity_names[1], **agent)
                np.testing.assert_array_equal(narrow, whole[:, 1, 1])
        with pytest.raises(pdrsim.InputError, match="load"):
            run.history("lod")


def test_loads_are_watched_and_exported_without_running_the_files_code():
    record(grid(3, 9, model={"height": STIFFENING}, stop=rounds(12)), every=100)
    cli("export", "run.h5", "--loads", "loads.csv")
    assert cli("replay", "run.h5").stdout.count("Round ") == 13
    cli("replay", "run.h5", "--html", "run.html")
    with pdrsim.open("run.h5") as run, pdrsim.open("run.h5", trust=True) as trusted:
        loads = run.history("load")
        np.testing.assert_array_equal(loads, [frame.load for frame in trusted])
        for question in (lambda: run.history("height"), lambda: run.fork(3)):
            with pytest.raises(pdrsim.InputError, match="trust"):
                question()
    rows = read_csv("loads.csv")
    assert [float(row["1 → 2"]) for row in rows] == loads[
        :, run.edge_ends.index(("1", "2"))
    ].tolist()


def test_a_history_that_outgrows_the_budget_is_recomputed():
    record(grid(9, 5, stop=rounds(900)), budget="3MB")
    with pdrsim.open("run.h5") as run, h5py.File("run.h5") as file:
        assert 10 < len(file["history/load"]) < 900
        assert run.history("load", edge=5)[890] == run[890].load[5]
    assert Path("run.h5").stat().st_size <= 3e6


def test_axes_are_labelled_for_h5py_and_xarray(monkeypatch):
    record(inline([["a", "b", 2], ["b", "c", 1]], [["a", "c", 3], ["b", "c", 1]], stop=rounds(9)))
    with h5py.File("run.h5") as file:
        axes = file["frames/height"].dims
        assert [axis.label for axis in axes] == ["frame", "vertex", "commodity"]
        assert list(axes[2][0].asstr()) == ["a", "b"]
    with pdrsim.open("run.h5") as run:
        with monkeypatch.context() as patch:
            patch.setattr("pdrsim.views.dataset.values_of", None)  # Nothing may be read yet.
            dataset = run.to_xarray()
            heights = dataset.height.sel(vertex="b", commodity="a")
        assert dataset.flow.dims == ("round", "edge", "commodity")
        assert heights.values.tolist() == [frame.height[1, 0] for frame in run]
        assert dataset["load"].isel(round=[7, 2], edge=1).values.tolist() == [
            run[7].load[1],
            run[2].load[1],
        ]
        for copy in (dataset.copy(deep=True), pickle.loads(pickle.dumps(dataset))):
            np.testing.assert_array_equal(copy.flow[4], run[4].flow)
        backwards = dataset.sortby("round", ascending=False)
        np.testing.assert_array_equal(backwards["load"][0], run[9].load)


@pytest.mark.parametrize("messages", [{}, ROUGH], ids=["perfect", "rough"])
@pytest.mark.parametrize("rule", [*RULES, f"{MINE}:capacity"])
@pytest.mark.filterwarnings("ignore:.*diverge")
def test_a_fork_with_no_change_gives_the_runs_own_bits(rule, messages):
    record(grid(rule=rule, messages=messages, events=EVENTS, stop=rounds(20)), every=7)
    with pdrsim.open("run.h5", trust=True) as run:
        for round in (0, 6, 9):
            fork = run.fork(round)
            fork.step(20 - round)
            for part in PARTS:
                np.testing.assert_array_equal(getattr(fork, part), getattr(run[20], part))
        fork.save("fork.h5")
        with pdrsim.open("fork.h5", trust=True) as saved:
            assert len(saved) == 12
            np.testing.assert_array_equal(saved.history("flow"), run.history("flow")[9:])
    cli("verify", "fork.h5")


@pytest.mark.parametrize(
    "change",
    [
        {"model.height": "asinh"},
        {"model.congestion": {"name": "power", "exponent": 2}},
        {"rule": "eso"},
        {"demands.scale": 0.5},
        {"messages.delay": 2},
        {"events": [{"round": 9, "fail": [3, 4]}]},
        {"goal": "equilibrium"},
    ],
    ids=lambda change: next(iter(change)),
)
def test_a_changed_fork_keeps_the_flow_and_goes_its_own_way(change):
    record(grid(3, 9, scale=3, stop=rounds(20)), every=7)
    with pdrsim.open("run.h5") as run:
        fork = run.fork(9, set=change)
        np.testing.assert_array_equal(fork.flow, run[9].flow)
        fork.step(11)
        assert not np.allclose(fork.flow, run[20].flow)
    fork.save("fork.h5")
    cli("verify", "fork.h5")
    with pdrsim.open("fork.h5") as saved:
        np.testing.assert_array_equal(saved[11].flow, fork.flow)
    cli("replay", "run.h5", "fork.h5", "--html", "both.html")


def test_a_fork_may_get_another_network():
    edges = [["a", "b", 1], ["b", "c", 1]]
    record(inline(edges, [["a", "c", 2]], stop=rounds(20)))
    with pdrsim.open("run.h5") as run:
        with pytest.warns(pdrsim.PdrsimWarning, match="1 of 3 edges"):
            fork = run.fork(20, set={"network": {"edges": [["a", "c", 2], *edges]}})
        np.testing.assert_array_equal(fork.flow[1:], run[20].flow)
    fork.step(200)
    assert fork.prove().verdict == "feasible"


def test_follow_keeps_up_until_the_run_ends():
    scenario = grid(stop={**rounds(10**9), "max_seconds": 3}, record={"file": "run.h5"})
    with subprocess.Popen([*PDRSIM, "run", write(scenario)], stdout=subprocess.DEVNULL) as run:
        while not Path("run.h5").exists():
            assert run.poll() is None
        *lines, verdict = cli("replay", "run.h5", "--follow").stdout.splitlines()
    with pdrsim.open("run.h5") as whole:
        assert len(lines) > 2 and lines[-1].startswith(f"Round {len(whole) - 1:,}")
    assert verdict.startswith("Infeasible")
