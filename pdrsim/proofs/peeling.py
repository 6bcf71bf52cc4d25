"""Split each origin's flow into paths."""

from collections.abc import Iterable, Iterator

import numpy as np

from pdrsim.problem.problem import Problem
from pdrsim.proofs.atlas import Atlas
from pdrsim.proofs.cycles import list_acyclic
from pdrsim.support.arrays import Array, group
from pdrsim.support.kernels import Kernel

DUST = 1e-12  # Of a demand. What rounding leaves joins its largest path.
_LIST_ACYCLIC = Kernel(list_acyclic)


def without_cycles(
    problem: Problem, flows: Iterable[tuple[Array, Array]]
) -> Iterator[tuple[Array, Array]]:
    """Each origin's edges and amounts."""
    atlas = Atlas(problem)
    desk, edge = atlas.desk(), atlas.ways.edge
    arcs, left = np.empty(len(edge) + 1, np.int64), np.empty(len(edge) + 1)
    for origin, (edges, amounts) in enumerate(flows):
        flow = np.bincount(edges, amounts, len(edge))[edge].astype(float)
        count = _LIST_ACYCLIC(atlas.ways, origin, flow, desk, 0, arcs, left)
        yield edge[arcs[:count]], left[:count].copy()


def paths_of(
    problem: Problem, flows: Iterable[tuple[Array, Array]]
) -> Iterator[tuple[int, float, list[int]]]:
    """Each path's demand, amount and edges, one origin at a time."""
    network, demands = problem.network, problem.demands
    tails, heads = network.tails.tolist(), network.arrivals[network.heads].tolist()
    start, members = group(demands.origin_of, len(demands.origins))
    for number, (edges, amounts) in enumerate(without_cycles(problem, flows)):
        left = dict(zip(edges.tolist(), amounts.tolist(), strict=True))
        into: dict[int, list[int]] = {}
        for edge in sorted(left, key=left.__getitem__):
            into.setdefault(heads[edge], []).append(edge)
        mine = members[start[number] : start[number + 1]]
        # Small demands go first, before the rounding of large ones can swallow them.
        for demand in sorted(mine.tolist(), key=problem.amounts.__getitem__):
            target = int(network.arrivals[demands.targets[demand]])
            wanted, found = float(problem.amounts[demand]), list[tuple[float, list[int]]]()
            dust, origin = DUST * wanted, int(demands.origins[number])
            while wanted > dust and (path := _walk_back(target, origin, into, left, tails)):
                amount = min(wanted, *(left[edge] for edge in path))
                for edge in path:
                    left[edge] -= amount
                if amount > dust:
                    found.append((amount, path))
                    wanted -= amount
            for index, (amount, path) in enumerate(sorted(found, reverse=True)):
                yield demand, amount + wanted * (index == 0), path


def _walk_back(
    target: int, origin: int, into: dict[int, list[int]], left: dict[int, float], tails: list[int]
) -> list[int]:
    """A path with flow left on every edge, if there is one."""
    path: list[int] = []
    while (vertex := tails[path[-1]] if path else target) != origin:
        edges = into.get(vertex, [])
        while edges and left[edges[-1]] <= 0:
            edges.pop()
        if edges and len(path) < len(left):
            path.append(edges[-1])
        elif path:
            left[path.pop()] = 0  # Rounding left it a trace that nothing feeds.
        else:
            break
    return path[::-1]
