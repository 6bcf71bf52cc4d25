"""The plain directed graph that the agents live on: zones split, shared links unfolded.

The user's vertices and edges keep their numbers, and helpers follow. A shared link between a and b
gets two helper vertices p and q. Its own edges become a → p and b → p, and three helper edges
follow: p → q, which has the capacity, q → b and q → a.
"""

from functools import cached_property

import numpy as np

from pdrsim.problem.demands import Demands
from pdrsim.problem.network import Network
from pdrsim.problem.problem import Problem
from pdrsim.support.arrays import Array


def opposite_pairs(tails: Array, heads: Array, vertex_count: int) -> Array:
    """Each edge with one that runs the other way, or with −1. Parallel edges pair in order."""
    low, high = np.minimum(tails, heads), np.maximum(tails, heads)
    ends, edges = low * vertex_count + high, np.arange(len(tails))
    keys = 2 * ends + (tails > heads)
    order = np.argsort(keys, kind="stable")
    ranked = keys[order]
    rank = edges - np.searchsorted(ranked, ranked)
    place = np.searchsorted(ranked, ranked ^ 1) + rank
    found = place < np.searchsorted(ranked, ranked ^ 1, "right")
    opposite = np.full(len(tails), -1)
    opposite[order[found]] = order[place[found]]
    return np.column_stack([edges, opposite])[(opposite < 0) | (edges < opposite)]


def pairs_of(network: Network) -> Array:
    """The user's edges as opposite pairs. A shared link's two edges pair only with each other."""
    tails, heads = network.tails, network.arrivals[network.heads]
    if not network.shared:
        return opposite_pairs(tails, heads, network.split_vertex_count)
    links = network.link_edges
    apart = (tails[links] != heads[links[:, ::-1]]).any(axis=1)
    alone = np.column_stack([links[apart].ravel(), np.full(2 * apart.sum(), -1)])
    pairs = np.vstack([links[~apart], alone])
    return pairs[np.argsort(pairs[:, 0])]


class Expansion:
    def __init__(self, network: Network) -> None:
        self.network = network
        self.vertex_count = network.split_vertex_count
        self.tails, self.heads = network.tails, network.arrivals[network.heads]
        edges = np.arange(network.edge_count)
        self.limiter = edges  # The edge that holds each user edge's capacity.
        self.turned_back = np.full(len(edges), -1)  # The edge that returns its flow to its tail.
        if network.shared:
            links = len(edges) // 2
            entry = self.vertex_count + 2 * np.arange(links)
            self.vertex_count += 2 * links
            self.tails = np.concatenate([self.tails, entry, np.repeat(entry + 1, 2)])
            self.heads = np.concatenate([np.repeat(entry, 2), entry + 1, self.heads])
            self.limiter = len(edges) + edges // 2
            self.turned_back = len(edges) + links + (edges ^ 1)
        self.edge_count = len(self.tails)

    @cached_property
    def degrees(self) -> Array:
        return np.bincount(np.concatenate([self.tails, self.heads]), minlength=self.vertex_count)

    @cached_property
    def connectors(self) -> Array:
        """Whether each edge can only begin a path or only end one, as those of a zone can."""
        return ~np.isin(self.tails, self.heads) | ~np.isin(self.heads, self.tails)

    @cached_property
    def opposite_pairs(self) -> Array:
        return opposite_pairs(self.tails, self.heads, self.vertex_count)

    @cached_property
    def users_edges(self) -> Array:
        """The user's edge for each edge. A helper goes with its shared link."""
        edges = np.arange(self.network.edge_count)
        return np.concatenate([edges, edges[::2], edges])[: self.edge_count]

    @cached_property
    def users_vertices(self) -> Array:
        """The user's vertex for each vertex. A shared link's helpers go with its two ends."""
        network = self.network
        own = np.arange(network.vertex_count), np.flatnonzero(network.zones), network.tails
        return np.concatenate(own)[: self.vertex_count]

    def edge_name(self, edge: int) -> str:
        return f"the edge {self.network.edge_name(self.users_edges[edge])}"

    def vertex_name(self, vertex: int) -> str:
        network = self.network
        if vertex >= network.split_vertex_count:
            return self.edge_name((vertex - network.split_vertex_count) // 2 * 2)
        return f"the vertex {network.vertex_names[self.users_vertices[vertex]]}"

    def on_limiters(self, values: Array) -> Array:
        """Rows by the user's edge, on the edges that hold capacity. Others get 0."""
        spread = np.zeros((self.edge_count, *values.shape[1:]))
        spread[self.limiter] = values
        return spread

    def capacities(self, problem: Problem) -> Array:
        capacities = np.full(self.edge_count, np.inf)
        capacities[self.limiter] = problem.rated
        return capacities

    def touched(self, before: Problem, after: Problem) -> tuple[Array, Array]:
        """Which vertices and edges differ between two problems. An edge touches both its ends."""
        edges = self.capacities(before) != self.capacities(after)
        edges |= self.spread(before.failed != after.failed)
        vertices = np.zeros(self.vertex_count, bool)
        vertices[self.tails[edges]] = vertices[self.heads[edges]] = True
        if not before.has_traffic_of(after):
            (ends, _, old), new = self.supplies(before.demands), self.supplies(after.demands)[2]
            vertices[ends[old * before.scale != new * after.scale]] = True
        return vertices, edges

    def spread(self, values: Array) -> Array:
        """Extend rows of flow on the user's edges to the helpers; flags spread likewise."""
        if not self.network.shared:
            return values
        return np.concatenate([values, values[::2] + values[1::2], values])

    def with_helpers(self, edges: Array) -> Array:
        """The numbers of the rows that `spread` makes from those of some whole links."""
        if not self.network.shared:
            return edges
        return np.concatenate([edges, self.limiter[edges[::2]], self.turned_back[edges ^ 1]])

    def supplies(self, demands: Demands) -> tuple[Array, Array, Array]:
        """The vertex, commodity and unscaled amount of every supply; a sink's is negative.

        First comes the end that each commodity's demands share, and then each demand's other end.
        """
        arrivals, total = self.network.arrivals, demands.commodity_amounts
        if demands.by_destination:
            vertices = [arrivals[demands.commodity_vertices], demands.sources]
            amounts = [-total, demands.amounts]
        else:
            vertices = [demands.commodity_vertices, arrivals[demands.targets]]
            amounts = [total, -demands.amounts]
        commodities = [np.arange(demands.commodity_count), demands.commodity_of]
        return np.concatenate(vertices), np.concatenate(commodities), np.concatenate(amounts)
