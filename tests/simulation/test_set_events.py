"""A `set` event changes parameters, and no agent forgets anything."""

import copy
from pathlib import Path

import numpy as np
import pytest

import pdrsim
from tests.engine.kernels.emulator import runs, test_emulator
from tests.engine.test_mpi import needs_mpi, run_on_ranks
from tests.helpers import ROUGH, SCENARIOS, assert_same_frames, cli, grid, inline, record, rounds

MINE = """\
import pdrsim


class Saver(pdrsim.Vertex):
    wage: float = 1.0
    days: int = 1
    savings: float

    def step(self):
        self.savings += self.wage * self.days


class Pipe(pdrsim.Edge):
    share: float = 0.25

    def step(self):
        for k in self.commodities:
            self.flow[k] += self.share * (self.tail.height[k] - self.head.height[k])


saving = pdrsim.Rule(vertex=Saver, edge=Pipe)


def half(edge, share=0.25):
    return edge.flow + share * (edge.tail - edge.head)


halving = pdrsim.Rule(edge=half)


def cubic(imbalance, degree, gain=0.1):
    return imbalance / degree + gain * (imbalance / degree) ** 3
"""
LINE = [["a", "b", 9], ["b", "c", 9]], [["a", "c", 4]]
CASES = {
    "wave": ({}, {"rule.leak": 9, "model.congestion.gain": 3}),
    "rough": ({"messages": ROUGH}, {"rule": {"step": 0.01}, "model": {"height": {"gain": 2}}}),
    "eso": ({"rule": "eso"}, {"model.height.gain": {"vertices": {"3": 1.5}}}),
    "accelerated": ({"rule": "accelerated", "on_event": "restart"}, {"model.height.gain": 0.7}),
    "a class": (
        {"rule": "mine.py:saving", "messages": ROUGH},
        {"rule.share": {"edges": [[0, 1, 0.1]]}, "rule.wage": 3},
    ),
    "ports": (
        {"rule": f"{SCENARIOS}/gallager.py:gallager", "merge": "destination", "messages": ROUGH},
        {"rule.pace": 0.5},
    ),
    "a supply": (
        {"rule": f"{SCENARIOS}/kelly.py:kelly", "merge": "none"},
        {"rule.weight": {"vertices": {"3": 4}}, "rule.pace": 0.05},
    ),
    "a function": ({"rule": "mine.py:halving"}, {"rule.share": 0.1}),
    "a height": ({"model": {"height": "mine.py:cubic"}}, {"model.height.gain": 0.3}),
    "a delay": ({"goal": "equilibrium"}, {"model.delay.alpha": 2}),
}


@pytest.fixture(autouse=True)
def mine(in_empty_folder):
    Path("mine.py").write_text(MINE)


def scenario_of(case, last=16, changed=True):
    keys, changes = CASES[case]
    return grid(4, stop=rounds(last), events=[{"round": 7, "set": changes}] * changed, **keys)


@pytest.mark.parametrize("on_event", ["local", "restart"])
def test_agents_keep_their_state_and_those_not_named_keep_their_values(on_event):
    events = [
        {"round": 2, "set": {"rule.wage": {"vertices": {"b": 10}}}},
        {"round": 4, "set": {"rule.wage.vertices.c": 100}},
        {"round": 5, "set": {"rule.wage": {"default": 0, "vertices": {"a": 0.5}}, "rule.days": 2}},
    ]
    simulation = pdrsim.Simulation(
        inline(*LINE, rule="mine.py:saving", events=events, on_event=on_event)
    )
    simulation.step(5)
    assert simulation.vertex_state["savings"].tolist() == [6, 3 + 30, 5 + 100]
    simulation.step()
    assert simulation.vertex_state["savings"].tolist() == [7, 33, 105]


