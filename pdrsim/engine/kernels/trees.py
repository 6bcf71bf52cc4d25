"""A routing from the agents' flow on any network, in float64. proofs/trees.py launches these.

First the edges between strongly connected components are put right. Going upstream, each component
scales down what it receives to what it needs, and draws any rest over one edge that its origin
reaches. Every component is then in balance as a whole.

Within each, what is left over at a vertex goes up a tree towards one root. So does a lack, as far
as the link runs both ways or has flow to take back. Any other lack is drawn down a second tree.
Every demand is then met exactly.

The arrays hold a slab of commodities. A pair is an open edge, with its opposite if it has one.
"""

from typing import NamedTuple

import numpy as np

from pdrsim.compiler.lanes import barrier, my_share, total
from pdrsim.support.arrays import Array

NO_EDGE = -2  # This marks a root, which has no edge in its tree. A pair's missing edge is −1.
AT_ORIGIN = -1.0  # In `Components.via`, this marks the component that holds the origin.
# A pair that has no row of copies has one of these two values in `FlowSlab.crossing`.
WITHIN = -1  # The pair lies within one component, so kernels read the agents' flow on it.
UNREACHED = -2  # The pair leaves a component that no origin of the slab reaches, so it carries 0.


class FlowSlab(NamedTuple):
    """A range of commodities, and how to read their flow on each pair that this process holds."""

    first: int  # The slab starts at this commodity.
    width: int
    flow: Array
    rows: Array  # The pair's flow is the first of these two rows, less the second unless it is −1.
    sign: Array  # This factor turns the flow so that it runs along the pair's first edge.
    least: Array  # The least flow is 0 if the pair runs one way, and otherwise −∞.
    crossing: Array  # A pair between two components has this row of `copies`.
    copies: Array


class Incidence(NamedTuple):
    """An item is a vertex or a component. Item v has the pairs in from start[2v], the pairs out
    from start[2v + 1], and the vertices from vertex_start[v]."""

    start: Array
    pairs: Array
    vertex_start: Array
    supply_span: Array  # Each vertex has its supplies from the first of these up to the second.
    supply_commodity: Array
    supply: Array


class Walk(NamedTuple):
    """A kernel's item is one piece and some of the columns. It takes that piece's part of `order`,
    from start[piece] on, one after the other."""

    order: Array
    start: Array
    first_piece: int
    columns: int


class Components(NamedTuple):
    """The components, and the crossings, which are the pairs that join two of them.

    A crossing's number is its row of `copies`. A component's `ins` list the one with the most spare
    capacity, the widest, last.
    """

    in_start: Array
    ins: Array
    out_start: Array
    outs: Array
    tail: Array  # The tail is the component that each crossing leaves.
    origin: Array  # The origin is the component that holds each commodity's origin.
    supply: Array  # This and the rest have a row for each component.
    # Each entry is 1 + the widest crossing that the origin reaches, or 0 if there is none.
    via: Array
    inflow: Array


class Tree(NamedTuple):
    """Vertex v has its children from child_start[v]."""

    child_start: Array
    children: Array
    # If a vertex's edge runs one way, this row of `copies` has its flow. Otherwise this is −1.
    to_take_back: Array
    carried: Array  # This starts as each vertex's own excess, and ends as what its edge carries.
    lack: Array


class Loads(NamedTuple):
    edges: Array  # Each pair has two edges, of which the second may be −1.
    ends: Array
    tree_edges: Array  # Each vertex has one edge in each of the two trees.
    sent: Array
    drawn: Array
    loads: Array  # A pair has the routing's load each way, and then the agents' load each way.


def rows_of(pair: int, slab: FlowSlab) -> tuple[Array, Array, float, float, float]:
    own, other, sign = slab.rows[pair, 0], slab.rows[pair, 1], slab.sign[pair]
    against = slab.flow[other if other >= 0 else own, slab.first :]
    return slab.flow[own, slab.first :], against, sign, sign * (other >= 0), slab.least[pair]


def flow_in(rows: tuple[Array, Array, float, float, float], column: int) -> float:
    own, against, sign, sign_against, least = rows
    flow = sign * np.float64(own[column]) - sign_against * np.float64(against[column])
    return flow if flow > least else 0.0


def copy_flow(row: int, slab: FlowSlab, pairs: Array) -> None:
    """Copy a pair's flow, or zeros if another process holds it, so that the copies add up."""
    copy = slab.copies[row]
    if pairs[row] < 0:
        for column in my_share(slab.width):
            copy[column] = 0.0
        return
    rows = rows_of(pairs[row], slab)
    for column in my_share(slab.width):
        copy[column] = flow_in(rows, column)


def find_error(item: int, slab: FlowSlab, items: Incidence, errors: Array) -> None:
    """Inflow − outflow + supply."""
    error = errors[item]
    for column in my_share(slab.width):
        error[column] = 0
    barrier()
    for vertex in range(items.vertex_start[item], items.vertex_start[item + 1]):
        first, last = items.supply_span[vertex, 0], items.supply_span[vertex, 1]
        commodities, amounts = items.supply_commodity[first:last], items.supply[first:last]
        for place in my_share(last - first):
            if 0 <= commodities[place] - slab.first < slab.width:
                error[commodities[place] - slab.first] += amounts[place]
        barrier()
    for entry in range(items.start[2 * item], items.start[2 * item + 2]):
        pair, sign = items.pairs[entry], 1.0 if entry < items.start[2 * item + 1] else -1.0
        rows, copy = rows_of(pair, slab), slab.copies[max(slab.crossing[pair], 0)]
        if slab.crossing[pair] == WITHIN:
            for column in my_share(slab.width):
                error[column] += sign * flow_in(rows, column)
        elif slab.crossing[pair] != UNREACHED:
            for column in my_share(slab.width):
                error[column] += sign * copy[column]


