"""`delivered` is the share of the traffic that the agents' own flow carries."""

from pathlib import Path
from unittest import mock

import h5py
import numpy as np
import pytest

import pdrsim
from pdrsim.problem.events import problem_at
from pdrsim.problem.expansion import Expansion
from pdrsim.trajectory.reader import StoredRun
from pdrsim.trajectory.replay import Replay
from pdrsim.views.text.summary import credit, headline
from tests.engine.kernels.emulator import runs, test_emulator
from tests.engine.test_mpi import needs_mpi, run_on_ranks
from tests.helpers import (
    ROOT,
    ROUGH,
    SCENARIOS,
    assert_same_frames,
    cli,
    grid,
    inline,
    record,
    rounds,
    write,
)

EVENTS = [{"round": 9, "fail": [0, 1]}, {"round": 17, "scale": 0.1}]
# The zones 1 and 2 are joined through 3 and 4.
ZONED = {
    "roads_net.tntp": "<NUMBER OF ZONES> 2\n<NUMBER OF NODES> 4\n<FIRST THRU NODE> 3\n"
    "<NUMBER OF LINKS> 6\n<END OF METADATA>\n"
    + "".join(f"{a} {b} 9 1 1 0.15 4 0 0 1 ;\n" for a, b in ("13", "31", "34", "43", "42", "24")),
    "roads_trips.tntp": "<NUMBER OF ZONES> 2\n<TOTAL OD FLOW> 8\n<END OF METADATA>\n"
    "Origin 1\n2 : 5;\nOrigin 2\n1 : 3;\n",
}


def by_numpy(path):
    """From the stored flow of every round, that of a shared link's helpers included."""
    with StoredRun(path) as stored, h5py.File(path) as file:
        flows = np.concatenate([file["frames/flow"], file["state/helper_flow"]], 1, dtype=float)
        experiment, shares = stored.experiment, []
    graph = Expansion(experiment.problem.network)
    for round, flow in enumerate(flows):
        problem = problem_at(experiment.problem, experiment.events, round)
        balance, demands = np.zeros((graph.vertex_count, flow.shape[1])), problem.demands
        np.add.at(balance, (demands.sources, demands.commodity_of), problem.amounts)
        arrivals = problem.network.arrivals[demands.targets]
        np.add.at(balance, (arrivals, demands.commodity_of), -problem.amounts)
        supply = np.abs(balance).sum()
        np.add.at(balance, graph.heads, flow)
        np.add.at(balance, graph.tails, -flow)
        shares.append(max(1 - np.abs(balance).sum() / supply, 0))
    return shares


def recorded(path):
    with h5py.File(path) as file:
        return file["rounds/delivered"][:]


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"links": "shared"},
        {"rule": "eso", "precision": "float64"},
        {"messages": ROUGH},
        {"merge": "none"},
    ],
)
def test_it_agrees_with_numpy_in_every_round(keys):
    result = record(grid(4, scale=0.3, stop=rounds(40), events=EVENTS, **keys), every=1)
    shares, rounding = recorded("run.h5"), 1e-12 if "precision" in keys else 1e-5
    np.testing.assert_allclose(shares, by_numpy("run.h5"), atol=rounding)
    assert shares[0] == 0 and shares.max() > 0.3
    assert result.delivered == shares[-1]


def test_both_halves_of_a_zone_count():
    for name, text in ZONED.items():
        Path(name).write_text(text)
    record(
        {"network": "roads_net.tntp", "demands": "roads_trips.tntp", "stop": rounds(30)}, every=1
    )
    np.testing.assert_allclose(recorded("run.h5"), by_numpy("run.h5"), atol=1e-5)
    assert recorded("run.h5")[-1] > 0.9


def test_rounds_that_overlap_deliver_the_same():
    scenario = grid(6, 100, scale=0.2, merge="none", stop=rounds(30), events=EVENTS)
    record(scenario, "apart.h5", every=30)
    with mock.patch("pdrsim.engine.cpu.rounds_at_once", return_value=4):
        record(scenario, "overlapping.h5", every=30)
    np.testing.assert_array_equal(recorded("apart.h5"), recorded("overlapping.h5"))


@needs_mpi
def test_two_ranks_deliver_the_same_to_the_bit():
    record(scenario := grid(5, links="shared", scale=0.1, stop=rounds(30), events=EVENTS))
    run_on_ranks(2, scenario)
    np.testing.assert_array_equal(recorded("shared.h5"), recorded("run.h5"))


@test_emulator.pytestmark
def test_it_agrees_with_numpy_on_an_emulated_gpu():
    file = {"file": Path("run.h5").resolve(), "every": 1}
    with test_emulator.new_process() as resource:
        resource.submit(runs.run, test_emulator.congested(stop=rounds(3), record=file)).result()
    np.testing.assert_allclose(recorded("run.h5"), by_numpy("run.h5"), atol=1e-5)
    assert recorded("run.h5")[-1] > 0.01


