"""Centralised routing on explicit paths, which closes in on the margin from both sides.

Passes minimise a soft maximum of utilisation, ever sharper. Past a moderate sharpness the weights
take over, as in the exponential method of multipliers: each edge's weight follows its price. The
routing then tends to the best there is, and the prices to the proof of it.
"""

import copy
import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from pdrsim.proofs.atlas import Atlas
from pdrsim.proofs.balance import Paths, Traffic
from pdrsim.proofs.passes import Forest, rebalance, route
from pdrsim.proofs.prices import Pricing, appraise, unpriced
from pdrsim.proofs.proof import Proof
from pdrsim.proofs.routing import (
    Routing,
    by_origin,
    collect_routing,
    edge_loads,
    no_routing,
    path_loads,
)
from pdrsim.support.arrays import Array
from pdrsim.support.deadline import checkpoint
from pdrsim.support.team import ALONE, Team
from pdrsim.support.vectors import LANES

FIRST_SHARPNESS, SHARPENING, FULL_SHARPNESS = 4.0, 1.7, 30.0
FORK_SHARPNESS = 12.0
FOLLOWING = 0.8  # How far a weight moves towards its price, on a log scale.
LEAST_FAVOUR = 1e-4
REBALANCES = 3  # After each search for new paths. They cost much less.


