"""Make a routing of a raw flow, which has cycles and leftover imbalance.

`repair` adds what the flow leaves undelivered, and `trim` keeps just what it delivers.
"""

from typing import NamedTuple

import numpy as np

from pdrsim.compiler.kernels import threaded
from pdrsim.compiler.vectors import LANES
from pdrsim.proofs.paths.arcs import ArcGraph, ArcLayout, SearchScratch, arcs_into
from pdrsim.proofs.paths.searches import (
    cancel_cycles,
    drain_tree,
    find_distances,
    grow_tree,
    list_acyclic,
    list_used,
)
from pdrsim.proofs.proof import FlowBuffers, OriginFlows
from pdrsim.support.arrays import PRECISIONS, Array


class Repair(NamedTuple):
    topology: ArcLayout
    reverse: Array
    lengths: Array
    first: int  # The origin of the raw flow's first column.
    raw: Array
    flows: Array  # Each thread copies a block of the raw flow here, with a row for each origin.
    tidy: bool


def repair(
    graph: ArcGraph, scratch: SearchScratch, lengths: Array, first: int, raw: Array, tidy: bool
) -> OriginFlows:
    """Repair `raw`, which is arcs × origins. `tidy` also cancels cycles that the repair adds."""
    raw, buffers = np.ascontiguousarray(raw), FlowBuffers.blank(raw.shape[1], len(raw))
    flows = np.empty((len(scratch.flow), LANES, len(raw) + 8))
    task = Repair(graph.topology, graph.reverse, lengths, first, raw, flows, tidy)
    _REPAIR[raw.dtype.name](len(scratch.flow), task, scratch, buffers)
    return buffers.packed(first)


def _repair_share(thread: int, task: Repair, scratch: SearchScratch, buffers: FlowBuffers) -> None:
    topology, _, lengths, first, raw, flows, tidy = task
    for block in range(LANES * thread, raw.shape[1], LANES * len(flows)):
        find_distances(topology, lengths, first + block, scratch, thread)
        lanes = min(LANES, raw.shape[1] - block)
        _copy_usable(task, block, lanes, scratch.distance[thread], flows[thread])
        for lane in range(lanes):
            row, origin, need = block + lane, first + block + lane, scratch.need[thread]
            for demand in range(topology.demand_start[origin], topology.demand_start[origin + 1]):
                if scratch.distance[thread, topology.target[demand], lane] < np.inf:
                    need[topology.target[demand]] += topology.amount[demand]
            _draw_needs(topology, origin, flows[thread, lane, : len(raw)], scratch, thread)

            # The needs that are left are met along shortest paths.
            flow, arcs, amounts = scratch.flow[thread], buffers.arcs[row], buffers.amounts[row]
            size = 0
            for vertex in range(len(topology.in_start) - 1):
                if need[vertex] > 0:
                    size = grow_tree(topology, lengths, lane, vertex, size, scratch, thread)
            drain_tree(topology, origin, size, scratch, thread, arcs, amounts)
            for entry in range(size):
                flow[arcs[entry]] += amounts[entry]
            if tidy:
                count = list_acyclic(topology, origin, flow, scratch, thread, arcs, amounts)
            else:
                count = list_used(flow, 0, len(raw), 0, arcs, amounts)
            buffers.counts[row] = count


def _copy_usable(task: Repair, block: int, lanes: int, distance: Array, flows: Array) -> None:
    """Most cycles are an arc and its reverse, and those are cancelled here with no search."""
    topology, reverse, lengths, _, raw, _, _ = task
    for arc in range(len(raw)):
        there, back, tail = raw[arc, block:], raw[reverse[arc], block:], topology.tail[arc]
        paired = 1.0 if reverse[arc] != arc else 0.0
        for lane in range(lanes):
            usable = distance[tail, lane] + lengths[arc] < np.inf
            value = there[lane] - paired * max(back[lane], 0)
            flows[lane, arc] = value if usable & (value > 0) & (value < np.inf) else 0