def test_the_flow_follows_the_new_value_from_the_next_round():
    simulation = pdrsim.Simulation(inline(*LINE, rule="mine.py:saving", precision="float64"))
    flow, incidence = np.zeros(2), np.array([[-1, 0], [1, -1], [0, 1]])
    for share in (0.25, 0.25, 0.5, 0.5, 0.1):
        simulation.apply({"set": {"rule.share": share}})
        simulation.step()
        height = (incidence @ flow + [4, 0, -4]) / [1, 2, 1]
        flow = np.maximum(flow - share * incidence.T @ height, 0)
        np.testing.assert_allclose(simulation.flow[:, 0], flow, atol=1e-12)


@pytest.mark.parametrize("rule", ["wave", "gdm", "accelerated"])
@pytest.mark.parametrize("on_event", ["local", "restart"])
def test_setting_a_value_that_is_in_force_changes_no_bit(rule, on_event):
    scenario = grid(4, rule=rule, on_event=on_event)
    plain, changed = pdrsim.Simulation(scenario), pdrsim.Simulation(scenario)
    plain.step(20)
    changed.step(9)
    changed.apply({"set": {"model.height.gain": 1}})
    changed.step(11)
    np.testing.assert_array_equal(changed.flow, plain.flow)


@pytest.mark.parametrize("case", CASES)
def test_replay_resume_fork_and_apply_all_give_the_runs_own_bits(case):
    record(scenario_of(case), "whole.h5", every=1)
    record(scenario_of(case, changed=False), "plain.h5", every=5)
    record(scenario_of(case, 8), every=4)
    resumed = {**scenario_of(case), "record": {"file": "run.h5", "every": 4}}
    pdrsim.run(resumed, resume=True)
    assert_same_frames("whole.h5", "run.h5", trust=True)
    cli("verify", "run.h5", "--trust")

    with pdrsim.open("run.h5", trust=True) as run, pdrsim.open("plain.h5", trust=True) as plain:
        wanted = run[16].flow
        assert run[3].drift == run[10].drift == run[2].drift == 0
        assert (run[7].flow == plain[7].flow).all() and (wanted != plain[16].flow).any()
        applied = plain.fork(7)
        applied.apply({"set": CASES[case][1]})
        by_fork = plain.fork(7, set=_dotted(CASES[case][1]))
        for simulation in (applied, by_fork, run.fork(3), run.fork(7), run.fork(9)):
            simulation.step(12 - simulation.round)
            (simulation := copy.deepcopy(simulation)).step(4)
            np.testing.assert_array_equal(simulation.flow, wanted)
    for simulation in (applied, by_fork):
        simulation.save("saved.h5", force=True)
        with pdrsim.open("saved.h5", trust=True) as saved:
            assert saved[2].drift == 0


def _dotted(changes):
    return {"rule.step": 0.01, "model.height.gain": 2} if "rule" in changes else changes


def test_a_changed_delay_gives_that_delays_equilibrium():
    scenario = grid(3, 6, goal="equilibrium", stop={"gap": 1e-4}, precision="float64")
    later = pdrsim.run({**scenario, "events": [{"round": 20, "set": {"model.delay.alpha": 40}}]})
    at_once, usual = pdrsim.run(scenario, set={"model.delay.alpha": 40}), pdrsim.run(scenario)
    assert later.mean_cost == pytest.approx(at_once.mean_cost, rel=1e-2)
    assert later.mean_cost != pytest.approx(usual.mean_cost, rel=1e-2)


def test_values_can_come_from_a_column():
    Path("links.csv").write_text("source,target,capacity,valve\na,b,9,0.5\nb,c,9,0\n")
    scenario = inline(*LINE, rule="mine.py:saving") | {
        "network": {"file": "links.csv", "links": "directed"},
        "events": [{"round": 0, "set": {"rule.share": {"column": "valve"}}}],
    }
    simulation = pdrsim.Simulation(scenario)
    simulation.step()
    assert simulation.load.tolist() == [2, 0]


def test_a_resume_with_other_changes_is_refused():
    record(scenario_of("wave"))
    with pytest.raises(pdrsim.InputError, match="list of events"):
        keys = {"record.file": "run.h5", "events.0.set": {"rule.leak": 8}}
        pdrsim.run(scenario_of("wave"), set=keys, resume=True)


