"""Simulations and results can be copied and pickled, and their arrays cannot be written."""

import copy
import pickle
import sys
from pathlib import Path

import numpy as np
import pytest

import pdrsim
from tests.helpers import CHURN, ROOT, ROUGH, grid, inline, process, record, rounds

MINE = ROOT / "tests" / "views" / "rules_with_state.py"
ARRAYS = ("flow", "height", "imbalance", "load", "congestion", "capacity")
SMALL = inline([["a", "b", 2], ["b", "c", 2], ["a", "c", 1]], [["a", "c", 2.5]])


def pickled(thing):
    return pickle.loads(pickle.dumps(thing))


def local_rule():
    """Classes inside a function are what pickle itself cannot take."""

    class Counting(pdrsim.Vertex):
        steps: int

        def step(self):
            self.steps += 1

    class Hesitant(pdrsim.Edge):
        last: pdrsim.Row

        def step(self):
            for k in self.commodities:
                self.last[k] = self.flow[k]
                self.flow[k] += self.random() * (self.tail.height[k] - self.head.height[k]) / 2

    return pdrsim.Rule(vertex=Counting, edge=Hesitant)


def arrays_of(thing):
    state = {
        (side, name): values
        for side in ("vertex_state", "edge_state")
        for name, values in getattr(thing, side).items()
    }
    return {name: getattr(thing, name) for name in ARRAYS} | state


@pytest.mark.parametrize("clone", [copy.deepcopy, copy.copy, pickled])
@pytest.mark.parametrize(
    "keys",
    [
        {"churn": CHURN},
        {"messages": ROUGH, "links": "shared"},
        {"goal": "most"},
        {"metrics": {"backlog": f"{MINE}:backlog"}},
        {"rule": "accelerated"},
        {"rule": local_rule(), "messages": ROUGH},
    ],
    ids=lambda keys: "-".join(keys),
)
def test_a_copy_goes_on_as_the_original_would_and_leaves_it_alone(clone, keys):
    first = pdrsim.Simulation(grid(3, 6, events=[{"round": 12, "scale": 2}], **keys))
    first.step(3)
    if "goal" not in keys:
        first.apply({"set": {"model.height.gain": 0.8}})
    first.step(4)
    first.apply({"fail": [0, 1]})
    before, second = arrays_of(first), clone(first)
    np.testing.assert_equal(arrays_of(second), before)
    second.step(30)
    clone(first).apply({"scale": 0.1})
    assert (first.round, second.round) == (7, 37)
    np.testing.assert_equal(arrays_of(first), before)
    first.step(30)
    np.testing.assert_equal(arrays_of(second), arrays_of(first))
    assert second.objective == first.objective


def test_a_pickled_fork_can_be_stepped_and_saved_in_another_process():
    record(SMALL | {"stop": rounds(6)})
    with pdrsim.open("run.h5") as run:
        fork = run.fork(4)
    fork.step(3)
    Path("fork.pickle").write_bytes(pickle.dumps(fork))
    script = "import pickle; s = pickle.load(open('fork.pickle', 'rb')); s.step(5); s.save('s.h5')"
    process(sys.executable, "-c", script)
    fork.step(5)
    with pdrsim.open("s.h5") as saved:
        np.testing.assert_array_equal(saved[-1].flow, fork.flow)


def test_a_simulation_of_a_workbook_or_a_graph_can_be_pickled():
    import networkx
    import openpyxl

    book = openpyxl.Workbook()
    for row in (("source", "target", "demand"), ("a", "b", 1)):
        book.active.append(row)
    book.save("demands.xlsx")
    graph = networkx.DiGraph([("a", "b", {"capacity": 2})])
    simulation = pdrsim.Simulation({"network": graph, "demands": "demands.xlsx"})
    assert pickled(simulation).prove().assumed == simulation.prove().assumed


def proved():
    (simulation := pdrsim.Simulation(SMALL)).step(40)
    return simulation.prove()


@pytest.mark.parametrize(
    "work",
    [
        lambda: pdrsim.run(SMALL),
        lambda: pdrsim.run(SMALL, set={"rule": local_rule()}),
        lambda: record(SMALL),
        lambda: pdrsim.margin(SMALL),
        proved,
        lambda: pdrsim.sweep(SMALL, vary={"demands.scale": [0.5, 1]})[1],
        lambda: pdrsim.sweep(SMALL, set={"rule": local_rule()}, repeat=2)[1],
        lambda: pdrsim.sweep(SMALL, set={"demands.scale": 0.2}, each_failure=True)[0],
    ],
)
def test_a_pickled_result_has_its_tables(work):
    result = work()
    for other in (pickled(result), pickled(pickled(result)), copy.deepcopy(result)):
        assert other == result
        for table in ("edge_table", "path_table", "split_table", "demand_table"):
            assert getattr(other, table)() == getattr(result, table)()


def test_pickling_the_result_of_a_run_or_a_sweep_repeats_no_run(monkeypatch):
    results = [pdrsim.run(SMALL), *pdrsim.sweep(SMALL, vary={"demands.scale": [0.5, 1]})]
    monkeypatch.setattr("pdrsim.simulation.run.Run", None)
    assert pickled(results) == results


def test_no_array_of_a_simulation_or_a_frame_can_be_written():
    record(SMALL | {"stop": rounds(4)}, every=3)
    with pdrsim.open("run.h5") as run:
        for thing in (pdrsim.Simulation(SMALL), run[2], run[3], run.fork(2)):
            assert thing.vertex_state and thing.edge_state
            for values in arrays_of(thing).values():
                with pytest.raises(ValueError, match="read-only"):
                    values[0] = 1
            with pytest.raises(AttributeError):
                thing.flow = thing.flow.copy()
