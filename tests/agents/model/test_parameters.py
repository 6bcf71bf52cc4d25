"""Parameters that differ by vertex or edge."""

from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq, minimize

import pdrsim
from tests.helpers import assert_same_frames, cli, inline, random_problem, record, rounds, write
from tests.oracles import Plain


def own_height(imbalance, degree, gain=1.0):
    return gain * imbalance / degree


def own_congestion(overload, capacity, gain=1.0):
    return gain * overload


def case(seed, own, **keys):
    edges, demands = random_problem(seed, odd=False)
    demands = [[a, b, 4 * amount] for a, b, amount in demands]
    plain, random = Plain(edges, demands), np.random.default_rng(seed)
    gains = random.uniform(0.3, 3, len(plain.degree)), random.uniform(0.3, 3, len(edges))
    model = {
        "height": {"name": own_height if own else "linear", "gain": gains[0]},
        "congestion": {"name": own_congestion if own else "linear", "gain": list(gains[1])},
    }
    return inline(edges, demands, model=model, precision="float64", **keys), plain, *gains


@pytest.mark.parametrize("own", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_eso_agrees_with_plain_numpy(seed, own):
    scenario, plain, at_vertices, at_edges = case(seed, own, rule="eso")
    simulation, flow = pdrsim.Simulation(scenario), plain.zero.copy()
    for _ in range(10):
        height = at_vertices[:, None] * plain.imbalance(flow) / plain.degree
        for edge, (tail, head) in enumerate(zip(plain.tails, plain.heads, strict=True)):
            stiffness, drop = at_vertices[tail] + at_vertices[head], height[tail] - height[head]

            def wanted(price, start=flow[edge] + drop / stiffness, stiffness=stiffness):
                return np.maximum(start - price / stiffness, 0)

            def gap(price, edge=edge, wanted=wanted):
                return at_edges[edge] * max(wanted(price).sum() - plain.capacity[edge], 0) - price

            flow[edge] = wanted(brentq(gap, 0, 1e4, xtol=1e-13))
        simulation.step()
        np.testing.assert_allclose(simulation.flow, flow, atol=1e-8)
    height = at_vertices[:, None] * plain.imbalance(flow) / plain.degree
    np.testing.assert_allclose(simulation.height, height, atol=1e-8)


@pytest.mark.parametrize("own", [False, True])
@pytest.mark.parametrize("rule", ["wave", "accelerated", "agd"])
def test_each_rule_finds_the_least_z(rule, own):
    scenario, plain, at_vertices, at_edges = case(2, own, rule=rule, stop=rounds(3000))

    def objective(flat):
        imbalance, overload = (
            plain.imbalance(flow := flat.reshape(plain.zero.shape)),
            plain.overload(flow),
        )
        height, price = at_vertices[:, None] * imbalance / plain.degree, at_edges * overload
        slope = plain.incidence.T @ height + price[:, None]
        return ((imbalance * height).sum() + overload @ price) / 2, slope.ravel()

    bounds = [(0, None)] * plain.zero.size
    least = minimize(objective, plain.zero.ravel(), jac=True, bounds=bounds, tol=1e-14).fun
    assert least > 1 and pdrsim.run(scenario).objective == pytest.approx(least, rel=1e-5)


def files():
    Path("links.csv").write_text("source,target,capacity,length\na,b,2,3\nb,c,1,\na,c,1,5\n")
    Path("nodes.csv").write_text("name,x,y,people\nb,0,0,4\nc,1,1,2\n")
    network = {"file": "links.csv", "links": "duplex", "positions": "nodes.csv"}
    return {"network": network, "demands": {"list": [["a", "c", 9]]}, "stop": rounds(20)}


def test_names_columns_and_sequences_say_the_same_and_are_stored():
    ways = [
        ({"column": "people"}, {"column": "length", "default": 2}),
        ({"vertices": {"b": 4, "c": 2}}, {"default": 2, "edges": [["b", "a", 3], ["a", "c", 5]]}),
        ([1, 4, 2], [3, 3, 2, 2, 5, 5]),
    ]
    for number, (height, congestion) in enumerate(ways):
        model = {
            "height": {"name": "asinh", "gain": height},
            "congestion": {"name": "linear", "gain": congestion},
        }
        record({**files(), "model": model}, f"{number}.h5", every=1 + 7 * number)
        assert_same_frames("0.h5", f"{number}.h5")
    assert "asinh(gain=1 to 4 by agent) height" in cli("info", "0.h5").stdout
    with pdrsim.open("2.h5") as run:
        overload = np.maximum(run[-1].load - run[-1].capacity, 0)
        np.testing.assert_allclose(run[-1].congestion, ways[2][1] * overload, rtol=0.02)


def test_a_delays_parameter_may_differ_by_edge():
    delay = {"name": "bpr", "beta": 1, "alpha": {"default": 1, "edges": [["a", "b", 3]]}}
    scenario = inline([["a", "b", 1, 2], ["a", "c", 1, 1], ["c", "b", 1, 1]], [["a", "b", 4]])
    keys = {"goal": "equilibrium", "model.delay": delay, "stop.gap": 1e-5}
    for start in ("zero", "routed"):  # 2(1 + 3x) = 2(1 + 4 − x).
        loads = pdrsim.run(scenario, set={**keys, "start": start}).edge_table()["load"]
        assert loads == pytest.approx([1, 3, 3], abs=1e-3)


@pytest.mark.parametrize(
    ("role", "gain", "message"),
    [
        ("height", {"vertices": {"bb": 2}}, 'Did you mean "b"'),
        ("height", {"edges": []}, 'no key "edges"'),
        ("height", [1, 2], "one for each of the 3 vertices"),
        ("height", {"vertices": {"b": -1}}, "above 0"),
        ("congestion", {"column": "lenght"}, 'Did you mean "length"'),
        ("congestion", {"edges": [["a", "a", 2]]}, "no link from a to a"),
    ],
)
def test_a_faulty_one_is_refused_by_its_cause(role, gain, message):
    scenario = write({**files(), "model": {role: {"name": "linear", "gain": gain}}})
    assert message in cli("check", scenario, status=2).stderr
