import shutil
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest

import pdrsim
from pdrsim.inputs.scenario.settings import Record
from pdrsim.trajectory.recorder import Keyframes
from tests.helpers import RULES, assert_same_frames, cli, grid, record, rounds, write

EVENTS = [
    {"round": 9, "fail": [0, 1]},
    {"round": 14, "capacity": [5, 6, 1]},
    {"round": 21, "restore": [1, 0]},
    {"round": 21, "scale": 0.8},
]


@pytest.mark.parametrize(("links", "capacity"), [("duplex", "soft"), ("shared", "hard")])
@pytest.mark.parametrize("rule", RULES)
def test_recomputed_and_resumed_frames_are_exact(rule, links, capacity):
    scenario = grid(
        links=links, rule=rule, events=EVENTS, model={"capacity": capacity}, stop=rounds(45)
    )
    whole = record(scenario, "dense.h5", every=1)
    cli("run", write({**scenario, "record": {"file": "sparse.h5", "every": 14}}))
    Path("scenario.yaml").unlink()
    assert_same_frames("dense.h5", "sparse.h5")

    record({**scenario, "stop": rounds(25)}, "parts.h5", every=14)
    resumed = pdrsim.run({**scenario, "record": {"file": "parts.h5"}}, resume=True)
    assert (resumed.objective, resumed.bounds) == (whole.objective, whole.bounds)
    assert_same_frames("dense.h5", "parts.h5")
    cli("verify", "parts.h5")


@pytest.mark.parametrize("when", ["verdict", "stable", "change"])
def test_a_resumed_run_stops_where_a_whole_one_does(when):
    scenario = grid(scale=0.6, stop={"when": when}, record=True)
    whole = record(scenario)
    pdrsim.run({**scenario, "stop": {"when": when, "max_rounds": 7}})
    for _ in range(2):
        resumed = pdrsim.run(scenario, resume=True)
        assert (resumed.stopped, resumed.rounds, resumed.bounds) == (
            when,
            whole.rounds,
            whole.bounds,
        )
    assert_same_frames("run.h5", "outputs/scenario.h5")


def test_a_finished_run_can_go_on_to_another_stop():
    record(grid(), every=1000)
    pdrsim.run(grid(stop=rounds(90), record={"file": "run.h5"}), resume=True)
    record(grid(stop={"max_rounds": 1}), "whole.h5")  # It too was begun to stop at a verdict.
    pdrsim.run(grid(stop=rounds(90), record={"file": "whole.h5"}), resume=True)
    assert_same_frames("run.h5", "whole.h5")


def test_resume_refuses_another_experiment():
    record(grid(stop=rounds(3)))
    with pytest.raises(pdrsim.InputError, match=r"different demands.scale"):
        pdrsim.run(grid(scale=2, record={"file": "run.h5"}), resume=True)


def test_a_trajectory_indexes_like_a_list_and_plain_h5py_reads_it():
    record(grid(stop=rounds(12)), every=1)
    simulation = pdrsim.Simulation(grid())
    simulation.step(12)
    with pdrsim.open("run.h5") as trajectory, h5py.File("run.h5") as file:
        assert len(trajectory) == len(trajectory.objective) == 13 and not trajectory[0].flow.any()
        assert [frame.round for frame in trajectory[10:2:-3]] == [10, 7, 4]
        np.testing.assert_array_equal(trajectory[-1].flow, simulation.flow)
        np.testing.assert_array_equal(file["frames/height"][12], simulation.height)
        with pytest.raises(IndexError):
            trajectory[13]


def test_reading_in_order_costs_one_round_per_frame(monkeypatch):
    from pdrsim.engine.engine import Engine

    record(grid(stop=rounds(60)), every=1000)
    done, advance = [], Engine.advance
    monkeypatch.setattr(
        Engine,
        "advance",
        lambda self, count, *rest: (done.append(count), advance(self, count, *rest))[1],
    )
    with pdrsim.open("run.h5") as trajectory:
        assert len(list(trajectory)) == 61 and sum(done) == 59


def test_drift_is_reported():
    record(grid(stop=rounds(20)), every=1000)
    shutil.copy("run.h5", "other.h5")
    with h5py.File("other.h5", "r+") as file:
        file["rounds/objective"][5] *= 1.0001
    with pdrsim.open("other.h5") as trajectory:
        assert trajectory[4].drift == 0
        with pytest.warns(pdrsim.PdrsimWarning, match="not exact"):
            assert trajectory[8].drift == pytest.approx(1e-4, rel=1e-3)


def test_auto_keeps_to_the_budget_and_reads_in_little_memory():
    record(grid(stop=rounds(30)))
    with pdrsim.open("run.h5") as trajectory:
        assert trajectory.stored_rounds == list(range(31))
    record(grid(9, 300, stop=rounds(3000)), budget="20MB")
    tracemalloc.start()
    with pdrsim.open("run.h5") as trajectory:
        stored, _ = trajectory.stored_rounds, trajectory[-1]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    gaps = np.diff(stored[:-1])
    assert (
        (stored[0], stored[-1]) == (0, 3000)
        and gaps[0] == 1
        and gaps[-1] > 100
        and (np.diff(gaps) >= 0).all()
    )
    assert 5 * peak < Path("run.h5").stat().st_size <= 20e6


def test_a_citys_run_of_some_hundred_rounds_has_one_keyframe_near_its_middle():
    keyframes = Keyframes(Record(), 190 * 10**6, 170 * 10**6, 113_000)
    assert keyframes.after(0) == 200 and keyframes.after(200) >= 600
