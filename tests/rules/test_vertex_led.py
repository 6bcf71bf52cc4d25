"""Rules that vertices lead: ports, a supply of their own, and the examples that use them."""

from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize

import pdrsim
from tests.helpers import (
    MINE,
    ROUGH,
    SCENARIOS,
    assert_same_frames,
    cli,
    grid,
    inline,
    random_problem,
    record,
    rounds,
)
from tests.rules import mine

EVENTS = [{"round": 7, "fail": [0, 1]}, {"round": 12, "scale": 1.5}]


def least_delay(edges, demands):
    """The least Σ load / (capacity − load), by SciPy, with a flow for each target."""
    names = sorted({name for edge in edges for name in edge[:2]})
    targets, capacity = sorted({demand[1] for demand in demands}), np.array([e[2] for e in edges])
    incidence, supply = np.zeros((len(names), len(edges))), np.zeros((len(targets), len(names)))
    for place, (tail, head, _) in enumerate(edges):
        incidence[[names.index(tail), names.index(head)], place] = 1, -1
    for source, target, amount in demands:
        supply[targets.index(target), [names.index(source), names.index(target)]] += amount, -amount
    balance = np.kron(np.eye(len(targets)), incidence[1:])

    def delay(flow):
        spare = np.maximum(capacity - flow.reshape(len(targets), -1).sum(axis=0), 1e-3)
        return (capacity / spare - 1).sum(), np.tile(capacity / spare**2, len(targets))

    equal = {"type": "eq", "fun": lambda x: balance @ x - supply[:, 1:].ravel()}
    start, bounds = np.zeros(balance.shape[1]), [(0, None)] * balance.shape[1]
    options = {"ftol": 1e-12, "maxiter": 500}
    found = minimize(delay, start, jac=True, bounds=bounds, constraints=equal, options=options)
    assert found.success
    return found.fun


@pytest.mark.parametrize("seed", range(5))
def test_gallagers_rule_reaches_the_least_delay(seed):
    links, demands = random_problem(seed, odd=False)
    edges = [*links, *([b, a, capacity] for a, b, capacity in links)]
    scale = 0.6 * pdrsim.margin(inline(edges, demands)).bounds.lower
    keys = {"rule": f"{SCENARIOS}/gallager.py:gallager", "precision": "float64"}
    simulation = pdrsim.Simulation(inline(edges, demands, scale=scale, merge="destination", **keys))
    simulation.step(5000)
    delay = (simulation.load / ([edge[2] for edge in edges] - simulation.load)).sum()
    assert simulation.delivered > 0.9999
    least = least_delay(edges, [[a, b, scale * amount] for a, b, amount in demands])
    assert delay == pytest.approx(least, rel=1e-4)


def test_kellys_rule_reaches_the_fair_rates_and_gets_no_credit_for_the_rest():
    summary = pdrsim.run(SCENARIOS / "kelly.yaml", set={"record.file": "run.h5"})
    assert summary.stopped == "stable" and summary.verdict != "feasible"
    assert summary.delivered == pytest.approx(5 / 9, abs=1e-3)
    with pdrsim.open("run.h5", trust=True) as run:
        rates = run[-1].vertex_state["supply"].max(axis=0)
        assert sorted(rates) == pytest.approx([1 / 3, 2 / 3, 2 / 3], abs=1e-3)
        for imbalance in (run[-1].imbalance, run.history("imbalance")[-1], run[-1].height):
            assert np.abs(imbalance).max() < 1e-3


@pytest.mark.parametrize(("share", "is_bounded"), [(0.9, True), (1.1, False)])
def test_queues_are_never_negative_and_stay_bounded_only_below_the_limit(share, is_bounded):
    simulation = pdrsim.Simulation(SCENARIOS / "queues.yaml", set={"demands.of_limit": share})
    backlogs = []
    for _ in range(80):
        simulation.step(100)
        assert simulation.vertex_state["queue"].min() >= 0
        backlogs.append(simulation.vertex_state["queue"].sum())
    growth = np.mean(backlogs[60:]) / np.mean(backlogs[20:40])
    assert growth < 1.05 if is_bounded else growth > 1.5


