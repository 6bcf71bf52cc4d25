import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pdrsim
from pdrsim.problem.demands import MERGES
from tests.helpers import cli, grid, inline, random_problem, record
from tests.oracles import check_exports, highs_limit

seeds, link_kinds = st.integers(0, 10**6), st.sampled_from(["directed", "duplex", "shared"])
miscounted = pytest.mark.filterwarnings("ignore:.*NUMBER OF NODES")


def assert_right(summary, share):
    """`share` is the scale over the limit."""
    assert summary.verdict == ("feasible" if share < 1 else "infeasible")
    assert (
        summary.bounds.lower <= (1 + 1e-7) / share
        and (summary.bounds.upper or math.inf) >= (1 - 1e-7) / share
    )


@settings(max_examples=150)
@given(
    seeds,
    link_kinds,
    st.sampled_from([1e-9, 1, 1e11]),
    st.sampled_from(["soft", "hard"]),
    st.sampled_from(["origin", "none"]),
    st.sampled_from(["zero", "zero", "routed"]),
)
def test_verdicts_agree_with_highs_in_any_unit(seed, links, unit, capacity, merge, start):
    edges, demands = random_problem(seed)
    limit = highs_limit(edges, demands, links)
    edges, demands = ([[a, b, unit * amount] for a, b, amount in rows] for rows in (edges, demands))
    keys = {"merge": merge, "start": start, "model": {"capacity": capacity}}
    if limit == math.inf:
        assert pdrsim.run(inline(edges, demands, links, **keys)).verdict == "feasible"
        return
    for share in (0.99, 1.01):
        assert_right(pdrsim.run(inline(edges, demands, links, share * limit, **keys)), share)


@given(seeds, link_kinds, st.sampled_from([0.7, 1.4]), st.sampled_from(["zero", "routed"]))
def test_exported_proofs_hold_by_the_definitions(seed, links, share, start):
    edges, demands = random_problem(seed)
    scale = share * min(highs_limit(edges, demands, links), 100)
    summary = record(inline(edges, demands, links, scale, start=start))
    cli("export", "run.h5", "--routing", "paths.csv", "--edges", "edges.csv", "--force")
    lower, upper = check_exports(
        "paths.csv", "edges.csv", edges, [[a, b, scale * x] for a, b, x in demands], links
    )
    # An export cancels any cycles in a routing along trees, which can only lighten its loads.
    assert lower >= (summary.bounds.lower or math.inf) * (1 - 1e-9)
    assert start == "zero" or lower == pytest.approx(summary.bounds.lower or math.inf)
    # Feasible runs may have prices round one vertex, with a bound that counts only its own traffic.
    assert upper <= (summary.bounds.upper or math.inf) * (1 + 1e-9)
    assert summary.verdict == "feasible" or upper == pytest.approx(summary.bounds.upper)
    assert lower >= 1 / (1 + 1e-6) if summary.verdict == "feasible" else upper < 1
    cli("verify", "run.h5")


@pytest.mark.parametrize("start", ["zero", "routed"])
@pytest.mark.parametrize("unit", [1e-9, 0.1, 1e11])
def test_a_network_that_is_exactly_full_is_not_infeasible(unit, start):
    edges = [["a", "b", unit], ["a", "c", 2 * unit], ["c", "b", 2 * unit]]
    for capacity in ("soft", "hard"):
        scenario = inline(edges, [["a", "b", 3 * unit]], start=start, model={"capacity": capacity})
        assert pdrsim.run(scenario).verdict == "feasible"
        assert (
            pdrsim.run({**scenario, "stop": {"slack": 0, "max_rounds": 500}}).verdict
            != "infeasible"
        )


@pytest.mark.parametrize("start", ["zero", "routed"])
def test_a_demand_with_no_path_is_named_at_once(start):
    summary = record(
        inline(
            [["a", "b", 1], ["b", "c", 0]],
            [["a", "b", 1], ["b", "a", 1], ["a", "c", 1]],
            start=start,
        )
    )
    assert (summary.verdict, summary.rounds, summary.stranded) == (
        "infeasible",
        0,
        [["b", "a"], ["a", "c"]],
    )
    assert summary.bounds == {"lower": 0, "upper": 0}
    cli("verify", "run.h5")


