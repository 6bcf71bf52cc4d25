"""Upgrades in whole modules and under ceilings, against HiGHS's integer optimum."""

import json

import numpy as np
import pytest

import pdrsim
from pdrsim.support.errors import InputError
from tests.helpers import cli, grid, random_problem, write
from tests.inputs.formats.reading import save
from tests.oracles import highs_limit, highs_upgrade, with_a_path


def scenario_of(edges, intervals, links, costs, modules, ceilings):
    table = dict(zip(("source", "target", "capacity"), zip(*edges, strict=True), strict=True))
    for title, part in (("module", 0), ("module_cost", 1)):
        table[title] = [";".join(str(module[part]) for module in own) for own in modules]
    rows = [(f"{n + 8:02}:00", *row) for n, demands in enumerate(intervals) for row in demands]
    traffic = dict(
        zip(("time", "source", "target", "demand"), zip(*rows, strict=True), strict=True)
    )
    ceilings = [None if ceiling == 1e9 else ceiling for ceiling in ceilings]
    table |= {"upgrade_cost": costs, "max_capacity": ceilings}
    return {
        "network": {"table": table, "links": links, "columns": {"direction": False}},
        "demands": {"table": traffic},
    }


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.filterwarnings("ignore::pdrsim.support.errors.PdrsimWarning")
def test_a_plan_fits_in_whole_modules_and_is_within_1_percent_of_the_optimum(seed):
    random, (edges, demands) = np.random.default_rng(seed), random_problem(seed, odd=False)
    links = ("directed", "duplex", "shared")[seed % 3]
    share_with_modules, each_failure = (1, 1, 0.6, 0)[seed % 4], seed % 5 < 2
    edges = [[a, b, round(capacity) * (random.random() > 0.1)] for a, b, capacity in edges]
    intervals = [
        [[a, b, round(amount * random.uniform(1, 5))] for a, b, amount in demands]
        for _ in range(1 + 2 * (seed % 7 < 3))
    ]
    costs = random.integers(1, 6, len(edges)).tolist()
    kinds = [[(4, 9)], [(2.5, 4), (10, 11)], [(3, 5), (7, 10), (20, 21)]]
    modules = [
        [(size, price * cost) for size, price in kinds[random.integers(3)]]
        * (random.random() < share_with_modules)
        for cost in costs
    ]
    ceilings = [e[2] + int(random.integers(30)) if random.random() < 0.4 else 1e9 for e in edges]
    scenario = scenario_of(edges, intervals, links, costs, modules, ceilings)
    plan = pdrsim.upgrade(scenario, each_failure=each_failure)

    per_link = 1 if links == "directed" else 2
    states = [[], *([n] for n in range(len(edges) * each_failure))]
    first, *later = intervals
    best = highs_upgrade(edges, first, links, costs, states, later, modules, ceilings)
    if best is None:
        assert (plan.stopped, plan.cost.upper, plan.added) == ("ceilings", None, [])
        assert plan.blocking and all(ceilings[edge // per_link] < 1e9 for edge in plan.blocking)
        return
    gap = 0.01 if any(modules) or not each_failure else 0.03
    assert plan.stopped == "gap"
    assert plan.cost.lower <= best + 1e-6
    assert plan.cost.upper <= (1 + gap) * plan.cost.lower + 1e-6
    paid = 0
    for item in plan.added:
        link = item.edge // per_link
        edges[link][2] += item.amount
        assert edges[link][2] <= ceilings[link] + 1e-9
        if modules[link]:
            assert item.amount == sum(m.size * m.count for m in item.modules)
        paid += sum(dict(modules[link])[m.size] * m.count for m in item.modules)
        paid += item.amount * costs[link] * (not modules[link])
    assert paid == pytest.approx(plan.cost.upper)
    for failed in states:
        left = [[a, b, u * (n not in failed)] for n, (a, b, u) in enumerate(edges)]
        for demands in (with_a_path(left, demands, links) for demands in intervals):
            assert not any(x for *_, x in demands) or highs_limit(left, demands, links) >= 1 - 2e-6


def triangle(header, *cells, demand=20, **keys):
    rows = (f"{ends},4,{own}" for ends, own in zip(("A,B", "B,C", "A,C"), cells, strict=True))
    network = {"file": save("links.csv", " / ".join([f"source,target,capacity,{header}", *rows]))}
    return {"network": network | keys, "demands": {"list": [["A", "C", demand]]}}


def test_a_ceiling_sends_the_rest_the_long_way():
    plan = pdrsim.upgrade(triangle("upgrade_cost,max_capacity", "1,20", "1,20", "1,5"))
    assert plan.cost.upper == pytest.approx(23, 1e-4)
    assert plan.assumed == []


def test_a_plan_has_real_prices_or_speaks_only_of_capacity():
    assert (
        "No price is given"
        in cli("upgrade", write(triangle("upgrade_cost", 1, 1, "")), status=2).stderr
    )
    path = write(triangle("module", 8, 8, 8))
    text, plan = cli("upgrade", path).stdout, json.loads(cli("upgrade", path, "--json").stdout)
    assert "Adding a capacity of 16" in text and "cost" not in text.lower() and not plan["priced"]
    assert "at a cost of 36" in cli("upgrade", write(triangle("upgrade_cost", 2, 2, 3))).stdout


def test_a_module_that_no_link_takes_is_warned_of():
    with pytest.warns(pdrsim.PdrsimWarning, match="network.module has no effect"):
        pdrsim.upgrade(triangle("module", 8, 8, 8, module=3))


def test_a_table_from_python_may_list_its_modules():
    links = {
        "from": ["a"],
        "to": ["b"],
        "capacity": [1],
        "module": [[2, 5]],
        "module_cost": [[3, 4]],
    }
    plan = pdrsim.upgrade({"network": {"table": links}, "demands": {"list": [["a", "b", 8]]}})
    assert plan.added[0].modules == [{"size": 2, "count": 1}, {"size": 5, "count": 1}]


def test_the_ceilings_that_block_every_plan_are_named():
    path = write(triangle("max_capacity", "", 9, 6))
    said = cli("upgrade", path, "--out", "new.csv")
    assert "No plan within the ceilings" in said.stdout and "B → C, A → C" in said.stdout
    assert "was not written" in said.output
    cli("report", path, "--out", "report.html")
    with open("report.html", encoding="utf-8") as page:
        assert "No plan within the ceilings" in page.read()


def test_sndlib_s_modules_are_bought_whole_and_written_out():
    links = (
        "ab ( a b ) 5 0 0 0 ( 10 7 ) / bc ( b c ) 5 0 0 0 ( 10 9 40 12 ) / ac ( a c ) 5 0 0 0 ( )"
    )
    text = "?SNDlib native format; type: network; version: 1.0 / NODES ( / a / b / c / ) / "
    save("net.txt", text + f"LINKS ( / {links} / ) / DEMANDS ( / d ( a c ) 1 24 UNLIMITED / )")
    path = write({"network": {"file": "net.txt"}, "demands": {"file": "net.txt"}})
    plan = json.loads(cli("upgrade", path, "--json", "--out", "new.csv").stdout)
    assert plan["cost"] == {"lower": 26, "upper": 26}
    bought = [item["modules"] for item in plan["added"]]
    assert bought == [[{"size": 10, "count": 2}], [{"size": 40, "count": 1}]]
    assert "2 × 10" in cli("upgrade", path).stdout
    again = {
        "network": {"file": "new.csv", "links": "shared"},
        "demands": {"list": [["a", "c", 40]]},
    }
    assert pdrsim.upgrade(again).cost.upper == 7


def test_a_search_that_runs_out_of_time_gives_a_plan_that_fits():
    scenario = grid(7, 150, scale=4.0)
    scenario["network"]["module"] = [3, 8]
    pdrsim.upgrade(triangle("module", 1, 1, 1))  # This loads the kernels.
    path = write(scenario | {"stop": {"max_seconds": 0}})
    plan = json.loads(cli("upgrade", path, "--json", "--out", "new.csv").stdout)
    assert plan["stopped"] == "max_seconds" and plan["cost"]["lower"] < plan["cost"]["upper"]
    upgraded = scenario | {"network": {"file": "new.csv"}}
    assert pdrsim.margin(upgraded).verdict == "feasible"


@pytest.mark.parametrize(
    ("header", "cells", "message"),
    [
        ("module", (5, 0, 5), "line 3.*no size"),
        ("module", (5, 5, -1), "line 4.*negative"),
        ("module,module_cost", ("5,1", "5,-1", "5,1"), "line 3.*negative"),
        ("module,module_cost", ("5;9,1", "5,1", "5,1"), "line 2.*2 sizes"),
        ("module", (5, '"10,40"', 5), "line 3.*one size or several"),
        ("module_cost", (1, 1, 1), "A → B.*size for each price"),
        ("max_capacity", (9, 3, 9), "line 3.*below the present capacity"),
    ],
)
def test_a_fault_is_refused_by_its_place(header, cells, message):
    with pytest.raises(InputError, match=message):
        pdrsim.upgrade(triangle(header, *cells))


@pytest.mark.parametrize("modules", [("", "", ""), (3, "", 4), (3, 3, 4)])
def test_a_utilisation_ceiling_buys_what_so_much_more_traffic_would(modules):
    def plan(ceiling, demand):
        cells = (
            f"{size},{price},{most},{ceiling}"
            for size, price, most in zip(modules, (1, 2, 2), ("", 30, 13), strict=True)
        )
        return pdrsim.upgrade(
            triangle("module,upgrade_cost,max_capacity,max_utilisation", *cells, demand=demand)
        )

    halved, doubled = plan(0.5, 10), plan(1, 20)
    assert halved.cost.upper == pytest.approx(doubled.cost.upper, 0.01)
    assert sum(item.cost for item in halved.added) == pytest.approx(halved.cost.upper)
    for ours, theirs in zip(halved.added, doubled.added, strict=True):
        assert ours.amount == pytest.approx(theirs.amount, 0.01) and ours.modules == theirs.modules
