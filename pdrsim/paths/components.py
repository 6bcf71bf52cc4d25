"""Strongly connected components, and trees of the widest edges. Both take one pass over a graph.

SciPy has the first, but importing it would take longer than a small run.
"""

from typing import NamedTuple

import numpy as np

from pdrsim.compiler.interpreter import few_values
from pdrsim.compiler.kernels import Kernel
from pdrsim.support.arrays import Array, group

GRADES = 100
MOST_LAYERS = 6  # Each costs a launch. Road networks have two or three.


class Adjacency(NamedTuple):
    """Vertex v has the edges from start[v] up to start[v + 1] of `edges`, which lead to `far`."""

    start: Array
    edges: Array
    near: Array
    far: Array


def edges_from(near: Array, far: Array, count: int) -> Adjacency:
    start, edges = group(near, count)
    return Adjacency(start, edges, near[edges], far[edges])


def components(graph: Adjacency, usable: Array) -> tuple[Array, int]:
    """Each vertex's component over the usable edges, and their number."""
    work = np.zeros((6, len(graph.start) - 1), np.int64)
    return work[0], _TARJAN(graph, usable, *work)


def _tarjan(
    graph: Adjacency,
    usable: Array,
    component: Array,
    index: Array,
    low: Array,
    cursor: Array,
    path: Array,
    stack: Array,
) -> int:
    finished, count, visited, waiting = len(index) + 1, 0, 0, 0
    for root in range(len(index)):
        depth, path[0] = -1 if index[root] else 0, root
        while depth >= 0:
            vertex = path[depth]
            if not index[vertex]:
                visited += 1
                index[vertex] = low[vertex] = visited
                cursor[vertex], stack[waiting], waiting = graph.start[vertex], vertex, waiting + 1
            entry, end = cursor[vertex], graph.start[vertex + 1]
            while entry < end and (not usable[graph.edges[entry]] or index[graph.far[entry]]):
                if usable[graph.edges[entry]]:
                    low[vertex] = min(low[vertex], low[graph.far[entry]])
                entry += 1
            cursor[vertex] = entry
            if entry < end:
                depth += 1
                path[depth] = graph.far[entry]
                continue
            depth -= 1
            if low[vertex] == index[vertex]:
                while low[vertex] != finished:
                    waiting -= 1
                    component[stack[waiting]], low[stack[waiting]] = count, finished
                count += 1
    return count


def outskirts(tails: Array, heads: Array, count: int) -> tuple[Array, Array]:
    """Peel off the vertices that only send or only receive, as zones do, and then look again.

    Returns each vertex's layer, counted from 1, and negative if it only receives. Those that remain
    have 0. The second result has, for each edge, the end that was peeled first, or else −1.
    """
    layers, owners = np.zeros(count, np.int64), np.full(len(tails), -1)
    for layer in range(1, MOST_LAYERS + 1):
        left = owners < 0
        sends, receives = (np.bincount(ends[left], minlength=count) > 0 for ends in (tails, heads))
        if not (outer := sends ^ receives).any():
            break
        layers[outer] = np.where(sends[outer], layer, -layer)
        owners[left] = np.where(outer[tails], tails, np.where(outer[heads], heads, -1))[left]
    return layers, owners


def widest_tree(
    graph: Adjacency, grades: Array, root: int, tree: tuple[Array, Array, Array]
) -> None:
    """Fill in the order, the parents and the edges. Vertices that it cannot reach come last.

    It takes edges of the highest grade first, and none of grade 0. Among those of one grade it
    takes the earliest, which keeps the tree shallow.
    """
    ends = np.full((2, GRADES + 1), -1)
    _PRIM(graph, grades, root, *tree, *ends, np.empty(len(grades), np.int64))


def _prim(
    graph: Adjacency,
    grades: Array,
    root: int,
    order: Array,
    parent: Array,
    edge: Array,
    first: Array,
    last: Array,
    following: Array,
) -> None:
    count, best, vertex = 0, 0, root
    parent[root] = root
    while True:
        order[count], count = vertex, count + 1
        for entry in range(graph.start[vertex], graph.start[vertex + 1]):
            grade = grades[graph.edges[entry]]
            if grade and parent[graph.far[entry]] < 0:
                if first[grade] < 0:
                    first[grade] = entry
                else:
                    following[last[grade]] = entry
                last[grade], following[entry], best = entry, -1, max(best, grade)
        while best and (first[best] < 0 or parent[graph.far[first[best]]] >= 0):
            if first[best] < 0:
                best -= 1
            else:
                first[best] = following[first[best]]
        if not best:
            break
        vertex = graph.far[first[best]]
        parent[vertex], edge[vertex] = graph.near[first[best]], graph.edges[first[best]]
    for vertex in range(len(parent)):
        if parent[vertex] < 0:
            order[count], count = vertex, count + 1


_TARJAN, _PRIM = (
    Kernel(_tarjan, small=few_values).trust_types(),
    Kernel(_prim, small=few_values).trust_types(),
)
