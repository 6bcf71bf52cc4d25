import json
from pathlib import Path

import h5py
import numpy as np
import pytest

import pdrsim
from tests.helpers import (
    SCENARIOS,
    assert_same_frames,
    cli,
    inline,
    random_problem,
    read_csv,
    record,
    rounds,
    write,
)
from tests.inputs.formats.reading import load, save
from tests.oracles import highs_cost, highs_limit
from tests.proofs.test_trees import roads, with_zones

STARTS = pytest.mark.parametrize("start", ["zero", "routed"])


def costed(seed):
    edges, demands = random_problem(seed)
    costs = np.random.default_rng(seed).choice([0, 1, 2.5, 7], len(edges))
    return [[*edge, float(cost)] for edge, cost in zip(edges, costs, strict=True)], demands


def assert_encloses(summary, optimum, gap):
    assert summary.stopped == "verdict" and summary.gap <= gap
    assert summary.cost.lower <= optimum * (1 + 1e-9) + 1e-12
    assert optimum <= summary.cost.upper * (1 + 1e-9) + 1e-12


@STARTS
@pytest.mark.parametrize("links", ["directed", "duplex", "shared"])
def test_the_cheapest_flow_agrees_with_highs(links, start):
    for seed in range(24):
        edges, demands = costed(seed)
        limit = min(highs_limit([edge[:3] for edge in edges], demands, links), 100)
        keys = {"goal": "cheapest", "start": start}
        summary = record(inline(edges, demands, links, 0.9 * limit, **keys), every=10**6)
        assert_encloses(summary, highs_cost(edges, demands, links, 0.9 * limit), 1e-3)
        paths = summary.path_table()
        assert np.dot(paths["amount"], paths["cost"]) == pytest.approx(
            summary.cost.upper, rel=1e-4, abs=1e-9
        )
        cli("verify", "run.h5")
        if limit < 100:
            over = pdrsim.run(inline(edges, demands, links, 1.1 * limit, **keys))
            assert (over.verdict, over.cost, over.gap) == ("infeasible", None, None)


@STARTS
def test_the_cheapest_flow_on_many_shared_links_is_found_in_time(start):
    for seed in range(12):
        random = np.random.default_rng(seed)
        ends = [(v, random.integers(v)) for v in range(1, 16)]
        ends += [random.choice(16, 2, replace=False) for _ in range(18)]
        edges = [
            [
                f"v{a}",
                f"v{b}",
                10 ** random.uniform(-1, 2),
                random.choice([0, 10 * random.random()]),
            ]
            for a, b in ends
        ]
        pairs = (random.choice(16, 2, replace=False) for _ in range(4))
        demands = [[f"v{a}", f"v{b}", 10 ** random.uniform(0, 1.5)] for a, b in pairs]
        scale = 0.9 * highs_limit([edge[:3] for edge in edges], demands, "shared")
        keys = {"goal": "cheapest", "start": start, "stop": {"max_rounds": 20_000}}
        summary = pdrsim.run(inline(edges, demands, "shared", scale, **keys))
        assert_encloses(summary, highs_cost(edges, demands, "shared", scale), 1e-3)


def test_a_delay_too_steep_for_float32_still_shares_the_traffic():
    """1 + (x / 1000)^20 = 2 at x = 1000."""
    links = "from,to,capacity,cost,b,power / a,b,1,1,1e-60,20 / a,b,1,2,0,1"
    scenario = {"network": save("links.csv", links), "demands": {"list": [["a", "b", 1500]]}}
    summary = pdrsim.run({**scenario, "goal": "equilibrium", "record": False})
    assert summary.edge_table()["load"] == pytest.approx([1000, 500], rel=1e-2)


@STARTS
def test_a_route_may_not_save_by_crossing_a_zone(start):
    head = "<NUMBER OF NODES> 4 / <NUMBER OF LINKS> 5 / <FIRST THRU NODE> 4 / <END OF METADATA> / "
    links = "1 2 9 0 1 ; / 2 3 9 0 1 ; / 1 4 2 0 2 ; / 4 3 9 0 2 ; / 1 3 9 0 10 ;"
    scenario = {"network": save("n.tntp", head + links), "demands": {"list": [[1, 3, 3]]}}
    assert_encloses(record({**scenario, "goal": "cheapest", "start": start}), 2 * 4 + 10, 1e-3)


@STARTS
def test_a_network_that_is_exactly_full_has_a_cheapest_flow(start):
    edges = [["a", "b", 2, 1], ["a", "b", 3, 5]]
    summary = pdrsim.run(inline(edges, [["a", "b", 5]], goal="cheapest", start=start))
    assert (summary.stopped, summary.cost.upper) == ("verdict", pytest.approx(17, rel=1e-3))


