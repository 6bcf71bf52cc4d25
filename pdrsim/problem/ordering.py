"""Vertex orders that keep neighbours close, from breadth-first searches.

SciPy has only the banded order, which is the first step of the clustered one.
"""

import numpy as np

from pdrsim.compiler.kernels import Kernel, few_values
from pdrsim.support.arrays import Array, group

SMALLEST_CLUSTER = 4


def banded_order(tails: Array, heads: Array, count: int) -> Array:
    """A front that crosses the graph from one far corner to another."""
    return _order(tails, heads, count, count)


def clustered_order(tails: Array, heads: Array, count: int) -> Array:
    """Halves within halves. Whatever the size of a cache, a compact patch of the graph fits it."""
    return _order(tails, heads, count, SMALLEST_CLUSTER)


def _order(tails: Array, heads: Array, count: int, smallest: int) -> Array:
    start, members = group(np.concatenate([tails, heads]), count)
    order, work = np.arange(count), np.zeros((2, count), np.int64)
    _BISECT(start, np.concatenate([heads, tails])[members], order, work[0], work[1], smallest)
    return order


def _bisect(
    start: Array, neighbour: Array, order: Array, queue: Array, waiting: Array, smallest: int
) -> None:
    count, parts = len(order), 1
    while parts == 1 or count > smallest * parts:
        for part in range(parts):
            piece = order[part * count // parts : (part + 1) * count // parts]
            for search in range(3):
                _search(start, neighbour, piece, queue, waiting, search > 0)
        parts *= 2


def _search(
    start: Array, neighbour: Array, piece: Array, queue: Array, waiting: Array, backwards: bool
) -> None:
    """Put a piece in breadth-first order. Going `backwards` starts where the last search ended."""
    for vertex in piece:
        waiting[vertex] = 1
    position = end = 0
    for index in range(len(piece)):
        seed = piece[len(piece) - 1 - index if backwards else index]
        if waiting[seed]:
            waiting[seed], queue[end], end = 0, seed, end + 1
        while position < end:
            for entry in range(start[queue[position]], start[queue[position] + 1]):
                if waiting[neighbour[entry]]:
                    waiting[neighbour[entry]], queue[end], end = 0, neighbour[entry], end + 1
            position += 1
    for index in range(len(piece)):
        piece[index] = queue[index]


_BISECT = Kernel(_bisect, small=few_values)
