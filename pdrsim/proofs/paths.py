"""Shortest paths from a block of origins at once, one in each vector lane."""

import numpy as np

from pdrsim.proofs.atlas import Desk, Ways
from pdrsim.proofs.sweep import STRETCH, WIDTH
from pdrsim.support.arrays import Array
from pdrsim.support.vectors import LANES, any_less, load_row, relaxed, store_row


def settle(ways: Ways, lengths: Array, first: int, desk: Desk, thread: int) -> None:
    """Find the distances from the block that begins with origin `first`.

    Bellman-Ford sweeps go back and forth along the banded order, and visit only the stretches next
    to one that changed. All lanes share that walk, which beats a heap for each origin.
    """
    distance, stale, sweep = desk.distance[thread], desk.stale[thread], ways.sweep
    stretches = len(sweep.follower_start) - 1
    for vertex in range(len(distance)):
        for lane in range(LANES):
            distance[vertex, lane] = np.inf
    for lane in range(min(LANES, len(ways.origin) - first)):
        distance[ways.origin[first + lane], lane] = 0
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
                best = known = load_row(distance, sweep.head[row])
                for column in range(WIDTH):
                    through = load_row(distance, sweep.tail[row, column])
                    best = relaxed(best, through, lengths[sweep.arc[row, column]])
                store_row(distance, sweep.head[row], best)
                changed |= any_less(best, known)
            if changed:
                unsettled = True
                for entry in range(
                    sweep.follower_start[stretch], sweep.follower_start[stretch + 1]
                ):
                    stale[sweep.follower[entry]] = True
        direction = -direction


def grow_tree(
    ways: Ways, lengths: Array, lane: int, vertex: int, size: int, desk: Desk, thread: int
) -> int:
    """Join a reachable vertex to the lane's tree of `size` vertices, and return its new size.

    `order` lists the tree with parents first. `cursor` holds the arc into each vertex, and `mark`
    its depth.
    """
    distance, mark, stack = desk.distance[thread], desk.mark[thread], desk.stack[thread]
    depth = 0
    while not mark[vertex] and distance[vertex, lane] > 0:
        arc = ways.in_start[vertex]
        while distance[ways.tail[arc], lane] + lengths[arc] != distance[vertex, lane]:
            arc += 1
        stack[depth], desk.cursor[thread, vertex] = vertex, arc
        vertex, depth = ways.tail[arc], depth + 1
    for step in range(depth):
        desk.order[thread, size + step] = stack[depth - 1 - step]
        mark[stack[depth - 1 - step]] = mark[vertex] + step + 1
    return size + depth


def drain_tree(
    ways: Ways, origin: int, size: int, desk: Desk, thread: int, arcs: Array, amounts: Array
) -> None:
    """Carry every need in the tree back to its origin, and list the flow on each of its arcs."""
    need = desk.need[thread]
    for position in range(size - 1, -1, -1):
        vertex = desk.order[thread, position]
        arc = desk.cursor[thread, vertex]
        arcs[position], amounts[position] = arc, need[vertex]
        need[ways.tail[arc]] += need[vertex]
        need[vertex] = desk.mark[thread, vertex] = 0
    need[ways.origin[origin]] = 0
