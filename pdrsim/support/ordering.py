"""A vertex order that keeps neighbours close: breadth first, from a far corner of the graph."""

import numpy as np

from pdrsim.support.arrays import Array, group
from pdrsim.support.kernels import Kernel


def banded_order(tails: Array, heads: Array, count: int) -> Array:
    start, members = group(np.concatenate([tails, heads]), count)
    order = np.empty(count, np.int64)
    _ORDER(start, np.concatenate([heads, tails])[members], order, np.zeros(count, np.int64))
    return order


def _order_components(start: Array, neighbour: Array, order: Array, visits: Array) -> None:
    placed = 0
    for seed in range(len(order)):
        if visits[seed]:
            continue
        root, end = seed, placed
        for search in range(1, 4):  # Each search starts where the one before ended.
            order[placed], visits[root], end = root, search, placed + 1
            position = placed
            while position < end:
                root = order[position]
                position += 1
                for entry in range(start[root], start[root + 1]):
                    if visits[neighbour[entry]] < search:
                        visits[neighbour[entry]], order[end] = search, neighbour[entry]
                        end += 1
        placed = end


_ORDER = Kernel(_order_components)
