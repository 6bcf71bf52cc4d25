"""The most that can be carried, and who goes short."""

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
from tests.oracles import highs_limit, highs_most
from tests.planning.test_series import varying

STARTS = pytest.mark.parametrize("start", ["zero", "routed"])
THIN = [["hub", "city", 100], ["hub", "farm", 0.1], ["isle", "isle", 1]]
ASKED = [["hub", "city", 98], ["hub", "farm", 2]]


def assert_encloses(summary, optimum):
    assert summary.verdict == "optimal" and summary.gap <= 1e-3
    assert summary.carried.lower <= optimum * (1 + 1e-9) <= summary.carried.upper * (1 + 2e-9)


@STARTS
@pytest.mark.parametrize("links", ["directed", "duplex", "shared"])
def test_the_limits_enclose_highs_and_what_fits_is_carried_whole(links, start):
    for seed in range(16):
        (edges, demands), random = random_problem(seed), np.random.default_rng(seed)
        limit = min(highs_limit(edges, demands, links), 100)
        values = {(a, b): float(random.choice([1, 1, 0.2, 5])) for a, b, _ in demands}
        share = (0.95, 1.05, 2, 30)[seed % 4]
        demands = [[a, b, x * share * limit, values[a, b]] for a, b, x in demands]
        summary = record(inline(edges, demands, links, goal="most", start=start), every=10**6)
        assert_encloses(summary, highs_most(edges, demands, links))
        table = summary.demand_table()
        worth = [values[pair] for pair in zip(table["source"], table["target"], strict=True)]
        assert np.dot(worth, table["carried"]) == pytest.approx(summary.carried.lower)
        assert (np.array(table["carried"]) <= np.array(table["asked"]) * (1 + 1e-9)).all()
        if share < 1:
            assert table["carried"] == pytest.approx(table["asked"], rel=1e-9)
        cli("verify", "run.h5")


@STARTS
def test_one_thin_link_costs_little_and_a_demand_with_no_path_is_named(start):
    scenario = inline(THIN, [*ASKED, ["hub", "isle", 1]], goal="most", start=start)
    text = cli("run", write(scenario), "--set", "record=true", "--out", "run.h5").stdout
    assert "Going shortest    hub → farm" in text and "Stranded          hub → isle" in text
    cli("export", "run.h5", "--demands", "demands.csv")
    rows = read_csv("demands.csv")
    assert list(rows[0]) == ["source", "target", "asked", "carried"]
    assert [float(row["carried"]) for row in rows] == pytest.approx([98, 0.1, 0], abs=0.1)
    assert float(rows[2]["carried"]) == 0
    cli("verify", "run.h5")


def test_a_column_gives_the_values():
    Path("traffic.csv").write_text("from,to,demand,priority\na,c,4,1\nb,c,4,3\n")
    scenario = {
        **inline([["a", "b", 9], ["b", "c", 5]], [], goal="most"),
        "demands": {"file": "traffic.csv", "columns": {"value": "priority"}},
    }
    summary = pdrsim.run(scenario)
    assert_encloses(summary, 4 * 3 + 1)
    assert [(d.source, d.target) for d in summary.shortest] == [("a", "c")]


def test_events_and_failures_change_what_is_carried():
    edges, demands = random_problem(5, odd=False)
    demands = [[a, b, 4 * x, 1] for a, b, x in demands]
    scenario = inline(edges, demands, goal="most")
    without = [
        highs_most(edges[:n] + edges[n + 1 :], demands, "directed") for n in range(len(edges))
    ]
    rows = pdrsim.sweep(scenario, each_failure=True)
    for row in rows:
        assert_encloses(row, without[row.failed[0]])
    assert [row.carried.lower for row in rows] == sorted(row.carried.lower for row in rows)
    event = {"round": 30, "fail": edges[0][:2], "edge": 0}
    assert_encloses(pdrsim.run({**scenario, "events": [event]}), without[0])


def test_each_interval_of_a_series_has_its_own_limits():
    scenario, edges, matrices = varying(4, "directed", 4, goal="most")
    scenario["demands"]["scale"] = 3
    matrices = [[[a, b, 3 * x] for a, b, x in demands] for demands in matrices]
    optima = [highs_most(edges, [[*d, 1] for d in demands], "directed") for demands in matrices]
    followed, swept = record(scenario).intervals, pdrsim.sweep(scenario, each_interval=True)
    for found in (followed, swept):
        for interval, optimum in zip(found, optima, strict=True):
            assert_encloses(interval, optimum)
    cli("verify", "run.h5")
    shares = [o / sum(d[2] for d in demands) for o, demands in zip(optima, matrices, strict=True)]
    assert f"of what is asked, in h{np.argmin(shares)}" in cli("info", "run.h5").stdout


def test_it_replays_and_resumes_exactly():
    for file, length, every, resume in (("a.h5", 70, 1, 0), ("b.h5", 27, 9, 0), ("b.h5", 70, 9, 1)):
        keys = {"stop": rounds(length), "record": {"file": file, "every": every}}
        pdrsim.run(SCENARIOS / "most.yaml", set=keys, resume=bool(resume))
    assert_same_frames("a.h5", "b.h5")


@pytest.mark.parametrize(
    ("part", "factor", "fault"),
    [
        ("proof/prices", 0.5, "upper limit"),
        ("proof/routing_amount", 0.9, "the routing carries"),
        ("problem/capacities", 0.9, "fills an edge"),
    ],
)
def test_verify_fails_altered_tolls_routes_and_capacities(part, factor, fault):
    pdrsim.run(SCENARIOS / "most.yaml", set={"record.file": "run.h5", "start": "routed"})
    with h5py.File("run.h5", "r+") as file:
        file[part][...] *= factor
    assert fault in cli("verify", "run.h5", status=1).stdout


@pytest.mark.parametrize("rule", ["wave", "eso"])
def test_the_report_says_who_goes_short_only_if_anyone_does(rule):
    for scale, short in ((1, True), (0.01, False)):
        scenario = write(inline(THIN, ASKED, scale=scale, rule=rule))
        cli("report", scenario, "--out", "report.html", "--force")
        page = Path("report.html").read_text("utf-8")
        assert ("Who goes short" in page) == ("98.1% of what is asked" in page) == short


def test_with_values_the_answer_tells_the_traffic_from_its_value():
    demands = [["a", "b", 5, 19], ["a", "b", 15, 1]]
    path = write(inline([["a", "b", 5]], demands, goal="most", start="routed"))
    assert "25% of the traffic, and 86.36% of its value" in cli("run", path).stdout