@STARTS
def test_closing_braesss_shortcut_gets_everyone_there_sooner(start):
    for events, minutes in (([], 80.002), ([{"round": 40, "fail": ["North", "South"]}], 65.001)):
        keys = {"start": start, "events": events, "record.file": "run.h5", "stop.gap": 1e-6}
        summary = pdrsim.run(SCENARIOS / "braess.yaml", set=keys, force=True)
        paths = summary.path_table()
        assert np.dot(paths["amount"], paths["cost"]) / 4000 == pytest.approx(minutes, rel=1e-4)
        assert (summary.verdict, summary.overloaded) == ("equilibrium", [])
        assert "overload" not in cli("info", "run.h5").stdout.lower()
        cli("verify", "run.h5")
        cli("plot", "run.h5", "--out", "plot.png", "--force")


def queue(load, capacity, cost, power=2.0):
    return cost + (load / capacity) ** power


@STARTS
@pytest.mark.parametrize("links", ["directed", "shared"])
def test_an_equilibrium_under_a_users_delay_is_the_one_found_on_paper(start, links):
    """1 + x² = 4 + (y / 2)² with x + y = 4 gives x = y = 2, and a delay of 5."""
    back = ["b", "a"] if links == "shared" else ["a", "b"]
    keys = {"goal": "equilibrium", "model": {"delay": queue}, "start": start, "stop": {"gap": 1e-6}}
    summary = record(
        inline([["a", "b", 1, 1], ["a", "b", 2, 4]], [["a", "b", 3], [*back, 1]], links, **keys)
    )
    assert_encloses(summary, 2 + 8 / 3 + 8 + 2 / 3, 1e-6)
    assert summary.edge_table()["delay"] == pytest.approx([5] * summary.edges, rel=1e-3)
    assert "--trust" in cli("verify", "run.h5", status=2).stderr
    cli("verify", "run.h5", "--trust")


def published(real, data, goal):
    for line in (line for line in read_csv(data / "optima.csv") if line["goal"] == goal):
        scenario = real(line["network"], goal=goal)
        scenario["network"] |= {
            key: float(line[key] or 0) for key in ("toll_weight", "distance_weight")
        }
        yield line["network"], scenario, float(line["optimum"])


def test_the_published_least_costs(real, data):
    """They may be 1e-4 too high. The benchmark has Cpl2500, and the agents on more edges."""
    for name, scenario, optimum in published(real, data, "cheapest"):
        if "2500" not in name:
            found = [routed := pdrsim.run(scenario, set={"start": "routed"})]
            if routed.edges < 900:
                found.append(pdrsim.run(scenario))
                assert len(routed.path_table()["amount"]) <= 4 * routed.demands
            for summary in found:
                assert (
                    summary.gap <= 1e-3
                    and summary.cost.lower <= optimum <= summary.cost.upper * 1.0001
                )


@pytest.mark.filterwarnings("ignore:.*NUMBER OF NODES")
def test_the_published_equilibria(real, data):
    for name, scenario, optimum in published(real, data, "equilibrium"):
        assert_encloses(
            pdrsim.run(scenario, set={"start": "routed", "stop.gap": 1e-6}), optimum, 1e-6
        )
        if (flows := data / name.replace("_net", "_flow")).exists():
            assert_encloses(pdrsim.run(scenario), optimum, 1e-4)
            rows = [
                line.replace(":", " ").replace(";", " ").split()
                for line in flows.read_text().splitlines()
            ]
            loads = [float(row[2]) for row in rows if len(row) > 3 and row[0].isdigit()]
            exact = pdrsim.run(scenario, set={"start": "routed", "stop.gap": 1e-11})
            np.testing.assert_allclose(exact.edge_table()["load"], loads, rtol=1e-3, atol=0.5)


@pytest.mark.parametrize("name", ["cheapest", "braess"])
def test_costs_replay_and_resume_exactly(name):
    path, events = SCENARIOS / f"{name}.yaml", [{"round": 15, "scale": 0.8}]
    for file, length, every, resume in (
        ("dense.h5", 60, 1, False),
        ("run.h5", 27, 9, False),
        ("run.h5", 60, 9, True),
    ):
        keys = {"stop": rounds(length), "record": {"file": file, "every": every}, "events": events}
        pdrsim.run(path, set=keys, resume=resume)
    assert_same_frames("dense.h5", "run.h5")
    cli("verify", "run.h5")


@pytest.mark.parametrize("name", ["cheapest", "braess"])
@pytest.mark.parametrize(
    ("part", "factor", "fault"),
    [
        ("problem/costs", 0.9, "limit on the cost"),
        ("proof/prices", 0.5, "lower limit|stored delays"),
        ("proof/routing_amount", 0.9, "does not meet"),
    ],
)
def test_verify_fails_altered_costs_prices_and_routes(name, part, factor, fault):
    pdrsim.run(SCENARIOS / f"{name}.yaml", set={"record.file": "run.h5"})
    with h5py.File("run.h5", "r+") as file:
        file[part][...] *= factor
    text = cli("verify", "run.h5", status=1).stdout
    assert any(words in text for words in fault.split("|"))


