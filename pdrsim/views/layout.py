"""Where to draw each vertex: at its coordinates, or else so that distances match hops."""

from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components, shortest_path

from pdrsim.problem.network import Network
from pdrsim.support.arrays import Array, adjacency

PIVOTS, MOST_FOR_STRESS, MOST_LABELS = 50, 1500, 60  # Counts of vertices.
STRESS_STEPS, SPREADING_STEPS, SETTLING_STEPS = 120, 60, 100
# As shares of a map's longer side, which is some 550 pixels.
CLOSEST, LETTER_WIDTH, LINE_HEIGHT = 0.085, 0.0135, 0.03
SIDES = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)])


def vertex_positions(network: Network) -> Array:
    """Positions that start at 0, with the longer side 1 and y upwards."""
    count, positions = network.vertex_count, network.positions.copy()
    if not count:
        return positions
    touching = adjacency(network.tails, network.heads, count)
    touching += touching.T
    known = np.isfinite(positions.sum(axis=1))
    if 2 * len(np.unique(positions[known], axis=0)) <= count:
        positions = _by_hops(touching)
    else:
        positions = _filled_in(_unstretched(positions, known), known, touching)
    positions = _normalised(positions)
    return _normalised(_apart(positions)) if count <= MOST_LABELS else positions


def _normalised(positions: Array) -> Array:
    positions = positions - positions.min(axis=0)
    return positions / (positions.max() or 1)


def _apart(positions: Array) -> Array:
    """Vertices that are too close for a link to show between them give way to each other."""
    least = min(CLOSEST, 0.45 / np.sqrt(len(positions)))
    points = positions @ [1, 1j] + 1e-6 * np.exp(1j * np.arange(len(positions)))  # None coincide.
    for _ in range(SPREADING_STEPS):
        offsets = points[:, np.newaxis] - points
        gaps = np.abs(offsets) + np.eye(len(points))
        points = points + 0.3 * (offsets / gaps * np.maximum(least - gaps, 0)).sum(axis=1)
    return np.column_stack([points.real, points.imag])


def label_sides(network: Network, positions: Array) -> Array:
    """For each vertex, the step along x and y towards where its name hides the least."""
    sides = np.tile(SIDES[0], (network.vertex_count, 1))
    if network.vertex_count > MOST_LABELS:
        return sides
    along = np.linspace(0, 1, 40)[:, np.newaxis, np.newaxis]
    lines = along * positions[network.tails] + (1 - along) * positions[network.heads]
    lines = lines.reshape(-1, 2)
    centres, halves = positions, np.full(positions.shape, LINE_HEIGHT / 2)
    for vertex, name in enumerate(network.vertex_names):
        half = np.array([LETTER_WIDTH * min(len(name), 24), LINE_HEIGHT]) / 2
        places = positions[vertex] + SIDES * (half + 0.6 * LINE_HEIGHT)
        clashes = (np.abs(places[:, np.newaxis] - centres) < half + halves).all(axis=2).sum(axis=1)
        crossed = (np.abs(places[:, np.newaxis] - lines) < half).all(axis=2).sum(axis=1)
        outside = np.abs(places[:, 0] - 0.5) + half[0] > 0.58
        best = np.argmin(1000 * clashes + 100 * outside + crossed)
        sides[vertex] = SIDES[best]
        centres = np.vstack([centres, places[best]])
        halves = np.vstack([halves, half + LETTER_WIDTH])
    return sides


def _unstretched(positions: Array, known: Array) -> Array:
    """Degrees of longitude shrink away from the equator."""
    x, y = positions[known].T
    on_earth = np.abs(x).max() <= 180 and np.abs(y).max() <= 85 and (positions[known] % 1).any()
    if on_earth and (x.min() < 0 or y.min() > np.ptp(y) / 2):  # A drawing would begin near 0, 0.
        positions[:, 0] *= np.cos(np.radians(y.mean()))
    return positions


def _filled_in(positions: Array, known: Array, touching: Any) -> Array:
    """A vertex with no coordinates settles among its neighbours."""
    positions[~known] = positions[known].mean(axis=0)
    degrees = touching.sum(axis=1)
    loose = ~known & (degrees > 0)
    for _ in range(SETTLING_STEPS if loose.any() else 0):
        positions[loose] = (touching @ positions)[loose] / degrees[loose, np.newaxis]
    nudges = np.random.default_rng(0).normal(size=positions.shape)
    positions[~known] += 0.01 * np.ptp(positions, axis=0).max() * nudges[~known]
    return positions


def _by_hops(touching: Any) -> Array:
    """Lay out each component, and shelve them by size."""
    count, labels = connected_components(touching)
    members = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    parts = [_component(touching[part][:, part]) for part in members]
    sizes = [np.ptp(part, axis=0) + 1 for part in parts]
    width = max(max(size[0] for size in sizes), 1.3 * np.sqrt(sum(size.prod() for size in sizes)))
    positions, corner, tallest = np.empty((len(labels), 2)), np.zeros(2), 0.0
    for index in sorted(range(count), key=lambda index: -sizes[index][1]):
        if corner[0] + sizes[index][0] > width:
            corner, tallest = np.array([0, corner[1] + tallest]), 0.0
        positions[members[index]] = corner + parts[index] - parts[index].min(axis=0)
        corner[0], tallest = corner[0] + sizes[index][0], max(tallest, sizes[index][1])
    return positions


def _component(touching: Any) -> Array:
    """Multidimensional scaling from far-apart pivots, refined by stress majorisation."""
    if (count := touching.shape[0]) == 1:
        return np.zeros((1, 2))
    hops = [shortest_path(touching, unweighted=True, indices=0)]
    while len(hops) < min(PIVOTS, count):
        furthest = np.argmax(np.min(hops, axis=0))
        hops.append(shortest_path(touching, unweighted=True, indices=furthest))
    squares = np.array(hops).T ** 2
    squares = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    axes, strengths, _ = np.linalg.svd(squares, full_matrices=False)
    positions = axes[:, :2] * np.sqrt(strengths[:2])
    positions *= np.max(hops) / np.ptp(positions, axis=0).max()
    positions += 0.05 * np.random.default_rng(0).normal(size=positions.shape)
    if count > MOST_FOR_STRESS:
        return positions
    wanted = shortest_path(touching, unweighted=True).astype(np.float32)
    weights = np.divide(1, wanted**2, out=np.zeros_like(wanted), where=wanted > 0)
    points, reach = (positions @ [1, 1j]).astype(np.complex64), weights * wanted
    for _ in range(STRESS_STEPS):
        pull = reach / np.maximum(np.abs(points[:, np.newaxis] - points), 1e-6)
        target = (weights - pull) @ np.column_stack([points.real, points.imag]) @ [1, 1j]
        target = (target + pull.sum(axis=1) * points) / weights.sum(axis=1)
        points = (0.1 * points + 0.9 * target).astype(np.complex64)
    return np.column_stack([points.real, points.imag]).astype(float)
