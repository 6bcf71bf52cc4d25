"""The part of the graph that one process holds, numbered for the cache."""

import numpy as np

from pdrsim.agents.state import CLOSED, ORIGIN, Graph
from pdrsim.engine.dynamics import Dynamics
from pdrsim.model.delays import delay_terms, rescaled
from pdrsim.model.tables import Tables
from pdrsim.problem.expansion import Expansion
from pdrsim.problem.problem import Problem
from pdrsim.support.arrays import Array, group, inverse

IDLE_COLUMNS = 16  # The most by which a device makes a row longer.


class Region:
    """A rank's own vertices, every link that touches them, and ghosts for the far ends.

    A link belongs to the owner of its tail. One that crosses a border is computed on both sides,
    to the same bits, so that only messages need to travel. Own agents come first in the numbering.
    """

    def __init__(
        self, expansion: Expansion, all_links: Array, order: Array, owners: Array, rank: int
    ) -> None:
        """`all_links` has the edges of each link agent, with −1 for one that is absent."""
        self.expansion, self.owners, self.directions = expansion, owners, all_links.shape[1]
        tails, heads = expansion.tails[all_links[:, 0]], expansion.heads[all_links[:, 0]]
        own, place = owners == rank, inverse(order)
        self.place_of, self.all_links = place, all_links
        links = np.flatnonzero(own[tails] | own[heads])
        ends = np.sort([place[tails[links]], place[heads[links]]], axis=0)
        # An edge and its reverse follow each other, and share their messages in the cache.
        self.links = links[np.lexsort((ends[1], ends[0], ~own[tails[links]]))]
        self.edges = all_links[self.links].ravel()
        touched = np.bincount(np.append(tails[links], heads[links]), minlength=len(own)) > 0
        ghosts = np.flatnonzero(touched & ~own)
        self.vertices = np.concatenate([order[own[order]], ghosts])
        self.own_links, self.own_vertices = int(own[tails].sum()), int(own.sum())
        self.own_edges = self.own_links * self.directions
        self.link_rows = inverse(self.links, len(all_links))
        self.edge_rows = inverse(self.edges, expansion.edge_count + 1)[:-1]
        self.vertex_rows = inverse(self.vertices, expansion.vertex_count)
        self.tails = self.vertex_rows[tails[self.links]]
        self.heads = self.vertex_rows[heads[self.links]]
        self._link_counts = np.bincount(np.append(tails, heads), minlength=expansion.vertex_count)

    def by_edge(self, values: Array, absent: float = 0) -> Array:
        """The region's share of values that go by edge along their last axis."""
        return np.ascontiguousarray(np.where(self.edges >= 0, values[..., self.edges], absent))

    def graph(self, problem: Problem, dynamics: Dynamics, tables: Tables) -> Graph:
        expansion, count, kind = self.expansion, len(self.vertices), dynamics.precision
        capacities = dynamics.capacities(expansion, problem)

        def rows_by_edge(values: Array) -> Array:
            with np.errstate(over="ignore"):
                return np.ascontiguousarray(self.by_edge(values.T).T, kind)

        # A vertex adds up its links in input order, however the graph is divided.
        rows = np.argsort(self.links)
        keys = np.concatenate([2 * self.heads[rows], 2 * self.tails[rows] + 1])
        incident_start, members = group(keys, 2 * count)
        vertices, commodities, amounts = expansion.supplies(demands := problem.demands)
        held = np.flatnonzero(self.vertex_rows[vertices] >= 0)
        supply_start, supplies = group(self.vertex_rows[vertices[held]], count)
        self.supplies = amounts[held[supplies]] * problem.scale  # In float64, for the proofs.
        delays = delay_terms(problem, dynamics.model.delay)
        if dynamics.halves.rescales_delays:
            delays = rescaled(delays, dynamics.model.delay)
        return Graph(
            tail=self.tails,
            head=self.heads,
            number=self.links,
            capacity=self.by_edge(capacities, CLOSED),
            cost=rows_by_edge(expansion.on_limiters(problem.network.cost_terms[0])),
            congestion=rows_by_edge(dynamics.congestion_arguments(expansion, capacities)),
            delay=rows_by_edge(expansion.on_limiters(delays)),
            height=dynamics.height_arguments(expansion)[self.vertices].astype(kind),
            table=tables.of_agent.take(self.vertices, mode="clip"),
            inverse=tables.inverse,
            mean=tables.mean,
            degree=np.maximum(expansion.degrees[self.vertices], 1).astype(kind),
            links=np.maximum(self._link_counts[self.vertices], 1).astype(kind),
            incident_start=incident_start,
            incident=np.tile(rows, 2)[members],
            supply_start=supply_start,
            supply_commodity=commodities[held[supplies]],
            supply=self.supplies.astype(kind),
            worth=np.append(np.full(demands.commodity_count, ORIGIN), demands.worth)[
                held[supplies]
            ].astype(kind),
            size=np.append(demands.commodity_sizes, np.ones(IDLE_COLUMNS)).astype(kind),
            parameters=np.array(
                list(dynamics.parameters(problem.demands.commodity_count).values()), kind
            ),
        )
