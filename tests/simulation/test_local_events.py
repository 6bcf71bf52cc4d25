"""Events that touch only a few agents, churn, and failures of vertices."""

import warnings

import numpy as np
import pytest
from scipy.sparse.csgraph import shortest_path

import pdrsim
from tests.helpers import (
    CHURN,
    MINE,
    ROUGH,
    RULES,
    UNEVEN,
    assert_same_frames,
    cli,
    grid,
    inline,
    random_problem,
    record,
    rounds,
    write,
)
from tests.oracles import highs_limit

WITH_MEMORY = f"{MINE}:witness"


def long_network(random):
    """A ring of 24 with short chords, so that it takes many hops to cross."""
    ends = [(v, (v + 1) % 24) for v in range(24)]
    ends += [(v, (v + 2) % 24) for v in random.choice(24, 6, replace=False).tolist()]
    pairs = {tuple(random.choice(24, 2, replace=False).tolist()) for _ in range(7)}
    edges = [[a, b, random.uniform(1, 4)] for a, b in ends]
    return edges, [[0, 1, 1.0], *([a, b, random.uniform(1, 3)] for a, b in pairs - {(0, 1)})]


@pytest.mark.parametrize(
    "keys", [{}, {"rule": WITH_MEMORY, "precision": "float64"}], ids=["wave", "class"]
)
@pytest.mark.parametrize("messages", [{}, ROUGH], ids=["perfect", "rough"])
def test_news_of_an_event_travels_one_hop_in_each_round(keys, messages):
    for seed in range(8):
        random = np.random.default_rng(seed)
        edges, demands = long_network(random)
        a, b, _ = edges[random.integers(len(edges))]
        event, touched = [
            ({"fail": [a, b]}, [a, b]),
            ({"capacity": [a, b, 0.3]}, [a, b]),
            ({"demand": [0, 1, 50]}, [0, 1]),
            ({"fail": a}, [v for edge in edges if a in edge[:2] for v in edge[:2]]),
        ][seed % 4]
        scenario = inline(edges, demands, "duplex", seed=seed, messages=messages, **keys)
        calm, changed = pdrsim.Simulation(scenario), pdrsim.Simulation(scenario)
        calm.step(40), changed.step(40), changed.apply(event)
        ends = np.array(calm.edge_ends, int)
        adjacent = np.zeros((24, 24))
        adjacent[tuple(ends.T)] = 1
        hops = shortest_path(adjacent, indices=touched).min(axis=0)[ends].min(axis=1)
        for count in range(1, 7):
            calm.step(), changed.step()
            np.testing.assert_array_equal(changed.flow[hops >= count], calm.flow[hops >= count])
        assert (hops >= 5).any() and (changed.flow != calm.flow).any()


@pytest.mark.parametrize("rule", [*RULES, WITH_MEMORY])
def test_an_event_that_changes_nothing_changes_no_bit(rule):
    edges, demands = random_problem(1, odd=False)
    idle = [
        {"scale": 1},
        {"capacity": [*edges[0]], "edge": 0},
        {"restore": edges[0][:2], "edge": 0},
        {"fail": "v1", "restore": "v1"},
    ]
    events = [{"round": round, **idle[round % 4]} for round in range(30)]
    keys = {"rule": rule, "on_event": "local", "stop": rounds(30), "precision": "float64"}
    record(inline(edges, demands, **keys), "calm.h5")
    record(inline(edges, demands, **keys, events=events))
    assert_same_frames("calm.h5", "run.h5", trust=True)


def test_a_vertexs_age_is_the_rounds_since_the_event_that_it_has_heard_of():
    path = [[v, v + 1, 5] for v in range(6)]
    simulation = pdrsim.Simulation(inline(path, [[0, 6, 1]], "duplex"))
    simulation.step(20)
    simulation.apply({"capacity": [0, 1, 4]})
    simulation.step(3)
    assert simulation.vertex_state["age"].tolist() == [3, 3, 3, 3, 3, 23, 23]


def random_events(random, edges, demands):
    """Some of every kind, and the links and demands that they leave."""
    edges, demands = [list(edge) for edge in edges], [list(demand) for demand in demands]
    first, second, third = random.choice(len(edges), 3, replace=False).tolist()
    pair, vertex = demands[0][:2], edges[third][0]
    for edge in edges:
        edge.append(False)
    edges[first][3], edges[second][2] = True, float(random.uniform(1, 10))
    demands = [[*pair, 2.5], *(demand for demand in demands if demand[:2] != pair)]
    events = [
        {"round": 5, "fail": vertex},
        {"round": 9, "fail": edges[first][:2], "edge": 2 * first},
        {"round": 9, "capacity": edges[second][:3], "edge": 2 * second},
        {"round": 14, "demand": demands[0]},
        {"round": 20, "restore": vertex},
    ]
    return events, [[a, b, 0 if failed else capacity] for a, b, capacity, failed in edges], demands