def test_a_port_is_part_of_its_vertexs_message():
    messages = {"delay": 3, "loss": 0.4, "distortion": {"vertices": {"8": 0.5}}}
    simulation = pdrsim.Simulation(grid(rule=mine.leading, messages=messages, precision="float64"))
    simulation.step(25)
    state = simulation.edge_state
    tails, heads = np.array(simulation.edge_ends).T
    assert state["heard_round"].max() == 24 and state["heard_round"].min() < 20
    np.testing.assert_array_equal(state["heard_stamp"], state["heard_round"] + 5)
    np.testing.assert_array_equal(state["tail_stamp"], 25 + 5)
    np.testing.assert_array_equal(state["tail_label"], np.arange(len(tails)))
    np.testing.assert_array_equal(state["head_label"], -np.arange(len(tails)))
    factors = np.where(heads == "8", 0.5, 1)
    np.testing.assert_array_equal(state["heard_label"], factors * state["head_label"])


@pytest.mark.parametrize(
    "keys", [{}, {"messages": ROUGH, "links": "shared", "on_event": "restart"}], ids=str
)
def test_ports_and_supplies_replay_fork_and_resume(keys):
    scenario = grid(4, 12, rule=f"{MINE}:leading", events=EVENTS, precision="float64", **keys)
    record(scenario | {"stop": rounds(20)}, "dense.h5", every=1)
    record(scenario | {"stop": rounds(14)}, every=6)
    pdrsim.run(
        scenario | {"stop": rounds(20), "record": {"file": "run.h5", "every": 6}}, resume=True
    )
    assert_same_frames("dense.h5", "run.h5", trust=True)
    with pdrsim.open("run.h5", trust=True) as run:
        (fork := run.fork(10)).step(10)
        np.testing.assert_equal(dict(fork.edge_state), dict(run[20].edge_state))
        np.testing.assert_allclose(fork.imbalance, run[20].imbalance, atol=1e-12)
        assert run.to_xarray()["tail_offer"].shape == (21, *fork.flow.shape)
    assert "tail_stamp" in cli("inspect", "run.h5", "--round", 6, "--edge", 0, 1, "--trust").stdout


class Throttling(pdrsim.Vertex):
    seen: pdrsim.Row

    def step(self):
        for k in self.commodities:
            self.seen[k] = self.asked[k]
            if self.round == 2 and self.asked[k] > 1.5:
                self.supply[k] = 1.0


def test_a_supply_follows_what_is_asked_until_the_rule_writes_it():
    rule = pdrsim.Rule(vertex=Throttling, edge=mine.Exact)
    edges, demands = [["a", "c", 9], ["b", "c", 9]], [["a", "c", 1], ["b", "c", 2]]
    simulation = pdrsim.Simulation(inline(edges, demands, rule=rule))
    simulation.step(4)
    simulation.apply({"scale": 3})
    simulation.step()
    state = simulation.vertex_state
    assert (state["seen"].max(axis=0).tolist(), state["supply"].max(axis=0).tolist()) == (
        [3, 6],
        [3, 1],
    )
    np.testing.assert_allclose(simulation.imbalance.sum(axis=0), [0, -5], atol=1e-6)


@pytest.mark.parametrize(
    ("member", "words"),
    [("def step(self): pass", "only holds state"), ("rate: float = 1.0", "is not state")],
)
def test_a_port_has_state_alone(member, words):
    Path("own.py").write_text(
        f"import pdrsim\nclass P(pdrsim.Port):\n    {member}\n"
        "rule = pdrsim.Rule(edge=lambda edge: 0, port=P)"
    )
    with pytest.raises(pdrsim.InputError, match=f"own.py, line 3.*{words}"):
        pdrsim.Simulation(grid(rule="own.py:rule"))
