"""Split an origin's acyclic flow into paths."""

from collections.abc import Iterable, Iterator

from pdrsim.problem.problem import Problem
from pdrsim.support.arrays import Array, group

DUST = 1e-12  # Of a demand. What rounding leaves joins the path before it.


def paths_of(
    problem: Problem, flows: Iterable[tuple[Array, Array]]
) -> Iterator[tuple[int, float, list[int]]]:
    """Each path's demand, amount and edges, one origin at a time."""
    network, demands = problem.network, problem.demands
    tails, heads = network.tails.tolist(), network.arrivals[network.heads].tolist()
    start, members = group(demands.origin_of, len(demands.origins))
    for number, (edges, amounts) in enumerate(flows):
        left = dict(zip(edges.tolist(), amounts.tolist(), strict=True))
        into: dict[int, list[int]] = {}
        for edge in sorted(left, key=left.__getitem__):
            into.setdefault(heads[edge], []).append(edge)
        mine = members[start[number] : start[number + 1]]
        # Small demands go first, before the rounding of large ones can swallow them.
        for demand in sorted(mine.tolist(), key=problem.amounts.__getitem__):
            target = int(network.arrivals[demands.targets[demand]])
            wanted = float(problem.amounts[demand])
            dust = DUST * wanted
            while wanted > 0 and target in into:
                path = _walk_back(target, into, left, tails)
                amount = min(wanted, *(left[edge] for edge in path))
                if amount <= 0 or wanted - amount <= dust:
                    amount = wanted
                for edge in path:
                    left[edge] -= amount
                wanted -= amount
                yield demand, amount, path


def _walk_back(
    vertex: int, into: dict[int, list[int]], left: dict[int, float], tails: list[int]
) -> list[int]:
    path: list[int] = []
    while (edges := into.get(vertex)) and len(path) <= len(left):
        while len(edges) > 1 and left[edges[-1]] <= 0:
            edges.pop()
        path.append(edges[-1])
        vertex = tails[edges[-1]]
    return path[::-1]
