"""Strongly connected components, and forests of shortest paths, for the proof along trees.

SciPy has both, but importing it would take longer than a small run.
"""

from typing import NamedTuple

import numpy as np

from pdrsim.compiler.interpreter import few_values
from pdrsim.compiler.kernels import Kernel
from pdrsim.support.arrays import Array, group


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


def shortest_forest(
    graph: Adjacency, lengths: Array, roots: Array, forest: tuple[Array, ...]
) -> None:
    """Fill in the order, the parents and the edges, by Dijkstra's method from all roots at once.

    Every vertex must be within reach of one, over edges of finite length.
    """
    size = len(lengths) + len(roots) + 1
    _DIJKSTRA(
        graph,
        lengths,
        roots,
        *forest,
        np.full(len(graph.start), np.inf),
        np.empty(size),
        np.empty(size, np.int64),
    )


def _dijkstra(
    graph: Adjacency,
    lengths: Array,
    roots: Array,
    order: Array,
    parent: Array,
    edge: Array,
    distance: Array,
    keys: Array,
    heap: Array,
) -> None:
    size = count = 0
    for root in roots:
        parent[root], distance[root], keys[size], heap[size], size = root, 0, 0, root, size + 1
    while size:
        key, vertex, size, hole = keys[0], heap[0], size - 1, 0
        while 2 * hole + 1 < size:
            child = 2 * hole + 1 + (keys[2 * hole + 2] < keys[2 * hole + 1])
            if keys[child] >= keys[size]:
                break
            keys[hole], heap[hole], hole = keys[child], heap[child], child
        keys[hole], heap[hole] = keys[size], heap[size]
        if key > distance[vertex]:
            continue
        order[count], count = vertex, count + 1
        for entry in range(graph.start[vertex], graph.start[vertex + 1]):
            far, through = graph.far[entry], key + lengths[graph.edges[entry]]
            if through < distance[far]:
                distance[far], parent[far], edge[far] = through, vertex, graph.edges[entry]
                hole, size = size, size + 1
                while hole and keys[(hole - 1) // 2] > through:
                    above = (hole - 1) // 2
                    keys[hole], heap[hole], hole = keys[above], heap[above], above
                keys[hole], heap[hole] = through, far


def centroids(order: Array, parent: Array) -> Array:
    """In each tree of a forest, the lowest vertex that has over half of the tree in its subtree."""
    size, root = np.ones(len(order), np.int64), np.arange(len(order))
    _SUBTREES(order, parent, size, root)
    heavy = order[2 * size[order] > size[root[order]]][::-1]
    return heavy[np.unique(root[heavy], return_index=True)[1]]


def _subtrees(order: Array, parent: Array, size: Array, root: Array) -> None:
    for place in range(len(order) - 1, -1, -1):
        if parent[order[place]] != order[place]:
            size[parent[order[place]]] += size[order[place]]
    for vertex in order:
        root[vertex] = root[parent[vertex]]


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


_TARJAN, _DIJKSTRA, _SUBTREES, _STRAHLER = (
    Kernel(function, small=few_values).trust_types()
    for function in (_tarjan, _dijkstra, _subtrees, _strahler)
)