def test_a_fork_to_another_rule_leaves_out_the_old_rules_changes():
    record(scenario_of("wave"))
    with pdrsim.open("run.h5") as run, pytest.warns(pdrsim.PdrsimWarning, match="1 later set"):
        fork = run.fork(3, set={"rule": "eso"})
    fork.step(10)
    assert "leaves out 1 later set event" in fork.prove().assumed[0]


@pytest.mark.parametrize(
    ("keys", "changes", "words"),
    [
        ({}, {"rule.stp": 1}, 'Did you mean "step"'),
        ({}, {"rule.step": -1}, "above 0"),
        ({}, {"rule.step": None}, "missing"),
        ({}, {"rule": "eso"}, "fork the run"),
        ({}, {"model.height.name": "power"}, "fork the run"),
        ({}, {"messages.loss": 0.1}, "fork the run"),
        ({}, {"model.delay.alpha": 1}, "have no delay"),
        ({}, {"model.height.gain": 0}, "above 0"),
        ({}, {"model.height.gain": {"vertices": {"z": 1}}}, '"z"'),
        ({}, 3, "dotted keys"),
        ({"rule": "agd"}, {"rule.rate": 0.1}, "starts"),
        ({"rule": "mine.py:saving"}, {"rule.savings": 1}, "no parameter"),
        ({"rule": "mine.py:saving"}, {"rule.days": 0.5}, "whole"),
        ({"model": {"height": "mine.py:cubic"}}, {"model.height.gain": -5}, "round 3"),
    ],
)
def test_a_bad_change_is_refused_before_the_run(keys, changes, words):
    with pytest.raises(pdrsim.InputError, match=words):
        pdrsim.run(inline(*LINE, events=[{"round": 3, "set": changes}], **keys))


@needs_mpi
def test_two_ranks_give_the_same_bits():
    record(scenario := scenario_of("a class"), every=1)
    run_on_ranks(2, scenario)
    assert_same_frames("run.h5", "shared.h5", trust=True)


@test_emulator.pytestmark
def test_an_emulated_gpu_takes_the_change():
    changes = {"rule.step": 0.3, "model.height.gain": {"vertices": {"3": 2}}}
    scenario = test_emulator.congested(events=[{"round": 2, "set": changes}])
    with test_emulator.new_process() as resource:
        flow = resource.submit(runs.simulate, scenario, 5).result()[0]["flow"]
    (expected := pdrsim.Simulation(scenario)).step(5)
    np.testing.assert_allclose(flow, expected.flow, 0, 2e-4 * expected.flow.max())


BEGINNERS = """\
import pdrsim


class Teller(pdrsim.Vertex):
    told: float = pdrsim.state(pdrsim.parameter(1.0))


class Listener(pdrsim.Edge):
    share: float = pdrsim.state(pdrsim.parameter(0.25))

    def step(self):
        for k in self.commodities:
            drop = self.tail.height[k] - self.head.height[k]
            self.flow[k] += self.share * self.tail.told * drop


rule = pdrsim.Rule(vertex=Teller, edge=Listener)
"""


def test_a_restart_goes_by_the_first_values_that_were_set_and_so_does_its_replay():
    Path("beginners.py").write_text(BEGINNERS)
    events = [
        {"round": 3, "set": {"rule.share": 0.125, "rule.told": 0.5}},
        {"round": 7, "scale": 2},
    ]
    scenario = grid(3, rule="beginners.py:rule", on_event="restart", events=events, stop=rounds(12))
    record(scenario, "whole.h5", every=1)
    record(scenario, every=5)
    assert_same_frames("whole.h5", "run.h5", trust=True)
    with pdrsim.open("whole.h5", trust=True) as run:
        for round, share, told in ((7, 0.25, 1), (8, 0.125, 0.5)):
            assert set(run[round].edge_state["share"]) == {share}
            assert set(run[round].vertex_state["told"]) == {told}
