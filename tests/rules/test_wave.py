import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pdrsim
from tests.agents.model.test_functions import (
    CUBIC,
    MIXED,
    ROOT,
    SQUARE,
    mixed_congestion,
    mixed_height,
    polynomial,
)
from tests.helpers import cli, grid, inline, random_problem, record, rounds
from tests.oracles import Plain, PlainLinks, highs_limit

seeds = st.integers(0, 10**6)


def with_opposites(seed):
    """Some edges get an opposite of another capacity."""
    edges, demands = random_problem(seed, odd=False)
    return edges + [[b, a, capacity / 2] for a, b, capacity in edges[seed % 3 :: 2]], demands


@given(seeds, st.sampled_from(["soft", "hard"]), st.booleans())
def test_wave_matches_plain_numpy(seed, capacity, damped):
    edges, demands = with_opposites(seed)
    keys = {"precision": "float64", "model": {"capacity": capacity}}
    keys["rule"] = {"name": "wave", "one_way_damping": 1} if damped else "wave"
    simulation = pdrsim.Simulation(inline(edges, demands, scale=3, **keys))
    plain = PlainLinks(edges, [[a, b, 3 * amount] for a, b, amount in demands])
    for flow, congestion in plain.wave(40, hard=capacity == "hard", damped=damped):
        simulation.step()
        np.testing.assert_allclose(simulation.flow, flow, atol=1e-9)
        np.testing.assert_allclose(simulation.congestion, congestion, atol=1e-9)
        np.testing.assert_allclose(
            simulation.height, plain.imbalance(flow) / plain.degree, atol=1e-9
        )
        assert simulation.objective == pytest.approx(plain.objective(flow), abs=1e-8)


def test_under_other_functions_it_rests_where_drops_balance_congestions():
    edges, demands = with_opposites(3)
    demands = [[a, b, 1.5 * amount] for a, b, amount in demands]
    simulation, plain = (
        pdrsim.Simulation(inline(edges, demands, **{**MIXED, "rule": "wave"})),
        Plain(edges, demands),
    )
    simulation.step(4000)
    height = np.vectorize(mixed_height)(plain.imbalance(simulation.flow), plain.degree)
    congestion = np.vectorize(mixed_congestion)(plain.overload(simulation.flow), plain.capacity)
    drive = height[plain.tails] - height[plain.heads] - congestion[:, None]
    assert (
        congestion.max() > 0.1
        and drive.max() < 1e-4
        and abs(drive[simulation.flow > 0]).max() < 1e-4
    )


@pytest.mark.parametrize("precision", ["float32", "float64"])
@pytest.mark.parametrize("links", ["directed", "duplex", "shared"])
def test_it_decides_all_that_is_a_hundredth_from_the_limit(links, precision):
    for seed in range(30):
        edges, demands = with_opposites(seed) if seed % 2 else random_problem(seed)
        if (limit := highs_limit(edges, demands, links)) < np.inf:
            keys = {
                "precision": precision,
                "model": {"capacity": "hard" if seed % 3 == 0 else "soft"},
            }
            for share, verdict in ((0.99, "feasible"), (1.01, "infeasible")):
                merge = "none" if seed % 5 == 0 else "origin"
                summary = pdrsim.run(inline(edges, demands, links, share * limit, merge, **keys))
                assert (summary.verdict, summary.rule) == (verdict, "wave"), seed
                assert (
                    summary.bounds.lower <= 1 / share + 1e-7 <= (summary.bounds.upper or 9) + 2e-7
                )


@pytest.mark.parametrize("links", ["directed", "duplex", "shared"])
def test_it_reaches_the_least_z(links):
    for seed in range(20):
        edges, demands = with_opposites(seed)
        scale = (1.01, 1.5)[seed % 2] * highs_limit(edges, demands, links)
        keys = {"precision": "float64", "stop": rounds(4000)}
        ours, least = (
            pdrsim.run(inline(edges, demands, links, scale, rule=rule, **keys)).objective
            for rule in ("wave", "accelerated")
        )
        assert ours == pytest.approx(least, rel=2e-5), seed


def test_zones_events_and_warm_starts(real, limits):
    limit = limits["tntp/Anaheim_net.tntp"][2]
    events = [{"round": 30, "scale": 0.99 * limit}]
    cold = record(real("tntp/Anaheim_net.tntp", events=events))
    assert (
        cold.verdict == "feasible"
        and pdrsim.run(real("tntp/Anaheim_net.tntp", 1.01 * limit)).verdict == "infeasible"
    )
    assert pdrsim.run(real("tntp/Anaheim_net.tntp", 0.99 * limit, start="run.h5")).rounds == 0
    with pdrsim.open("run.h5") as trajectory:
        assert not np.signbit(trajectory[20].flow).any()


