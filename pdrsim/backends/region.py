"""The part of the graph that one process holds, numbered for the cache."""

import numpy as np

from pdrsim.agents.state import Graph
from pdrsim.backends.dynamics import Dynamics
from pdrsim.problem.expansion import Expansion
from pdrsim.problem.problem import Problem
from pdrsim.support.arrays import Array, group, inverse


class Region:
    """A rank's own vertices, every edge that touches them, and ghosts for the far ends.

    An edge belongs to the owner of its tail. One that crosses a border is computed on both sides,
    to the same bits, so that only heights need to travel. Own agents come first in the numbering.
    """

    def __init__(self, expansion: Expansion, order: Array, owners: Array, rank: int) -> None:
        self.expansion, self.owners = expansion, owners
        tails, heads, place = expansion.tails, expansion.heads, inverse(order)
        own = owners == rank
        edges = np.flatnonzero(own[tails] | own[heads])
        ends = np.sort([place[tails[edges]], place[heads[edges]]], axis=0)
        # An edge and its reverse follow each other, and share their heights in the cache.
        self.edges = edges[np.lexsort((ends[1], ends[0], ~own[tails[edges]]))]
        ghosts = np.setdiff1d(np.concatenate([tails[edges], heads[edges]]), np.flatnonzero(own))
        self.vertices = np.concatenate([order[own[order]], ghosts])
        self.own_edges, self.own_vertices = int(own[tails].sum()), int(own.sum())
        self.edge_rows = inverse(self.edges, expansion.edge_count)
        self.vertex_rows = inverse(self.vertices, expansion.vertex_count)
        self.tails = self.vertex_rows[tails[self.edges]]
        self.heads = self.vertex_rows[heads[self.edges]]

    def graph(self, problem: Problem, dynamics: Dynamics) -> Graph:
        expansion, count = self.expansion, len(self.vertices)
        failed = expansion.spread(problem.failed)
        capacities = dynamics.capacities(expansion.capacities(problem), failed)
        # A vertex adds up its edges in input order, however the graph is divided.
        rows = np.argsort(self.edges)
        keys = np.concatenate([2 * self.heads[rows], 2 * self.tails[rows] + 1])
        incident_start, members = group(keys, 2 * count)
        vertices, commodities, amounts = expansion.supplies(problem.demands)
        held = np.flatnonzero(self.vertex_rows[vertices] >= 0)
        supply_start, supplies = group(self.vertex_rows[vertices[held]], count)
        return Graph(
            tail=self.tails,
            head=self.heads,
            capacity=capacities[self.edges],
            degree=np.maximum(expansion.degrees[self.vertices], 1).astype(dynamics.precision),
            incident_start=incident_start,
            incident=np.tile(rows, 2)[members],
            supply_start=supply_start,
            supply_commodity=commodities[held[supplies]],
            supply=(amounts[held[supplies]] * problem.scale).astype(dynamics.precision),
        )
