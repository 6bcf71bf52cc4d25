"""The maths stated plainly, and HiGHS. None of it uses pdrsim's own code."""

import math
from collections import defaultdict

import networkx as nx
import numpy as np
from scipy.optimize import linprog

from tests.helpers import read_csv


def arcs_of(edges, links):
    """Each edge's tail, head and pool, and each pool's capacity."""
    arcs, capacities = [], []
    for tail, head, capacity in edges:
        for ends in [(tail, head)] + [(head, tail)] * (links != "directed"):
            if links != "shared" or len(arcs) % 2 == 0:
                capacities.append(capacity)
            arcs.append((*ends, len(capacities) - 1))
    return arcs, capacities


def highs_limit(edges, demands, links="directed"):
    """The largest scale of the demands that fits."""
    unit = max(demand[2] for demand in demands)  # HiGHS's tolerances are absolute.
    edges, demands = ([(a, b, x / unit) for a, b, x in rows] for rows in (edges, demands))
    arcs, capacities = arcs_of(edges, links)
    names = {
        name: n for n, name in enumerate(dict.fromkeys(end for arc in arcs for end in arc[:2]))
    }
    origins = {name: n for n, name in enumerate(dict.fromkeys(demand[0] for demand in demands))}
    size = len(origins) * len(arcs) + 1
    balance, load = np.zeros((len(origins) * len(names), size)), np.zeros((len(capacities), size))
    for origin in origins.values():
        for arc, (tail, head, pool) in enumerate(arcs):
            balance[origin * len(names) + names[tail], origin * len(arcs) + arc] -= 1
            balance[origin * len(names) + names[head], origin * len(arcs) + arc] += 1
            load[pool, origin * len(arcs) + arc] = 1
    for source, target, amount in demands:
        balance[origins[source] * len(names) + names[source], size - 1] += amount
        balance[origins[source] * len(names) + names[target], size - 1] -= amount
    finite = np.flatnonzero(np.isfinite(capacities))
    cost = np.append(np.zeros(size - 1), -1)
    bounds = [(0, None)] * (size - 1) + [(0, 1e7)]
    limits = load[finite], np.array(capacities)[finite]
    found = linprog(cost, *limits, balance, np.zeros(len(balance)), bounds)
    assert found.status == 0
    return math.inf if -found.fun > 1e6 else -found.fun


class Plain:
    """A directed network's state as dense arrays, with one commodity for each origin."""

    def __init__(self, edges, demands):
        names = list(dict.fromkeys(end for edge in edges for end in edge[:2]))
        origins = list(dict.fromkeys(demand[0] for demand in demands))
        self.tails, self.heads = (
            np.array([names.index(edge[side]) for edge in edges]) for side in (0, 1)
        )
        self.capacity = np.array([edge[2] for edge in edges], float)
        self.incidence = np.eye(len(names))[:, self.heads] - np.eye(len(names))[:, self.tails]
        self.degree = np.bincount(np.append(self.tails, self.heads))[:, None]
        self.supply = np.zeros((len(names), len(origins)))
        for source, target, amount in demands:
            self.supply[names.index(source), origins.index(source)] += amount
            self.supply[names.index(target), origins.index(source)] -= amount
        self.zero = np.zeros((len(edges), len(origins)))

    def imbalance(self, flow):
        return self.incidence @ flow + self.supply

    def overload(self, flow):
        return np.maximum(flow.sum(axis=1) - self.capacity, 0)

    def objective(self, flow):
        return (
            (self.imbalance(flow) ** 2 / self.degree).sum() + (self.overload(flow) ** 2).sum()
        ) / 2

    def eso(self, flow, hard=False):
        height = self.imbalance(flow) / self.degree
        wanted = flow + (height[self.tails] - height[self.heads]) / 2
        sums = np.cumsum(-np.sort(-wanted, axis=1), axis=1)
        counts = np.arange(1, wanted.shape[1] + 1) + (0 if hard else 2)
        level = np.maximum(((sums - self.capacity[:, None]) / counts).max(axis=1), 0)
        return np.maximum(wanted - level[:, None], 0)


def check_exports(routing_file, edges_file, edges, demands, links):
    """Check exported paths and prices from the definitions. Returns the bounds they prove."""
    arcs, capacities = arcs_of(edges, links)
    wanted, delivered, load = defaultdict(float), defaultdict(float), np.zeros(len(arcs))
    for source, target, amount in demands:
        if source != target and amount:
            wanted[source, target] += amount
    for row in read_csv(routing_file):
        path = list(map(int, row["edges"].split()))
        stops = [arcs[path[0]][0], *(arcs[edge][1] for edge in path)]
        assert [arcs[edge][0] for edge in path] == stops[:-1] and len(set(stops)) == len(stops)
        assert (stops[0], stops[-1]) == (row["source"], row["target"]) and float(row["amount"]) > 0
        assert row["path"] == " → ".join(stops)
        delivered[stops[0], stops[-1]] += float(row["amount"])
        load[path] += float(row["amount"])
    assert delivered.keys() == wanted.keys()
    assert all(math.isclose(delivered[pair], wanted[pair], rel_tol=1e-9) for pair in wanted)

    rows = read_csv(edges_file)
    np.testing.assert_allclose([float(row["load"]) for row in rows], load, atol=1e-9 * load.max())
    pools = [arc[2] for arc in arcs]
    used = np.bincount(pools, load)
    prices = np.bincount(pools, [float(row["price"]) for row in rows])
    assert (prices >= 0).all()
    graph = nx.MultiDiGraph([(tail, head, {"weight": prices[pool]}) for tail, head, pool in arcs])
    cost = sum(amount * nx.dijkstra_path_length(graph, *pair) for pair, amount in wanted.items())
    worth = sum(
        capacity * price for capacity, price in zip(capacities, prices, strict=True) if price
    )
    lower = min(
        capacity / amount for capacity, amount in zip(capacities, used, strict=True) if amount
    )
    return lower, worth / cost if cost else math.inf
