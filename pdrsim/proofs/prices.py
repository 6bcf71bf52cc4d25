"""For any prices w ≥ 0, no scale above Σ capacity × w / Σ demand × distance under w can fit."""

import math
from dataclasses import dataclass

import numpy as np

from pdrsim.proofs.atlas import Atlas, Desk, Ways
from pdrsim.proofs.paths import settle
from pdrsim.support.arrays import Array, spans
from pdrsim.support.deadline import checkpoint
from pdrsim.support.kernels import Kernel
from pdrsim.support.threads import on_threads
from pdrsim.support.vectors import LANES

ARCS_AT_ONCE = 1 << 24  # Arcs × origins between two looks at the clock.
CONDEMNING = 1 - 1e-9  # The gap keeps rounding from condemning a network that is exactly full.


@dataclass(frozen=True)
class Pricing:
    prices: Array  # By pool.
    bound: float
    stranded: tuple[int, ...] = ()  # Demands with no path.

    @property
    def condemns(self) -> bool:
        return self.bound < CONDEMNING


def unpriced(atlas: Atlas) -> Pricing:
    return Pricing(np.zeros(len(atlas.capacity)), math.inf)


def appraise(atlas: Atlas, desk: Desk, prices: Array) -> Pricing:
    """The bound that these prices prove. A demand with no path makes it 0."""
    prices = np.where((atlas.per_capacity > 0) & (prices > 0) & (prices < np.inf), prices, 0.0)
    if prices.any():
        prices = prices / prices.max()
    ways, distances = atlas.ways, np.empty(len(atlas.ways.target))
    lengths, block = atlas.lengths(prices), LANES * len(desk.flow)
    at_once = block * max(ARCS_AT_ONCE // (block * max(len(lengths), 1)), 1)
    for first, last in spans(atlas.origin_count, at_once):
        checkpoint()
        _MEASURE((ways, lengths, first, last, desk, distances), len(desk.flow))
    cut_off = (distances == np.inf) & (ways.amount > 0)
    if cut_off.any():
        return Pricing(
            atlas.closed * 1.0, 0.0, tuple(np.sort(atlas.demand_order[cut_off]).tolist())
        )
    distances[ways.amount == 0] = 0
    cost = float((ways.amount * distances).sum())
    worth = float((atlas.capacity[prices > 0] * prices[prices > 0]).sum())
    # Priced so that no path gains by it, an edge with no capacity needs no special treatment.
    prices[atlas.closed] = distances.max(initial=0.0)
    return Pricing(prices, worth / cost if cost > 0 else math.inf)


def _measure_share(
    thread: int, ways: Ways, lengths: Array, first: int, last: int, desk: Desk, distances: Array
) -> None:
    for block in range(first + LANES * thread, last, LANES * len(desk.flow)):
        settle(ways, lengths, block, desk, thread)
        for origin in range(block, min(block + LANES, len(ways.origin))):
            for demand in range(ways.demand_start[origin], ways.demand_start[origin + 1]):
                distances[demand] = desk.distance[thread, ways.target[demand], origin - block]


def _measure(work: tuple, threads: int) -> None:
    on_threads(_measure_share, threads, work)


_MEASURE = Kernel(_measure)
