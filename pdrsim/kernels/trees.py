"""A routing from the agents' flow: each commodity's error is carried along two trees, in float64.

What is left over at a vertex goes up a tree towards one root, and so does a lack, where the link
runs both ways. Any other lack is drawn down a second tree. A zone can only send or only receive, so
it first scales down its own edges if they carry too much. So does, after it, a vertex that only
zones can reach, or that can reach only zones. Every demand is then met exactly.

The arrays hold a slab of commodities. proofs/trees.py chooses the trees and launches these.
"""

from typing import NamedTuple

import numpy as np

from pdrsim.agents.lanes import barrier, lanes, total
from pdrsim.support.arrays import Array

NO_EDGE = -2  # In a tree. A pair's missing edge is −1.


class Slab(NamedTuple):
    first: int  # Its first commodity.
    width: int
    flow: Array
    least: Array  # By link: the limits that keep its flow off an edge with no capacity.
    most: Array
    zone_of_link: Array  # A row of `kept`. Row 0 is all ones, for links that touch no zone.
    kept: Array  # The share of their flow that a zone's edges keep.
    excess: Array  # By vertex: first its error, and then what it sends up the tree.
    lack: Array  # What it draws down the other tree.


class Incidence(NamedTuple):
    """Of this process, by the agents' own numbers."""

    chosen: Array
    row: Array  # In `excess` and `lack`.
    zone: Array
    incident_start: Array
    incident: Array
    supply_start: Array
    supply_commodity: Array
    supply: Array


class Trees(NamedTuple):
    """By row. Each tree has its vertices from the root outwards, their parents, and their edges."""

    order: Array
    parent: Array
    edge: Array
    one_way: Array  # The vertex cannot draw on its parent in the first tree.
    draws: bool  # Whether any vertex needs the second.


class Pairs(NamedTuple):
    """Each edge with its opposite, which is −1 if there is none."""

    edges: Array
    links: Array  # The rows of flow, of which the second is −1 if one link agent holds both.
    ends: Array  # The first edge's, as rows.
    loads: Array  # Each way, and then each way again as they were before the trees.


def row_of(link: int, zone: int, slab: Slab) -> tuple[Array, float, float, Array]:
    return slab.flow[link, slab.first :], slab.least[link], slab.most[link], slab.kept[zone]


def usable(row: tuple[Array, float, float, Array], column: int) -> float:
    flows, least, most, kept = row
    flow = np.float64(flows[column])
    return (flow if least < flow < most else 0.0) * kept[column]


def find_error(index: int, slab: Slab, vertices: Incidence) -> None:
    """Inflow − outflow + supply. The zones must go first, from the outside inwards."""
    (first, step), vertex = lanes(), vertices.chosen[index]
    error, zone = slab.excess[vertices.row[vertex]], vertices.zone[vertex]
    net = slab.kept[zone] if zone else error
    for column in range(first, slab.width, step):
        error[column] = net[column] = 0
    barrier()
    for entry in range(
        vertices.supply_start[vertex] + first, vertices.supply_start[vertex + 1], step
    ):
        if 0 <= vertices.supply_commodity[entry] - slab.first < slab.width:
            error[vertices.supply_commodity[entry] - slab.first] = vertices.supply[entry]
    barrier()
    for entry in range(
        vertices.incident_start[2 * vertex], vertices.incident_start[2 * vertex + 2]
    ):
        link, sign = (
            vertices.incident[entry],
            1.0 if entry < vertices.incident_start[2 * vertex + 1] else -1.0,
        )
        scaled = zone > 0 and slab.zone_of_link[link] == zone
        row = row_of(link, 0 if scaled else slab.zone_of_link[link], slab)
        into = net if scaled else error
        for column in range(first, slab.width, step):
            into[column] += sign * usable(row, column)
    for column in range(first, slab.width if zone else 0, step):
        supply, carried = error[column], net[column]
        too_much = abs(carried) > abs(supply)
        net[column] = abs(supply / carried) if too_much else 1.0
        error[column] = 0.0 if too_much else supply + carried


def carry_errors(chunk: int, slab: Slab, trees: Trees, chunk_width: int) -> None:
    """Add up some commodities' errors over each subtree."""
    first, last = chunk * chunk_width, min((chunk + 1) * chunk_width, slab.width)
    for place in range(trees.order.shape[1] - 1, -1, -1):
        vertex = trees.order[0, place]
        own, lack = slab.excess[vertex, first:last], slab.lack[vertex, first:last]
        one_way = trees.one_way[vertex]
        for column in range(len(own) if trees.draws else 0):
            lack[column] = -own[column] if one_way and own[column] < 0 else 0.0
            own[column] += lack[column]
        if trees.edge[0, vertex] != NO_EDGE:
            add(own, slab.excess[trees.parent[0, vertex], first:last])
    for place in range(trees.order.shape[1] - 1 if trees.draws else 0, 0, -1):
        vertex = trees.order[1, place]
        if trees.edge[1, vertex] != NO_EDGE:
            add(slab.lack[vertex, first:last], slab.lack[trees.parent[1, vertex], first:last])


def add(values: Array, into: Array) -> None:
    for column in range(len(values)):
        into[column] += values[column]


def add_loads(pair: int, slab: Slab, trees: Trees, pairs: Pairs) -> None:
    """The two edges' loads, once they carry their part of the trees and opposite flows cancel."""
    first, step = lanes()
    forth, back, tail, head = (
        pairs.edges[pair, 0],
        pairs.edges[pair, 1],
        pairs.ends[pair, 0],
        pairs.ends[pair, 1],
    )
    link, other = pairs.links[pair, 0], pairs.links[pair, 1]
    own = row_of(link, slab.zone_of_link[link], slab)
    opposite = row_of(max(other, 0), slab.zone_of_link[link], slab)
    up = 1.0 if trees.edge[0, tail] == forth else -1.0 if trees.edge[0, head] == back else 0.0
    down = 1.0 if trees.edge[1, head] == forth else -1.0 if trees.edge[1, tail] == back else 0.0
    # A link outside a tree reads row 0 instead, which stays in the cache.
    sent = slab.excess[tail if up > 0 else head if up < 0 else 0]
    drawn = slab.lack[head if down > 0 else tail if down < 0 else 0]
    forth_load = back_load = old_forth = old_net = 0.0
    for column in range(first, slab.width, step):
        flow = usable(own, column) - (usable(opposite, column) if other >= 0 else 0.0)
        old_net += flow
        old_forth += flow if flow > 0 else 0.0
        flow += up * sent[column] + down * drawn[column]
        forth_load += flow if flow > 0 else 0.0
        back_load += -flow if flow < 0 else 0.0
    loads = total(forth_load), total(back_load), total(old_forth), total(old_forth - old_net)
    for place in range(4 if first == 0 else 0):
        pairs.loads[pair, place] = loads[place]