def test_the_default_rule_and_what_a_resumed_run_keeps():
    with pytest.raises(pdrsim.InputError, match="damping"):
        pdrsim.run(grid(rule={"damping": 4}))
    assert pdrsim.run(grid(rule={"step": 1})).rule == "wave"
    for height in ("asinh", {"name": "power", "exponent": 3}, mixed_height):
        assert pdrsim.run(grid(model={"height": height}, stop=rounds(1))).rule == "wave"
    record(grid(rule="gdm", stop=rounds(3)))
    assert pdrsim.run(grid(stop=rounds(6), record={"file": "run.h5"}), resume=True).rule == "gdm"


def test_a_run_that_rounding_has_stalled_says_so(real):
    scale = 1.001 * pdrsim.margin(real("Cgd7"), gap=1e-4).bounds.upper
    scenario = real("Cgd7", scale, stop={"max_rounds": 9000})
    with pytest.warns(pdrsim.PdrsimWarning, match="stalled.*precision: float64"):
        assert pdrsim.run(scenario, set={"rule": "accelerated"}).verdict == "undecided"
    assert pdrsim.run(scenario).verdict == "infeasible"


@pytest.mark.parametrize("congestion", ["linear", SQUARE])
@pytest.mark.parametrize(
    "height", [CUBIC, ROOT, "asinh", polynomial], ids=["cubic", "root", "asinh", "own"]
)
def test_under_any_function_it_reaches_the_least_z_that_eso_does(height, congestion):
    edges, demands = with_opposites(5)
    model, scale = (
        {"height": height, "congestion": congestion},
        2 * highs_limit(edges, demands, "directed"),
    )
    scenario = inline(edges, demands, scale=scale, model=model, stop=rounds(3000))
    least = pdrsim.run(scenario, set={"rule": "eso", "precision": "float64"}).objective
    assert pdrsim.run(scenario).objective == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize("height", ["linear", "asinh"])
def test_a_run_to_a_verdict_damps_one_way_streets(height):
    """The streets of this grid alternate in direction, as in Manhattan."""
    side, edges = 16, []
    for street in range(side):
        for block in range(side - 1):
            near, far = (block, block + 1) if street % 2 else (block + 1, block)
            edges += [[f"{street} {near}", f"{street} {far}", 9]]
            edges += [[f"{far} {street}", f"{near} {street}", 9]]
    demands = [["1 1", "14 13", 1], ["13 2", "2 12", 1], ["8 14", "7 1", 1]]
    scenario = inline(edges, demands, model={"height": height})
    damped, undamped = (pdrsim.run(scenario, set=s) for s in ({}, {"rule.one_way_damping": 0}))
    assert damped.verdict == undamped.verdict == "feasible" and damped.rounds < undamped.rounds


def with_zones(edges, demands):
    """Each demand leaves its source, and reaches its target, by a connector of its own."""
    for number, (source, target, _) in enumerate(demands):
        edges = [*edges, [f"from {number}", source, 2], [target, f"to {number}", 2]]
    return edges, [[f"from {n}", f"to {n}", amount] for n, (*_, amount) in enumerate(demands)]


@given(seeds, st.sampled_from(["soft", "hard"]))
def test_connectors_take_their_share_of_the_step(seed, capacity):
    edges, demands = with_zones(*with_opposites(seed))
    rule = {"name": "wave", "one_way_damping": 1, "connector_share": 0.25}
    keys = {"rule": rule, "precision": "float64", "model": {"capacity": capacity}}
    simulation, plain = (
        pdrsim.Simulation(inline(edges, demands, **keys)),
        PlainLinks(edges, demands),
    )
    rounds = plain.wave(40, hard=capacity == "hard", damped=True, connector_share=0.25)
    for flow, congestion in rounds:
        simulation.step()
        np.testing.assert_allclose(simulation.flow, flow, atol=1e-9)
        np.testing.assert_allclose(simulation.congestion, congestion, atol=1e-9)


@pytest.mark.parametrize("height", ["linear", "asinh"])
def test_a_run_to_a_verdict_is_not_slowed_by_a_zone_at_every_junction(height):
    road = [[a, b, 99] for n in range(40) for a, b in ((n, n + 1), (n + 1, n))]
    edges, demands = with_zones(road, [[n, 40 - n, 1] for n in range(41) if n != 20])
    scenario = inline(edges, demands, model={"height": height})
    light, full = (pdrsim.run(scenario, set=s) for s in ({}, {"rule.connector_share": 1}))
    assert light.verdict == full.verdict == "feasible" and light.rounds < 0.9 * full.rounds


def test_the_push_that_inspect_shows_is_what_moves_a_connector():
    record(inline(*with_zones([["a", "b", 9], ["b", "a", 9]], [["a", "b", 1]])))
    shown = cli("inspect", "run.h5", "--round", 2, "--edge", "from 0", "a", "--json")
    edge = json.loads(shown.stdout)
    assert edge["push"][0] != 0
    assert edge["flow"][0] == pytest.approx(edge["flow_before"][0] + edge["push"][0], rel=1e-5)