@pytest.mark.parametrize("start", ["zero", "routed"])
@pytest.mark.parametrize("edges", [[], [["a", "b", 1]]])
def test_no_demand_at_all_is_feasible(edges, start):
    summary = record(inline(edges, [], start=start))
    assert (summary.verdict, summary.demands, summary.bounds.lower) == ("feasible", 0, None)
    assert pdrsim.margin(inline(edges, [])).verdict == "feasible"
    cli("verify", "run.h5")
    cli("export", "run.h5", "--routing", "paths.csv", "--edges", "edges.csv")


def test_without_a_proof_the_verdict_is_undecided():
    edges = [["a", "b", 1], ["a", "c", 1], ["c", "b", 1]]
    summary = pdrsim.run(inline(edges, [["a", "b", 1.9]], stop={"max_rounds": 0}))
    assert (summary.verdict, summary.stopped) == ("undecided", "max_rounds")
    assert summary.bounds.lower < 1 < summary.bounds.upper


def test_all_of_the_papers_networks_are_feasible(real, data):
    names = [path.stem for path in (data / "paper").glob("C*.txt")]
    assert len(names) == 28
    assert {name: pdrsim.run(real(name)).verdict for name in names} == dict.fromkeys(
        names, "feasible"
    )


@miscounted
@pytest.mark.parametrize(
    "keys",
    [{}, {"model": {"capacity": "hard"}}, {"start": "routed"}],
    ids=["soft", "hard", "routed"],
)
def test_real_networks_on_both_sides_of_their_limit(real, limits, keys):
    for name, (_, _, limit) in limits.items():
        for share in (0.99, 1.01) * (not math.isnan(limit)):
            assert_right(pdrsim.run(real(name, share * limit, **keys)), share)


@miscounted
@pytest.mark.parametrize("name", ["ChicagoSketch", "Hessen-Asym"])
def test_large_road_networks_get_a_verdict_as_they_stand(real, name):
    assert record(real(f"tntp/{name}_net.tntp")).verdict == "infeasible"
    cli("verify", "run.h5")


def with_costs(edges, goal):
    return edges if goal == "fit" else [[*edge, 1 + n % 5] for n, edge in enumerate(edges)]


@settings(max_examples=40)
@given(seeds, link_kinds, st.sampled_from(["zero", "routed"]), st.sampled_from(["fit", "cheapest"]))
def test_two_parts_in_a_hundred_thousand_decide_the_verdict(seed, links, start, goal):
    edges, demands = random_problem(seed, odd=False)
    limit = highs_limit(edges, demands, links)
    for share in (1 - 2e-5, 1 + 2e-5):
        keys = {"start": start, "goal": goal}
        assert_right(
            pdrsim.run(inline(with_costs(edges, goal), demands, links, share * limit, **keys)),
            share,
        )


@given(seeds, link_kinds, st.sampled_from(["zero", "routed"]), st.sampled_from(MERGES))
def test_a_random_network_that_is_exactly_full_is_feasible(seed, links, start, merge):
    edges, demands = random_problem(seed, odd=False)
    summary = record(
        inline(edges, demands, links, highs_limit(edges, demands, links), merge, start=start)
    )
    assert summary.verdict == "feasible" and summary.bounds.lower >= 1 / (1 + 1e-6)
    cli("verify", "run.h5")


@pytest.mark.parametrize("start", ["zero", "routed"])
def test_a_few_units_too_many_do_not_fit_a_large_link(start):
    for amount, verdict in ((250_000, "feasible"), (250_001, "infeasible")):
        scenario = inline([["a", "b", 250_000]], [["a", "b", amount]], start=start)
        assert pdrsim.run(scenario).verdict == verdict


@pytest.mark.parametrize("rule", ["eso", "agd"])
def test_a_rule_whose_loads_fall_to_their_capacities_from_above_is_feasible(rule):
    scenario = grid(4, 30, rule=rule)
    scenario["demands"]["scale"] = 0.9 * pdrsim.margin(scenario).bounds.lower
    summary = record(scenario)
    assert (summary.verdict, summary.stopped) == ("feasible", "verdict") and summary.rounds < 5000
    with pdrsim.open("run.h5") as run:  # Nearly all of the routing is the agents' flow.
        assert (np.array(summary.edge_table()["load"]) <= run[-1].load + 0.05 * 16).all()
    cli("verify", "run.h5")
