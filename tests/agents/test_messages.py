import json
from pathlib import Path

import numpy as np
import pytest

import pdrsim
from tests.helpers import (
    MINE,
    ROUGH,
    RULES,
    SCENARIOS,
    assert_same_frames,
    cli,
    grid,
    inline,
    random_problem,
    read_csv,
    record,
    rounds,
    write,
)
from tests.oracles import PlainLinks, Post, highs_limit

SETTINGS = [{"delay": 3}, {"loss": 0.6}, {"sleep": 0.4}, {**ROUGH, "seed": 7}]
pytestmark = pytest.mark.filterwarnings("ignore:.*known to diverge")


@pytest.mark.parametrize("messages", SETTINGS, ids=str)
def test_each_setting_agrees_with_a_queue_of_messages(messages):
    for seed in range(6):
        edges, demands = random_problem(seed, odd=False)
        edges += [[b, a, capacity] for a, b, capacity in edges[:2]]
        plain, keys = PlainLinks(edges, demands), {"messages": messages, "precision": "float64"}
        simulation = pdrsim.Simulation(inline(edges, demands, rule="eso", **keys))
        post, flow = Post(plain.tails, plain.heads, **messages), plain.zero
        for round in range(1, 40):
            at_tail, at_head, awake = post.deliver(round, plain.imbalance(flow) / plain.degree)
            wanted = flow + (at_tail - at_head) / 2
            flow = np.where(awake, np.maximum(wanted - plain.level(wanted, 2), 0), flow)
        simulation.step(39)
        np.testing.assert_allclose(simulation.flow, flow, atol=1e-10)

        rule = {"name": "wave", "step": 0.05, "look_ahead": 4}
        simulation = pdrsim.Simulation(inline(edges, demands, rule=rule, **keys))
        simulation.step(40)
        *_, (flow, _) = plain.wave(40, 0.05, 4, messages=messages)
        np.testing.assert_allclose(simulation.flow, flow, atol=1e-9)


