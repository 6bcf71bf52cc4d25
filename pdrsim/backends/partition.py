"""Divide the vertices among ranks, evenly and with a small border."""

import numpy as np

from pdrsim.problem.expansion import Expansion
from pdrsim.support.arrays import Array

FEWEST_VERTICES_PER_PART = 8  # METIS complains on standard output about graphs much smaller.


def partition(expansion: Expansion, order: Array, parts: int) -> Array:
    """The rank of each vertex."""
    if parts == 1 or expansion.vertex_count < FEWEST_VERTICES_PER_PART * parts:
        return slices(expansion, order, parts)
    candidates = [slices(expansion, order, parts), multilevel(expansion, parts)]
    return min(candidates, key=lambda owners: busiest(expansion, owners))


def slices(expansion: Expansion, order: Array, parts: int) -> Array:
    work = expansion.degrees[order] + 1
    owners = np.empty(len(order), np.int64)
    owners[order] = (np.cumsum(work) - work) * parts // max(work.sum(), 1)
    return owners


def multilevel(expansion: Expansion, parts: int) -> Array:
    import pymetis
    from scipy.sparse import csr_array

    ends = np.array([expansion.tails, expansion.heads])[:, expansion.tails != expansion.heads]
    ends = np.hstack([ends, ends[::-1]])
    count = expansion.vertex_count
    touching = csr_array((np.ones(ends.shape[1], bool), tuple(ends)), shape=(count, count))
    adjacency = pymetis.CSRAdjacency(touching.indptr, touching.indices)
    _, owners = pymetis.part_graph(parts, adjacency, vweights=expansion.degrees + 1)
    return np.array(owners, np.int64)


def busiest(expansion: Expansion, owners: Array) -> int:
    """The most edges that any rank computes. Those on a border count on both sides."""
    tails, heads = owners[expansion.tails], owners[expansion.heads]
    return int(np.bincount(np.concatenate([tails, heads[heads != tails]]), minlength=1).max())