@pytest.mark.parametrize(
    ("text", "keys", "note"),
    [
        ("a b 5 6", {}, "fourth value"),
        ("from,to,cap,length,Cost (EUR),upgrade_cost / a,b,5,1,6,9", {}, '"Cost (EUR)" as cost'),
        ("from,to,cap,cost,rtt / a,b,5,1,6", {"columns": {"cost": "rtt"}}, '"rtt" as cost'),
        ("from_node_id,to_node_id,capacity,length,free_speed / a,b,5,300,50", {}, "length / speed"),
        ("a_node,b_node,direction,capacity,cost_ab,cost_ba / b,a,-1,5,9,6", {}, "cost back"),
        (
            "<NUMBER OF LINKS> 1 / <NUMBER OF NODES> 2 / 1 2 5 10 3 0.15 4 0 100 1 ;",
            {"toll_weight": 0.02, "distance_weight": 0.1},
            "0.02 × toll",
        ),
        ("NODES ( / a / b / ) / LINKS ( / f ( a b ) 5 99 6 99 ( ) / )", {}, "routing cost"),
        ("NODES 2 / a 0 0 / b 0 0 / EDGES 1 / e 0 1 6 5 99", {}, "the weight"),
        (
            json.dumps({"links": [{"source": "a", "target": "b", "capacity": 5, "weight": 6}]}),
            {},
            '"weight" as cost',
        ),
    ],
)
def test_each_format_gives_its_costs(text, keys, note):
    scenario = {
        "network": {"file": save("links.txt", text), "links": "directed", **keys},
        "demands": {"generator": {"name": "random", "count": 2}},
    }
    assert note in cli("check", write({**scenario, "goal": "cheapest"})).stdout
    assert load("links.txt", **keys).experiment.problem.network.cost_terms[0, 0] == pytest.approx(6)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("from,to,cap,cost / a,b,5,-1", {}, 'line 2: the cost "-1" is negative'),
        ("from,to,cap,cost / a,b,5,NaN", {}, 'line 2: the cost "NaN" is not a number'),
        ("a,b,5,dear", {}, 'line 1: the cost "dear" is not a number'),
        ("from,to,cap,latency,weight / a,b,5,1,2", {}, "could be the cost"),
        ("a,b,5", {"rule": "eso"}, "eso cannot pursue the goal cheapest. Use wave"),
        (
            "a,b,5",
            {"goal": "equilibrium", "model.delay": lambda load, capacity, cost: 9 - load * load},
            "is negative on a → b",
        ),
    ],
)
def test_what_only_a_goal_needs_is_refused_only_under_it(text, keys, message):
    scenario = {
        "network": save("links.csv", text),
        "demands": {"list": [["a", "b", 4]]},
        "record": False,
    }
    assert pdrsim.run(scenario).cost is None
    with pytest.raises(pdrsim.InputError, match=message):
        pdrsim.run(scenario, set={"goal": "cheapest", **keys})


def test_links_with_no_cost_count_one():
    scenario = inline(
        [["a", "b", 5], ["b", "c", 5, 3]], [["a", "c", 2]], goal="cheapest", start="routed"
    )
    result = cli("run", write(scenario))
    assert "1 link with no cost counts 1" in result.stderr and " 8" in result.stdout.split("\n")[0]
    assert not Path("outputs").exists()


@pytest.mark.parametrize("links", ["directed", "duplex", "shared"])
def test_the_cheapest_flow_is_soon_ruled_out_where_a_small_link_is_a_little_short(links):
    for seed in range(8):
        random, (edges, demands) = np.random.default_rng(seed), random_problem(seed, odd=False)
        edges, demands = (
            [[a, b, 10 ** random.uniform(-3, 0)] for a, b, _ in rows] for rows in (edges, demands)
        )
        scale = 1.01 * highs_limit(edges, demands, links)
        edges = [[*edge, int(random.integers(1, 9))] for edge in edges]
        summary = pdrsim.run(inline(edges, demands, links, scale, goal="cheapest"))
        assert summary.verdict == "infeasible" and summary.rounds < 2000


def test_an_equilibrium_on_shared_links_between_zones_stops_at_its_gap():
    for seed in range(4):
        scenario = with_zones(*roads(seed, True), goal="equilibrium", stop={"max_rounds": 20_000})
        scenario["network"]["links"] = "shared"
        summary = pdrsim.run(scenario)
        assert (summary.verdict, summary.stopped) == ("equilibrium", "verdict")


def test_the_routers_usual_equilibrium_has_the_published_link_flows(real, data):
    scenario = real("tntp/Anaheim_net.tntp", goal="equilibrium", start="routed")
    rows = (data / "tntp/Anaheim_flow.tntp").read_text().replace(":", " ").splitlines()
    flows = np.array([float(row.split()[2]) for row in rows if row.strip()[:1].isdigit()])
    loads = np.array(pdrsim.run(scenario).edge_table()["load"])
    assert (2 * (loads - flows) ** 2 > 5**2 * (loads + flows)).sum() <= 1  # The GEH is above 5.
    assert 1e-5 < pdrsim.run(scenario, set={"stop.gap": 1e-2}).gap <= 1e-2