def echoes(messages):
    """For each round and edge, whether it acted, and the age of what it had heard from its tail."""
    keys = {"rule": f"{MINE}:echoes", "messages": messages, "precision": "float64"}
    simulation, found = pdrsim.Simulation(grid(8, 1, **keys)), []
    simulation.step(30)
    for _ in range(100):
        simulation.step()
        acted, heard = np.divmod(simulation.flow[:, 0] // 1e4, 1e4)
        found.append((acted == simulation.round, acted - heard))
    return np.array(found).transpose(1, 0, 2)


def test_the_shares_of_late_lost_and_sleeping_are_those_asked_for():
    assert echoes({"sleep": 0.3})[0].mean() == pytest.approx(0.7, abs=0.01)
    assert (echoes({"loss": 0.4})[1] == 0).mean() == pytest.approx(0.6, abs=0.01)
    ages = echoes({"delay": 3})[1]
    older = [(ages > age).mean() for age in range(4)]
    assert older == pytest.approx([3 / 4, 3 / 4 * 2 / 4, 3 / 4 * 2 / 4 * 1 / 4, 0], abs=0.01)


def test_news_crosses_a_chain_no_faster_than_its_delays():
    edges, messages = [[n, n + 1, 1] for n in range(12)], {"delay": 4, "seed": 3}
    keys = {"rule": f"{MINE}:gossip", "messages": messages, "precision": "float64"}
    simulation, post = (
        pdrsim.Simulation(inline(edges, [[0, 12, 1]], **keys)),
        Post([], [], **messages),
    )
    arrivals = [0]
    for edge in range(12):
        sent = range(arrivals[-1], arrivals[-1] + 5)
        arrivals.append(min(post.arrival(round, edge, 0) for round in sent))
    assert arrivals[-1] > 15
    for round in range(1, arrivals[-1] + 1):
        simulation.step()
        assert (simulation.flow[:, 0] > 0).tolist() == [first <= round for first in arrivals[1:]]


@pytest.mark.parametrize("rule", [*RULES, f"{MINE}:congestion"])
def test_a_seed_gives_the_same_bits_from_any_keyframe_and_after_a_resume(rule):
    events = [{"round": 9, "fail": [0, 1]}, {"round": 20, "restore": [0, 1]}]
    scenario = grid(rule=rule, messages=ROUGH, events=events, stop=rounds(40), precision="float64")
    whole = record(scenario, "dense.h5", every=1)
    record({**scenario, "stop": rounds(23)}, every=7)
    pdrsim.run({**scenario, "record": {"file": "run.h5", "every": 7}}, resume=True)
    assert_same_frames("dense.h5", "run.h5", trust=True)
    assert pdrsim.run(scenario, set={"messages.seed": 1}).objective != whole.objective
    with pytest.raises(pdrsim.InputError, match="different messages"):
        pdrsim.run(
            {**scenario, "record": {"file": "run.h5"}}, set={"messages.seed": 1}, resume=True
        )


def test_a_sleeping_edge_obeys_a_failure():
    simulation = pdrsim.Simulation(
        inline([["a", "b", 5]], [["a", "b", 1]], messages={"sleep": 0.99})
    )
    simulation.step(2000)
    assert simulation.load[0] > 0
    simulation.apply({"fail": ["a", "b"]})
    simulation.step()
    assert simulation.load[0] == 0


@pytest.mark.parametrize("name", ["planar", "torus", "expander", "small_world", "ring"])
def test_the_default_rule_decides_in_no_more_rounds_than_eso(name):
    for seed in range(4):
        size = {"rows": 5, "columns": 5} if name == "torus" else {"vertices": 24}
        scenario = {
            "network": {"generator": {"name": name, "capacity": [5, 15], "seed": seed, **size}},
            "demands": {"generator": {"name": "random", "count": 60, "seed": seed}},
            "messages": {**ROUGH, "seed": seed},
            "record": False,
        }
        limit = pdrsim.margin(scenario).bounds.lower
        for share, verdict in ((0.9, "feasible"), (1.1, "infeasible")):
            ours, eso = (
                pdrsim.run(scenario, set={"demands.scale": share * limit, **keys})
                for keys in ({}, {"rule": "eso"})
            )
            assert ours.verdict == verdict and ours.rounds <= eso.rounds, (seed, share)


def test_verdicts_are_as_sure_as_ever():
    for seed in range(25):
        edges, demands = random_problem(seed, odd=False)
        links = ("directed", "duplex", "shared")[seed % 3]
        limit = highs_limit(edges, demands, links)
        for share, verdict in ((0.9, "feasible"), (1.1, "infeasible")):
            assert (
                pdrsim.run(inline(edges, demands, links, share * limit, messages=ROUGH)).verdict
                == verdict
            )


@pytest.mark.parametrize("name", ["paper/Cpl50.txt", "tntp/SiouxFalls_net.tntp"])
def test_real_networks_at_delay_10(real, limits, name):
    for share, verdict in ((0.9, "feasible"), (1.1, "infeasible")):
        assert (
            pdrsim.run(real(name, share * limits[name][2], messages={"delay": 10})).verdict
            == verdict
        )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"messages": {"loss": 1}}, "0 or more, and below 1"),
        ({"messages": {"sleep": -0.1}}, "0 or more, and below 1"),
        ({"messages": {"delay": 1.5}}, "whole number that is 0 or more, and at most 100000"),
        (
            {"side": 60, "count": 9000, "messages": {"delay": 100_000}},
            "of memory.*Lower messages.delay",
        ),
    ],
)
def test_settings_out_of_range_are_refused(keys, message):
    with pytest.raises(pdrsim.InputError, match=message):
        pdrsim.run(grid(**keys))


def test_a_rule_that_cannot_bear_delay_is_warned_of_and_its_divergence_kept():
    scenario = grid(
        scale=0.3,
        rule="accelerated",
        messages={"delay": 20},
        stop=rounds(300),
        record={"file": "run.h5"},
    )
    error = cli("run", write(scenario)).stderr
    assert "known to diverge" in error and "has diverged by round" in error
    cli("verify", "run.h5")


@pytest.mark.parametrize("name", ["rounds.csv", "rounds.json"])
def test_a_repeated_sweep_gives_the_median_and_a_picture(name):
    varied = "--vary", "rule=wave,eso", "--vary", "messages.delay=0,2", "--repeat", 3
    text = cli("sweep", SCENARIOS / "lossy.yaml", *varied, "--out", name).stdout
    rows = read_csv(name) if name.endswith("csv") else json.loads(Path(name).read_text())
    assert [int(row["seed"]) for row in rows] == [0, 1, 2] * 4
    least, middle, most = sorted(int(row["rounds"]) for row in rows[-3:])
    assert f" feasible {middle} {least} {most} 99" in " ".join(text.split())
    cli("plot", name, "--out", "rounds.svg")
    assert "no results" in cli("plot", write({}, "empty.json"), "--out", "no.svg", status=2).stderr
