"""Strongly connected components, and forests of shortest paths, for the proof along trees.

SciPy has both searches, but importing them would add a fifth to the time of a small run.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pdrsim.compiler.kernels import Kernel, few_values
from pdrsim.problem.expansion import pairs_of
from pdrsim.problem.problem import Problem
from pdrsim.support.arrays import Array, group

Arrays = tuple[Array, ...]


class Adjacency(NamedTuple):
    """Vertex v has the edges from start[v] up to start[v + 1] of `edges`, which lead to `far`."""

    start: Array
    edges: Array
    far: Array


def edges_from(near: Array, far: Array, count: int) -> Adjacency:
    start, edges = group(near, count)
    return Adjacency(start, edges, far[edges])


def components(graph: Adjacency, usable: Array) -> tuple[Array, int]:
    """Each vertex's component over the usable edges, and their number."""
    component = np.zeros(len(graph.start) - 1, np.int64)
    return component, _TARJAN(graph, usable, component, np.zeros((5, len(component)), np.int64))


def _tarjan(graph: Adjacency, usable: Array, component: Array, work: Array) -> int:
    index, low, cursor, path, stack = work[0], work[1], work[2], work[3], work[4]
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


class Condensation:
    """The components of the open edges. `place` renumbers the vertices, and a zone has two.

    The components are numbered so that every edge between two of them leads to the lower. The edges
    and the origins are those of `problem.outbound`.
    """

    def __init__(self, problem: Problem, place: Array) -> None:
        network, self.problem, self.place = problem.outbound.network, problem, place
        self.tails, self.heads = place[network.tails], place[network.arrivals[network.heads]]
        self.is_open = (problem.capacities > 0) & (self.tails != self.heads)
        self.leaving = edges_from(self.tails, self.heads, len(place))
        self.component, self.count = components(self.leaving, self.is_open)
        self.within = self.is_open & (self.component[self.tails] == self.component[self.heads])

        pairs = pairs_of(network)
        usable = np.append(self.is_open, False)[pairs]
        self.all_pairs = pairs[usable.any(axis=1)]
        self.turned = ~self.is_open[self.all_pairs[:, 0]]
        # Here the first edge of a pair is open, and the second is too unless it is −1.
        self.pairs = np.sort(np.where(usable, pairs, len(self.tails)), axis=1)[usable.any(axis=1)]
        self.pairs[self.pairs == len(self.tails)] = -1
        # A crossing is a pair that joins two components. Crossing c is the pair crossing_pairs[c].
        self.crossing_pairs = np.flatnonzero(~self.within[self.pairs[:, 0]])
        edges = self.pairs[self.crossing_pairs, 0]
        self.upstream, self.downstream = self.component[[self.tails[edges], self.heads[edges]]]
        # This is the component of each commodity's origin.
        self.origins = self.component[place[problem.demands.commodity_vertices]]

    @cached_property
    def strands_traffic(self) -> bool:
        """Whether some demand has no path. Each component gets a bit for each origin that it has
        a path from."""
        problem, demands = self.problem, self.problem.demands.outbound
        sources, bit_of = np.unique(self.origins, return_inverse=True)
        reached = [0] * self.count
        for bit, source in enumerate(sources.tolist()):
            reached[source] = 1 << bit
        order = np.argsort(-self.upstream)
        for tail, head in np.column_stack([self.upstream, self.downstream])[order].tolist():
            reached[head] |= reached[tail]
        size = len(sources) // 8 + 1
        table = np.frombuffer(b"".join(bits.to_bytes(size, "little") for bits in reached), np.uint8)
        has_path = np.unpackbits(table.reshape(self.count, size), axis=1, bitorder="little")
        row_of = 8 * size * self.component[self.place[problem.network.arrivals]]
        places = row_of[demands.targets]
        places += bit_of[demands.commodity_of]
        return bool((problem.amounts[has_path.ravel()[places] == 0] > 0).any())

    def crossings_from(self, commodities: range) -> Array:
        """Return the crossings that these commodities could use.

        One is left out if nothing enters its tail's component and none of them starts there.
        """
        may_hold = np.zeros(self.count, bool)
        may_hold[self.downstream] = True
        may_hold[self.origins[commodities.start : commodities.stop]] = True
        return np.flatnonzero(may_hold[self.upstream])

    def depths(self) -> Array:
        """The most crossings on any path from each component."""
        depths, order = [0] * self.count, np.argsort(self.upstream)
        for tail, head in np.column_stack([self.upstream, self.downstream])[order].tolist():
            depths[tail] = max(depths[tail], depths[head] + 1)
        return np.array(depths)


def shortest_forest(graph: Adjacency, lengths: Array, roots: Array, forest: Array) -> None:
    """Fill in the forest's order, parents and edges, by Dijkstra's method from all roots at once.

    Every vertex must be within reach of a root, over edges of finite length.
    """
    size = len(lengths) + len(roots) + 1
    scratch = np.full(len(graph.start), np.inf), np.empty(size), np.empty(size, np.int64)
    _DIJKSTRA(graph, lengths, roots, tuple(forest), scratch)


def _dijkstra(
    graph: Adjacency, lengths: Array, roots: Array, forest: Arrays, scratch: Arrays
) -> None:
    (order, parent, edge), (distance, keys, heap) = forest, scratch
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

    A stage is a Strahler number, so there are at most log₂ of the vertices. The results are the
    vertices by stage and path, from the leaves inwards, and the starts of the paths and the stages.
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
