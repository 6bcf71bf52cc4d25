"""Seeded networks and demands. An amount is a number, or a range to draw from evenly."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from pdrsim.problem.network import Network
from pdrsim.support.arrays import Array, adjacency
from pdrsim.support.errors import InputError
from pdrsim.support.memory import require_memory

Amount: TypeAlias = tuple[float, float]
Layout: TypeAlias = tuple[Array, Array, Array]  # Positions, the ends of links, and capacities.
Traffic: TypeAlias = tuple[Array, Array, Array]  # Sources, targets and amounts.

BYTES_PER_VERTEX, BYTES_PER_LINK, BYTES_PER_DEMAND = 1500, 400, 150


def _require_room(what: str, vertices: int = 0, links: int = 0, demands: int = 0) -> None:
    size = vertices * BYTES_PER_VERTEX + links * BYTES_PER_LINK + demands * BYTES_PER_DEMAND
    require_memory(size, f"this {what}", "Generate a smaller one.")


def _at_least(name: str, value: int, least: int) -> None:
    if value < least:
        raise InputError(f"{name} is {value}. Give {least} or more.")


def _circle(count: int) -> Array:
    angles = 2 * np.pi * np.arange(count) / count
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _layout(positions: Array, ends: Array, capacity: Amount, seed: int) -> Layout:
    return positions, ends, np.random.default_rng(seed).uniform(*capacity, len(ends))


def _circulant(count: int, reach: int) -> Array:
    tails = np.tile(np.arange(count), reach)
    return np.column_stack([tails, (tails + np.repeat(np.arange(reach) + 1, count)) % count])


def grid(rows: int = 10, columns: int = 10, capacity: Amount = (100, 100), seed: int = 0) -> Layout:
    _require_room("grid", rows * columns)
    index = np.arange(rows * columns).reshape(rows, columns)
    across = np.stack([index[:, :-1], index[:, 1:]], axis=-1).reshape(-1, 2)
    down = np.stack([index[:-1], index[1:]], axis=-1).reshape(-1, 2)
    positions = np.column_stack([index.ravel() % columns, -(index.ravel() // columns)])
    return _layout(positions.astype(float), np.vstack([across, down]), capacity, seed)


def planar(vertices: int = 100, capacity: Amount = (100, 100), seed: int = 0) -> Layout:
    """The Delaunay triangulation of random points in a square."""
    from scipy.spatial import Delaunay

    _at_least("vertices", vertices, 3)
    _require_room("planar network", vertices)
    random = np.random.default_rng(seed)
    positions = random.random((vertices, 2))
    sides = Delaunay(positions).simplices[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
    ends = np.unique(np.sort(sides, axis=1), axis=0)
    return positions, ends, random.uniform(*capacity, len(ends))


def ring(vertices: int = 100, capacity: Amount = (100, 100), seed: int = 0) -> Layout:
    _at_least("vertices", vertices, 3)
    _require_room("network", vertices, vertices)
    return _layout(_circle(vertices), _circulant(vertices, 1), capacity, seed)


def torus(
    rows: int = 10, columns: int = 10, capacity: Amount = (100, 100), seed: int = 0
) -> Layout:
    """Each row is drawn as a circle, so that only the links that close the columns are long."""
    _at_least("rows", rows, 3)
    _at_least("columns", columns, 3)
    _require_room("network", rows * columns, 2 * rows * columns)
    index = np.arange(rows * columns).reshape(rows, columns)
    ends = [np.stack([index, np.roll(index, -1, axis)], -1).reshape(-1, 2) for axis in (1, 0)]
    row, column = np.divmod(index.ravel(), columns)
    angles, radii = 2 * np.pi * (column + 0.5 * row / rows) / columns, 1 + 2 * row / rows
    positions = np.column_stack([radii * np.cos(angles), radii * np.sin(angles)])
    return _layout(positions, np.vstack(ends), capacity, seed)


def expander(
    vertices: int = 100, degree: int = 4, capacity: Amount = (100, 100), seed: int = 0
) -> Layout:
    """A random regular graph: a regular ring lattice, shuffled by swaps that keep every degree."""
    from scipy.sparse.csgraph import connected_components

    _at_least("degree", degree, 3)
    _at_least("vertices", vertices, degree + 1)
    if vertices * degree % 2:
        raise InputError("vertices and degree are both odd, as in no regular graph. Make one even.")
    _require_room("network", vertices, vertices * degree)
    ends = _circulant(vertices, degree // 2)
    if degree % 2:  # One more link joins each vertex to the opposite one.
        ends = np.vstack([ends, np.arange(vertices).reshape(2, -1).T])
    links = [(min(a, b), max(a, b)) for a, b in ends.tolist()]
    random, present = np.random.default_rng([seed, 1]), set(links)
    while True:
        for _ in range(10):
            draws = random.integers((len(links), 2), size=(len(links), 2)).tolist()
            for first, (second, flip) in enumerate(draws):
                (a, b), (c, d) = links[first], links[second][::-1] if flip else links[second]
                new = (min(a, c), max(a, c)), (min(b, d), max(b, d))
                if len({a, b, c, d}) == 4 and present.isdisjoint(new):
                    present.difference_update((links[first], links[second]))
                    present.update(new)
                    links[first], links[second] = new
        ends = np.array(sorted(links))
        if connected_components(adjacency(ends[:, 0], ends[:, 1], vertices), False)[0] == 1:
            return _layout(_circle(vertices), ends, capacity, seed)


def small_world(
    vertices: int = 100,
    degree: int = 4,
    rewiring: float = 0.1,
    capacity: Amount = (100, 100),
    seed: int = 0,
) -> Layout:
    """Watts and Strogatz's graph. The ring itself is never rewired, so it stays connected."""
    _at_least("vertices", vertices, degree + 1)
    if degree % 2 or degree < 4 or rewiring > 1:
        raise InputError("give an even degree of 4 or more, and a rewiring from 0 to 1.")
    _require_room("network", vertices, vertices * degree)
    ends, random = _circulant(vertices, degree // 2), np.random.default_rng([seed, 1])
    present = set(map(frozenset, ends.tolist()))
    for link in vertices + np.flatnonzero(random.random(len(ends) - vertices) < rewiring):
        new = frozenset((int(ends[link, 0]), head := int(random.integers(vertices))))
        if len(new) == 2 and new not in present:
            present ^= {new, frozenset(ends[link].tolist())}
            ends[link, 1] = head
    return _layout(_circle(vertices), ends, capacity, seed)


def barbell(
    clique: int = 10, bridge: int = 1, capacity: Amount = (100, 100), seed: int = 0
) -> Layout:
    """Two complete graphs, joined by a path of `bridge` links."""
    _at_least("clique", clique, 3)
    _require_room("network", 2 * clique + bridge, clique**2 + bridge)
    inside, path = np.column_stack(np.triu_indices(clique, 1)), 2 * clique + np.arange(bridge - 1)
    stops = np.array([0, *path, clique])
    ends = np.vstack([inside, inside + clique, np.column_stack([stops[:-1], stops[1:]])])
    left, between = _circle(clique) - (2, 0), np.linspace(-1, 1, bridge + 1)[1:-1]
    positions = np.vstack([left, -left, np.column_stack([between, 0 * between])])
    return _layout(positions, ends, capacity, seed)


def leaf_spine(
    leaves: int = 16, spines: int = 4, capacity: Amount = (100, 100), seed: int = 0
) -> Layout:
    """Every leaf is joined to every spine. The leaves come first."""
    _require_room("network", leaves + spines, leaves * spines)
    leaf, spine = np.divmod(np.arange(leaves * spines), spines)
    x = np.concatenate([(np.arange(count) + 0.5) / count for count in (leaves, spines)])
    positions = np.column_stack([x, np.repeat([0, 0.5], (leaves, spines))])
    return _layout(positions, np.column_stack([leaf, leaves + spine]), capacity, seed)


def random_demands(
    network: Network, count: int = 100, amount: Amount = (1, 10), seed: int = 0
) -> Traffic:
    """Distinct ordered pairs, all equally likely."""
    ends = _endpoints(network)
    pairs = len(ends) * (len(ends) - 1)
    if count > pairs:
        raise InputError(f"count is {count}, but there are only {pairs} pairs. Ask for fewer.")
    _require_room("list of demands", demands=count)
    random = np.random.default_rng(seed)
    drawn = np.sort(random.choice(pairs, count, replace=False))
    sources, others = np.divmod(drawn, max(len(ends) - 1, 1))
    return ends[sources], ends[others + (others >= sources)], random.uniform(*amount, count)


def gravity(network: Network, total: float = 0.0, spread: float = 0.0, seed: int = 0) -> Traffic:
    """Every pair, in proportion to the capacity that leaves one times what enters the other.

    `spread` multiplies each vertex's weight by a log-normal factor. With no `total`, the demands
    add up to a twentieth of all capacity.
    """
    ends, capacities = _endpoints(network), network.capacities
    _require_room("gravity matrix", demands=len(ends) ** 2)
    finite = np.isfinite(capacities)
    capacities = np.where(finite, capacities, capacities[finite].max(initial=0) or 1)
    capacities = np.where(network.tails == network.heads, 0, capacities)
    factors = np.exp(min(spread, 50) * np.random.default_rng(seed).normal(size=len(ends)))
    sent, received = (
        np.bincount(side, capacities, network.vertex_count)[ends] * factors
        for side in (network.tails, network.heads)
    )
    matrix = np.outer(sent, received)
    np.fill_diagonal(matrix, 0)
    sources, targets = np.nonzero(matrix)
    shares = matrix[sources, targets] / (matrix.sum() or 1)
    return ends[sources], ends[targets], shares * (total or capacities.sum() / 20)


def _endpoints(network: Network) -> Array:
    """Where a network has zones, traffic starts and ends there."""
    zones = np.flatnonzero(network.zones)
    return zones if len(zones) > 1 else np.arange(network.vertex_count)


NETWORK_GENERATORS: dict[str, Callable[..., Any]] = {
    generator.__name__: generator
    for generator in (grid, planar, ring, torus, expander, small_world, barbell, leaf_spine)
}
DEMAND_GENERATORS: dict[str, Callable[..., Any]] = {"random": random_demands, "gravity": gravity}