@pytest.mark.parametrize("messages", [{}, ROUGH], ids=["perfect", "rough"])
def test_verdicts_after_events_of_every_kind_agree_with_highs(messages):
    for seed in range(20):
        random, links = np.random.default_rng(seed), ("duplex", "shared")[seed % 2]
        edges, demands = random_problem(seed, odd=False)
        events, *after = random_events(random, edges, demands)
        churn = {"fail": 0.02, "restore": 0.3, "until": 40}
        scenario = inline(edges, demands, links, seed=seed, messages=messages, churn=churn)
        simulation = pdrsim.Simulation(scenario | {"stop": rounds(41)})
        simulation.step(41)
        for edge in np.flatnonzero(simulation.capacity[::2] == 0):
            after[0][edge][2] = 0
        limit = highs_limit(*after, links)
        for factor, verdict in ((0.99, "feasible"), (1.01, "infeasible")):
            last = {"round": 30, "scale": factor * limit if limit > 1e-9 else 1}
            result = pdrsim.run(scenario | {"events": [*events, last]})
            assert result.verdict == (verdict if limit > 1e-9 else "infeasible"), seed


def test_distortion_never_makes_a_proof_wrong():
    verdicts = set()
    for seed in range(12):
        edges, demands = random_problem(seed, odd=False)
        share, factor = (0.8, 1.2)[seed % 2], (0.9, 0, -1)[seed % 3]
        scale = share * highs_limit(edges, demands, "duplex")
        messages = {"distortion": {"vertices": {"v1": factor}}}
        scenario = inline(
            edges, demands, "duplex", scale, messages=messages, stop={"max_rounds": 25}
        )
        with warnings.catch_warnings(action="ignore"):  # A liar may make the rule diverge.
            result = record(scenario)
        assert result.bounds.lower <= 1.000001 / share <= 1.00001 * (result.bounds.upper or np.inf)
        cli("verify", "run.h5")
        verdicts.add(result.verdict)
    assert {"feasible", "infeasible"} <= verdicts


def test_an_edge_hears_what_a_vertex_tells_times_its_distortion():
    edges, demands = random_problem(2, odd=False)
    factors = {"v0": -0.5, "v2": 2}
    scenario = inline(edges, demands, rule="eso", messages={"distortion": {"vertices": factors}})
    scenario["network"]["edges"] = [[a, b, 1e9] for a, b, _ in edges]
    simulation = pdrsim.Simulation(scenario)
    simulation.step(2)
    names = simulation.vertex_names
    told = simulation.height * np.array([[factors.get(name, 1)] for name in names])
    tails, heads = np.vectorize(names.index)(simulation.edge_ends).T
    wanted = np.maximum(simulation.flow + (told[tails] - told[heads]) / 2, 0)
    np.testing.assert_allclose(simulation.vertex_state["height"], simulation.height, atol=1e-6)
    simulation.step()
    np.testing.assert_allclose(simulation.flow, wanted, atol=1e-5)


@pytest.mark.parametrize("rule", ["wave", "eso", "agd"])
def test_an_edge_that_always_sleeps_never_acts_though_its_opposite_does(rule):
    edges = [["a", "b", 9], ["b", "a", 9], ["a", "c", 9], ["c", "b", 9]]
    messages = {"sleep": {"edges": [["a", "b", 1]]}}
    simulation = pdrsim.Simulation(
        inline(edges, [["a", "b", 2], ["b", "a", 3]], rule=rule, messages=messages)
    )
    simulation.step(400)
    assert simulation.load[0] == 0
    np.testing.assert_allclose(simulation.imbalance, 0, atol=1e-3)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"messages": UNEVEN},
        {"rule": "accelerated", "on_event": "local"},
        {"rule": "gdm", "on_event": "local", "links": "shared"},
        {"rule": WITH_MEMORY, "messages": UNEVEN, "precision": "float64"},
    ],
    ids=["wave", "uneven", "accelerated", "gdm", "class"],
)
def test_replay_resuming_and_a_fork_give_the_runs_own_bits(keys):
    events = [{"round": 5, "fail": 10}, {"round": 9, "scale": 3}, {"round": 14, "restore": 10}]
    scenario = grid(7, 30, **keys, events=events, churn=CHURN, seed=2, stop=rounds(24))
    whole = record(scenario, "whole.h5", every=1)
    record(scenario, "sparse.h5", every=5)
    assert_same_frames("whole.h5", "sparse.h5", trust=True)
    with pytest.warns(pdrsim.PdrsimWarning, match="before its last event"):
        record(scenario | {"stop": rounds(10)})
    resumed = pdrsim.run(scenario | {"record": {"file": "run.h5"}}, resume=True)
    assert resumed.mean_imbalance == pytest.approx(whole.mean_imbalance)
    assert_same_frames("whole.h5", "run.h5", trust=True)
    with pdrsim.open("sparse.h5", trust=True) as run:
        for round in (5, 6, 10):
            (fork := run.fork(round)).step(24 - round)
            np.testing.assert_array_equal(fork.flow, run[24].flow)


