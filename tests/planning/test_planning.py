import itertools
import json
import math
from pathlib import Path

import numpy as np
import pytest

import pdrsim
from pdrsim.inputs.scenario.reader import RawScenario
from tests.helpers import SCENARIOS, cli, inline, random_problem, read_csv, write
from tests.oracles import highs_limit, highs_upgrade, with_a_path

LINKS = pytest.mark.parametrize("links", ["directed", "duplex", "shared"])
GERMAN = {"source": "von", "target": "nach", "capacity": "kap", "lanes": "n"}


def planned(seed, links, load=1.5):
    """A seeded problem in a links file, with upgrade costs and risk groups."""
    random, (edges, demands) = np.random.default_rng(seed), random_problem(seed, odd=False)
    edges += [[b, a, float(random.uniform(1, 10) * (seed % 4 > 0))] for a, b, _ in edges[:3]]
    costs, groups = (
        random.uniform(0.2, 5, len(edges)),
        random.choice(["x", "y", "x;z", ""], len(edges)),
    )
    rows = [
        f"{a},{b},{u},{cost},{group}"
        for (a, b, u), cost, group in zip(edges, costs, groups, strict=True)
    ]
    Path("links.csv").write_text("\n".join(["source,target,capacity,upgrade_cost,srlg", *rows]))
    scale = load * highs_limit(edges, demands, links)
    demands = [[a, b, scale * amount] for a, b, amount in demands]
    network = {"file": "links.csv", "links": links, "columns": {"direction": False}}
    scenario = {"network": network, "demands": {"list": demands}}
    return scenario, edges, demands, costs, groups


def without(edges, failed):
    return [[a, b, 0 if n in failed else u] for n, (a, b, u) in enumerate(edges)]


