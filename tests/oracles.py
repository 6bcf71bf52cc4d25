"""The maths stated plainly, and HiGHS. None of it uses pdrsim's own code."""

import itertools
import math
from collections import defaultdict

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from tests.helpers import read_csv


def arcs_of(edges, links):
    """Each edge's tail, head and resource, and each resource's capacity."""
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
    limits, balance = _program(edges, demands, links)
    size = balance.shape[1]
    cost, bounds = np.append(np.zeros(size - 1), -1), [(0, None)] * (size - 1) + [(0, 1e7)]
    found = linprog(cost, *limits, balance, np.zeros(len(balance)), bounds)
    assert found.status == 0
    return math.inf if -found.fun > 1e6 else -found.fun


def highs_most(edges, demands, links):
    """The greatest total of value × amount. A demand's fourth item is its value."""
    (load, capacities), balance = _program(edges, [row[:3] for row in demands], links)
    alone = [
        [[a, b, float(n == k)] for n, (a, b, *_) in enumerate(demands)] for k in range(len(demands))
    ]
    supplies = np.column_stack([_program(edges, rows, links)[1][:, -1] for rows in alone])
    flows, values = balance.shape[1] - 1, [x * (a != b) for a, b, _, x in demands]
    return -linprog(
        np.append(np.zeros(flows), np.negative(values)),
        np.hstack([load[:, :-1], np.zeros((len(load), len(demands)))]),
        capacities,
        np.hstack([balance[:, :-1], supplies]),
        np.zeros(len(balance)),
        [(0, None)] * flows + [(0, row[2]) for row in demands],
    ).fun


def highs_cost(edges, demands, links, scale):
    """The least cost of the demands at a scale, where each link's fourth value is its cost."""
    limits, balance = _program([edge[:3] for edge in edges], demands, links)
    costs = np.repeat([edge[3] for edge in edges], 1 + (links != "directed"))
    cost = np.append(np.resize(costs, balance.shape[1] - 1), 0)
    bounds = [(0, None)] * (len(cost) - 1) + [(scale, scale)]
    return linprog(cost, *limits, balance, np.zeros(len(balance)), bounds).fun


def with_a_path(edges, demands, links):
    """The demands, with the amount 0 for those that no edges with capacity lead to."""
    arcs, capacities = arcs_of(edges, links)
    graph = nx.DiGraph([(tail, head) for tail, head, resource in arcs if capacities[resource]])
    graph.add_nodes_from(end for demand in demands for end in demand[:2])
    return [[a, b, amount if nx.has_path(graph, a, b) else 0] for a, b, amount in demands]


def highs_upgrade(edges, demands, links, costs, states, later=(), modules=None, ceilings=None):
    """The least cost of extra capacity, or None. Each state lists the links that have failed in it.

    `later` has the demands of further intervals, for the same pairs. `modules` has each link's
    sizes and prices. A link with none buys any amount at its cost. A demand that a state leaves
    with no path is left out of it.
    """
    offers = [
        (link, *offer, bool(own))
        for link, own in enumerate(modules or [()] * len(edges))
        for offer in own or [(1, costs[link])]
    ]
    owners, sizes, prices, whole = map(np.array, zip(*offers, strict=True))
    adds = np.eye(len(edges))[:, owners] * sizes
    (load, capacities), balance = _program(edges, demands, links)
    left = [[[a, b, n not in failed] for n, (a, b, _) in enumerate(edges)] for failed in states]
    supplies = [
        _program(edges, with_a_path(working, rows, links), links)[1][:, -1]
        for rows in (demands, *later)
        for working in left
    ]
    states = list(states) * (1 + len(later))
    link = np.arange(len(capacities)) // (1 + (links == "duplex"))
    working = [~np.isin(link, failed) for failed in states]
    bought = np.vstack([-adds[link] * works[:, None] for works in working])
    loads, balances = (
        sparse.block_diag([sparse.coo_array(rows[:, :-1])] * len(states))
        for rows in (load, balance)
    )
    flows = np.zeros(loads.shape[1])
    room = np.array(ceilings or [1e9] * len(edges)) - [min(edge[2], 1e8) for edge in edges]
    return linprog(
        np.append(flows, prices),
        sparse.block_array([[loads, sparse.coo_array(bought)], [None, sparse.coo_array(adds)]]),
        np.concatenate([*(capacities * works for works in working), room]),
        sparse.hstack([balances, np.zeros((balances.shape[0], len(prices)))]),
        -np.concatenate(supplies),
        integrality=np.append(flows, whole),
        options={"mip_rel_gap": 1e-4},
    ).fun


