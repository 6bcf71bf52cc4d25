import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import pdrsim
from tests.helpers import (
    MINE,
    SCENARIOS,
    assert_same_frames,
    cli,
    grid,
    inline,
    random_problem,
    record,
    rounds,
    write,
)
from tests.oracles import Plain
from tests.rules import mine

EVENTS = [{"round": 7, "fail": [0, 1]}, {"round": 12, "scale": 1.5}]


@pytest.mark.parametrize("capacity", ["soft", "hard"])
def test_a_users_eso_is_the_built_in_eso(capacity):
    keys = {"events": EVENTS, "model": {"capacity": capacity}, "precision": "float64"}
    keys["on_event"] = "restart"  # Under local events, only a built-in vertex steps at once.
    ours, theirs = (pdrsim.Simulation(grid(rule=rule, **keys)) for rule in (mine.eso, "eso"))
    for _ in range(30):
        ours.step(), theirs.step()
        np.testing.assert_allclose(ours.flow, theirs.flow, atol=1e-12)
        np.testing.assert_allclose(ours.congestion, theirs.congestion, atol=1e-11)


def plain_rounds(plain, share, count):
    """The users' own two functions, applied to whole arrays."""
    flow, at_edge, at_vertex = plain.zero, 0, 0
    for round in range(count):
        imbalance = plain.imbalance(flow)
        seen = {"imbalance": imbalance, "height": imbalance / plain.degree, "degree": plain.degree}
        told, at_vertex = mine.smooth(
            SimpleNamespace(**seen, memory=at_vertex, round=round), keep=0.4
        )
        edge = SimpleNamespace(
            flow=flow,
            tail=told[plain.tails],
            head=told[plain.heads],
            load=flow.sum(axis=1)[:, None],
            capacity=plain.capacity[:, None],
            congestion=plain.overload(flow)[:, None],
            cost=1,
            memory=at_edge,
            round=round + 1,
        )
        wanted, at_edge = mine.glide(edge, keep=0.4, period=4)
        level = 0 if share == "none" else plain.level(wanted, 2 * (share == "congestion"))
        flow = np.maximum(wanted - level, 0)
    return flow


def assert_like_numpy(share, backend, seeds, count):
    for seed in range(seeds):
        edges, demands = random_problem(seed, odd=False)
        rule = {"name": f"{MINE}:{share}", "keep": 0.4, "period": 4}
        keys = {"rule": rule, "precision": "float64", "backend": backend}
        simulation = pdrsim.Simulation(inline(edges, demands, scale=3, **keys))
        simulation.step(count)
        plain = Plain(edges, [[a, b, 3 * amount] for a, b, amount in demands])
        np.testing.assert_allclose(simulation.flow, plain_rounds(plain, share, count), atol=1e-10)


@pytest.mark.parametrize("share", ["congestion", "capacity", "none"])
def test_both_memories_and_each_share_agree_with_numpy(share):
    assert_like_numpy(share, "cpu", 15, 25)
    for scale, verdict in ((0.3, "feasible"), (2, "infeasible")):
        scenario = grid(scale=scale, rule=getattr(mine, share), precision="float64")
        assert pdrsim.run(scenario).verdict == verdict


def test_a_users_rule_is_recorded_resumed_and_replayed_under_trust():
    Path("rule.py").write_text(MINE.read_text())
    scenario = grid(links="shared", rule="rule.py:congestion", events=EVENTS, precision="float64")
    record({**scenario, "stop": rounds(30)}, "dense.h5", every=1)
    record({**scenario, "stop": rounds(17)}, every=5)
    again = {**scenario, "stop": rounds(30), "record": {"file": "run.h5", "every": 9}}
    with pytest.raises(pdrsim.InputError, match="different rule"):
        pdrsim.run(again, set={"rule.rate": 0.1}, resume=True)
    pdrsim.run(again, resume=True)
    Path("rule.py").unlink()
    assert_same_frames("dense.h5", "run.h5", trust=True)
    assert "--trust" in cli("inspect", "run.h5", "--round", 3, "--vertex", 0, status=2).stderr
    cli("verify", "run.h5")


def test_set_and_vary_reach_the_parameters():
    arguments = "sweep", SCENARIOS / "heavy_ball.yaml", "--vary", "rule.momentum=0,0.8", "--json"
    slow, fast = (row["rounds"] for row in json.loads(cli(*arguments).stdout))
    assert fast < slow == pdrsim.run(SCENARIOS / "default.yaml", set={"rule": "eso"}).rounds


@pytest.mark.parametrize(
    ("body", "keys", "message"),
    [
        (
            "return edge.flwo",
            {},
            r'bad.py, line 4.*no field "flwo". Did you mean "flow".*tail, head',
        ),
        ("return open(edge.flow)", {}, r"raised TypeError \(bad.py, line 4"),
        ("edge.memory = 1\n    return 0", {}, r"bad.py, line 3.*cannot be set"),
        ("return 1, 2, 3", {}, r"bad.py, line 3.*one number, or that and its new memory"),
        ("return 'a'", {}, r"bad.py, line 3.*returns"),
        ("if edge.flow > 0:\n        return 1.0", {}, "returns nothing on some path"),
        ("return 0", {"rat": 1}, 'no parameter "rat". Did you mean "rate"'),
        ("return 0", {"name": "bad.py:f"}, "is not a pdrsim.Rule"),
        ("return 0", {"name": "bad.py:rul"}, 'no Rule "rul". Did you mean "rule"'),
        (
            "return 0\npdrsim.Rule(edge=f, share='fair')",
            {},
            "bad.py, line 5.*congestion, capacity, none",
        ),
    ],
)
def test_a_faulty_rule_is_refused_by_its_place(body, keys, message):
    Path("bad.py").write_text(
        f"import pdrsim\n\ndef f(edge, rate=1):\n    {body}\nrule = pdrsim.Rule(edge=f)\n"
    )
    with pytest.raises(pdrsim.InputError, match=message):
        pdrsim.run(grid(rule={"name": "bad.py:rule", **keys}))


def test_a_rule_that_diverges_names_the_round_and_the_agent():
    rule = {"name": f"{MINE}:none", "keep": 1e30}
    scenario = grid(rule=rule, precision="float64", record={"file": "run.h5"}, stop=rounds(99))
    error = cli("run", write(scenario), status=1).stderr
    with pdrsim.open("run.h5") as trajectory:
        assert f"Round {len(trajectory)} produced a value that is not finite at the " in error
    assert "diverged" in error and "run.h5 holds" in error
    cli("verify", "run.h5")
