"""A user's metrics and stop tests, which are functions of a frame."""

import copy
import json
import math
import pickle
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pytest

import pdrsim
from pdrsim.inputs.scenario.metrics import TAKEN
from pdrsim.inputs.scenario.reader import RawScenario
from pdrsim.simulation.cases import CaseSummary
from pdrsim.trajectory.history import QUANTITIES
from pdrsim.trajectory.reader import StoredRun
from pdrsim.views.text.sweep import _record
from tests.engine.test_mpi import needs_mpi, run_on_ranks
from tests.helpers import CHURN, ROUGH, SCENARIOS, cli, grid, read_csv, record, rounds, write

MINE = """\
def backlog(frame):
    return frame.imbalance.clip(0).sum()


def busiest(frame):
    return (frame.load / frame.capacity).max()


def nearly_there(frame):
    return backlog(frame) < 20


def fragile(frame):
    return halved(frame.round - 7)


def halved(number):
    return 2 / number


def wordy(frame):
    return "high" if frame.round == 7 else 1


def two(frame, other):
    return 1
"""
BOTH = {"backlog": "mine.py:backlog", "busiest": {"name": "mine.py:busiest", "every": 10}}


@pytest.fixture(autouse=True)
def mine(in_empty_folder):
    Path("mine.py").write_text(MINE)


def small(**keys):
    return grid(4, scale=0.3, **keys)


def recorded(path="run.h5"):
    with StoredRun(path) as stored:
        return stored.metrics


@pytest.mark.parametrize("every", [1, 8])
@pytest.mark.parametrize("links", ["duplex", "shared"])
def test_a_metric_is_recorded_for_the_frames_in_which_it_is_due_and_for_the_last(every, links):
    events = [{"round": 5, "scale": 0.2}]
    result = record(small(metrics=BOTH, stop=rounds(25), events=events, links=links), every=every)
    Path("mine.py").unlink()
    with pdrsim.open("run.h5") as trajectory:
        backlogs = [np.maximum(frame.imbalance, 0).sum() for frame in trajectory]
        shares = {n: max(trajectory[n].load / trajectory[n].capacity) for n in (0, 10, 20, 25)}
        assert trajectory.summary.metrics == result.metrics
    np.testing.assert_array_equal(recorded()["backlog"], backlogs)
    np.testing.assert_array_equal(recorded()["busiest"], [shares.get(n, np.nan) for n in range(26)])
    assert result.metrics == {"backlog": backlogs[-1], "busiest": shares[25]}
    cli("verify", "run.h5")
    cli("export", "run.h5", "--rounds", "rounds.csv")
    assert [float(row["backlog"]) for row in read_csv("rounds.csv")] == backlogs


def test_a_metric_changes_nothing_in_the_run_and_none_of_its_code_is_stored():
    plain = pdrsim.run(small())
    measured = record(small(metrics={"backlog": f"{Path.cwd()}/mine.py:backlog"}))
    assert (measured.rounds, measured.bounds) == (plain.rounds, plain.bounds)
    with h5py.File("run.h5") as file:
        stored = json.loads(file["settings"][()])["metrics"]
    assert stored == {"backlog": {"name": "mine.py:backlog", "every": 1}}


def test_a_metric_sees_each_frame_once_and_may_keep_it():
    kept = []
    result = pdrsim.run(small(metrics={"n": lambda f: kept.append(f) or len(kept)}, stop=rounds(6)))
    assert result.metrics.n == 7 and result.edge_table() and len(kept) == 7
    simulation = pdrsim.Simulation(small())
    for frame in kept:
        np.testing.assert_array_equal(frame.flow, simulation.flow)
        np.testing.assert_equal(dict(frame.vertex_state), dict(simulation.vertex_state))
        assert frame.round == simulation.round and frame.vertex_names == simulation.vertex_names
        np.testing.assert_allclose(frame.asked, kept[0].imbalance, rtol=1e-6)
        assert not frame.flow.flags.writeable and not frame.imbalance.flags.writeable
        simulation.step()
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(kept[3])).load, kept[3].load)


@pytest.mark.parametrize(
    ("value", "last"),
    [(True, 1), (np.float32(0.5), 0.5), (np.array(3), 3), (math.nan, None), (math.inf, None)],
)
def test_any_kind_of_number_will_do(value, last):
    result = record(small(metrics={"x": partial(lambda x, frame: x, value)}, stop=rounds(1)))
    assert json.loads(json.dumps(result.as_dict(), allow_nan=False))["metrics"] == {"x": last}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"metrics": {"x": "mine.py:fragile"}}, "ZeroDivisionError in round 7 (mine.py, line 18)"),
        ({"metrics": {"x": "mine.py:wordy"}}, '(mine.py, line 21) returned the str "high"'),
        ({"stop": {"when": "mine.py:quits"}}, "KeyError in round 7 (mine.py, line 28)"),
    ],
)
def test_a_function_that_fails_is_named_with_its_line_and_the_run_can_be_resumed(keys, words):
    Path("mine.py").write_text(MINE + "def quits(frame):\n    return frame.round > 6 and {}[0]\n")
    scenario = small(**{"stop": rounds(12), "record": {"file": "run.h5", "every": 5}, **keys})
    said = " ".join(cli("run", write(scenario), status=1).stderr.split())
    assert words in said and "--resume" in said and "Traceback" not in said
    with pdrsim.open("run.h5") as kept:
        assert len(kept) == 8 and kept[7].stored

    mended = {"metrics": {"x": lambda frame: -frame.round}, "stop": rounds(12)}
    assert pdrsim.run({**scenario, **mended}, resume=True).metrics.x == -12
    np.testing.assert_array_equal(recorded()["x"][7:], -np.arange(7, 13))
    assert np.isfinite(recorded()["x"][:7]).all() == ("metrics" in keys)