def _program(edges, demands, links):
    """The rows for capacities and for balance. The last variable is the scale."""
    arcs, capacities = arcs_of(edges, links)
    names = {
        name: n for n, name in enumerate(dict.fromkeys(end for arc in arcs for end in arc[:2]))
    }
    origins = {name: n for n, name in enumerate(dict.fromkeys(demand[0] for demand in demands))}
    size = len(origins) * len(arcs) + 1
    balance, load = np.zeros((len(origins) * len(names), size)), np.zeros((len(capacities), size))
    for origin in origins.values():
        for arc, (tail, head, resource) in enumerate(arcs):
            balance[origin * len(names) + names[tail], origin * len(arcs) + arc] -= 1
            balance[origin * len(names) + names[head], origin * len(arcs) + arc] += 1
            load[resource, origin * len(arcs) + arc] = 1
    for source, target, amount in demands:
        balance[origins[source] * len(names) + names[source], size - 1] += amount
        balance[origins[source] * len(names) + names[target], size - 1] -= amount
    finite = np.flatnonzero(np.isfinite(capacities))
    return (load[finite], np.array(capacities)[finite]), balance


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

    def level(self, wanted, softness, capacity=None):
        """What to take off each commodity. With no softness, the load then fits."""
        capacity = self.capacity if capacity is None else capacity
        sums = np.cumsum(-np.sort(-wanted, axis=1), axis=1)
        counts = np.arange(1, wanted.shape[1] + 1) + softness
        return np.maximum(((sums - capacity[:, None]) / counts).max(axis=1), 0)[:, None]

    def eso(self, flow, hard=False):
        height = self.imbalance(flow) / self.degree
        wanted = flow + (height[self.tails] - height[self.heads]) / 2
        return np.maximum(wanted - self.level(wanted, 0 if hard else 2), 0)


class PlainLinks(Plain):
    """Each edge is paired with the first free one that runs the other way."""

    def wave(
        self,
        rounds,
        step=0.96 / 0.55,
        look_ahead=0.05,
        hard=False,
        messages=None,
        damped=False,
        connector_share=1,
    ):
        """Each round's flow and congestion, by edge."""
        count, ends = len(self.tails), list(zip(self.tails, self.heads, strict=True))
        link, sign, first = np.full(count, -1), np.ones((count, 1)), []
        for edge in (edge for edge in range(count) if link[edge] < 0):
            link[edge], free = len(first), [e for e in range(count) if link[e] < 0]
            first.append(edge)
            for other in [e for e in free if e != edge and ends[e] == ends[edge][::-1]][:1]:
                link[other], sign[other] = link[edge], -1
        tails, heads = self.tails[first], self.heads[first]
        passes_on = [t in self.heads and h in self.tails for t, h in ends]
        share = np.where(passes_on, 1, connector_share)[:, None]
        links = np.bincount(np.append(tails, heads), np.tile(share[first, 0], 2))[:, None]
        post = Post(tails, heads, **messages or {})
        flow, congestion, told, before = self.zero, np.zeros((count, 1)), 0, 0
        for round in range(1, rounds + 1):
            t, now = max(1, 2 * look_ahead) + round / 3, self.imbalance(flow)
            told = links * t * told + now + look_ahead * (now - before)
            told, before = told / (links * t + (2 * links if damped else self.degree)), now
            at_tail, at_head, awake = post.deliver(round, told)
            signed = np.zeros((len(first), flow.shape[1]))
            np.add.at(signed, link, sign * flow)
            reach = step * t * share
            wanted = sign * (signed[link] + reach * (at_tail - at_head)[link])
            level = self.level(wanted, 0 if hard else 1 / reach)
            flow = np.where(awake[link], np.maximum(wanted - level, 0), flow)
            congestion = np.where(awake[link], level / reach, congestion)
            yield flow, congestion[:, 0]


class Post:
    """Messages as letters with a date of arrival, drawn by SplitMix64 as docs/method.md says."""

    def __init__(self, tails, heads, delay=0, loss=0, sleep=0, seed=0):
        self.ends, self.letters, self.newest = (tails, heads), defaultdict(list), {}
        self.delay, self.loss, self.sleep, self.seed = delay, loss, sleep, seed

    def draw(self, round, link, purpose):
        bits = 0
        for word in (self.seed, round, 3 * link + purpose):
            bits = ((bits ^ word) + 0x9E3779B97F4A7C15) % 2**64
            bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9 % 2**64
            bits = (bits ^ bits >> 27) * 0x94D049BB133111EB % 2**64
            bits ^= bits >> 31
        return (bits >> 32) / 2**32, bits % 2**32 / 2**32

    def arrival(self, sent, link, end):
        fate, lateness = self.draw(sent, link, end)
        return math.inf if fate < self.loss else sent + 1 + int(lateness * (self.delay + 1))

    def deliver(self, round, told):
        """Send what was told after the round before. Returns what links go by, and who is awake."""
        links = range(len(self.ends[0]))
        for end, link in itertools.product((0, 1), links):
            letter = end, link, round, told[self.ends[end][link]]
            self.letters[self.arrival(round - 1, link, end)].append(letter)
            self.newest.setdefault((end, link), (0, 0 * told[0]))
        for end, link, date, content in self.letters.pop(round, ()):
            if date > self.newest[end, link][0]:
                self.newest[end, link] = date, content
        heard = [np.array([self.newest[end, link][1] for link in links]) for end in (0, 1)]
        return *heard, np.array([[self.draw(round, link, 2)[0] >= self.sleep] for link in links])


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
    resources = [arc[2] for arc in arcs]
    used = np.bincount(resources, load)
    prices = np.bincount(resources, [float(row["price"]) for row in rows])
    assert (prices >= 0).all()
    graph = nx.MultiDiGraph(
        [(tail, head, {"weight": prices[resource]}) for tail, head, resource in arcs]
    )
    cost = sum(amount * nx.dijkstra_path_length(graph, *pair) for pair, amount in wanted.items())
    worth = sum(
        capacity * price for capacity, price in zip(capacities, prices, strict=True) if price
    )
    lower = min(
        capacity / amount for capacity, amount in zip(capacities, used, strict=True) if amount
    )
    return lower, worth / cost if cost else math.inf
