"""A routing: a flow for each origin that meets its demands exactly, held sparsely in slabs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pdrsim.compiler.interpreter import few_values
from pdrsim.compiler.kernels import Kernel, threaded
from pdrsim.proofs.paths.arcs import ArcGraph
from pdrsim.support.arrays import Array


class Slab(NamedTuple):
    """Origin `first` + i has the entries from starts[i] up to starts[i + 1]."""

    first: int
    starts: Array
    arcs: Array
    amounts: Array


class Buffers(NamedTuple):
    """Room for the entries of many origins, a row each, so that threads can write at once."""

    counts: Array
    arcs: Array
    amounts: Array

    @classmethod
    def blank(cls, origins: int, width: int) -> "Buffers":
        shape = origins, width + 1
        return cls(np.zeros(origins, np.int64), np.empty(shape, np.int32), np.empty(shape))

    def packed(self, first: int, last: int, threads: int) -> Slab:
        starts = np.zeros(last - first + 1, np.int64)
        np.cumsum(self.counts[: last - first], out=starts[1:])
        slab = Slab(first, starts, np.empty(starts[-1], np.int32), np.empty(starts[-1]))
        _PACK(threads, self, slab, threads)
        return slab


@dataclass(frozen=True)
class Routing:
    load: Array  # Each edge has one load.
    worst: float  # This is the highest utilisation of any capacity.
    slabs: Sequence[Slab]  # These are this process's slabs, if the prover keeps them.
    # Without slabs, the routing is rebuilt from the agents' flow and this plan of trees.
    trees: Array | None = None


def no_routing(graph: ArcGraph) -> Routing:
    """Return a placeholder routing, whose lower bound on the scale is 0."""
    return Routing(np.zeros(len(graph.edge_resources)), np.inf, ())


def edge_loads(graph: ArcGraph, slab: Slab) -> Array:
    loads = np.zeros(len(graph.topology.edge))
    _ADD_LOADS(graph.topology.edge, slab, loads)
    return loads


def slab_deliveries(graph: ArcGraph, slab: Slab) -> Array:
    """Return what the slab delivers for each of its origins' demands, in the graph's order."""
    topology, origins, count = graph.topology, len(slab.starts) - 1, graph.vertex_count
    rows = count * np.repeat(np.arange(origins), np.diff(slab.starts))
    left = np.bincount(rows + graph.heads[slab.arcs], slab.amounts, origins * count) * 1.0
    left -= np.bincount(rows + topology.tail[slab.arcs], slab.amounts, origins * count)
    starts = topology.demand_start[slab.first : slab.first + origins + 1]
    mine, rows = (
        slice(starts[0], starts[-1]),
        count * np.repeat(np.arange(origins), np.diff(starts)),
    )
    return np.clip(left[rows + topology.target[mine]], 0, topology.amount[mine])


def added_slabs(first: Slab, second: Slab) -> Slab:
    """The sum of two flows for the same origins."""
    from scipy.sparse import csr_array

    shape = len(first.starts) - 1, 1 + max(first.arcs.max(initial=0), second.arcs.max(initial=0))
    ours, theirs = (csr_array((s.amounts, s.arcs, s.starts), shape) for s in (first, second))
    total = ours + theirs
    return Slab(first.first, total.indptr.astype(int), total.indices.astype(np.int32), total.data)


def routing_of(graph: ArcGraph, load: Array, slabs: Sequence[Slab] = ()) -> Routing:
    return Routing(load, graph.worst(graph.pooled(load)), slabs)


def _pack_share(thread: int, buffers: Buffers, slab: Slab, threads: int) -> None:
    rows = len(slab.starts) - 1
    for row in range(thread * rows // threads, (thread + 1) * rows // threads):
        arcs, amounts = slab.arcs[slab.starts[row] :], slab.amounts[slab.starts[row] :]
        for entry in range(buffers.counts[row]):
            arcs[entry], amounts[entry] = buffers.arcs[row, entry], buffers.amounts[row, entry]


def _add_loads(edge: Array, slab: Slab, loads: Array) -> None:
    for entry in range(len(slab.arcs)):
        loads[edge[slab.arcs[entry]]] += slab.amounts[entry]


_PACK, _ADD_LOADS = threaded(_pack_share), Kernel(_add_loads, small=few_values)
