"""What a user's rule may expect of a run: when it is stable, who hears of an event, and what is
left after a fault."""

import math
import signal
from unittest import mock

import numpy as np
import pytest

import pdrsim
from pdrsim.engine.engine import Engine
from tests.engine.kernels.emulator import runs, test_emulator
from tests.engine.test_mpi import needs_mpi, run_on_ranks
from tests.helpers import MINE, RULES, grid, inline, record

TRIANGLE = [["a", "c", 1], ["a", "b", 5], ["b", "c", 5]], [["a", "c", 2]]


class Scripted(pdrsim.Edge):
    """It overloads the direct edge, where the paper's step would never come to rest."""

    swing: float = 0.0
    period: int = 2
    creep: float = 0.0
    until: int = 10**6

    def step(self):
        now = min(self.round, self.until)
        if self.number == 0:
            self.flow[0] = 2.0 + self.creep * now + (self.swing if now % self.period == 0 else 0.0)


def scripted(**parameters):
    rule = {"name": pdrsim.Rule(edge=Scripted, share="none"), **parameters}
    return inline(*TRIANGLE, rule=rule, stop={"when": "stable", "max_rounds": 300})


@pytest.mark.parametrize(
    ("parameters", "rounds"),
    [
        ({}, 11),
        ({"swing": 1, "until": 40}, 50),
        ({"swing": 1}, 300),
        ({"swing": 1, "period": 9}, 300),
        ({"creep": 1e-4}, 300),
        ({"creep": 1e-5}, 11),
    ],
)
def test_a_rule_is_stable_once_its_own_flow_has_rested_for_ten_rounds(parameters, rounds):
    result = pdrsim.run(scripted(**parameters))
    assert (result.rounds, result.stopped) == (rounds, "stable" if rounds < 300 else "max_rounds")


def test_the_rest_is_counted_from_the_last_event_and_across_a_resume():
    scenario = scripted() | {"events": [{"round": 30, "capacity": ["a", "b", 4]}]}
    assert pdrsim.run(scenario).rounds == 40
    record(scenario | {"stop": {"when": "stable", "max_rounds": 36}})
    assert pdrsim.run(scenario, set={"record.file": "run.h5"}, resume=True).rounds == 40


@pytest.mark.parametrize("seed", range(5))
def test_edges_that_mostly_sleep_are_not_taken_for_stable(seed):
    scenario = scripted(creep=0.01) | {"messages": {"sleep": 0.8, "seed": seed}}
    assert pdrsim.run(scenario).stopped == "max_rounds"


def settling(**keys):
    stop = {"when": "stable", "tolerance": 0.01}
    return grid(3, 9, rule=f"{MINE}:congestion", stop=stop, **keys)


def test_it_is_the_flow_itself_that_has_come_to_rest():
    result = record(settling(), every=1)
    with pdrsim.open("run.h5") as trajectory:
        moves = np.abs(np.diff(trajectory.history("flow"), axis=0)).max(axis=(1, 2))
    bar = 0.01 / 10 * max(result.demand_table()["asked"])
    assert moves[-10:].max() < 1.01 * bar < 1.02 * moves[-11]


@needs_mpi
def test_two_ranks_find_it_stable_in_the_same_round():
    assert run_on_ranks(2, settling())["rounds"] == pdrsim.run(settling()).rounds


@test_emulator.pytestmark
def test_an_emulated_gpu_finds_it_stable_in_the_same_round():
    scenario = settling(precision="float64")
    scenario["stop"]["tolerance"] = 0.5
    with test_emulator.new_process() as resource:
        assert (
            resource.submit(runs.run, scenario).result().rounds == pdrsim.run(scenario).rounds > 10
        )


def counting(vertex):
    return vertex.height, vertex.memory + 1


def halving(edge):
    return edge.flow + (edge.tail - edge.head) / 2


@pytest.mark.parametrize(
    "rule",
    [*RULES, pdrsim.Rule(vertex=counting, edge=halving)],
    ids=lambda rule: rule if isinstance(rule, str) else "functions",
)
def test_by_default_no_agent_hears_of_a_failure_before_a_message_could_reach_it(rule):
    path = [[n, n + 1, 5] for n in range(30)]
    scenario = inline(path, [[0, 3, 1], [24, 30, 1]], "duplex", rule=rule)
    calm, hit = pdrsim.Simulation(scenario), pdrsim.Simulation(scenario)
    calm.step(9)
    hit.step(6)
    hit.apply({"fail": [0, 1]})
    hit.step(3)
    np.testing.assert_array_equal(hit.flow[30:], calm.flow[30:])
    for name, values in calm.vertex_state.items():
        np.testing.assert_array_equal(hit.vertex_state[name][15:], values[15:])


class Diary(pdrsim.Vertex):
    today: int

    def step(self):
        self.today = self.round


class Brittle(pdrsim.Edge):
    def step(self):
        if self.round == 6 and self.number == 3:
            self.flow[0] = math.inf


@pytest.mark.parametrize("at_once", [1, 4])
def test_no_state_can_be_read_after_a_round_has_failed(at_once):
    with mock.patch("pdrsim.engine.cpu.rounds_at_once", return_value=at_once):
        simulation = pdrsim.Simulation(grid(rule=pdrsim.Rule(vertex=Diary, edge=Brittle)))
    with pytest.raises(pdrsim.RunError, match="Round 6 "):
        simulation.step(20)
    assert simulation.round == 6 and "round 6" in repr(simulation)
    for name in ("flow", "height", "load", "imbalance", "residual"):
        with pytest.raises(pdrsim.RunError, match="by 5 rounds"):
            getattr(simulation, name)
    for action in (simulation.step, simulation.prove, lambda: simulation.vertex_state["today"]):
        with pytest.raises(pdrsim.RunError, match="by 5 rounds"):
            action()


@pytest.mark.parametrize("presses", [1, 2])
def test_ctrl_c_leaves_the_state_of_the_round_that_is_shown_or_none(presses):
    simulation, advance = pdrsim.Simulation(grid()), Engine.advance

    def interrupted(*arguments):
        log = advance(*arguments)
        for _ in range(presses):
            signal.raise_signal(signal.SIGINT)
        return log

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with mock.patch.object(Engine, "advance", interrupted), pytest.raises(KeyboardInterrupt):
        simulation.step(1200)
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    if presses == 2:
        with pytest.raises(pdrsim.RunError, match="cut short"):
            simulation.step()
        return
    (again := pdrsim.Simulation(grid())).step(simulation.round)
    np.testing.assert_array_equal(simulation.flow, again.flow)
