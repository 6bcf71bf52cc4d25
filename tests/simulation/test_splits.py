"""Traffic that follows the exported splits arrives, with no loop, and loads no edge more."""

from collections import Counter

import networkx as nx
import numpy as np
import pytest

import pdrsim
from pdrsim.inputs.scenario.reader import RawScenario
from pdrsim.planning.router import few_paths
from pdrsim.proofs.paths.splitting import PathBatch, splits_of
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
    problem = RawScenario(inline(edges, [["a", "t", 3], ["b", "t", 1]])).settle().experiment.problem
    paths = [PathBatch(*map(np.array, ([0, 1], [3.0, 1.0], [0, 2, 4], [0, 3, 1, 2])))]
    ((_, used, shares),) = splits_of(problem, paths)
    assert dict(zip(used.tolist(), shares, strict=True)) == pytest.approx(
        {0: 2 / 3, 2: 1 / 3, 3: 1}
    )


def check_paths(result):
    """Returns the number of paths for each demand."""
    paths, demands, edges = result.path_table(), result.demand_table(), result.edge_table()
    load, carried = np.zeros(len(edges["edge"])), Counter()
    for source, target, amount, numbers, *_ in zip(*paths.values(), strict=True):
        hops = list(map(int, numbers.split()))
        stops = [source, *(edges["target"][edge] for edge in hops)]
        assert [*(edges["source"][edge] for edge in hops), target] == stops
        assert amount > 0 and len(set(stops)) == len(stops)
        load[hops] += amount
        carried[source, target] += amount
    for source, target, _, amount in zip(*demands.values(), strict=True):
        assert carried[source, target] == pytest.approx(amount, 1e-9, 1e-12)
    assert (load <= np.array(edges["load"]) * (1 + 1e-9) + 1e-9).all()
    return len(paths["amount"]) / len(demands["asked"])


@pytest.mark.parametrize(
    "keys",
    [
        {"scale": 0.3},
        {"links": "shared", "merge": "destination"},
        {"scale": 2, "goal": "most", "record": {"file": "run.h5"}},
    ],
)
def test_a_larger_flow_of_the_agents_is_exported_as_few_paths_within_its_loads(keys):
    result = pdrsim.run(grid(9, 300, (20, 60), **keys))
    assert check_paths(result) < 5
    check_splits(result)


def test_where_few_paths_are_not_found_the_agents_own_are_exported(monkeypatch):
    monkeypatch.setattr(few_paths, "MOST_PASSES", 1)
    assert check_paths(pdrsim.run(grid(9, 300, (20, 60), scale=0.3))) > 5


def test_what_rounding_leaves_on_a_path_joins_the_largest_of_its_demand():
    demands, amounts = [4, 4, 4, 1, 1, 7], [1e-13, 0.25, 0.75, 1e-20, 3e-20, 0]
    batch = PathBatch(*map(np.array, (demands, amounts, range(7), range(6))))
    assert batch.without_negligible().amounts.tolist() == [0, 0.25, 0.75 + 1e-13, 1e-20, 3e-20, 0]
