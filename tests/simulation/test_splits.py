"""Traffic that follows the exported splits arrives, with no loop, and loads no edge more."""

import networkx as nx
import numpy as np
import pytest

import pdrsim
from pdrsim.paths.targets import splits_of
from pdrsim.scenario.load import Draft
from tests.helpers import cli, grid, inline, random_problem, read_csv


def check_splits(result, zones=()):
    splits, demands, edges = result.split_table(), result.demand_table(), result.edge_table()
    rows, load = list(zip(*splits.values(), strict=True)), np.zeros(len(edges["edge"]))
    for target in set(demands["target"]):
        graph = nx.MultiDiGraph()
        for vertex, wanted, following, edge, share in rows:
            if wanted == target:
                assert (edges["source"][edge], edges["target"][edge]) == (vertex, following)
                assert following == target or following not in zones
                graph.add_edge(vertex, following, edge=edge, share=share)
        held = dict.fromkeys([*graph, *demands["source"], target], 0.0)
        for source, wanted, _, carried in zip(*demands.values(), strict=True):
            held[source] += carried * (wanted == target)
        sent = sum(held.values())
        for vertex in nx.topological_sort(graph):  # It raises if there is a loop.
            for _, following, hop in graph.out_edges(vertex, data=True):
                load[hop["edge"]] += held[vertex] * hop["share"]
                held[following] += held[vertex] * hop["share"]
        assert held[target] == pytest.approx(sent, 1e-9)
    assert (load <= np.array(edges["load"]) * (1 + 1e-9) + 1e-9).all()


@pytest.mark.parametrize("seed", range(12))
def test_on_awkward_networks(seed):
    links, goal = ("directed", "duplex", "shared")[seed % 3], ("fit", "most")[seed % 2]
    check_splits(pdrsim.run(inline(*random_problem(seed), links, 2.0, goal=goal, start="routed")))


def test_on_the_agents_flow_and_from_a_stored_run():
    check_splits(result := pdrsim.run(grid(record={"file": "run.h5"})))
    cli("export", "run.h5", "--splits", "splits.csv")
    rows = read_csv("splits.csv")
    assert list(rows[0]) == ["vertex", "target", "next", "edge", "share"]
    assert [float(row["share"]) for row in rows] == pytest.approx(result.split_table()["share"])


def test_no_zone_is_crossed(real):
    result = pdrsim.margin(real("tntp/Anaheim_net.tntp"))
    check_splits(result, zones=set(map(str, range(1, 39))))


def test_two_origins_that_cross_each_other_leave_no_loop():
    edges = [["a", "b", 9], ["b", "a", 9], ["a", "t", 9], ["b", "t", 9]]
    problem = Draft(inline(edges, [["a", "t", 3], ["b", "t", 1]])).settle().experiment.problem
    flows = [(np.array([0, 3]), np.full(2, 3.0)), (np.array([1, 2]), np.ones(2))]
    ((_, used, shares),) = splits_of(problem, flows)
    assert dict(zip(used.tolist(), shares, strict=True)) == pytest.approx(
        {0: 2 / 3, 2: 1 / 3, 3: 1}
    )
