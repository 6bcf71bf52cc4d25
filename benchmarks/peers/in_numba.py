"""Three of the peers in Numba, with a threaded pass over the edges and one over the vertices."""

from typing import Any

import numba
import numpy as np

from benchmarks.peers import BY_CAPACITY, BY_CONGESTION, HONESTY, PULL
from benchmarks.peers.in_numpy import neighbours_of
from benchmarks.peers.plain_rule import Arrays, incidence_of
from pdrsim.support.arrays import Array

ZERO, ONE = np.float32(0), np.float32(1)
inner = numba.njit(fastmath=True, error_model="numpy", cache=True)
threaded = numba.njit(fastmath=True, error_model="numpy", cache=True, parallel=True)


@inner
def _lower(row: Array, capacity: Any, stiffness: Any, level: Any) -> Any:
    """Take the level of `in_numpy.water_level` off an overloaded edge, and return it."""
    last_count, least = -ONE, ZERO
    while True:
        count = above = ZERO
        for k in range(len(row)):
            count += ONE if row[k] > level else ZERO
            above += row[k] if row[k] > level else ZERO
        if count == last_count:
            break
        least = level = max((above - capacity) / max(count + np.float32(stiffness), ONE), least)
        last_count = count
    for k in range(len(row)):
        row[k] = max(row[k] - level, ZERO)
    return level


@threaded
def _product(
    start: Array, columns: Array, weights: Array, rows: Array, base: Array, gain: Array, out: Array
) -> None:
    """Set `out` to gain × (base + a sparse matrix × rows)."""
    for vertex in numba.prange(len(out)):
        total, own, factor = out[vertex], base[vertex], gain[vertex]
        for k in range(len(total)):
            total[k] = factor * own[k]
        for entry in range(start[vertex], start[vertex + 1]):
            row, weight = rows[columns[entry]], factor * weights[entry]
            for k in range(len(total)):
                total[k] += weight * row[k]


@threaded
def _follow(
    tails: Array, heads: Array, capacity: Array, potential: Array, flow: Array, level: Array
) -> None:
    for edge in numba.prange(len(flow)):
        row, tail, head, load = flow[edge], potential[tails[edge]], potential[heads[edge]], ZERO
        for k in range(len(row)):
            row[k] = wanted = max(row[k] + tail[k] - head[k], ZERO)
            load += wanted
        if load > capacity[edge]:
            level[edge] = _lower(row, capacity[edge], BY_CONGESTION, level[edge])


@inner
def _serve(row: Array, tail: Array, head: Array, degree: Any, capacity: Any, share: Any) -> Any:
    """Return the load. `share` is this round's part of the mean."""
    best, steepest, load = 0, ZERO, ZERO
    for k in range(len(row)):
        if tail[k] - head[k] > steepest:
            best, steepest = k, tail[k] - head[k]
    for k in range(len(row)):
        row[k] *= ONE - share
        load += row[k]
    sent = share * min(capacity, steepest / degree)
    row[best] += sent
    return load + sent


@threaded
def _press(given: Arrays, queue: Array, flow: Array, level: Array, share: Any) -> None:
    tails, heads, degree, capacity = given.tails, given.heads, given.degree, given.capacity
    for edge in numba.prange(len(flow)):
        row, tail, head = flow[edge], tails[edge], heads[edge]
        load = _serve(row, queue[tail], queue[head], degree[tail, 0], capacity[edge], share)
        if load > capacity[edge]:
            level[edge] = _lower(row, capacity[edge], BY_CAPACITY, level[edge])


def _parts(matrix: Any) -> tuple[Array, Array, Array]:
    return matrix.indptr, matrix.indices, matrix.data


class Lying:
    def __init__(self, arrays: Arrays) -> None:
        self.given, self.round, self.incidence = arrays, 0, _parts(incidence_of(arrays))
        self.flow = np.zeros((len(arrays.tails), arrays.supply.shape[1]), np.float32)
        self.level, self.told = np.zeros_like(arrays.capacity), np.zeros_like(arrays.supply)
        self.gain = 1 / (2 * arrays.degree[:, 0])

    def step(self, rounds: int) -> None:
        for _ in range(rounds):
            self.round += 1
            self.one_round()

    def one_round(self) -> None:
        self.tell(HONESTY * self.gain)
        self.follow(self.told)

    def tell(self, gain: Array) -> None:
        _product(*self.incidence, self.flow, self.given.supply, gain, self.told)

    def follow(self, potential: Array) -> None:
        given = self.given
        _follow(given.tails, given.heads, given.capacity, potential, self.flow, self.level)


class TwoHops(Lying):
    def __init__(self, arrays: Arrays) -> None:
        super().__init__(arrays)
        self._pulls, self._ones = _parts(2 * PULL * neighbours_of(arrays)), np.ones_like(self.gain)
        self._last, self._potential = np.zeros_like(self.told), np.zeros_like(self.told)

    def one_round(self) -> None:
        self.told, self._last = self._last, self.told
        self.tell(self.gain)
        _product(*self._pulls, self._last, self.told, self._ones, self._potential)
        self.follow(self._potential)


class BackPressure(Lying):
    def one_round(self) -> None:
        self.tell(np.full_like(self.gain, self.round - 1))
        _press(self.given, self.told, self.flow, self.level, np.float32(1 / self.round))


RULES: dict[str, type[Lying]] = {
    "back_pressure": BackPressure,
    "two_hops": TwoHops,
    "lying": Lying,
}