@pytest.mark.parametrize(
    ("flags", "most"),
    [([], 1.005), (["--each-failure", "--of", "edge"], 1.05)],
    ids=["now", "failures"],
)
@LINKS
def test_a_plan_is_nearly_the_cheapest_and_suffices(links, flags, most):
    for seed in range(12):
        scenario, edges, demands, costs, _ = planned(
            seed, links, 0.8 if flags and seed % 2 else 1.5
        )
        arguments = "upgrade", write(scenario), *flags, "--json", "--out", "new.csv", "--force"
        plan, width = json.loads(cli(*arguments).stdout), 1 + (links != "directed")
        unlimited = [[a, b, 1] for a, b, _ in edges]
        states = [[], *([n] for n in range(len(edges) if flags else 0))]
        left = [with_a_path(without(unlimited, failed), demands, links) for failed in states]
        cutting = [failed[0] for failed, rows in zip(states, left, strict=True) if rows != demands]
        assert [failed[0] // width for failed in plan["hopeless"]] == cutting
        least = highs_upgrade(edges, demands, links, costs, states)
        assert (
            plan["cost"]["lower"] <= least * (1 + 1e-9) + 1e-9
            and plan["cost"]["upper"] <= most * least + 1e-5
        )
        assert plan["cost"]["upper"] == pytest.approx(
            sum(costs[item["edge"] // width] * item["amount"] for item in plan["added"])
        )
        written = [
            [row["source"], row["target"], float(row["capacity"])] for row in read_csv("new.csv")
        ]
        assert all(
            highs_limit(without(written, failed), rows, links) > 1 - 1e-7
            for failed, rows in zip(states, left, strict=True)
            if any(row[2] for row in rows)
        )
    assert pdrsim.margin(scenario, set={"network.file": "new.csv"}).verdict == "feasible"


def test_an_upgrade_in_words():
    assert cli("upgrade", SCENARIOS / "default.yaml").stdout.startswith(
        "Nothing needs to be bought"
    )
    scenario = inline([["a", "b", 2], ["a", "b", 3], ["b", "c", 4]], [["a", "c", 5]], "duplex")
    text = cli("upgrade", write(scenario), "--each-failure").stdout
    assert "Adding a capacity of 6" in text and "cost" not in text.lower()
    assert "If b ↔ c fails, no upgrade gives a path to a → c." in text
    stranded = pdrsim.upgrade(inline([["a", "b", 2]], [["b", "a", 1]]))
    assert (stranded.hopeless, stranded.stranded, stranded.added) == ([[]], [[["b", "a"]]], [])
    assert stranded.cost == {"lower": None, "upper": None}


def assert_margins(rows, edges, demands, links):
    width = 1 + (links != "directed")
    for row in rows:
        kept = [d for d in demands if not set(d[:2]) & set(row.case.split(" and "))]
        failed = {edge // width for edge in row.failed}
        limit = highs_limit(without(edges, failed), kept, links) if kept else math.inf
        lower, upper = (math.inf if bound is None else bound for bound in row.bounds.values())
        assert lower <= limit * (1 + 1e-7) + 1e-9 and limit <= upper * (1 + 1e-7) + 1e-9, row.case
        assert upper <= 1.001 * lower, row.case
    lowers = [math.inf if row.bounds.lower is None else row.bounds.lower for row in rows]
    assert lowers == sorted(lowers)


@pytest.mark.parametrize(
    ("of", "depth"),
    [("edge", 1), ("edge", 2), ("site", 1), ("site", 2), ("group", 1), ("group", 2)],
)
@LINKS
def test_each_failures_margin_agrees_with_highs(links, of, depth):
    for seed in range(1, 5 - depth):
        scenario, edges, demands, _, groups = planned(seed, links, 0.7)
        rows = pdrsim.sweep(scenario, each_failure=True, of=of, depth=depth)
        assert_margins(rows, edges, demands, links)
        if of == "edge":
            assert len(rows) == math.comb(len(edges), depth)
        for row in rows if of == "group" else ():
            members = {
                n
                for n, names in enumerate(groups)
                if set(names.split(";")) & set(row.case.split(" and "))
            }
            failed = {edge // (1 + (links != "directed")) for edge in row.failed}
            alone = failed - members
            assert members <= failed and not any(groups[n] for n in alone)
            assert len(alone) == row.case.count("↔") + row.case.count("→")


@pytest.mark.parametrize(("of", "depth"), [("edge", 2), ("site", 1)])
def test_abilenes_failures_agree_with_highs(of, depth):
    problem = RawScenario(SCENARIOS / "default.yaml").settle().experiment.problem
    names, pairs = problem.network.vertex_names, problem.demands
    edges = [[*ends, 10] for ends in problem.network.edge_ends()[::2]]
    demands = [
        [names[a], names[b], x]
        for a, b, x in zip(pairs.sources, pairs.targets, pairs.amounts, strict=True)
    ]
    assert_margins(
        pdrsim.sweep(SCENARIOS / "default.yaml", each_failure=True, of=of, depth=depth),
        edges,
        demands,
        "duplex",
    )


def test_failures_combine_with_settings_and_name_their_links():
    Path("links.csv").write_text("from,to,capacity,label\na,b,4,East\na,b,1,West\n")
    scenario = {
        "network": {"file": "links.csv", "columns": {"name": "label"}},
        "demands": {"list": [["a", "b", 2]]},
    }
    result = cli(
        "sweep",
        write(scenario),
        "--each-failure",
        "--vary",
        "demands.scale=1,4",
        "--json",
        "--out",
        "rows.csv",
    )
    rows = json.loads(result.stdout)
    assert [(r["values"]["demands.scale"], r["failed"], r["bounds"]["lower"]) for r in rows] == [
        (1, [0], 0.5),
        (1, [1], 2),
        (4, [0], 0.125),
        (4, [1], 0.5),
    ]
    assert "Running 4 cases" in result.stderr and rows[0]["bottleneck_names"] == ["West (a → b)"]
    assert read_csv("rows.csv")[1]["bottleneck_names"] == "East (a → b)"
    assert (
        json.loads(cli("sweep", "scenario.yaml", "--each-failure", "--quick", "--json").stdout)[0][
            "bottleneck"
        ]
        is None
    )
    assert (
        "no link is in a shared-risk group"
        in cli("sweep", "scenario.yaml", "--each-failure", "--of", "group", status=2).stderr
    )


@pytest.mark.parametrize(
    ("edges", "demands", "limit"),
    [
        ([["a", "b", 10]] * 32, [["a", "b", 300]], 32 / 30),
        ([e for n in range(200) for e in (["a", n, 1 + n], [n, "b", 500])], [["a", "b", 201]], 100),
        ([[a, b, 10] for a, b in itertools.combinations(range(40), 2)], [[0, 1, 100]], 3.9),
        (
            [[leaf, f"s{spine}", 10] for leaf in range(16) for spine in range(64)],
            [[n, (n + 5) % 16, 100] for n in range(16)],
            6.4,
        ),
    ],
    ids=["parallel", "relays", "mesh", "leaf-spine"],
)
def test_margin_meets_its_gap_where_a_demand_needs_many_paths(edges, demands, limit):
    summary = pdrsim.margin(inline(edges, demands, "duplex"))
    assert summary.rounds == 0 and limit / 1.001 <= summary.bounds.lower <= limit * (1 + 1e-9)


@LINKS
def test_run_decides_capacities_of_many_magnitudes(links):
    for seed in range(25):
        random, (edges, demands) = np.random.default_rng(seed), random_problem(seed, odd=False)
        edges, demands = (
            [[a, b, 10 ** random.uniform(0, 9)] for a, b, _ in rows] for rows in (edges, demands)
        )
        limit = pdrsim.margin(inline(edges, demands, links)).bounds.lower
        for share, verdict in ((0.95, "feasible"), (1.05, "infeasible")):
            assert pdrsim.run(inline(edges, demands, links, share * limit)).verdict == verdict, seed


@pytest.mark.parametrize(
    ("bounds", "verdict", "answer", "unknown"),
    [
        (
            (1.011, 9.238),
            "feasible",
            "so would at least 1.011 times as much",
            "at least 1.011 times and at most 9.24 times",
        ),
        (
            (0.67, 0.97),
            "infeasible",
            "at most 97% of this traffic can fit",
            "at least 67% and at most 97% of",
        ),
        ((0.4, 0.4), "infeasible", "scaled alike, only 40% of this traffic fits", ""),
        ((2, 2.0004), "feasible", "up to 2 times as much", ""),
        ((0.99995, 1.0001), "feasible", "just fits, with nothing to spare", ""),
        ((0.9995, 1.0004), "undecided", "not yet known whether", "at least 99.95%"),
        ((0.9, 1.2), "undecided", "not yet known whether", "at least 90% and at most 1.2 times"),
    ],
)
def test_wording_says_what_is_proved_and_a_tight_answer_once(bounds, verdict, answer, unknown):
    from pdrsim.proofs.goals.findings import JsonObject
    from pdrsim.proofs.goals.fit import what_fits, what_is_open
    from pdrsim.simulation.summary import Summary

    summary = Summary(verdict, bounds=JsonObject(lower=bounds[0], upper=bounds[1]))
    assert answer in what_fits(summary)
    assert unknown in what_is_open(summary) and bool(unknown) == bool(what_is_open(summary))


@LINKS
def test_a_failure_that_flow_can_go_round_shares_the_intact_margin(links):
    random = np.random.default_rng(3)
    edges = [[a, b, random.uniform(4, 9)] for a, b in itertools.permutations("abcd", 2)]
    edges += [["d", "e", 3], ["c", "e", 1]]
    demands = [["a", "e", 2], ["b", "c", 5], ["b", "e", 1]]
    rows = pdrsim.sweep(inline(edges, demands, links), each_failure=True)
    assert_margins(rows, edges, demands, links)
    implied = [row for row in rows if row.seconds == rows[-1].seconds]
    assert len(implied) > 8
    for row in implied:
        assert not np.array(row.edge_table()["load"])[row.failed].any()


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("source,target,capacity\n=1+1,b,5\n'=x,b,1", {}),
        ("von;nach;kap;n\n=1+1;b;2,5;2", {"columns": GERMAN, "decimal": ",", "encoding": "utf-16"}),
        ("from,to,bw,way\n=1+1,b,5000M,no", {"columns": {"direction": "way"}, "unit": "Gbps"}),
    ],
)
def test_an_upgraded_network_reads_back_under_the_same_keys(text, keys):
    Path("links.csv").write_text(text, keys.get("encoding", "utf-8"))
    write({"network": {"file": "links.csv", **keys}, "demands": {"list": [["=1+1", "b", 8]]}})
    cli("upgrade", "scenario.yaml", "--out", "new.csv")
    again = cli("margin", "scenario.yaml", "--set", "network.file=new.csv", "--json")
    assert json.loads(again.stdout)["bounds"]["upper"] == pytest.approx(1, abs=0.01)
