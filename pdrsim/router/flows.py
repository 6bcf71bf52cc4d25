"""The router's paths, added up into loads and into a flow for each origin."""

import numpy as np

from pdrsim.compiler.kernels import threaded
from pdrsim.paths.arcs import ArcGraph, Topology, Workspace
from pdrsim.paths.cycles import list_acyclic
from pdrsim.proofs.routing import Buffers, Slab
from pdrsim.router.balance import Paths
from pdrsim.support.arrays import Array


def path_loads(graph: ArcGraph, paths: Paths) -> Array:
    edge = graph.topology.edge
    loads = np.zeros(len(edge))
    loads[edge] = np.bincount(
        paths.hops, np.repeat(paths.flow, np.diff(paths.hop_start)), len(edge)
    )
    return loads


def in_use(paths: Paths) -> Paths:
    """Without those that have no flow."""
    used, hops = paths.flow > 0, np.diff(paths.hop_start)
    return Paths(
        np.append(0, np.cumsum(used))[paths.path_start],
        paths.flow[used],
        np.append(0, np.cumsum(hops[used])),
        paths.hops[np.repeat(used, hops)],
    )


def by_origin(graph: ArcGraph, workspace: Workspace, first: int, last: int, paths: Paths) -> Slab:
    """Add up each origin's paths, and cancel the cycles that they form together."""
    starts = graph.topology.demand_start[first : last + 1]
    hops = np.diff(paths.hop_start[paths.path_start[starts - starts[0]]])
    buffers = Buffers.blank(last - first, min(int(hops.max()), len(graph.topology.edge)))
    _ADD_PATHS(len(workspace.flow), graph.topology, first, paths, workspace, buffers)
    return buffers.packed(first, last, len(workspace.flow))


def _add_paths_share(
    thread: int,
    topology: Topology,
    first: int,
    paths: Paths,
    workspace: Workspace,
    buffers: Buffers,
) -> None:
    flow, offset = workspace.flow[thread], topology.demand_start[first]
    for arc in range(len(flow)):
        flow[arc] = 0
    for row in range(thread, len(buffers.counts), len(workspace.flow)):
        low = paths.path_start[topology.demand_start[first + row] - offset]
        high = paths.path_start[topology.demand_start[first + row + 1] - offset]
        for path in range(low, high):
            for arc in paths.hops[paths.hop_start[path] : paths.hop_start[path + 1]]:
                flow[arc] += paths.flow[path]
        listed = buffers.arcs[row], buffers.amounts[row]
        buffers.counts[row] = list_acyclic(topology, first + row, flow, workspace, thread, *listed)
        for arc in paths.hops[paths.hop_start[low] : paths.hop_start[high]]:
            flow[arc] = 0


_ADD_PATHS = threaded(_add_paths_share, small=None)