def test_no_traffic_is_all_delivered():
    assert pdrsim.run(inline([["a", "b", 1]], [["a", "b", 1]], scale=0)).delivered == 1


def test_the_routers_flow_is_not_the_agents():
    for keys in ({}, {"record": {"file": "run.h5"}}):
        assert pdrsim.run(grid(scale=0.2, start="routed", **keys)).delivered is None


class Idle(pdrsim.Edge):
    def step(self):
        pass


def barbell(**keys):
    return {
        "network": {"generator": {"name": "barbell", "clique": 5}},
        "demands": {"generator": {"name": "random", "count": 9}, "of_limit": 0.5},
        "record": False,
        **keys,
    }


@pytest.mark.parametrize("rule", ["wave", "eso", "accelerated"])
@pytest.mark.parametrize("share", [None, 0.6, 0.9999])
def test_a_run_ends_in_the_first_round_that_delivers_enough(rule, share):
    result = record(barbell(rule=rule, stop={"delivered": share}))
    shares = recorded("run.h5")
    assert (result.verdict, result.stopped) == ("feasible", "verdict")
    assert shares[:-1].max() < (share or 0.99) <= shares[-1] == result.delivered
    cli("verify", "run.h5")


def test_with_no_share_to_wait_for_the_first_proof_ends_the_run_and_says_whose_it_is():
    said = cli("run", write(barbell(stop={"delivered": 0}, rule="eso"))).stdout
    assert "Worked out by     the centralised proof" in said
    assert pdrsim.run("scenario.yaml").delivered < 0.9


def test_an_overload_is_proved_whatever_is_delivered():
    result = pdrsim.run(barbell(), set={"demands.of_limit": 3})
    assert result.verdict == "infeasible" and result.rounds < 100 and result.delivered < 0.99


def test_agents_that_do_nothing_get_no_credit():
    scenario = barbell(rule=pdrsim.Rule(edge=Idle), stop={"max_rounds": 3000})
    result = record(scenario)
    assert (result.verdict, result.stopped, result.delivered) == ("feasible", "max_rounds", 0)
    assert not recorded("run.h5").any()
    assert "delivered nothing" in headline(result)
    assert credit(result, routed=False).startswith("the centralised proof alone")


def test_each_interval_of_a_series_waits_for_the_agents():
    result = pdrsim.run(SCENARIOS / "day.yaml", set={"record": False})
    fitting = [interval for interval in result.intervals if interval.verdict == "feasible"]
    assert fitting and all(interval.delivered >= 0.99 for interval in fitting)


@pytest.mark.parametrize("share", [0.9, 0.995])
def test_a_run_ends_in_the_same_round_wherever_it_is_resumed(share):
    """Near its limit, the first proofs fail although enough is delivered."""
    keys = {"demands.of_limit": share, "stop.delivered": 0.9, "rule": "accelerated"}
    whole = pdrsim.run(barbell(), set=keys)
    keys["record.file"] = "run.h5"
    for cut in range(1, whole.rounds, 1 + whole.rounds // 12):
        pdrsim.run(barbell(), set={**keys, "stop.max_rounds": cut}, force=True)
        assert pdrsim.run(barbell(), set=keys, resume=True).rounds == whole.rounds


def test_a_large_run_ends_in_the_same_round_whether_or_not_its_rounds_overlap():
    scenario = grid(6, 100, scale=0.1, merge="none", events=[{"round": 5, "fail": [0, 1]}])
    with mock.patch("pdrsim.simulation.driver.SMALLEST_OVERLAPPED", 0):
        record(scenario, "apart.h5")
        with mock.patch("pdrsim.engine.cpu.rounds_at_once", return_value=4):
            record(scenario, "overlapping.h5")
    assert_same_frames("apart.h5", "overlapping.h5")
    every_fourth = recorded("apart.h5")[::4]
    assert every_fourth[:-1].max() < 0.99 <= recorded("apart.h5")[-1]


@needs_mpi
def test_two_ranks_end_in_a_lone_processs_round():
    assert run_on_ranks(2, barbell())["rounds"] == pdrsim.run(barbell()).rounds


def test_an_older_format_has_its_shares_worked_out():
    with StoredRun(ROOT / "tests/data/format3.h5") as stored:
        replay = Replay(stored, trust=True)
        supply = np.abs(replay.frame(0).imbalance).sum()
        left = np.abs(replay.frame(3).imbalance).sum()
        assert replay.delivered[3] == pytest.approx(1 - left / supply, abs=1e-5)


def test_a_proof_that_the_router_completes_says_so():
    scenario = grid(record={"file": "run.h5"})
    assert pdrsim.run(grid(scale=0.3)).assumed == []
    scenario["demands"]["scale"] = pdrsim.margin(grid(), gap=1e-8).bounds.lower
    result = pdrsim.run(scenario)
    assert result.verdict == "feasible" and "centralised router" in result.assumed[0]
    assert "centralised router" in cli("info", "run.h5").stdout
    with pdrsim.open("run.h5") as run:
        assert run.fork(0).prove().assumed == []
