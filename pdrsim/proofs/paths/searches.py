"""The searches that kernels share: for shortest paths, and for the cycles in a flow."""

import numpy as np

from pdrsim.compiler.vectors import LANES, any_less, load_row, relaxed, store_row
from pdrsim.proofs.paths.arcs import STRETCH, WIDTH, ArcLayout, SearchScratch
from pdrsim.support.arrays import Array

NEW, DONE = 0, -1  # In the search for cycles, a vertex on the stack is marked with its depth + 1.


def find_distances(
    topology: ArcLayout, lengths: Array, first: int, scratch: SearchScratch, thread: int
) -> None:
    """Find the distances from the block that begins with origin `first`, one in each vector lane.

    Bellman-Ford sweeps go back and forth along the banded order, and visit only the stretches next
    to one that changed. All lanes share that walk, which beats a heap for each origin.
    """
    distance, stale, rows = scratch.distance[thread], scratch.stale[thread], topology.rows
    stretches = len(rows.follower_start) - 1
    for vertex in range(len(distance)):
        for lane in range(LANES):
            distance[vertex, lane] = np.inf
    for lane in range(min(LANES, len(topology.origin) - first)):
        distance[topology.origin[first + lane], lane] = 0
    for stretch in range(stretches):
        stale[stretch] = True

    direction, unsettled = 1, True
    while unsettled:
        unsettled = False
        for position in range(stretches):
            stretch = position if direction > 0 else stretches - 1 - position
            if not stale[stretch]:
                continue
            stale[stretch] = changed = False
            start = STRETCH * stretch + (0 if direction > 0 else STRETCH - 1)
            for step in range(STRETCH):
                row = np.uint32(start + direction * step)
                best = known = load_row(distance, rows.head[row])
                for column in range(WIDTH):
                    through = load_row(distance, rows.tail[row, column])
                    best = relaxed(best, through, lengths[rows.arc[row, column]])
                store_row(distance, rows.head[row], best)
                changed |= any_less(best, known)
            if changed:
                unsettled = True
                for entry in range(rows.follower_start[stretch], rows.follower_start[stretch + 1]):
                    stale[rows.follower[entry]] = True
        direction = -direction


def grow_tree(
    topology: ArcLayout,
    lengths: Array,
    lane: int,
    vertex: int,
    size: int,
    scratch: SearchScratch,
    thread: int,
) -> int:
    """Join a reachable vertex to the lane's tree of `size` vertices, and return its new size.

    `order` lists the tree with parents first. `cursor` holds the arc into each vertex, and `mark`
    its depth.
    """
    distance = scratch.distance[thread]
    mark, stack = scratch.mark[thread], scratch.stack[thread]
    depth = 0
    while not mark[vertex] and distance[vertex, lane] > 0:
        arc = topology.in_start[vertex]
        while distance[topology.tail[arc], lane] + lengths[arc] != distance[vertex, lane]:
            arc += 1
        stack[depth], scratch.cursor[thread, vertex] = vertex, arc
        vertex, depth = topology.tail[arc], depth + 1
    for step in range(depth):
        scratch.order[thread, size + step] = stack[depth - 1 - step]
        mark[stack[depth - 1 - step]] = mark[vertex] + step + 1
    return size + depth


def drain_tree(
    topology: ArcLayout,
    origin: int,
    size: int,
    scratch: SearchScratch,
    thread: int,
    arcs: Array,
    amounts: Array,
) -> None:
    """Carry every need in the tree back to its origin, and list the flow on each of its arcs."""
    need = scratch.need[thread]
    for position in range(size - 1, -1, -1):
        vertex = scratch.order[thread, position]
        arc = scratch.cursor[thread, vertex]
        arcs[position], amounts[position] = arc, need[vertex]
        need[topology.tail[arc]] += need[vertex]
        need[vertex] = scratch.mark[thread, vertex] = 0
    need[topology.origin[origin]] = 0


def cancel_cycles(
    topology: ArcLayout, origin: int, flow: Array, scratch: SearchScratch, thread: int
) -> int:
    """Search upstream from the origin's targets, and empty an arc of each cycle that is met.

    Returns how many vertices feed a target. `order` lists them, upstream first.
    """
    mark, stack, cursor = scratch.mark[thread], scratch.stack[thread], scratch.cursor[thread]
    for vertex in range(len(topology.in_start) - 1):
        cursor[vertex] = topology.in_start[vertex]
    count = 0
    for demand in range(topology.demand_start[origin], topology.demand_start[origin + 1]):
        if mark[topology.target[demand]] == DONE:
            continue
        depth, stack[0], mark[topology.target[demand]] = 0, topology.target[demand], 1
        while depth >= 0:
            vertex = stack[depth]
            arc, end = cursor[vertex], topology.in_start[vertex + 1]
            while arc < end and (flow[arc] <= 0) | (mark[topology.tail[arc]] == DONE):
                arc += 1
            cursor[vertex] = arc
            if arc == end:
                mark[vertex], scratch.order[thread, count] = DONE, vertex
                count, depth = count + 1, depth - 1
            elif mark[topology.tail[arc]] == NEW:
                depth += 1
                stack[depth], mark[topology.tail[arc]] = topology.tail[arc], depth + 1
            else:
                depth = _cancel(mark[topology.tail[arc]] - 1, depth, flow, mark, stack, cursor)
    for position in range(count):
        mark[scratch.order[thread, position]] = NEW
    return count


def _cancel(bottom: int, top: int, flow: Array, mark: Array, stack: Array, cursor: Array) -> int:
    """Cancel the cycle that lies on the stack, and unwind to the first arc that it empties."""
    thinnest = bottom
    for depth in range(bottom + 1, top + 1):
        if flow[cursor[stack[depth]]] < flow[cursor[stack[thinnest]]]:
            thinnest = depth
    least = flow[cursor[stack[thinnest]]]
    for depth in range(bottom, top + 1):
        flow[cursor[stack[depth]]] -= least
    for depth in range(thinnest + 1, top + 1):
        mark[stack[depth]] = NEW
    return thinnest


def list_acyclic(
    topology: ArcLayout,
    origin: int,
    flow: Array,
    scratch: SearchScratch,
    thread: int,
    arcs: Array,
    amounts: Array,
) -> int:
    """List what is left of a flow without its cycles, and return the number of arcs."""
    count = 0
    for position in range(cancel_cycles(topology, origin, flow, scratch, thread)):
        vertex = scratch.order[thread, position]
        first, last = topology.in_start[vertex], topology.in_start[vertex + 1]
        count = list_used(flow, first, last, count, arcs, amounts)
    return count


def list_used(flow: Array, first: int, last: int, count: int, arcs: Array, amounts: Array) -> int:
    """Add the arcs of a range that have flow to a list of `count`, and return its new length."""
    for arc in range(first, last):
        arcs[count], amounts[count] = arc, flow[arc]
        count += flow[arc] > 0  # Half are empty, and a branch would be mispredicted.
    return count
