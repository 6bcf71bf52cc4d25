"""What each origin's demands would pay on shortest paths, by Bellman and Ford's sweeps.

A table of distances has a row for each vertex, and a column for each origin from `first` on. A CPU
thread sweeps a narrow table of its own, in place. A GPU sweeps all vertices at once, from one table
into another.
"""

import math
from typing import NamedTuple

from pdrsim.compiler.lanes import is_first_lane, my_share, total
from pdrsim.support.arrays import Array


class PathSearch(NamedTuple):
    in_start: Array  # Vertex v's incoming arcs start at in_start[v].
    tail: Array
    length: Array
    origin: Array
    demand_start: Array
    target: Array
    amount: Array
    paid: Array  # This receives each origin's sum of amount × distance.


def width_of(search: PathSearch, first: int, table: Array) -> int:
    return min(table.shape[1], len(search.origin) - first)


def begin(vertex: int, search: PathSearch, first: int, table: Array) -> None:
    for column in my_share(width_of(search, first, table)):
        table[vertex, column] = 0.0 if search.origin[first + column] == vertex else math.inf


def relax(vertex: int, search: PathSearch, width: int, old: Array, new: Array) -> int:
    """Lower the vertex's row of `new` to what its arcs offer, and count this lane's changes."""
    changes, own = 0, new[vertex]
    for arc in range(search.in_start[vertex], search.in_start[vertex + 1]):
        near, length = old[search.tail[arc]], search.length[arc]
        for column in my_share(width):
            through, known = near[column] + length, own[column]
            changes += through < known
            own[column] = through if through < known else known
    return changes


def sweep(
    vertex: int, search: PathSearch, first: int, old: Array, new: Array, changed: Array
) -> None:
    width = width_of(search, first, old)
    for column in my_share(width):
        new[vertex, column] = old[vertex, column]
    changes = total(relax(vertex, search, width, old, new))
    if is_first_lane():
        changed[vertex] = changes


def pay(column: int, search: PathSearch, first: int, table: Array) -> None:
    paid, start = 0.0, search.demand_start[first + column]
    for place in my_share(search.demand_start[first + column + 1] - start):
        if search.amount[start + place] > 0:
            paid += search.amount[start + place] * table[search.target[start + place], column]
    paid = total(paid)
    if is_first_lane():
        search.paid[first + column] = paid


def measure(search: PathSearch, first: int, table: Array) -> None:
    """Fill one table and price its demands on one thread, sweeping back and forth."""
    width, count = width_of(search, first, table), len(table)
    for vertex in range(count):
        begin(vertex, search, first, table)
    changes, backwards = 1, True
    while changes:
        changes = 0
        for place in range(count):
            changes += relax(count - 1 - place if backwards else place, search, width, table, table)
        backwards = not backwards
    for column in range(width):
        pay(column, search, first, table)
