"""The networks on which distributed algorithms are usually studied."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pdrsim.problem.generators import BYTES_PER_VERTEX, Amount, Layout, grid, planar, require_room
from pdrsim.support.arrays import Array, adjacency
from pdrsim.support.errors import InputError

BYTES_PER_LINK = 400


def _at_least(name: str, value: int, least: int) -> None:
    if value < least:
        raise InputError(f"{name} is {value}. Give {least} or more.")


def _room(vertices: int, links: int) -> None:
    require_room(vertices * BYTES_PER_VERTEX + links * BYTES_PER_LINK, "network")


def _circle(count: int) -> Array:
    angles = 2 * np.pi * np.arange(count) / count
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _layout(positions: Array, ends: Array, capacity: Amount, seed: int) -> Layout:
    return positions, ends, np.random.default_rng(seed).uniform(*capacity, len(ends))


def _circulant(count: int, reach: int) -> Array:
    tails = np.tile(np.arange(count), reach)
    return np.column_stack([tails, (tails + np.repeat(np.arange(reach) + 1, count)) % count])


def ring(vertices: int = 100, capacity: Amount = (100, 100), seed: int = 0) -> Layout:
    _at_least("vertices", vertices, 3)
    _room(vertices, vertices)
    return _layout(_circle(vertices), _circulant(vertices, 1), capacity, seed)


def torus(
    rows: int = 10, columns: int = 10, capacity: Amount = (100, 100), seed: int = 0
) -> Layout:
    """Each row is drawn as a circle, so that only the links that close the columns are long."""
    _at_least("rows", rows, 3)
    _at_least("columns", columns, 3)
    _room(rows * columns, 2 * rows * columns)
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
    _room(vertices, vertices * degree)
    across = [(v, v + vertices // 2) for v in range(vertices // 2 * (degree % 2))]
    links = [
        (min(a, b), max(a, b)) for a, b in [*_circulant(vertices, degree // 2).tolist(), *across]
    ]
    random, present = np.random.default_rng([seed, 1]), set(links)
    while True:
        for _ in range(10):
            for first, (second, flip) in enumerate(
                random.integers((len(links), 2), size=(len(links), 2)).tolist()
            ):
                (a, b), (c, d) = links[first], links[second][:: 1 - 2 * flip]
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
    _room(vertices, vertices * degree)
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
    _room(2 * clique + bridge, clique**2 + bridge)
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
    _room(leaves + spines, leaves * spines)
    leaf, spine = np.divmod(np.arange(leaves * spines), spines)
    x = np.concatenate([(np.arange(count) + 0.5) / count for count in (leaves, spines)])
    positions = np.column_stack([x, np.repeat([0, 0.5], (leaves, spines))])
    return _layout(positions, np.column_stack([leaf, leaves + spine]), capacity, seed)


NETWORK_GENERATORS: dict[str, Callable[..., Any]] = {
    generator.__name__: generator
    for generator in (grid, planar, ring, torus, expander, small_world, barbell, leaf_spine)
}
