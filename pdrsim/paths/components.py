"""Strongly connected components, and forests of the widest edges. Both take one pass over a graph.

SciPy has the first, but importing it would take longer than a small run.
"""

from typing import NamedTuple

import numpy as np

from pdrsim.compiler.interpreter import few_values
from pdrsim.compiler.kernels import Kernel
from pdrsim.support.arrays import Array, group

GRADES = 100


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


def widest_forest(graph: Adjacency, grades: Array, roots: Array, forest: tuple[Array, ...]) -> None:
    """Fill in the order, the parents and the edges. Every vertex must be within reach of one root.

    It takes edges of the highest grade first, and none of grade 0. Among those of one grade it
    takes the earliest, which keeps a tree shallow.
    """
    ends = np.full((2, GRADES + 1), -1)
    _PRIM(graph, grades, roots, *forest, *ends, np.empty(len(grades), np.int64))


def _prim(
    graph: Adjacency,
    grades: Array,
    roots: Array,
    order: Array,
    parent: Array,
    edge: Array,
    first: Array,
    last: Array,
    following: Array,
) -> None:
    best, rooted = 0, 0
    for count in range(len(order)):
        if best:
            vertex = graph.far[first[best]]
            parent[vertex], edge[vertex] = graph.near[first[best]], graph.edges[first[best]]
        else:
            vertex, rooted = roots[rooted], rooted + 1
            parent[vertex] = vertex
        order[count] = vertex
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


def paths_in_stages(order: Array, parent: Array) -> tuple[Array, Array, Array]:
    """Cut a forest into paths, each of which needs only those of earlier stages to be summed.

    A stage is a Strahler number, so there are at most log₂ of the vertices. It returns the vertices
    by stage and path, from the leaves inwards, where each path starts, and where each stage does.
    """
    stage, ties, top = np.zeros((3, len(order)), np.int64)
    _STRAHLER(order, parent, stage, ties, top)
    order = order[::-1]
    order = order[np.argsort((stage * len(order) + top)[order], kind="stable")]
    start = np.flatnonzero(np.diff(top[order], prepend=-1))
    stage_start = np.searchsorted(stage[order[start]], np.arange(stage.max() + 2))
    return order, np.append(start, len(order)), stage_start


def _strahler(order: Array, parent: Array, stage: Array, ties: Array, top: Array) -> None:
    """`ties` counts the children that have the highest stage, and `top` is where a path ends."""
    for place in range(len(order) - 1, -1, -1):
        vertex, above = order[place], parent[order[place]]
        stage[vertex] += ties[vertex] > 1
        if above != vertex and stage[vertex] >= stage[above]:
            ties[above] = 1 + ties[above] * (stage[vertex] == stage[above])
            stage[above] = stage[vertex]
    for vertex in order:
        above = parent[vertex]
        top[vertex] = top[above] if above != vertex and stage[above] == stage[vertex] else vertex


_TARJAN, _PRIM, _STRAHLER = (
    Kernel(function, small=few_values).trust_types() for function in (_tarjan, _prim, _strahler)
)
