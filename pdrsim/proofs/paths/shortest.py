"""Shortest paths from a block of origins at once, one in each vector lane."""

import numpy as np

from pdrsim.compiler.vectors import LANES, any_less, load_row, relaxed, store_row
from pdrsim.proofs.paths.arcs import Topology, Workspace
from pdrsim.proofs.paths.rows import STRETCH, WIDTH
from pdrsim.support.arrays import Array


def find_distances(
    topology: Topology, lengths: Array, first: int, workspace: Workspace, thread: int
) -> None:
    """Find the distances from the block that begins with origin `first`.

    Bellman-Ford sweeps go back and forth along the banded order, and visit only the stretches next
    to one that changed. All lanes share that walk, which beats a heap for each origin.
    """
    distance, stale, rows = workspace.distance[thread], workspace.stale[thread], topology.rows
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
    topology: Topology,
    lengths: Array,
    lane: int,
    vertex: int,
    size: int,
    workspace: Workspace,
    thread: int,
) -> int:
    """Join a reachable vertex to the lane's tree of `size` vertices, and return its new size.

    `order` lists the tree with parents first. `cursor` holds the arc into each vertex, and `mark`
    its depth.
    """
    distance, mark, stack = (
        workspace.distance[thread],
        workspace.mark[thread],
        workspace.stack[thread],
    )
    depth = 0
    while not mark[vertex] and distance[vertex, lane] > 0:
        arc = topology.in_start[vertex]
        while distance[topology.tail[arc], lane] + lengths[arc] != distance[vertex, lane]:
            arc += 1
        stack[depth], workspace.cursor[thread, vertex] = vertex, arc
        vertex, depth = topology.tail[arc], depth + 1
    for step in range(depth):
        workspace.order[thread, size + step] = stack[depth - 1 - step]
        mark[stack[depth - 1 - step]] = mark[vertex] + step + 1
    return size + depth


def drain_tree(
    topology: Topology,
    origin: int,
    size: int,
    workspace: Workspace,
    thread: int,
    arcs: Array,
    amounts: Array,
) -> None:
    """Carry every need in the tree back to its origin, and list the flow on each of its arcs."""
    need = workspace.need[thread]
    for position in range(size - 1, -1, -1):
        vertex = workspace.order[thread, position]
        arc = workspace.cursor[thread, vertex]
        arcs[position], amounts[position] = arc, need[vertex]
        need[topology.tail[arc]] += need[vertex]
        need[vertex] = workspace.mark[thread, vertex] = 0
    need[topology.origin[origin]] = 0