def _draw_needs(
    topology: ArcLayout, origin: int, raw: Array, scratch: SearchScratch, thread: int
) -> int:
    """Going upstream, draw each vertex's need from its in-arcs in proportion to their flow.

    No arc gives more than it has. What cannot be drawn stays in `need`. The result is the number
    of vertices that `order` lists.
    """
    need, flow = scratch.need[thread], scratch.flow[thread]
    for arc in range(len(raw)):
        flow[arc] = 0
    count = cancel_cycles(topology, origin, raw, scratch, thread)
    for position in range(count - 1, -1, -1):
        vertex = scratch.order[thread, position]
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


class Trimming(NamedTuple):
    topology: ArcLayout
    first: int  # The origin of the raw flow's first row.
    raw: Array  # Origins × arcs.
    spare: Array  # Each thread has a scratch number for each vertex.


def trim(graph: ArcGraph, scratch: SearchScratch, first: int, raw: Array) -> OriginFlows:
    """Return the part of `raw`, which is arcs × origins, that reaches its targets."""
    buffers, spare = FlowBuffers.blank(raw.shape[1], len(raw)), np.zeros(scratch.need.shape)
    rows = np.maximum(np.nan_to_num(raw.T), 0, dtype=float, order="C")
    _TRIM(len(spare), Trimming(graph.topology, first, rows, spare), scratch, buffers)
    return buffers.packed(first)


def deliveries(graph: ArcGraph, slab: OriginFlows) -> tuple[Array, Array]:
    """Return the demands of the slab's origins, and what it delivers for each."""
    topology, origins, count = graph.topology, len(slab.starts) - 1, graph.vertex_count
    rows = count * np.repeat(np.arange(origins), np.diff(slab.starts))
    left = np.bincount(rows + graph.heads[slab.arcs], slab.amounts, origins * count).astype(float)
    left -= np.bincount(rows + topology.tail[slab.arcs], slab.amounts, origins * count)
    starts = topology.demand_start[slab.first : slab.first + origins + 1]
    mine = slice(starts[0], starts[-1])
    places = count * np.repeat(np.arange(origins), np.diff(starts)) + topology.target[mine]
    return graph.demand_order[mine], np.clip(left[places], 0, topology.amount[mine])


def _trim_share(thread: int, task: Trimming, scratch: SearchScratch, buffers: FlowBuffers) -> None:
    topology, need, flow = task.topology, scratch.need[thread], scratch.flow[thread]
    for row in range(thread, len(task.raw), len(scratch.flow)):
        origin, raw, spare = task.first + row, task.raw[row], task.spare[thread]
        _find_excess(topology, raw, spare)
        for demand in range(topology.demand_start[origin], topology.demand_start[origin + 1]):
            target = topology.target[demand]
            need[target] = min(max(spare[target], 0.0), topology.amount[demand])
        count = _draw_needs(topology, origin, raw, scratch, thread)
        # Going downstream, a vertex that gets a share of what it drew passes that share on.
        for vertex in scratch.order[thread, :count]:
            drawn, received = need[vertex], 0.0
            for arc in arcs_into(topology, vertex):
                drawn += flow[arc]
                tail = topology.tail[arc]
                if flow[arc] > 0 and tail != topology.origin[origin]:
                    flow[arc] *= spare[tail]
                received += flow[arc]
            spare[vertex], need[vertex] = received / drawn if drawn > 0 else 0.0, 0.0
        arcs, amounts = buffers.arcs[row], buffers.amounts[row]
        buffers.counts[row] = list_used(flow, 0, len(raw), 0, arcs, amounts)


def _find_excess(topology: ArcLayout, raw: Array, excess: Array) -> None:
    for vertex in range(len(excess)):
        excess[vertex] = 0
    for vertex in range(len(topology.in_start) - 1):
        for arc in arcs_into(topology, vertex):
            excess[vertex] += raw[arc]
            excess[topology.tail[arc]] -= raw[arc]


_REPAIR = {precision: threaded(_repair_share, precision) for precision in PRECISIONS}
_TRIM = threaded(_trim_share)
