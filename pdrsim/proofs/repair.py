"""Turn a raw flow, with its cycles and leftover imbalance, into a routing."""

from typing import NamedTuple

import numpy as np

from pdrsim.compiler.kernels import threaded
from pdrsim.compiler.vectors import LANES
from pdrsim.proofs.paths.arcs import ArcGraph, Topology, Workspace, arcs_into
from pdrsim.proofs.paths.cycles import cancel_cycles, list_acyclic, list_used
from pdrsim.proofs.paths.shortest import drain_tree, find_distances, grow_tree
from pdrsim.proofs.routing import Buffers, Slab
from pdrsim.support.arrays import Array
from pdrsim.support.precision import PRECISIONS


class Repair(NamedTuple):
    topology: Topology
    reverse: Array
    lengths: Array
    first: int  # The origin of the raw flow's first column.
    raw: Array
    flows: Array  # Each thread copies a block of the raw flow here, with a row for each origin.
    tidy: bool


def repair(
    graph: ArcGraph, workspace: Workspace, lengths: Array, first: int, raw: Array, tidy: bool
) -> Slab:
    """Repair `raw`, which is arcs × origins. `tidy` also cancels cycles that the repair adds."""
    origins, raw = raw.shape[1], np.ascontiguousarray(raw)
    buffers = Buffers.blank(origins, len(raw))
    flows = np.empty((len(workspace.flow), LANES, len(raw) + 8))
    task = Repair(graph.topology, graph.reverse, lengths, first, raw, flows, tidy)
    _KERNELS[raw.dtype.name](len(workspace.flow), task, workspace, buffers)
    return buffers.packed(first, first + origins, len(workspace.flow))


def _repair_share(thread: int, task: Repair, workspace: Workspace, buffers: Buffers) -> None:
    topology, reverse, lengths, first, raw, flows, tidy = task
    for block in range(LANES * thread, raw.shape[1], LANES * len(flows)):
        find_distances(topology, lengths, first + block, workspace, thread)
        lanes = min(LANES, raw.shape[1] - block)
        for arc in range(len(raw)):
            # Most cycles are an arc and its reverse, and those need no search.
            there, back, tail = raw[arc, block:], raw[reverse[arc], block:], topology.tail[arc]
            paired = 1.0 if reverse[arc] != arc else 0.0
            for lane in range(lanes):
                usable = workspace.distance[thread, tail, lane] + lengths[arc] < np.inf
                value = there[lane] - paired * max(back[lane], 0)
                flows[thread, lane, arc] = value if usable & (value > 0) & (value < np.inf) else 0
        for lane in range(lanes):
            row, flow = block + lane, workspace.flow[thread]
            arcs, amounts = buffers.arcs[row], buffers.amounts[row]
            _draw(topology, first + row, lane, flows[thread, lane, : len(raw)], workspace, thread)
            _send_rest(task, row, workspace, thread, buffers)
            if tidy:
                count = list_acyclic(topology, first + row, flow, workspace, thread, arcs, amounts)
            else:
                count = list_used(flow, 0, len(raw), 0, arcs, amounts)
            buffers.counts[row] = count


def _draw(
    topology: Topology, origin: int, lane: int, raw: Array, workspace: Workspace, thread: int
) -> None:
    need = workspace.need[thread]
    for demand in range(topology.demand_start[origin], topology.demand_start[origin + 1]):
        if workspace.distance[thread, topology.target[demand], lane] < np.inf:
            need[topology.target[demand]] += topology.amount[demand]
    draw_needs(topology, origin, raw, workspace, thread)


def draw_needs(
    topology: Topology, origin: int, raw: Array, workspace: Workspace, thread: int
) -> int:
    """Going upstream, draw each vertex's need from its in-arcs in proportion to their flow.

    No arc gives more than it has. What cannot be drawn stays in `need`. It returns the number of
    vertices that `order` lists.
    """
    need, flow = workspace.need[thread], workspace.flow[thread]
    for arc in range(len(raw)):
        flow[arc] = 0
    count = cancel_cycles(topology, origin, raw, workspace, thread)
    for position in range(count - 1, -1, -1):
        vertex = workspace.order[thread, position]
        if vertex == topology.origin[origin] or need[vertex] == 0:
            continue
        inflow = 0.0
        for arc in arcs_into(topology, vertex):
            inflow += raw[arc]
        share = need[vertex] / inflow if inflow > need[vertex] else 1.0
        for arc in arcs_into(topology, vertex):
            flow[arc] = drawn = share * raw[arc]
            need[np.uint32(topology.tail[arc])] += drawn
        need[vertex] = max(need[vertex] - inflow, 0.0)
    need[topology.origin[origin]] = 0
    return count


def _send_rest(task: Repair, row: int, workspace: Workspace, thread: int, buffers: Buffers) -> None:
    """Meet the remaining needs along shortest paths."""
    topology, lengths, origin, lane = task.topology, task.lengths, task.first + row, row % LANES
    arcs, amounts = buffers.arcs[row], buffers.amounts[row]
    size = 0
    for vertex in range(len(topology.in_start) - 1):
        if workspace.need[thread, vertex] > 0:
            size = grow_tree(topology, lengths, lane, vertex, size, workspace, thread)
    drain_tree(topology, origin, size, workspace, thread, arcs, amounts)
    for entry in range(size):
        workspace.flow[thread, arcs[entry]] += amounts[entry]


_KERNELS = {precision: threaded(_repair_share, precision) for precision in PRECISIONS}
