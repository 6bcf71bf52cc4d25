"""Seeded networks and demands. An amount is a number, or a range to draw from evenly."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from pdrsim.problem.network import Network
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError
from pdrsim.support.memory import require_memory

Amount: TypeAlias = tuple[float, float]
Layout: TypeAlias = tuple[Array, Array, Array]  # Positions, the ends of links, and capacities.
Traffic: TypeAlias = tuple[Array, Array, Array]  # Sources, targets and amounts.

BYTES_PER_VERTEX, BYTES_PER_DEMAND = 1500, 150


def grid(rows: int = 10, columns: int = 10, capacity: Amount = (100, 100), seed: int = 0) -> Layout:
    require_room(rows * columns * BYTES_PER_VERTEX, "grid")
    index = np.arange(rows * columns).reshape(rows, columns)
    across = np.stack([index[:, :-1], index[:, 1:]], axis=-1).reshape(-1, 2)
    down = np.stack([index[:-1], index[1:]], axis=-1).reshape(-1, 2)
    ends = np.vstack([across, down])
    positions = np.column_stack([index.ravel() % columns, -(index.ravel() // columns)])
    return positions * 1.0, ends, np.random.default_rng(seed).uniform(*capacity, len(ends))


def planar(vertices: int = 100, capacity: Amount = (100, 100), seed: int = 0) -> Layout:
    """The Delaunay triangulation of random points in a square."""
    from scipy.spatial import Delaunay

    require_room(vertices * BYTES_PER_VERTEX, "planar network")
    if vertices < 3:
        raise InputError("a planar network needs at least 3 vertices. Ask for more.")
    random = np.random.default_rng(seed)
    positions = random.random((vertices, 2))
    sides = Delaunay(positions).simplices[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
    ends = np.unique(np.sort(sides, axis=1), axis=0)
    return positions, ends, random.uniform(*capacity, len(ends))


def random_demands(
    network: Network, count: int = 100, amount: Amount = (1, 10), seed: int = 0
) -> Traffic:
    """Distinct ordered pairs, all equally likely."""
    ends = _endpoints(network)
    pairs = len(ends) * (len(ends) - 1)
    if count > pairs:
        raise InputError(f"count is {count}, but there are only {pairs} pairs. Ask for fewer.")
    require_room(count * BYTES_PER_DEMAND, "list of demands")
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
    require_room(len(ends) ** 2 * BYTES_PER_DEMAND, "gravity matrix")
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


def require_room(size: int, what: str) -> None:
    require_memory(size, f"this {what}", "Generate a smaller one.")


DEMAND_GENERATORS: dict[str, Callable[..., Any]] = {"random": random_demands, "gravity": gravity}