class Router:
    """A team's members take turns, each with its own slabs, and get a lone process's result."""

    def __init__(self, atlas: Atlas, team: Team = ALONE) -> None:
        self.team, self._forked = team, False
        self._slabs, starts = atlas.slabs(), atlas.ways.demand_start
        nothing = np.empty(0), np.zeros(1, np.int64), np.empty(0, np.uint32)
        self._paths = {
            number: Paths(np.zeros(starts[last] - starts[first] + 1, np.int64), *nothing)
            for number, (first, last) in enumerate(self._slabs)
            if number % team.size == team.rank
        }
        self._face(atlas, np.zeros(len(atlas.capacity)))

    def _face(self, atlas: Atlas, load: Array) -> None:
        self.atlas, self.desk, self.pricing, self.passes = atlas, atlas.desk(), unpriced(atlas), 0
        self._sharpness, self._trifle = FIRST_SHARPNESS, 0.0
        ways, pools = atlas.ways, len(load)
        self._favour = np.ones(pools)
        self._traffic = Traffic(
            pool=ways.pool,
            per_capacity=atlas.per_capacity,
            weight=atlas.per_capacity.copy(),
            load=load,
            price=np.zeros(pools),
            uses=np.zeros(pools, np.int64),
            changed=np.zeros(2 * atlas.vertex_count + 1, np.uint32),
        )
        wave = LANES * (2 if atlas.origin_count < 64 * LANES else 4)
        self._forest = Forest(
            barrier=atlas.lengths(np.zeros(pools)),
            lengths=np.empty(len(ways.tail)),
            hop_counts=np.zeros(len(ways.target), np.int64),
            parents=np.empty((wave, atlas.vertex_count), np.uint32),
        )

    def fork(self, atlas: Atlas) -> "Router":
        """Start from this routing in a changed network. Paths over a closed edge are dropped."""
        router, load = copy.copy(self), np.zeros(len(atlas.capacity))
        router._paths = {}
        for number, paths in self._paths.items():
            pools = atlas.ways.pool[paths.hops]
            demands = np.repeat(np.arange(len(paths.path_start) - 1), np.diff(paths.path_start))
            blocked = np.searchsorted(paths.hop_start, np.flatnonzero(atlas.closed[pools]), "right")
            flow = paths.flow.copy()
            flow[blocked - 1] = 0
            wanted = atlas.ways.amount[atlas.ways.demand_start[self._slabs[number][0]] + demands]
            flow *= wanted / np.where(flow > 0, np.bincount(demands, flow)[demands], 1)
            router._paths[number] = paths._replace(flow=flow)
            load += atlas.pooled(path_loads(atlas, router._paths[number]))
        router._face(atlas, load)
        router._sharpness, router._forked = FORK_SHARPNESS, True
        return router

    @property
    def worst(self) -> float:
        return self.atlas.worst(self._traffic.load)

    @property
    def prices(self) -> Array:
        return self._traffic.price

    def advance(self, enough: float = 0.0, must_stop: Callable[[], object] = bool) -> None:
        """One pass. After the first, it ends early if the worst utilisation is `enough`, or if it
        `must_stop`."""
        if self.passes:
            self._tighten()
            self._in_turn(partial(self._route, enough), must_stop)
        else:
            self._in_turn(partial(self._route, 0.0))
        self.passes += 1
        if self.passes == 1 and any(self.team.share(self._any_unrouted())):
            self.offer(np.zeros(len(self.prices)))
        for _ in range(min(REBALANCES, self.passes - 1)):
            if self.worst > enough:
                self._in_turn(self._rebalance, must_stop)

    def _route(self, enough: float, number: int) -> None:
        steering = self._traffic, self._sharpness, self._trifle, enough, self._forest, self.desk
        paths = route(self.atlas.ways, *self._slabs[number], self._paths[number], *steering)
        self._paths[number] = Paths(*paths)

    def _rebalance(self, number: int) -> None:
        rebalance(self._paths[number], self._traffic, self._sharpness, self._trifle)

    def _in_turn(
        self, action: Callable[[int], None], must_stop: Callable[[], object] = bool
    ) -> None:
        traffic = self._traffic
        for number in range(len(self._slabs)):
            if must_stop():
                return
            checkpoint()
            if number in self._paths:
                action(number)
            if self.team.size > 1:
                mine = [traffic.load, traffic.price] * (number in self._paths)
                traffic.load[:], traffic.price[:] = self.team.share(mine)[number % self.team.size]

    def _any_unrouted(self) -> bool:
        return any((np.diff(paths.path_start) == 0).any() for paths in self._paths.values())

    def _tighten(self) -> None:
        traffic, demand = self._traffic, self.atlas.ways.amount.sum()
        mean_price = (traffic.price * traffic.load).sum() / demand if demand else 0.0
        self._trifle = float(mean_price * max(2e-3 * 0.8**self.passes, 1e-9))
        if self._sharpness < FULL_SHARPNESS:
            self._sharpness = min(self._sharpness * SHARPENING, FULL_SHARPNESS)
        elif (worth := self._worth()).any():
            favour = self._favour ** (1 - FOLLOWING) * (worth / worth.max()) ** FOLLOWING
            self._favour = np.maximum(favour / favour.max(), LEAST_FAVOUR)
            traffic.weight[:] = self._favour * traffic.per_capacity

    def _worth(self) -> Array:
        return self.prices * np.where(self.prices > 0, self.atlas.capacity, 0)

    def best_possible_bound(self) -> float:
        """What the present prices would prove if every path in use were a shortest one."""
        cost = float((self.prices * self._traffic.load).sum())
        return float(self._worth().sum()) / cost if cost > 0 else math.inf

    def offer(self, prices: Array) -> Pricing:
        """Appraise some prices, and keep them if they are the best so far."""
        pricing = appraise(self.atlas, self.desk, prices)
        if pricing.bound < self.pricing.bound:
            self.pricing = pricing
        return pricing

    def routing(self, keep: bool) -> Routing:
        loads, slabs = {}, []
        trees = self.passes == 1 and not self._forked  # They have no cycles to cancel.
        for number in range(len(self._slabs)):
            checkpoint()
            if (paths := self._paths.get(number)) is None:
                continue
            if keep or not trees:
                slab = by_origin(self.atlas, self.desk, *self._slabs[number], paths)
                slabs += [slab] * keep
            loads[number] = path_loads(self.atlas, paths) if trees else edge_loads(self.atlas, slab)
        for part in self.team.share(loads):
            loads = loads | part
        return collect_routing(self.atlas, [loads[number] for number in sorted(loads)], slabs)

    def proof(self, slack: float) -> Proof:
        """What is known at no further cost. Until a pass has ended, some demands have no path."""
        if not self.passes:
            return Proof(self.atlas, no_routing(self.atlas), self.pricing, slack)
        parts = [path_loads(self.atlas, paths) for paths in self._paths.values()]
        load = self.team.share(sum(parts, np.zeros(len(self.atlas.ways.edge))))
        return Proof(self.atlas, collect_routing(self.atlas, load, []), self.pricing, slack)

    def entries(self) -> Iterator[tuple[Array, Array, Array]]:
        """The edge, demand and flow of every hop, a slab at a time, for every member."""
        atlas = self.atlas
        for number, (first, _) in enumerate(self._slabs):
            checkpoint()
            paths = self.team.share(self._paths.get(number))[number % self.team.size]
            assert paths is not None
            demands = atlas.demand_order[atlas.ways.demand_start[first] :]
            demands = np.repeat(demands[: len(paths.path_start) - 1], np.diff(paths.path_start))
            hops = np.diff(paths.hop_start)
            yield atlas.ways.edge[paths.hops], np.repeat(demands, hops), np.repeat(paths.flow, hops)
