"""The part of the graph that one process holds, numbered for the cache."""

from functools import cached_property

import numpy as np

from pdrsim.problem.expansion import Expansion
from pdrsim.support.arrays import Array, group, inverse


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

    def by_edge(self, values: Array, absent: float = 0) -> Array:
        """The region's share of values that go by edge along their last axis."""
        return np.ascontiguousarray(np.where(self.edges >= 0, values[..., self.edges], absent))

    @cached_property
    def incidence(self) -> tuple[Array, Array]:
        """Vertex v has its links in from start[2v], and its links out from start[2v + 1].

        It adds them up in the order of the input, however the graph is divided.
        """
        rows = np.argsort(self.links)
        keys = np.concatenate([2 * self.heads[rows], 2 * self.tails[rows] + 1])
        start, members = group(keys, 2 * len(self.vertices))
        return start, np.tile(rows, 2)[members]
