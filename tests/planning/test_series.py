"""Margins, sweeps, upgrades and runs on traffic that varies."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pdrsim
from tests.helpers import (
    SCENARIOS,
    assert_same_frames,
    cli,
    random_problem,
    read_csv,
    record,
    write,
)
from tests.oracles import highs_limit, highs_upgrade

DAY = SCENARIOS / "day.yaml"
seeds, kinds = st.integers(0, 10**6), st.sampled_from(["directed", "duplex", "shared"])


def varying(seed, links="duplex", count=6, **keys):
    """A scenario, its links, and each interval's demands. Some pairs are absent at times."""
    (edges, demands), random = random_problem(seed, odd=False), np.random.default_rng(seed)
    pairs = sorted({(a, b) for a, b, _ in demands})
    table = random.uniform(0.2, 6, (count, len(pairs))) * (random.random((count, len(pairs))) < 0.8)
    table[:, 0] += 0.1
    lines = [",".join(map(str, [*pair, *table[:, n]])) for n, pair in enumerate(pairs)]
    Path("day.csv").write_text(
        "\n".join(["source,target," + ",".join(f"h{t}" for t in range(count)), *lines])
    )
    matrices = [[[*pair, x] for pair, x in zip(pairs, row, strict=True)] for row in table]
    network = {"edges": edges, "links": links}
    return (
        {"network": network, "demands": {"file": "day.csv"}, "record": False, **keys},
        edges,
        matrices,
    )


def encloses(bounds, margin):
    return bounds["lower"] <= margin * (1 + 1e-6) and margin <= (bounds["upper"] or 1e300) * (
        1 + 1e-6
    )


@settings(max_examples=15)
@given(seeds, kinds)
def test_margins_agree_with_highs(seed, links):
    scenario, edges, matrices = varying(seed, links)
    margins = [highs_limit(edges, demands, links) for demands in matrices]
    worst = pdrsim.margin(scenario)
    assert encloses(worst.bounds, min(margins)) and worst.bounds.upper <= 1.001 * worst.bounds.lower
    assert margins[int(worst.interval[1:])] <= min(margins) * 1.0001
    rows, run = pdrsim.sweep(scenario, each_interval=True), record(scenario)
    for number, (row, followed) in enumerate(zip(rows, run.intervals, strict=True)):
        assert row.interval == followed.interval == f"h{number}"
        assert encloses(row.bounds, margins[number]) and encloses(followed.bounds, margins[number])
    assert run.verdict == worst.verdict and encloses(run.bounds, min(margins))
    assert sum(interval.rounds for interval in run.intervals) == run.rounds
    cli("verify", "run.h5")


@pytest.mark.parametrize(("seed", "links"), [(1, "duplex"), (2, "directed"), (3, "shared")])
def test_each_failure_has_its_own_worst_interval(seed, links):
    scenario, edges, matrices = varying(seed, links, 4)
    rows = pdrsim.sweep(scenario, each_failure=True)
    both = pdrsim.sweep(
        scenario, each_failure=True, each_interval=True, vary={"demands.scale": [1]}
    )
    assert [row.interval for row in both] == [f"h{t}" for t in range(4) for _ in edges]
    for row in rows:
        link = row.failed[0] // len(row.failed)
        left = [[a, b, x * (n != link)] for n, (a, b, x) in enumerate(edges)]
        margins = [highs_limit(left, demands, links) for demands in matrices]
        assert row.bounds.lower == pytest.approx(min(margins), rel=2e-3, abs=1e-9)
        own = [other.bounds.lower for other in both if other.failed == row.failed]
        assert own == pytest.approx(margins, rel=2e-3, abs=1e-9)


