"""The routing that a flow and two trees stand for in format 3, which had no plan for components.

A vertex that only sends or only receives first scaled down its own edges, if they carried too much.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.sparse import csr_array

from pdrsim.problem.expansion import Expansion
from pdrsim.problem.problem import Problem
from pdrsim.proofs.tree_routing import by_origin, leaves_first, slab_numbers
from pdrsim.support.arrays import Array

MOST_LAYERS = 6


def _outskirts(tails: Array, heads: Array, count: int) -> tuple[Array, Array]:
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


def origin_flows(
    problem: Problem, plan: Array, read: Callable[[Array], Array]
) -> Iterator[tuple[Array, Array]]:
    expansion = Expansion(problem.network)
    plan = plan.reshape(-1, 2, expansion.vertex_count)
    vertices, owners, amounts = expansion.supplies(problem.demands)
    shape = expansion.vertex_count, problem.demands.commodity_count
    supplies = csr_array((amounts * problem.scale, (vertices, owners)), shape)

    def completed(commodities: Array) -> Array:
        flow, slabs = read(commodities).astype(float), slab_numbers(problem, plan, commodities)
        for slab in np.unique(slabs):
            supply = supplies[:, commodities[slabs == slab]].toarray()
            flow[:, slabs == slab] = _routed(problem, plan[slab], supply, flow[:, slabs == slab])
        return flow.T

    return by_origin(problem, completed)


def _routed(problem: Problem, trees: Array, supply: Array, flow: Array) -> Array:
    expansion = Expansion(problem.network)
    tails, heads, count = expansion.tails, expansion.heads, expansion.vertex_count
    is_open, edges = problem.capacities > 0, np.arange(len(tails))
    leaving, arriving = (
        csr_array((is_open * 1.0, (ends, edges)), (count, len(edges))) for ends in (tails, heads)
    )
    flow[~is_open] = 0
    layers, owners = _outskirts(tails[is_open], heads[is_open], count)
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
    for vertex in leaves_first(trees[0], heads):
        if not two_way[edge := trees[0, vertex]]:
            lack[vertex] = np.maximum(-excess[vertex], 0) * (trees[1, vertex] >= 0)
            excess[vertex] = np.maximum(excess[vertex], 0)
        flow[edge] += excess[vertex]
        excess[heads[edge]] += excess[vertex]
    for vertex in leaves_first(trees[1], tails):
        flow[trees[1, vertex]] += lack[vertex]
        lack[tails[trees[1, vertex]]] += lack[vertex]
    forth, back = expansion.opposite_pairs[expansion.opposite_pairs[:, 1] >= 0].T
    flow[forth] -= flow[back]
    flow[back] = -flow[forth]
    return np.maximum(flow, 0, out=flow)
