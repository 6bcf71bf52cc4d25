"""The routing that a flow and two trees stand for, in plain NumPy, for `verify` and the exports.

kernels/trees.py describes the method. Nothing here is trusted: `verify` checks the result.
"""

from collections.abc import Callable, Iterator

import numpy as np

from pdrsim.paths.components import outskirts
from pdrsim.problem.expansion import Expansion
from pdrsim.problem.problem import Problem
from pdrsim.support.arrays import Array, group

MOST_VALUES = 1 << 23


def _outwards(edges: Array, parents: Array) -> list[int]:
    """The vertices that have an edge in a tree, each after its parent."""
    children = np.flatnonzero(edges >= 0)
    start, members = group(parents[edges[children]], len(edges))
    order = np.flatnonzero(edges < 0).tolist()
    for vertex in order:
        order += children[members[start[vertex] : start[vertex + 1]]].tolist()
    return order[len(edges) - len(children) :]


def origin_flows(
    problem: Problem, trees: Array, read: Callable[[Array], Array]
) -> Iterator[tuple[Array, Array]]:
    """Each origin's edges and amounts. `read` gives some commodities' flow, as edges × those."""
    demands, edges = problem.demands, problem.network.edge_count
    origin_of = np.arange(len(demands.origins)) if demands.merged else demands.origin_of
    start, members = group(origin_of, len(demands.origins))
    expansion, first = Expansion(problem.network), 0
    trees = trees.reshape(-1, 2, expansion.vertex_count)
    width = -(-demands.commodity_count // len(trees))
    while first < len(demands.origins):
        last = max(
            int(np.searchsorted(start, start[first] + MOST_VALUES // edges, "right")) - 1, first + 1
        )
        columns = members[start[first] : start[last]]
        flow = read(columns).astype(float)
        for slab in np.unique(columns // width):
            mine = columns // width == slab
            flow[:, mine] = _routed(problem, expansion, trees[slab], columns[mine], flow[:, mine])
        for amounts in np.add.reduceat(flow, start[first:last] - start[first], axis=1).T.copy():
            yield np.flatnonzero(amounts), amounts[amounts != 0]
        first = last


def _routed(
    problem: Problem, expansion: Expansion, trees: Array, columns: Array, flow: Array
) -> Array:
    from scipy.sparse import csr_array

    tails, heads, count = expansion.tails, expansion.heads, expansion.vertex_count
    is_open, edges = problem.capacities > 0, np.arange(len(tails))
    leaving, arriving = (
        csr_array((is_open * 1.0, (ends, edges)), (count, len(edges))) for ends in (tails, heads)
    )
    vertices, commodities, amounts = expansion.supplies(problem.demands)
    shape = count, problem.demands.commodity_count
    supply = csr_array((amounts * problem.scale, (vertices, commodities)), shape)[
        :, columns
    ].toarray()
    flow[~is_open] = 0
    layers, owners = outskirts(tails[is_open], heads[is_open], count)
    for layer in range(1, np.abs(layers).max() + 1):
        mine = (owners >= 0) & (np.abs(layers[owners]) == layer)
        touching, ends = edges[is_open][mine], owners[mine]
        own = csr_array((np.ones(len(ends)), (ends, touching)), leaving.shape)
        carried, others = (own @ flow)[ends], ((arriving + leaving - own) @ flow)[ends]
        wanted = np.abs(supply[ends]) + others
        flow[touching] *= np.divide(
            wanted, carried, out=np.ones_like(wanted), where=carried > wanted
        )
    excess = supply + arriving @ flow - leaving @ flow
    lack, opposite = np.zeros_like(excess), np.full(len(edges) + 1, -1)
    opposite[expansion.opposite_pairs] = expansion.opposite_pairs[:, ::-1]
    two_way = np.append(is_open, False)[opposite[:-1]]
    sinks = (trees[0] < 0) & (trees[1] >= 0)
    lack[sinks] = np.maximum(-excess[sinks], 0)
    for vertex in reversed(_outwards(trees[0], heads)):
        if not two_way[edge := trees[0, vertex]]:
            lack[vertex] = np.maximum(-excess[vertex], 0) * (trees[1, vertex] >= 0)
            excess[vertex] = np.maximum(excess[vertex], 0)
        flow[edge] += excess[vertex]
        excess[heads[edge]] += excess[vertex]
    for vertex in reversed(_outwards(trees[1], tails)):
        flow[trees[1, vertex]] += lack[vertex]
        lack[tails[trees[1, vertex]]] += lack[vertex]
    forth, back = expansion.opposite_pairs[expansion.opposite_pairs[:, 1] >= 0].T
    flow[forth] -= flow[back]
    flow[back] = -flow[forth]
    return np.maximum(flow, 0, out=flow)