@pytest.mark.parametrize("value", [None, np.ones(3), [1], 1j])
def test_a_metric_that_gives_no_number_in_the_first_frame_leaves_that_frame(value):
    with pytest.raises(pdrsim.RunError, match=r"test_metrics.py, line \d+\) returned .* round 0"):
        record(small(metrics={"x": lambda frame: value}))
    with pdrsim.open("run.h5") as kept:
        assert len(kept) == 1


def test_resuming_keeps_the_values_of_a_metric_that_is_no_longer_taken():
    record(small(metrics=BOTH, stop=rounds(10)))
    before = recorded()["backlog"]
    pdrsim.run(small(stop=rounds(15), record={"file": "run.h5"}), resume=True)
    np.testing.assert_array_equal(recorded()["backlog"], [*before, *[np.nan] * 5])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"metrics": ["mine.py:backlog"]}, "give each metric a name"),
        ({"metrics": {"x": "backlog"}}, "file.py:function"),
        ({"metrics": {"x": "mine.py:backlg"}}, 'Did you mean "backlog"'),
        ({"metrics": {"x": "mine.py:two"}}, r"line 25\) cannot be called with a frame alone"),
        ({"metrics": {"x": {"every": 2}}}, "it is missing"),
        ({"metrics": {"x": {"name": "mine.py:backlog", "every": 0}}}, "1 or more"),
        ({"metrics": {"rounds": "mine.py:backlog"}}, "Give another name"),
        ({"stop": {"when": "function"}}, "file.py:function"),
        ({"stop": {"when": "other.py:done"}}, "does not exist"),
    ],
)
def test_a_bad_function_is_refused_before_the_run(keys, words):
    with pytest.raises(pdrsim.InputError, match=words):
        pdrsim.run(small(**keys))


def test_no_metric_can_take_the_name_of_a_history_or_a_column():
    assert {*QUANTITIES, *_record(CaseSummary(failed=[]))} <= set(TAKEN)


@pytest.mark.parametrize("keys", [{}, {"churn": CHURN | {"until": 500, "fail": 0.001}}])
def test_a_function_ends_the_run_in_the_first_frame_for_which_it_is_true(keys):
    result = record(small(stop={"when": "mine.py:nearly_there"}, metrics=BOTH, **keys))
    backlogs = recorded()["backlog"]
    assert result.stopped == "function" and backlogs[-1] < 20 <= backlogs[:-1].min()
    cli("verify", "run.h5")
    with pdrsim.open("run.h5") as trajectory:
        fork = trajectory.fork(1, set={"seed": 1})
        fork.step(2)
        assert fork.round == 3


@pytest.mark.parametrize("keys", [{}, {"demands.rounds_per_interval": 10}])
def test_a_function_sees_each_frame_of_a_series_once_and_ends_the_whole_run(keys):
    seen = []
    keys = keys | {"record": False, "events": [{"round": 20, "scale": 0.9}]}
    keys["stop.when"] = lambda frame: seen.append(frame.round) or frame.round == 45
    result = pdrsim.run(SCENARIOS / "day.yaml", set=keys)
    assert (result.stopped, result.rounds) == ("function", 45) and 1 < len(result.intervals) < 24
    assert result.edge_table() and seen == list(range(46))


def test_a_run_that_a_function_ended_has_its_tables():
    result = pdrsim.run(small(stop={"when": lambda frame: frame.delivered > 0.5}))
    assert 0.5 < result.delivered < 0.7 and sum(result.edge_table()["load"]) > 0


def test_a_sweep_has_a_column_for_each_metric_and_a_row_for_one_that_fails():
    scenario = write(small(metrics=BOTH, messages=ROUGH, stop=rounds(12)))
    shown = cli("sweep", scenario, "--vary", "rule=wave,eso", "--repeat", 2, "--out", "rows.csv")
    assert "backlog" in shown.stdout and "Delivered" in shown.stdout
    for row in read_csv("rows.csv"):
        alone = pdrsim.run(scenario, set={"rule": row["rule"], "messages.seed": row["seed"]})
        assert float(row["backlog"]) == alone.metrics.backlog
        assert float(row["delivered"]) == alone.delivered
    good, bad = pdrsim.sweep(scenario, vary={"metrics.x": ["mine.py:backlog", "mine.py:fragile"]})
    assert good.metrics.x == good.metrics.backlog and "line 18" in bad.error


def test_a_sweep_with_metrics_is_about_the_agents():
    rows = pdrsim.sweep(small(metrics=BOTH), vary={"demands.scale": [0.1, 0.2]})
    assert all(row.rounds and row.delivered >= 0.99 for row in rows)


def test_a_scenario_with_functions_from_a_file_can_be_copied():
    RawScenario(small(metrics=BOTH)).settle()
    simulation = pdrsim.Simulation(small(metrics=BOTH, stop={"when": "mine.py:nearly_there"}))
    simulation.step(3)
    for other in (copy.deepcopy(simulation), pickle.loads(pickle.dumps(simulation))):
        assert other.prove().metrics.backlog == np.maximum(simulation.imbalance, 0).sum()


@needs_mpi
def test_two_ranks_take_the_same_metrics_and_stop_together():
    alone = record(scenario := small(metrics=BOTH, stop={"when": "mine.py:nearly_there"}))
    assert run_on_ranks(2, scenario)["rounds"] == alone.rounds
    np.testing.assert_equal(recorded("shared.h5"), recorded())
