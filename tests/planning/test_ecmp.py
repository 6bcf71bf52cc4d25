"""Shortest paths with even splits, beside a plain statement of them."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pdrsim
from tests.helpers import cli, inline, random_problem, write
from tests.inputs.formats.reading import save
from tests.planning.test_series import varying


def distances_to(target, arcs, length):
    far = {target: 0}
    for _ in arcs:
        for arc in (arc for arc in arcs if arc[1] in far):
            far[arc[0]] = min(far.get(arc[0], math.inf), far[arc[1]] + length(arc))
    return far


def next_hops(target, arcs):
    """Where links of no cost make a loop of them, a hop within it must get nearer."""
    far = distances_to(target, arcs, lambda arc: arc[2])
    tight = [a for a in arcs if a[0] != target and a[1] in far and far[a[0]] == far[a[1]] + a[2]]
    hops = distances_to(target, tight, lambda arc: 1)
    return [
        arc
        for arc in tight
        if arc[1] not in distances_to(arc[0], tight, lambda arc: 1) or hops[arc[1]] < hops[arc[0]]
    ]


def plain_margin(edges, demands, links):
    """In exact fractions. An arc is its tail, head, cost, and whose capacity it takes."""
    arcs, load = [], {}
    for link, (a, b, capacity, *cost) in enumerate(edges):
        cost = Fraction(str(cost[0])) if cost else 1
        ways = [(a, b, cost, (link, 0)), (b, a, cost, (link, links == "duplex"))]
        arcs += ways[: 1 + (links != "directed")] * (capacity > 0)

    def send(vertex, amount, hops):
        mine = [arc for arc in hops if arc[0] == vertex]
        for arc in mine:
            load[arc[3]] = load.get(arc[3], 0) + amount / len(mine)
            send(arc[1], amount / len(mine), hops)

    for source, target, amount in (d for d in demands if d[0] != d[1] and d[2]):
        if source not in distances_to(target, arcs, lambda arc: 1):
            return 0
        send(source, amount, next_hops(target, arcs))
    return min(edges[link][2] / amount for (link, _), amount in load.items())


@given(st.integers(0, 10**6), st.sampled_from(["directed", "duplex", "shared"]), st.booleans())
def test_it_agrees_with_a_plain_statement_and_never_exceeds_the_margin(seed, links, costed):
    edges, demands = random_problem(seed)
    edges += [list(edges[0]), [*edges[1][:2], 3.0]]
    costs = np.random.default_rng(seed).choice([0, 0, 0.1, 0.2, 0.3], len(edges))
    edges = [edge + [float(cost)] * costed for edge, cost in zip(edges, costs, strict=True)]
    found, plain = (
        pdrsim.margin(inline(edges, demands, links), ecmp=True),
        plain_margin(edges, demands, links),
    )
    assert (math.inf if found.ecmp_margin is None else found.ecmp_margin) == pytest.approx(plain)
    assert plain <= (found.bounds.upper or math.inf) * (1 + 1e-9)


def test_a_zone_is_not_crossed():
    head = "<NUMBER OF NODES> 4 / <NUMBER OF LINKS> 4 / <FIRST THRU NODE> 4 / <END OF METADATA> / "
    links = "1 2 9 0 1 ; / 2 3 9 0 1 ; / 1 4 2 0 2 ; / 4 3 9 0 2 ;"
    scenario = {"network": save("n.tntp", head + links), "demands": {"list": [[1, 3, 4]]}}
    assert pdrsim.margin(scenario, ecmp=True).ecmp_margin == pytest.approx(0.5)


def test_failures_and_intervals_each_have_their_own():
    scenario, edges, matrices = varying(2)
    each = [plain_margin(edges, demands, "duplex") for demands in matrices]
    rows = pdrsim.sweep(scenario, each_interval=True, ecmp=True)
    assert [row.ecmp_margin for row in rows] == pytest.approx(each)
    assert pdrsim.margin(scenario, ecmp=True).ecmp_margin == pytest.approx(min(each))
    for row in pdrsim.sweep(inline(edges, matrices[0], "duplex"), each_failure=True, ecmp=True):
        left = [edge for link, edge in enumerate(edges) if link != row.failed[0] // 2]
        assert row.ecmp_margin == pytest.approx(plain_margin(left, matrices[0], "duplex"))


def test_the_command_sets_it_beside_the_best_routing():
    scenario = write(inline([["a", "b", 1], ["a", "b", 9]], [["a", "b", 4]]))
    assert "a margin of 0.5, against 2." in cli("margin", scenario, "--ecmp").stdout
    assert pdrsim.margin(scenario).ecmp_margin is None
