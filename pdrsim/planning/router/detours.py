"""Carry a failed link's flow round it, on capacity that a routing has to spare."""

import numpy as np

from pdrsim.compiler.kernels import Kernel, few_values
from pdrsim.proofs.paths.arcs import ArcGraph, ArcLayout, arcs_into
from pdrsim.proofs.proof import Routing
from pdrsim.support.arrays import Array

UNREACHED = -1


def can_bypass(graph: ArcGraph, routing: Routing, failed: Array) -> bool:
    """Whether these edges can fail with no edge fuller than the fullest now. False is no proof."""
    topology, resources = graph.topology, graph.edge_resources[failed]
    room = graph.capacity * routing.worst - graph.pooled(routing.load)
    room[resources] = 0
    work = np.empty((2, graph.vertex_count), np.int64)
    return all(
        _DETOUR(topology, graph.heads, arc, routing.load[topology.edge[arc]], room, *work)
        for arc in np.flatnonzero(np.isin(topology.resource, resources))
    )


def _detour(
    topology: ArcLayout,
    heads: Array,
    arc: int,
    load: float,
    room: Array,
    onward: Array,
    queue: Array,
) -> bool:
    """Fill one path after another, each with the fewest arcs, from the arc's tail to its head."""
    source, target = topology.tail[arc], heads[arc]
    while load > 0:
        _search_back(topology, source, target, room, onward, queue)
        if onward[source] == UNREACHED:
            return False
        sent, vertex = load, source
        while vertex != target:
            sent, vertex = min(sent, room[topology.resource[onward[vertex]]]), heads[onward[vertex]]
        load, vertex = load - sent, source
        while vertex != target:
            room[topology.resource[onward[vertex]]] -= sent
            vertex = heads[onward[vertex]]
    return True


def _search_back(
    topology: ArcLayout, source: int, target: int, room: Array, onward: Array, queue: Array
) -> None:
    """Give vertices their first arc on a way to the target, until the source has one."""
    for vertex in range(len(onward)):
        onward[vertex] = UNREACHED
    queue[0], onward[target], position, end = target, 0, 0, 1
    while position < end and onward[source] == UNREACHED:
        for arc in arcs_into(topology, queue[position]):
            if onward[topology.tail[arc]] == UNREACHED and room[topology.resource[arc]] > 0:
                onward[topology.tail[arc]], queue[end], end = arc, topology.tail[arc], end + 1
        position += 1


_DETOUR = Kernel(_detour, small=few_values)
