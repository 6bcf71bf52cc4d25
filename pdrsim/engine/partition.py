"""Divide the vertices among ranks, evenly and with a small border."""

import numpy as np

from pdrsim.problem.expansion import Expansion
from pdrsim.support.arrays import Array, adjacency

FEWEST_VERTICES_PER_PART = 8  # METIS complains on standard output about graphs much smaller.


def partition(expansion: Expansion, order: Array, parts: int) -> Array:
    """The rank of each vertex."""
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