def test_an_edge_works_only_when_no_cause_of_failure_is_left():
    simulation = pdrsim.Simulation(inline([["a", "b", 1], ["b", "c", 1]], [["a", "c", 1]]))

    def capacities(**event):
        simulation.apply(event), simulation.step()
        return simulation.capacity.tolist()

    assert capacities(fail="a") == [0, 1] and capacities(fail="b") == [0, 0]
    assert capacities(fail=["b", "c"]) == [0, 0] and capacities(restore="b") == [0, 0]
    assert capacities(restore="a") == [1, 0] and capacities(restore=["b", "c"]) == [1, 1]


def test_churn_has_the_chances_that_it_is_given():
    churn = {"fail": 0.02, "restore": 0.1, "until": 1500}
    result = record(grid(4, 3, churn=churn, stop=rounds(1600)))
    with pdrsim.open("run.h5") as run:
        down = run.history("capacity") == 0
        later = run.worst_imbalance[751:1501].mean()
    before, after = down[:1500], down[1:1501]
    assert after[~before].mean() == pytest.approx(0.02, rel=0.15)
    assert 1 - after[before].mean() == pytest.approx(0.1, rel=0.15)
    assert (down[:, ::2] == down[:, 1::2]).all() and (down[1500:] == down[1500]).all()
    largest = max(result.demand_table()["asked"])
    assert result.mean_imbalance == pytest.approx(later / largest)


def test_a_forks_seed_draws_new_churn_from_where_the_run_stood():
    record(grid(churn={"fail": 0.05, "restore": 0.05, "until": 40}, stop=rounds(40)))
    with pdrsim.open("run.h5") as run:
        same, other = (run.fork(20, set={"seed": seed}) for seed in (0, 1))
        assert (other.capacity == run[20].capacity).all()
        same.step(20), other.step(20)
        assert (same.flow == run[40].flow).all() and (other.capacity != run[40].capacity).any()


def test_late_messages_cause_no_surge_after_an_event():
    path, demands = [["a", "b", 10], ["b", "c", 10]], [["a", "c", 20]]
    for way in ("local", "restart"):
        keys = {
            "messages": {"delay": 1},
            "events": [{"round": 1000, "scale": 0.4}],
            "on_event": way,
        }
        record(inline(path, demands, "duplex", **keys, stop=rounds(1020)))
        with pdrsim.open("run.h5") as run:
            assert run.history("load")[1000:].max() <= 1.1 * run[1000].load.max()


def test_a_failed_edge_leaves_nothing_in_the_residual():
    ring = [[a, b, 10] for a, b in ("ab", "bc", "cd", "da")]
    scenario = inline(ring, [["a", "b", 4]], "duplex", events=[{"round": 2, "fail": ["a", "b"]}])
    record(scenario | {"stop": rounds(60)})
    (simulation := pdrsim.Simulation(scenario)).step(60)
    with pdrsim.open("run.h5") as run:
        assert run.residual[60] == simulation.residual < 1e-3 < run.residual[2]
    assert pdrsim.run(scenario | {"stop": {"when": "stable"}}).rounds < 100


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"churn": {"fail": 1.5}}, "churn.fail"),
        ({"churn": {"restore": 0.5}}, "churn.fail: it is missing"),
        ({"churn": {"fail": 0.5, "restore": 0.5, "until": 10**9}}, "Lower churn.until"),
        ({"events": [{"round": 1, "fail": "Nowhere"}]}, "events[0].fail"),
        ({"messages": {"sleep": {"edges": [[0, 1, 1.5]]}}}, "messages.sleep.edges[0][2]"),
        ({"messages": {"loss": {"default": -0.1}}}, "messages.loss.default"),
        ({"messages": {"delay": {"edges": [[0, 1, 0.5]]}}}, "a whole number"),
        ({"messages": {"delay": {"edges": [[0, 24, 1]]}}}, "no link from 0 to 24"),
        ({"messages": {"distortion": {"vertices": {"99": 2}}}}, "messages.distortion.vertices"),
        ({"on_event": "local", "goal": "most"}, "Give restart"),
    ],
    ids=str,
)
def test_bad_settings_are_refused_by_their_place(keys, words):
    assert words in " ".join(cli("run", write(grid(**keys)), status=2).stderr.split())
