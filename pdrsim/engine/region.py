"""How the graph is divided among processes, what each one holds, and what crosses its border."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pdrsim.problem.expansion import Expansion
from pdrsim.problem.ordering import clustered_order
from pdrsim.support.arrays import Array, adjacency, group, inverse
from pdrsim.support.team import Team

if TYPE_CHECKING:
    from pdrsim.engine.device import Device, Shuttle

FEWEST_VERTICES_PER_PART = 8  # METIS complains on standard output about graphs much smaller.


def partition(expansion: Expansion, order: Array, parts: int) -> Array:
    """Give each vertex a rank, evenly and with a small border."""
    if parts == 1 or expansion.vertex_count < FEWEST_VERTICES_PER_PART * parts:
        return slices(expansion, order, parts)
    return multilevel(expansion, parts)


def slices(expansion: Expansion, order: Array, parts: int) -> Array:
    work = expansion.degrees[order] + 1
    owners = np.empty(len(order), np.int64)
    owners[order] = (np.cumsum(work) - work) * parts // max(work.sum(), 1)
    return owners


def multilevel(expansion: Expansion, parts: int) -> Array:
    import pymetis

    ends = np.array([expansion.tails, expansion.heads])[:, expansion.tails != expansion.heads]
    touching = adjacency(np.append(*ends), np.append(*ends[::-1]), expansion.vertex_count)
    graph = pymetis.CSRAdjacency(touching.indptr.astype(int), touching.indices.astype(int))
    _, owners = pymetis.part_graph(parts, graph, vweights=expansion.degrees + 1)
    return np.array(owners, np.int64)


class Numbering(NamedTuple):
    """How a region's rows stand for the vertices, or for the edges, of the whole network."""

    numbers: Array  # Each row has this agent. The edge that a one-way link lacks is −1.
    rows: Array  # Each agent has this row, or −1 if it is elsewhere.
    own: int  # The region owns so many of the first rows.


class Region:
    """A rank's own vertices, every link that touches them, and ghosts for the far ends.

    A link belongs to the owner of its tail. One that crosses a border is computed on both sides,
    to the same bits, so that only messages need to travel. Own agents come first in the numbering,
    and neighbours stand close together, which suits the cache.
    """

    def __init__(self, expansion: Expansion, all_links: Array, team: Team) -> None:
        """`all_links` has the edges of each link agent, with −1 for one that is absent."""
        self.expansion, self.all_links, self.directions = expansion, all_links, all_links.shape[1]
        order = clustered_order(expansion.tails, expansion.heads, expansion.vertex_count)
        self.owners = team.lead(lambda: partition(expansion, order, team.size))
        self.place_of, own = inverse(order), self.owners == team.rank
        tails, heads = expansion.tails[all_links[:, 0]], expansion.heads[all_links[:, 0]]
        links = np.flatnonzero(own[tails] | own[heads])
        ends = np.sort([self.place_of[tails[links]], self.place_of[heads[links]]], axis=0)
        # An edge and its reverse follow each other, and share their messages in the cache.
        self.links = links[np.lexsort((ends[1], ends[0], ~own[tails[links]]))]
        self.edges = all_links[self.links].ravel()
        touched = np.bincount(np.append(tails[links], heads[links]), minlength=len(own)) > 0
        self.vertices = np.concatenate([order[own[order]], np.flatnonzero(touched & ~own)])
        self.own_links, self.own_vertices = int(own[tails].sum()), int(own.sum())
        self.own_edges = self.own_links * self.directions
        self.link_rows = inverse(self.links, len(all_links))
        self.edge_rows = inverse(self.edges, expansion.edge_count + 1)[:-1]
        self.vertex_rows = inverse(self.vertices, expansion.vertex_count)
        self.ends = self.vertex_rows[np.column_stack([tails, heads])[self.links]]
        self.tails, self.heads = self.ends.T
        self.sides = {
            "edge": Numbering(self.edges, self.edge_rows, self.own_edges),
            "vertex": Numbering(self.vertices, self.vertex_rows, self.own_vertices),
        }

    def by_edge(self, values: Array, absent: float = 0) -> Array:
        """The region's rows of an array that has a row for each edge."""
        return np.ascontiguousarray(np.where(self.edges >= 0, values[self.edges].T, absent).T)

    @cached_property
    def incidence(self) -> tuple[Array, Array]:
        """Vertex v has its links in from start[2v], and its links out from start[2v + 1].

        A vertex adds them up in the order of the input, however the graph is divided.
        """
        rows = np.argsort(self.links)
        keys = np.concatenate([2 * self.heads[rows], 2 * self.tails[rows] + 1])
        start, members = group(keys, 2 * len(self.vertices))
        return start, np.tile(rows, 2)[members]


class Border:
    """Sends the neighbouring ranks the rows of an array that their ghosts need, and gets theirs.

    The array has a row for each vertex, or with `of_ports` for each end of each link.
    """

    def __init__(self, device: "Device", team: Team, array: Any, of_ports: bool) -> None:
        region, self._team = device.region, team
        near, far = region.ends.ravel(), region.ends[:, ::-1].ravel()
        across = region.owners[region.vertices[far]]
        ranks = np.unique(across[across != team.rank]).tolist()
        numbers = region.vertices  # Both ranks list the rows in the order of these.
        if of_ports:
            near, far = np.arange(len(near)), np.arange(len(near)) ^ 1
            numbers = 2 * region.links[near // 2] + near % 2

        def route(rows: Array) -> tuple["Shuttle", dict[int, Array]]:
            """All neighbours' rows leave a device together, and each has a part of the buffer."""
            parts = [rows[across == rank] for rank in ranks]
            parts = [part[np.unique(numbers[part], return_index=True)[1]] for part in parts]
            shuttle = device.shuttle(array, np.concatenate(parts))
            buffers = np.split(shuttle.buffer, np.cumsum([len(part) for part in parts])[:-1])
            return shuttle, dict(zip(ranks, buffers, strict=True))

        self._leaving, self._outgoing = route(near)
        self._arriving, self._incoming = route(far)
        self._rows_in_slot = len(numbers)

    def exchange(self, slot: int) -> None:
        """An array of messages has a slot of rows for each of the last few rounds."""
        self._leaving.fetch(slot * self._rows_in_slot)
        self._team.swap(self._outgoing, self._incoming)
        self._arriving.deliver(slot * self._rows_in_slot)
