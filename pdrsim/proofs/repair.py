"""Turn a raw flow, with its cycles and leftover imbalance, into a routing."""

import numpy as np

from pdrsim.proofs.atlas import Atlas, Desk, Ways, arcs_into
from pdrsim.proofs.cycles import cancel_cycles, list_acyclic, list_used
from pdrsim.proofs.paths import drain_tree, grow_tree, settle
from pdrsim.proofs.routing import Sheets, Slab
from pdrsim.support.arrays import Array
from pdrsim.support.kernels import Kernel
from pdrsim.support.threads import on_threads
from pdrsim.support.vectors import LANES


def shortfall(atlas: Atlas, raw: Array) -> float:
    """The share of the first origins' demand that their raw flow, arcs × origins, leaves unmet."""
    ways, origins = atlas.ways, raw.shape[1]
    starts, columns = ways.demand_start[: origins + 1], np.arange(origins)
    need = np.zeros((atlas.vertex_count, origins))
    need[ways.target[: starts[-1]], np.repeat(columns, np.diff(starts))] = ways.amount[: starts[-1]]
    wanted = need.sum()
    _DELIVER(ways, raw.astype(float, order="C"), need)
    need[ways.origin[:origins], columns] = 0
    return float(np.maximum(need, 0).sum() / wanted) if wanted else 0.0


def _deliver(ways: Ways, raw: Array, need: Array) -> None:
    for head in range(len(need)):
        for arc in arcs_into(ways, head):
            for origin in range(raw.shape[1]):
                need[head, origin] -= raw[arc, origin]
                need[ways.tail[arc], origin] += raw[arc, origin]


def repair(atlas: Atlas, desk: Desk, lengths: Array, first: int, raw: Array, tidy: bool) -> Slab:
    """`raw` is arcs × origins. The last step can add cycles, and `tidy` cancels those too."""
    origins, raw = raw.shape[1], np.ascontiguousarray(raw)
    sheets = Sheets.blank(origins, len(raw))
    flows = np.empty((len(desk.flow), LANES, len(raw) + 8))
    work = atlas.ways, atlas.reverse, lengths, first, raw, flows, desk, sheets, tidy
    _KERNELS[raw.dtype.name](work, len(desk.flow))
    return sheets.packed(first, first + origins, len(desk.flow))


def _repair_share(
    thread: int,
    ways: Ways,
    reverse: Array,
    lengths: Array,
    first: int,
    raw: Array,
    flows: Array,
    desk: Desk,
    sheets: Sheets,
    tidy: bool,
) -> None:
    for block in range(LANES * thread, raw.shape[1], LANES * len(flows)):
        settle(ways, lengths, first + block, desk, thread)
        lanes = min(LANES, raw.shape[1] - block)
        for arc in range(len(raw)):
            # Most cycles are an arc and its reverse, and those need no search.
            there, back, tail = raw[arc, block:], raw[reverse[arc], block:], ways.tail[arc]
            paired = 1.0 if reverse[arc] != arc else 0.0
            for lane in range(lanes):
                usable = desk.distance[thread, tail, lane] + lengths[arc] < np.inf
                value = there[lane] - paired * max(back[lane], 0)
                flows[thread, lane, arc] = value if usable & (value > 0) & (value < np.inf) else 0
        for lane in range(lanes):
            row, flow = block + lane, desk.flow[thread]
            arcs, amounts = sheets.arcs[row], sheets.amounts[row]
            _draw(ways, first + row, lane, flows[thread, lane, : len(raw)], flow, desk, thread)
            _send_rest(ways, lengths, first + row, lane, desk, thread, arcs, amounts)
            if tidy:
                count = list_acyclic(ways, first + row, flow, desk, thread, arcs, amounts)
            else:
                count = list_used(flow, 0, len(raw), 0, arcs, amounts)
            sheets.counts[row] = count


def _draw(
    ways: Ways, origin: int, lane: int, raw: Array, flow: Array, desk: Desk, thread: int
) -> None:
    """Going upstream, draw each vertex's need from its in-arcs in proportion to their flow.

    No arc gives more than it has. What cannot be drawn stays in `need`.
    """
    need = desk.need[thread]
    for arc in range(len(raw)):
        flow[arc] = 0
    for demand in range(ways.demand_start[origin], ways.demand_start[origin + 1]):
        if desk.distance[thread, ways.target[demand], lane] < np.inf:
            need[ways.target[demand]] += ways.amount[demand]
    for position in range(cancel_cycles(ways, origin, raw, desk, thread) - 1, -1, -1):
        vertex = desk.order[thread, position]
        if vertex == ways.origin[origin] or need[vertex] == 0:
            continue
        inflow = 0.0
        for arc in arcs_into(ways, vertex):
            inflow += raw[arc]
        share = need[vertex] / inflow if inflow > need[vertex] else 1.0
        for arc in arcs_into(ways, vertex):
            flow[arc] = drawn = share * raw[arc]
            need[np.uint32(ways.tail[arc])] += drawn
        need[vertex] = max(need[vertex] - inflow, 0.0)
    need[ways.origin[origin]] = 0


def _send_rest(
    ways: Ways,
    lengths: Array,
    origin: int,
    lane: int,
    desk: Desk,
    thread: int,
    arcs: Array,
    amounts: Array,
) -> None:
    """Meet the remaining needs along shortest paths."""
    size = 0
    for vertex in range(len(ways.in_start) - 1):
        if desk.need[thread, vertex] > 0:
            size = grow_tree(ways, lengths, lane, vertex, size, desk, thread)
    drain_tree(ways, origin, size, desk, thread, arcs, amounts)
    for entry in range(size):
        desk.flow[thread, arcs[entry]] += amounts[entry]


def _repair(work: tuple, threads: int) -> None:
    on_threads(_repair_share, threads, work)


_KERNELS = {precision: Kernel(_repair, variant=precision) for precision in ("float32", "float64")}
_DELIVER = Kernel(_deliver)
