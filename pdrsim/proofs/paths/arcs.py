"""A problem laid out for the kernels that search for paths."""

import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdrsim.compiler.threads import threads_for
from pdrsim.compiler.vectors import LANES
from pdrsim.problem.ordering import banded_order
from pdrsim.problem.problem import Problem
from pdrsim.support.arrays import Array, aligned, group, inverse, spans

SHORTEST_LENGTH = 1e-9  # This share of the longest keeps trees free of cycles of length 0.
WIDTH = 4  # Arcs in a row. A vertex has as many rows as its in-arcs need; short ones repeat an arc.
STRETCH = 8  # Rows that are visited together.


class ArcRows(NamedTuple):
    """The arcs in rows of equal width, so that a sweep over them has no branch to mispredict."""

    head: Array
    tail: Array
    arc: Array
    follower_start: Array
    follower: Array  # The stretches that read what a stretch writes.


def arc_rows(in_start: Array, tails: Array) -> ArcRows:
    row_counts = -(-np.diff(in_start) // WIDTH)
    row_start = np.cumsum(row_counts) - row_counts
    total = int(row_counts.sum())
    stretches = -(-total // STRETCH)
    rows = np.minimum(np.arange(stretches * STRETCH), total - 1)
    heads = np.repeat(np.arange(len(row_counts)), row_counts)[rows]
    first = in_start[heads] + WIDTH * (rows - row_start[heads])
    arcs = np.minimum(first[:, np.newaxis] + np.arange(WIDTH), in_start[heads + 1, np.newaxis] - 1)

    # Each pair of a stretch that writes a vertex and one that reads it, as a single number.
    read, readers = tails[arcs].ravel(), np.arange(arcs.size) // (WIDTH * STRETCH)
    earliest = row_start[read] // STRETCH
    writers = np.where(row_counts > 0, (row_start + row_counts - 1) // STRETCH, -1)[read]
    pairs = []
    while (more := writers >= earliest).any():
        writers, readers, earliest = writers[more], readers[more], earliest[more]
        pairs.append(writers * stretches + readers)
        writers = writers - 1
    keys = np.sort(np.concatenate([*pairs, np.empty(0, np.int64)]))
    keys = keys[np.diff(keys, prepend=-1) > 0]
    follower_start = np.searchsorted(keys, stretches * np.arange(stretches + 1))
    parts = heads, tails[arcs], arcs, follower_start, keys % max(stretches, 1)
    return ArcRows(*(part.astype(np.uint32) for part in parts))


class ArcLayout(NamedTuple):
    """Vertices are in banded order, and arcs are the edges sorted by head."""

    in_start: Array
    tail: Array
    rows: ArcRows
    resource: Array  # The capacity that each arc draws on. The two arcs of a shared link have one.
    edge: Array
    origin: Array
    demand_start: Array
    target: Array
    amount: Array


def arcs_into(topology: ArcLayout, vertex: int) -> range:
    """The range is unsigned, which spares Numba a test for a negative index at every use."""
    return range(np.uint32(topology.in_start[vertex]), np.uint32(topology.in_start[vertex + 1]))


class SearchScratch(NamedTuple):
    """Working arrays, with a row for each thread. `need` and `mark` are left all zero."""

    distance: Array
    stale: Array
    need: Array
    mark: Array
    order: Array
    stack: Array
    cursor: Array
    flow: Array


class ArcGraph:
    """Capacities, loads and prices go by resource. An edge with no capacity counts as absent.

    The arcs and the origins are those of `problem.outbound`.
    """

    def __init__(self, problem: Problem) -> None:
        network = problem.network
        self.vertex_count = network.split_vertex_count
        self.origin_count = len(problem.demands.outbound.origins)
        self.edge_resources = np.arange(network.edge_count) // (2 if network.shared else 1)
        self.resource_edges = network.counted_once(np.arange(network.edge_count))
        self.costs = network.cost_terms[0, self.resource_edges]
        self._set_problem(problem)

    @cached_property
    def demand_order(self) -> Array:
        return group(self.problem.demands.outbound.origin_of, self.origin_count)[1]

    @cached_property
    def topology(self) -> ArcLayout:
        """The topology is laid out late, because the agents' own proofs need none of it."""
        network, demands = self.problem.outbound.network, self.problem.outbound.demands
        tails, heads = network.tails, network.arrivals[network.heads]
        place = inverse(banded_order(tails, heads, self.vertex_count))
        tails, heads = place[tails], place[heads]
        in_start, edges = group(heads, self.vertex_count)
        return ArcLayout(
            in_start=in_start,
            tail=tails[edges],
            rows=arc_rows(in_start, tails[edges]),
            resource=self.edge_resources[edges],
            edge=edges,
            origin=place[demands.origins],
            demand_start=np.append(0, np.cumsum(np.bincount(demands.origin_of))),
            target=place[network.arrivals[demands.targets[self.demand_order]]],
            amount=self.problem.amounts[self.demand_order],
        )

    def with_problem(self, problem: Problem) -> "ArcGraph":
        """The same network and pairs, with other capacities or amounts."""
        topology, graph = self.topology, copy.copy(self)
        graph.topology = topology._replace(amount=problem.amounts[self.demand_order])
        graph._set_problem(problem)
        return graph

    def _set_problem(self, problem: Problem) -> None:
        self.problem, self.capacity = problem, problem.capacities[self.resource_edges]
        self.closed = self.capacity == 0
        self.per_capacity = np.where(self.closed, 0, 1 / np.where(self.closed, 1, self.capacity))

    @cached_property
    def heads(self) -> Array:
        """The head of each arc."""
        return np.repeat(np.arange(self.vertex_count), np.diff(self.topology.in_start))

    @cached_property
    def reverse(self) -> Array:
        """Pairs each arc with one that runs the other way, or else with itself."""
        tails, heads = self.topology.tail, self.heads
        keys, first = np.unique(heads * self.vertex_count + tails, return_index=True)
        wanted = (tails * self.vertex_count + heads)[first]
        places = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        reverse = np.arange(len(tails))
        reverse[first] = np.where(keys[places] == wanted, first[places], first)
        return reverse

    def new_scratch(self) -> SearchScratch:
        vertices, arcs = self.vertex_count + LANES, len(self.topology.tail) + LANES
        blocks = -(-self.origin_count // LANES)
        threads = max(min(threads_for(arcs * self.origin_count), blocks), 1)
        size = threads * vertices * LANES
        mark, order, stack, cursor = np.zeros((4, threads, vertices), np.int64)
        return SearchScratch(
            aligned(np.empty(size + LANES), size).reshape(threads, vertices, LANES),
            np.zeros((threads, len(self.topology.rows.follower_start) + 64), np.bool_),
            np.zeros((threads, vertices)),
            *(mark, order, stack, cursor),
            np.zeros((threads, arcs)),
        )

    def slabs(self) -> list[tuple[int, int]]:
        """Origins are taken in slabs of whole blocks, so that temporary arrays stay small."""
        blocks = min(max(2**20 // (LANES * max(len(self.topology.tail), 1)), 4), 64)
        return list(spans(self.origin_count, LANES * (blocks - blocks % 4)))

    def lengths(self, prices: Array, shortest: float = 0.0) -> Array:
        """Prices by arc, and no shorter than a share of the longest."""
        floor = shortest * (prices.max(initial=0.0) or 1.0)
        return np.where(self.closed, np.inf, np.maximum(prices, floor))[self.topology.resource]

    def worst(self, load: Array) -> float:
        return float((load * self.per_capacity).max(initial=0.0))

    def pooled(self, edge_values: Array) -> Array:
        return np.bincount(self.edge_resources, edge_values, len(self.capacity))