def share_of(item: int, slab: FlowSlab, walk: Walk) -> tuple[Array, int, int]:
    """An item's part of the order, its first column, and the column after its last."""
    chunks = (slab.width + walk.columns - 1) // walk.columns
    piece, first = walk.first_piece + item // chunks, item % chunks * walk.columns
    last = min(first + walk.columns, slab.width)
    return walk.order[walk.start[piece] : walk.start[piece + 1]], first, last


def walk_downstream(item: int, slab: FlowSlab, walk: Walk, parts: Components) -> None:
    """Going downstream, drop the flow that crosses from where its origin cannot reach."""
    order, first, last = share_of(item, slab, walk)
    for component in order:
        via, inflow = parts.via[component, first:last], parts.inflow[component, first:last]
        origin = parts.origin[slab.first + first :]
        for column in range(len(via)):
            via[column] = AT_ORIGIN if origin[column] == component else 0.0
            inflow[column] = 0
        for crossing in parts.ins[parts.in_start[component] : parts.in_start[component + 1]]:
            flow = slab.copies[crossing, first:last]
            upstream = parts.via[parts.tail[crossing], first:last]
            for column in range(len(via)):
                is_reached = upstream[column] != 0
                flow[column] *= 1.0 if is_reached else 0.0
                via[column] = crossing + 1.0 if is_reached else via[column]
                inflow[column] += flow[column]


def walk_upstream(item: int, slab: FlowSlab, walk: Walk, parts: Components) -> None:
    """Going upstream, have each component receive just what it keeps and passes on."""
    order, first, last = share_of(item, slab, walk)
    for component in order:
        surplus, kept = parts.supply[component, first:last], parts.inflow[component, first:last]
        for crossing in parts.outs[parts.out_start[component] : parts.out_start[component + 1]]:
            add(slab.copies[crossing, first:last], -1.0, surplus)
        for column in range(len(kept)):
            need, inflow = max(-surplus[column], 0.0), kept[column]
            kept[column] = need / inflow if inflow > need else 1.0
            via = int(parts.via[component, first + column])
            if need > inflow and via > 0:
                slab.copies[via - 1, first + column] += need - inflow
        for crossing in parts.ins[parts.in_start[component] : parts.in_start[component + 1]]:
            flow = slab.copies[crossing, first:last]
            for column in range(len(flow)):
                flow[column] *= kept[column]


def walk_to_root(item: int, slab: FlowSlab, walk: Walk, tree: Tree, notes_lack: bool) -> None:
    """Going towards the root, add up what each vertex must send along its edge."""
    order, first, last = share_of(item, slab, walk)
    for vertex in order:
        own, lack = tree.carried[vertex, first:last], tree.lack[vertex, first:last]
        for child in tree.children[tree.child_start[vertex] : tree.child_start[vertex + 1]]:
            add(tree.carried[child, first:last], 1.0, own)
        if notes_lack and tree.to_take_back[vertex] >= 0:
            flow = slab.copies[tree.to_take_back[vertex], first:last]
            for column in range(len(own)):
                sent = max(own[column], -flow[column])
                own[column], lack[column] = sent, sent - own[column]
        elif notes_lack:
            for column in range(len(own)):
                lack[column] = 0


def add(values: Array, factor: float, into: Array) -> None:
    for column in range(len(values)):
        into[column] += factor * values[column]


def add_loads(pair: int, slab: FlowSlab, found: Loads) -> None:
    """The two edges' loads, once they carry their part of the trees and opposite flows cancel."""
    forth, back = found.edges[pair, 0], found.edges[pair, 1]
    tail, head, in_tree = found.ends[pair, 0], found.ends[pair, 1], found.tree_edges
    up = 1.0 if in_tree[0, tail] == forth else -1.0 if in_tree[0, head] == back else 0.0
    down = 1.0 if in_tree[1, head] == forth else -1.0 if in_tree[1, tail] == back else 0.0
    # A pair that is not in a tree reads row 0, which stays in the cache, and multiplies it by 0.
    sent = found.sent[tail if up > 0 else head if up < 0 else 0]
    drawn = found.drawn[head if down > 0 else tail if down < 0 else 0]
    rows, copy = rows_of(pair, slab), slab.copies[max(slab.crossing[pair], 0)]
    within = 1.0 if slab.crossing[pair] == WITHIN else 0.0
    crosses = 1.0 if slab.crossing[pair] >= 0 else 0.0
    forth_load = back_load = old_forth = old_net = 0.0
    for column in my_share(slab.width):
        flow = flow_in(rows, column)
        old_net += flow
        old_forth += flow if flow > 0 else 0.0
        flow = within * flow + crosses * copy[column]
        flow += up * sent[column] + down * drawn[column]
        forth_load += flow if flow > 0 else 0.0
        back_load += -flow if flow < 0 else 0.0
    loads = total(forth_load), total(back_load), total(old_forth), total(old_forth - old_net)
    for place in my_share(4):
        found.loads[pair, place] = loads[place]
