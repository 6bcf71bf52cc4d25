"""Split each origin's flow into paths."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from pdrsim.compiler.kernels import Kernel
from pdrsim.proofs.paths.arcs import ArcGraph, Topology, arcs_into
from pdrsim.proofs.paths.cycles import list_acyclic
from pdrsim.support.arrays import Array
from pdrsim.support.progress import show_progress

NEGLIGIBLE = 1e-12  # Of a demand. What rounding leaves joins its largest path.
HOPS_AT_ONCE = 1 << 16


class PathBatch(NamedTuple):
    """Some of one demand's paths. Path p has the edges from starts[p] up to starts[p + 1]."""

    amounts: Array
    starts: Array
    edges: Array


def without_cycles(graph: ArcGraph, flows: Iterable[tuple[Array, Array]]) -> Iterator[Array]:
    """Each origin's flow by arc, from its edges and amounts."""
    workspace, edge = graph.workspace(), graph.topology.edge
    arcs, left = np.empty(len(edge) + 1, np.int64), np.empty(len(edge) + 1)
    for origin, (edges, amounts) in enumerate(flows):
        show_progress("Following the routing", origin, graph.origin_count)
        flow = np.bincount(edges, amounts, len(edge))[edge].astype(float)
        count = _LIST_ACYCLIC(graph.topology, origin, flow, workspace, 0, arcs, left)
        yield np.bincount(arcs[:count], left[:count], len(edge)).astype(float)


def paths_of(
    graph: ArcGraph, flows: Iterable[tuple[Array, Array]]
) -> Iterator[tuple[int, float, Array]]:
    """Each path's demand, amount and edges, one origin at a time."""
    topology, hops = graph.topology, HOPS_AT_ONCE + graph.vertex_count
    step = 1 if graph.problem.demands.by_destination else -1  # Paths are found from their far end.
    batch = PathBatch(np.empty(hops), np.zeros(hops + 1, np.int64), np.empty(hops, np.int64))
    for origin, left in enumerate(without_cycles(graph, flows)):
        first, last = topology.demand_start[origin : origin + 2]
        # Small demands go first, before the rounding of large ones can swallow them.
        for demand in (first + np.argsort(topology.amount[first:last], kind="stable")).tolist():
            wanted, found, more = float(topology.amount[demand]), list[tuple[float, Array]](), True
            while more:
                count, wanted = _SPLIT(topology, origin, demand, wanted, left, batch)
                starts = batch.starts[: count + 1].tolist()
                edges, more = batch.edges[: starts[-1]].copy(), starts[-1] >= HOPS_AT_ONCE
                for path, amount in enumerate(batch.amounts[:count].tolist()):
                    found.append((amount, edges[starts[path] : starts[path + 1]][::step]))
            found.sort(key=lambda path: -path[0])
            for rank, (amount, edges) in enumerate(found):
                yield int(graph.demand_order[demand]), amount + wanted * (rank == 0), edges


def _split(
    topology: Topology, origin: int, demand: int, wanted: float, left: Array, batch: PathBatch
) -> tuple[int, float]:
    """Fill the batch with paths, each listed backwards. Returns how many, and what is wanted."""
    count, negligible = 0, NEGLIGIBLE * topology.amount[demand]
    while wanted > negligible and batch.starts[count] < HOPS_AT_ONCE:
        path = batch.edges[batch.starts[count] :]
        length = _walk_back(topology, topology.target[demand], topology.origin[origin], left, path)
        if length == 0:
            break
        amount = wanted
        for hop in range(length):
            amount = min(amount, left[path[hop]])
        for hop in range(length):
            left[path[hop]] -= amount
            path[hop] = topology.edge[path[hop]]
        if amount > negligible:
            batch.amounts[count], batch.starts[count + 1] = amount, batch.starts[count] + length
            count, wanted = count + 1, wanted - amount
    return count, wanted


def _walk_back(topology: Topology, target: int, origin: int, left: Array, path: Array) -> int:
    """Follow the fullest arcs upstream, and return the path's length, or 0 if there is none."""
    length, vertex = 0, target
    while vertex != origin:
        fullest, most = -1, 0.0
        for arc in arcs_into(topology, vertex):
            if left[arc] > most:
                fullest, most = arc, left[arc]
        if fullest >= 0:
            path[length], length = fullest, length + 1
        elif length:  # Rounding left the last arc a trace that nothing feeds.
            left[path[length - 1]], length = 0, length - 1
        else:
            break
        vertex = topology.tail[path[length - 1]] if length else target
    return length


_LIST_ACYCLIC, _SPLIT = Kernel(list_acyclic), Kernel(_split)
