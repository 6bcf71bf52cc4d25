"""Cancel the cycles in one origin's flow."""

from pdrsim.proofs.paths.arcs import Topology, Workspace
from pdrsim.support.arrays import Array

NEW, DONE = 0, -1  # A vertex on the stack is marked with its depth + 1.


def cancel_cycles(
    topology: Topology, origin: int, flow: Array, workspace: Workspace, thread: int
) -> int:
    """Search upstream from the origin's targets, and empty an arc of each cycle that is met.

    Returns how many vertices feed a target. `order` lists them, upstream first.
    """
    mark, stack, cursor = workspace.mark[thread], workspace.stack[thread], workspace.cursor[thread]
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
                mark[vertex], workspace.order[thread, count] = DONE, vertex
                count, depth = count + 1, depth - 1
            elif mark[topology.tail[arc]] == NEW:
                depth += 1
                stack[depth], mark[topology.tail[arc]] = topology.tail[arc], depth + 1
            else:
                depth = _cancel(mark[topology.tail[arc]] - 1, depth, flow, mark, stack, cursor)
    for position in range(count):
        mark[workspace.order[thread, position]] = NEW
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
    topology: Topology,
    origin: int,
    flow: Array,
    workspace: Workspace,
    thread: int,
    arcs: Array,
    amounts: Array,
) -> int:
    """List what is left of a flow without its cycles, and return the number of arcs."""
    count = 0
    for position in range(cancel_cycles(topology, origin, flow, workspace, thread)):
        vertex = workspace.order[thread, position]
        first, last = topology.in_start[vertex], topology.in_start[vertex + 1]
        count = list_used(flow, first, last, count, arcs, amounts)
    return count


def list_used(flow: Array, first: int, last: int, count: int, arcs: Array, amounts: Array) -> int:
    """Add the arcs of a range that have flow to a list of `count`, and return its new length."""
    for arc in range(first, last):
        arcs[count], amounts[count] = arc, flow[arc]
        count += flow[arc] > 0  # Half are empty, and a branch would be mispredicted.
    return count
