"""The peers in NumPy and SciPy. They work in place, and seek levels for overloaded edges alone."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from benchmarks.peers import BY_CAPACITY, BY_CONGESTION, HONESTY, MOMENTUM, PULL, RATE
from benchmarks.peers.plain_rule import Arrays, incidence_of
from pdrsim.support.arrays import Array

LARGEST_DENSE = 10_000  # A matrix with no more entries multiplies faster when it is dense.


def _quickest(matrix: Any) -> Any:
    return matrix.toarray() if np.prod(matrix.shape) <= LARGEST_DENSE else csr_array(matrix)


def neighbours_of(arrays: Arrays) -> Any:
    """Its product with the heights is each vertex's mean over the far ends of its edges."""
    count, ends = len(arrays.degree), np.array([arrays.tails, arrays.heads])
    shares = 1 / arrays.degree[ends.ravel(), 0]
    return csr_array((shares, (ends.ravel(), ends[::-1].ravel())), (count, count))


def water_level(wanted: Array, capacity: Array, stiffness: float, level: Array) -> Array:
    """Newton's method, from the last round's level. After its first step the level only rises."""
    last_count, least = None, 0
    while True:
        is_above = wanted > level[:, np.newaxis]
        count = is_above.sum(axis=1, dtype=np.int32).astype(np.float32)
        if last_count is not None and (count == last_count).all():
            return level
        excess = np.einsum("ek,ek->e", wanted, is_above) - capacity
        least = level = np.maximum(excess / np.maximum(count + stiffness, 1), least)
        last_count = count


class InNumpy(ABC):
    stiffness = BY_CONGESTION

    def __init__(self, arrays: Arrays) -> None:
        self.given, self.round, incidence = arrays, 0, incidence_of(arrays)
        self.incidence, self.drops = _quickest(incidence), _quickest(-incidence.T)
        self.per_degree, self.imbalance = 1 / arrays.degree, arrays.supply.copy()
        self.flow = np.zeros((len(arrays.tails), arrays.supply.shape[1]), np.float32)
        self._level = np.zeros_like(arrays.capacity)
        self.begin()

    def begin(self) -> None:  # noqa: B027
        """Make the rule's own state."""

    @abstractmethod
    def move(self) -> None:
        """Set the flow to what the edges want, which is never negative."""

    def step(self, rounds: int = 1) -> None:
        for _ in range(rounds):
            self.round += 1
            self.move()
            self._share_capacity()
            self.imbalance = self.incidence @ self.flow
            self.imbalance += self.given.supply

    def _share_capacity(self) -> None:
        flow, capacity = self.flow, self.given.capacity
        (full,) = (np.einsum("ek->e", flow) > capacity).nonzero()
        if len(full):
            wanted = flow[full]
            level = water_level(wanted, capacity[full], self.stiffness, self._level[full])
            wanted -= level[:, np.newaxis]
            flow[full], self._level[full] = np.maximum(wanted, 0, out=wanted), level

    def follow(self, potential: Array) -> None:
        """Add the drop in this potential to the flow."""
        self.flow += self.drops @ potential
        np.maximum(self.flow, 0, out=self.flow)


class Lying(InNumpy):
    """With honest vertices, this is also the built-in rule eso."""

    def begin(self) -> None:
        self._gain = HONESTY / 2 * self.per_degree

    def move(self) -> None:
        self.follow(self._gain * self.imbalance)


class TwoHops(InNumpy):
    def begin(self) -> None:
        self._pulls = _quickest(2 * PULL * neighbours_of(self.given))
        self._gain, self._last = self.per_degree / 2, np.zeros_like(self.imbalance)

    def move(self) -> None:
        potential, self._last = self._pulls @ self._last, self._gain * self.imbalance
        potential += self._last
        self.follow(potential)


class HeavyBall(InNumpy):
    def begin(self) -> None:
        self._gain, self._before = self.per_degree / 2, np.zeros_like(self.flow)

    def move(self) -> None:
        self.flow, self._before = self._before, self.flow
        self.flow -= self._before
        self.flow *= -MOMENTUM
        self.flow += self._before
        self.follow(self._gain * self.imbalance)


class EdgeBalancing(InNumpy):
    stiffness = BY_CAPACITY

    def begin(self) -> None:
        self._gain, self._queue = RATE * self.per_degree, np.zeros_like(self.imbalance)

    def move(self) -> None:
        self._queue += self._gain * self.imbalance
        self.flow = self.drops @ self._queue
        np.maximum(self.flow, 0, out=self.flow)


class BackPressure(InNumpy):
    stiffness = BY_CAPACITY

    def begin(self) -> None:
        self._edges, self._degree = (
            np.arange(len(self.flow)),
            self.given.degree[self.given.tails, 0],
        )

    def move(self) -> None:
        drop = self.drops @ ((self.round - 1) * self.imbalance)
        best = self._edges, drop.argmax(axis=1)
        self.flow *= 1 - 1 / self.round
        self.flow[best] += (drop[best] / self._degree).clip(0, self.given.capacity) / self.round


RULES: dict[str, type[InNumpy]] = {
    "back_pressure": BackPressure,
    "two_hops": TwoHops,
    "heavy_ball": HeavyBall,
    "edge_balancing": EdgeBalancing,
    "lying": Lying,
}
