"""Keep the part of a raw flow that gets from its origin to its targets, and add nothing to it."""

from typing import NamedTuple

import numpy as np

from pdrsim.compiler.kernels import threaded
from pdrsim.proofs.paths.arcs import ArcGraph, Topology, Workspace, arcs_into
from pdrsim.proofs.paths.cycles import list_used
from pdrsim.proofs.repair import draw_needs
from pdrsim.proofs.routing import Buffers, Slab
from pdrsim.support.arrays import Array


class Trimming(NamedTuple):
    topology: Topology
    first: int  # The origin of the raw flow's first row.
    raw: Array  # Origins × arcs.
    spare: Array  # Each thread has a scratch number for each vertex.


def trim(graph: ArcGraph, workspace: Workspace, first: int, raw: Array) -> Slab:
    """Return the part of `raw`, which is arcs × origins, that reaches its targets."""
    origins, threads = raw.shape[1], len(workspace.flow)
    buffers, spare = Buffers.blank(origins, len(raw)), np.zeros(workspace.need.shape)
    rows = np.maximum(np.nan_to_num(raw.T), 0, dtype=float, order="C")
    _TRIM(threads, Trimming(graph.topology, first, rows, spare), workspace, buffers)
    return buffers.packed(first, first + origins, threads)


def _trim_share(thread: int, task: Trimming, workspace: Workspace, buffers: Buffers) -> None:
    topology, need, flow = task.topology, workspace.need[thread], workspace.flow[thread]
    for row in range(thread, len(task.raw), len(workspace.flow)):
        origin, raw, spare = task.first + row, task.raw[row], task.spare[thread]
        _find_excess(topology, raw, spare)
        for demand in range(topology.demand_start[origin], topology.demand_start[origin + 1]):
            target = topology.target[demand]
            need[target] = min(max(spare[target], 0.0), topology.amount[demand])
        count = draw_needs(topology, origin, raw, workspace, thread)
        # Going downstream, a vertex that gets a share of what it drew passes that share on.
        for vertex in workspace.order[thread, :count]:
            drawn, received = need[vertex], 0.0
            for arc in arcs_into(topology, vertex):
                drawn += flow[arc]
                tail = topology.tail[arc]
                if flow[arc] > 0 and tail != topology.origin[origin]:
                    flow[arc] *= spare[tail]
                received += flow[arc]
            spare[vertex], need[vertex] = received / drawn if drawn > 0 else 0.0, 0.0
        buffers.counts[row] = list_used(
            flow, 0, len(raw), 0, buffers.arcs[row], buffers.amounts[row]
        )


def _find_excess(topology: Topology, raw: Array, excess: Array) -> None:
    for vertex in range(len(excess)):
        excess[vertex] = 0
    for vertex in range(len(topology.in_start) - 1):
        for arc in arcs_into(topology, vertex):
            excess[vertex] += raw[arc]
            excess[topology.tail[arc]] -= raw[arc]


_TRIM = threaded(_trim_share)
