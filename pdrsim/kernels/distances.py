"""What each origin's demands would pay on shortest paths, by Bellman and Ford's sweeps."""

import math
from typing import NamedTuple

from pdrsim.support.arrays import Array


class Search(NamedTuple):
    tail: Array
    head: Array
    length: Array
    origin: Array
    demand_start: Array
    target: Array
    amount: Array
    paid: Array  # By origin.


def measure(chunk: int, search: Search, distance: Array) -> None:
    """`distance` has a row for each vertex, and a column for each origin of the chunk."""
    first = chunk * distance.shape[1]
    width, arcs = min(distance.shape[1], len(search.origin) - first), len(search.tail)
    for vertex in range(len(distance)):
        for column in range(width):
            distance[vertex, column] = math.inf
    for column in range(width):
        distance[search.origin[first + column], column] = 0
    changes, backwards = 1, False
    while changes:
        changes = 0
        for place in range(arcs):
            arc = arcs - 1 - place if backwards else place
            near, far, length = (
                distance[search.tail[arc]],
                distance[search.head[arc]],
                search.length[arc],
            )
            for column in range(width):
                through, known = near[column] + length, far[column]
                changes += through < known
                far[column] = through if through < known else known
        backwards = not backwards
    for column in range(width):
        paid, origin = 0.0, first + column
        for demand in range(search.demand_start[origin], search.demand_start[origin + 1]):
            if search.amount[demand] > 0:
                paid += search.amount[demand] * distance[search.target[demand], column]
        search.paid[origin] = paid