@settings(max_examples=12)
@given(seeds, kinds, st.booleans())
def test_an_upgrade_makes_every_interval_fit_at_the_least_cost(seed, links, failures):
    scenario, edges, matrices = varying(seed, links, 8)
    scenario["demands"]["scale"] = scale = 1.5 / pdrsim.margin(scenario).bounds.lower
    matrices = [[[a, b, scale * x] for a, b, x in demands] for demands in matrices]
    plan, width = pdrsim.upgrade(scenario, each_failure=failures), 1 + (links != "directed")
    states = [[], *([n] for n in range(len(edges) * failures))]
    least = highs_upgrade(edges, matrices[0], links, np.ones(len(edges)), states, matrices[1:])
    assert plan.cost.lower <= least * (1 + 1e-6) <= plan.cost.upper * (1 + 2e-6) <= least * 1.031
    for item in plan.added:
        edges[item.edge // width][2] += item.amount
    assert (
        highs_upgrade(edges, matrices[0], links, np.ones(len(edges)), states, matrices[1:]) < 1e-6
    )


def test_the_abilene_day(data):
    folder = data / "series"
    scenario = {
        "network": {"file": folder / "Abilene"},
        "demands": {"file": folder / "AbileneTM", "scale": 0.00266666667},
    }
    margins, worst = np.loadtxt(folder / "margins.txt"), pdrsim.margin(scenario)
    assert worst.interval == "285" and encloses(worst.bounds, margins[284])
    rows = pdrsim.sweep(scenario, each_interval=True)
    assert all(encloses(row.bounds, x) for row, x in zip(rows, margins, strict=True))


@pytest.mark.parametrize("pace", [None, 1, 7])
def test_a_run_is_replayed_resumed_and_forked_like_any_other(pace):
    events = [{"round": 5, "capacity": ["v0", "v1", 0.5], "edge": 0}, {"round": 5, "scale": 0.3}]
    scenario, *_ = varying(5, events=events)
    scenario["demands"]["rounds_per_interval"] = pace
    whole = record(scenario, "dense.h5", every=1)
    assert len(whole.intervals) == 6 and (pace is None or whole.rounds == 6 * pace)
    for stop in (whole.intervals[0].rounds, whole.rounds - 1):
        with pytest.warns() if stop <= 5 else np.errstate():
            part = record({**scenario, "stop": {"max_rounds": stop}}, every=4)
        assert (part.verdict == "feasible") == (
            len(part.intervals) == 6
        ) and part.stopped == "max_rounds"
        cli("verify", "run.h5")
        resumed = pdrsim.run({**scenario, "record": {"file": "run.h5"}}, resume=True)
        assert (resumed.intervals, resumed.bounds) == (whole.intervals, whole.bounds)
        assert_same_frames("dense.h5", "run.h5")
    assert json.loads(cli("info", "run.h5", "--json").stdout)["intervals"] == whole.intervals
    cli("verify", "run.h5")
    with pdrsim.open("run.h5") as run, h5py.File("run.h5") as file:
        assert len(file["events"]) == 5 + len(events)
        fork = run.fork(2)
        fork.step(whole.rounds - 2)
        np.testing.assert_array_equal(fork.flow, run[-1].flow)
        fork.save("fork.h5")
        run.fork(2, set={"rule": "eso"}).step(whole.rounds)
    cli("verify", "fork.h5")


def test_verify_finds_a_false_interval():
    pdrsim.run(DAY, set={"record.file": "run.h5"})
    with h5py.File("run.h5", "r+") as file:
        text = file["outcomes"][:].tobytes()
        place = text.index(b'"lower":') + len(b'"lower":')
        file["outcomes"][place] = ord("9")
    assert "in interval 00:00, the routing" in cli("verify", "run.h5", status=1).stdout


def test_a_simulation_changes_interval_by_hand_or_by_rounds():
    by_hand = pdrsim.Simulation(DAY)
    by_hand.step(5)
    by_hand.apply({"interval": "01:00"})
    by_hand.step(5)
    paced = pdrsim.Simulation(DAY, set={"demands.rounds_per_interval": 5})
    paced.step(10)
    np.testing.assert_array_equal(by_hand.flow, paced.flow)


def test_the_sample_days_worst_hour_is_not_its_busiest():
    assert json.loads(cli("check", DAY, "--json").stdout)["intervals"] == 24
    assert "busiest interval, 03:00" not in cli("check", DAY).stdout
    assert "in the worst interval, 03:00" in cli("margin", DAY).stdout
    cli("sweep", DAY, "--each-interval", "--out", "hours.csv")
    assert [row["interval"] for row in read_csv("hours.csv") if row["verdict"] != "feasible"] == [
        "03:00"
    ]
    cli("report", DAY, "--out", "report.html")
    assert "does not fit in 1 of the 24 intervals" in Path("report.html").read_text()
    assert (
        "one matrix" in cli("sweep", SCENARIOS / "default.yaml", "--each-interval", status=2).stderr
    )
    event = {"round": 1, "demand": ["v0", "v1", 1]}
    assert "a series sets" in cli("run", write(varying(1, events=[event])[0]), status=2).stderr


@pytest.mark.parametrize("goal", ["fit", "cheapest", "most", "equilibrium"])
def test_a_case_over_a_series_has_the_routing_of_its_worst_interval(goal):
    Path("day.csv").write_text("time,source,target,demand\nnight,a,b,1\nnoon,a,b,3\n")
    scenario = {"network": {"edges": [["a", "b", 8]]}, "demands": {"file": "day.csv"}, "goal": goal}
    (row,) = pdrsim.sweep(scenario, vary={"demands.scale": [2]})
    assert row.interval == "noon"
    assert row.demand_table()["carried"] == [pytest.approx(6)]
