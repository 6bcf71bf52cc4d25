"""The router's paths, and their sums: the loads, and a flow for each origin."""

from typing import NamedTuple

import numpy as np

from pdrsim.compiler.kernels import Kernel, threaded
from pdrsim.proofs.paths.arcs import ArcGraph, ArcLayout, SearchScratch
from pdrsim.proofs.paths.searches import list_acyclic
from pdrsim.proofs.proof import FlowBuffers, OriginFlows
from pdrsim.support.arrays import Array


class Paths(NamedTuple):
    """Demand d has the paths from path_start[d], and path p the arcs from hop_start[p]."""

    path_start: Array
    flow: Array
    hop_start: Array
    hops: Array


def demand_of_each(paths: Paths) -> Array:
    return np.repeat(np.arange(len(paths.path_start) - 1), np.diff(paths.path_start))


def in_use(paths: Paths) -> Paths:
    """Leave out the paths that have no flow."""
    used, hops = paths.flow > 0, np.diff(paths.hop_start)
    path_start, hop_start = np.append(0, np.cumsum(used)), np.append(0, np.cumsum(hops[used]))
    kept = paths.hops[np.repeat(used, hops)]
    return Paths(path_start[paths.path_start], paths.flow[used], hop_start, kept)


def path_loads(graph: ArcGraph, paths: Paths) -> Array:
    loads = np.zeros(len(graph.topology.edge))
    _ADD_LOADS(graph.topology.edge, paths, loads)
    return loads


def _add_loads(places: Array, paths: Paths, loads: Array) -> None:
    """`places` has each arc's place among the loads."""
    for path in range(len(paths.flow)):
        if paths.flow[path] > 0:
            for hop in range(paths.hop_start[path], paths.hop_start[path + 1]):
                loads[places[paths.hops[hop]]] += paths.flow[path]


def surviving(graph: ArcGraph, first: int, paths: Paths, load: Array) -> Paths:
    """Spread each demand of a changed problem over those of its paths that are still open, as
    before, and add their flow to the load of each resource. `first` is the slab's first origin."""
    topology, paths = graph.topology, paths._replace(flow=paths.flow.copy())
    amounts = topology.amount[topology.demand_start[first] :]
    _KEEP_OPEN(graph.closed[topology.resource], amounts, paths)
    _ADD_LOADS(topology.resource, paths, load)
    return paths


def _keep_open(closed: Array, amounts: Array, paths: Paths) -> None:
    for demand in range(len(paths.path_start) - 1):
        first, last, total = paths.path_start[demand], paths.path_start[demand + 1], 0.0
        for path in range(first, last):
            for hop in range(paths.hop_start[path], paths.hop_start[path + 1]):
                if closed[paths.hops[hop]]:
                    paths.flow[path] = 0
            total += paths.flow[path]
        for path in range(first, last):
            if paths.flow[path] > 0:
                paths.flow[path] *= amounts[demand] / total


def origin_slab(
    graph: ArcGraph, scratch: SearchScratch, first: int, last: int, paths: Paths
) -> OriginFlows:
    """Add up each origin's paths, and cancel the cycles that they form together."""
    starts = graph.topology.demand_start[first : last + 1]
    hops = np.diff(paths.hop_start[paths.path_start[starts - starts[0]]])
    buffers = FlowBuffers.blank(last - first, min(int(hops.max()), len(graph.topology.edge)))
    _ADD_PATHS(len(scratch.flow), graph.topology, first, paths, scratch, buffers)
    return buffers.packed(first)


def _add_paths_share(
    thread: int,
    topology: ArcLayout,
    first: int,
    paths: Paths,
    scratch: SearchScratch,
    buffers: FlowBuffers,
) -> None:
    flow, offset = scratch.flow[thread], topology.demand_start[first]
    for arc in range(len(flow)):
        flow[arc] = 0
    for row in range(thread, len(buffers.counts), len(scratch.flow)):
        low = paths.path_start[topology.demand_start[first + row] - offset]
        high = paths.path_start[topology.demand_start[first + row + 1] - offset]
        for path in range(low, high):
            for arc in paths.hops[paths.hop_start[path] : paths.hop_start[path + 1]]:
                flow[arc] += paths.flow[path]
        listed = buffers.arcs[row], buffers.amounts[row]
        buffers.counts[row] = list_acyclic(topology, first + row, flow, scratch, thread, *listed)
        for arc in paths.hops[paths.hop_start[low] : paths.hop_start[high]]:
            flow[arc] = 0


_ADD_PATHS = threaded(_add_paths_share, small=None)
_ADD_LOADS, _KEEP_OPEN = Kernel(_add_loads), Kernel(_keep_open)
