"""Centralised routing on explicit paths, which closes in on the margin from both sides.

Passes minimise a soft maximum of utilisation, ever sharper. Past a moderate sharpness the weights
take over, as in the exponential method of multipliers: each edge's weight follows its price. The
routing then tends to the best there is, and the prices to the proof of it.
"""

import copy
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pdrsim.compiler.vectors import LANES
from pdrsim.planning.router.balance import MOST_PAIRED, Paths, Traffic
from pdrsim.planning.router.flows import by_origin, path_loads, surviving
from pdrsim.planning.router.passes import KERNELS, Forest, Search, Tuning
from pdrsim.proofs.paths.arcs import ArcGraph
from pdrsim.proofs.prices import Pricing, bound_from, unpriced
from pdrsim.proofs.proof import Proof
from pdrsim.proofs.routing import Routing, edge_loads, no_routing, routing_of
from pdrsim.support.arrays import Array
from pdrsim.support.deadline import checkpoint
from pdrsim.support.team import ALONE, Team

FIRST_SHARPNESS, SHARPENING, FULL_SHARPNESS = 4.0, 1.7, 30.0
FORK_SHARPNESS = 12.0
FOLLOWING = 0.8  # How far a weight moves towards its price, on a log scale.
LEAST_MULTIPLIER = 1e-4
REBALANCES = 3  # After each search for new paths. They cost much less.


class Snapshot(NamedTuple):
    """A routing that later passes leave as it is."""

    load: Array
    paths: dict[int, Paths]  # The key is the number of a slab.


class Router:
    """A team's members take turns, each with its own slabs, and get a lone process's result."""

    _kernels = KERNELS

    def __init__(self, graph: ArcGraph, team: Team = ALONE) -> None:
        self.team, self._forked = team, False
        self._slabs, starts = graph.slabs(), graph.topology.demand_start
        nothing = np.empty(0), np.zeros(1, np.int64), np.empty(0, np.uint32)
        self._paths = {
            number: Paths(np.zeros(starts[last] - starts[first] + 1, np.int64), *nothing)
            for number, (first, last) in enumerate(self._slabs)
            if number % team.size == team.rank
        }
        self._set_problem(graph, np.zeros(len(graph.capacity)))

    def _set_problem(self, graph: ArcGraph, load: Array) -> None:
        self.graph, self.workspace = graph, graph.workspace()
        self.pricing, self.passes = unpriced(graph), 0
        self._sharpness, self._least_saving = FIRST_SHARPNESS, 0.0
        topology, resources = graph.topology, len(load)
        self._multipliers = np.ones(resources)
        self._traffic = Traffic(
            resource=topology.resource,
            per_capacity=graph.per_capacity,
            weight=graph.per_capacity.copy(),
            load=load,
            price=np.zeros(resources),
            slope=np.zeros(resources),
            terms=np.empty((0, 0)),
            uses=np.zeros(resources, np.int64),
            changed=np.zeros(2 * graph.vertex_count + 1, np.uint32),
            ranked=np.empty(MOST_PAIRED, np.int64),
            ranked_price=np.empty(MOST_PAIRED),
        )
        wave = LANES * (2 if graph.origin_count < 64 * LANES else 4)
        self._forest = Forest(
            barrier=graph.lengths(np.zeros(resources)),
            lengths=np.empty(len(topology.tail)),
            hop_counts=np.zeros(len(topology.target), np.int64),
            parents=np.empty((wave, graph.vertex_count), np.uint32),
        )

    def fork(
        self, graph: ArcGraph, warm: bool = False, sharpness: float = FORK_SHARPNESS
    ) -> "Router":
        """Start from this routing in a changed network. Paths over a closed edge are dropped.

        A `warm` fork has lost capacity and nothing else, so it keeps the bound. It keeps no
        weights, because those of the old bottleneck would be slow to move to a new one.
        """
        router, load = copy.copy(self), np.zeros(len(graph.capacity))
        router._paths = {}
        for number, paths in self._paths.items():
            router._paths[number] = surviving(graph, self._slabs[number][0], paths, load)
        router._set_problem(graph, load)
        router._sharpness, router._forked = sharpness, True
        if warm:
            router._sharpness, router._least_saving = self._sharpness, self._least_saving
            router.pricing = unpriced(graph) if self.pricing.stranded else self.pricing
        return router

    def twin(self) -> "Router":
        """The same routing, for another thread to read."""
        router = copy.copy(self)
        router.workspace = self.graph.workspace()
        return router

    def snapshot(self) -> Snapshot:
        paths = {n: paths._replace(flow=paths.flow.copy()) for n, paths in self._paths.items()}
        return Snapshot(self.load.copy(), paths)

    @property
    def load(self) -> Array:
        """By resource."""
        return self._traffic.load

    @property
    def worst(self) -> float:
        return self.graph.worst(self._traffic.load)

    @property
    def prices(self) -> Array:
        return self._traffic.price

    def advance(self, enough: float = 0.0, must_stop: Callable[[], object] = bool) -> None:
        """One pass. After the first, it ends early if the worst utilisation is `enough`, or if it
        `must_stop`."""
        self._search(enough, must_stop)
        for _ in range(min(REBALANCES, self.passes - 1)):
            if self.worst > enough:
                self._in_turn(self._rebalance, must_stop)

    def rebalance(self, enough: float, times: int) -> bool:
        """Whether moving flow among the paths in use gets the worst utilisation to `enough`.

        It is for a fork in which every demand that has a path keeps one.
        """
        for _ in range(times):
            if self.worst > enough:
                self._in_turn(self._rebalance)
        return self.worst <= enough

    def _search(self, enough: float, must_stop: Callable[[], object]) -> None:
        if self.passes:
            self._tighten()
            self._in_turn(partial(self._route, enough), must_stop)
        else:
            self._in_turn(partial(self._route, 0.0))
        self.passes += 1
        unrouted = ((np.diff(paths.path_start) == 0).any() for paths in self._paths.values())
        if self.passes == 1 and any(self.team.share(any(unrouted))):
            self.offer(np.zeros(len(self.prices)))

    def _route(self, enough: float, number: int) -> None:
        slab = Search(self.graph.topology, *self._slabs[number], self._forest, self.workspace)
        tuning = Tuning(self._sharpness, self._least_saving, enough)
        self._paths[number] = Paths(
            *self._kernels[0](slab, self._paths[number], self._traffic, tuning)
        )

    def _rebalance(self, number: int) -> None:
        self._kernels[1](
            self._paths[number], self._traffic, Tuning(self._sharpness, self._least_saving)
        )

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

    def _tighten(self) -> None:
        traffic, demand = self._traffic, self.graph.topology.amount.sum()
        mean_price = (traffic.price * traffic.load).sum() / demand if demand else 0.0
        self._least_saving = float(mean_price * max(2e-3 * 0.8**self.passes, 1e-9))
        if self._sharpness < FULL_SHARPNESS:
            self._sharpness = min(self._sharpness * SHARPENING, FULL_SHARPNESS)
        elif (value := self._capacity_values()).any():
            multipliers = self._multipliers ** (1 - FOLLOWING) * (value / value.max()) ** FOLLOWING
            self._multipliers = np.maximum(multipliers / multipliers.max(), LEAST_MULTIPLIER)
            traffic.weight[:] = self._multipliers * traffic.per_capacity

    def _capacity_values(self) -> Array:
        return self.prices * np.where(self.prices > 0, self.graph.capacity, 0)

    def best_possible_bound(self) -> float:
        """What the present prices would prove if every path in use were a shortest one."""
        cost = float((self.prices * self._traffic.load).sum())
        return float(self._capacity_values().sum()) / cost if cost > 0 else math.inf

    def offer(self, prices: Array) -> Pricing:
        """Appraise some prices, and keep them if they are the best so far."""
        pricing = bound_from(self.graph, self.workspace, prices)
        if pricing.bound < self.pricing.bound:
            self.pricing = pricing
        return pricing

    def routing(self, keep: bool) -> Routing:
        loads, slabs, no_load = {}, [], no_routing(self.graph).load
        trees = self.passes == 1 and not self._forked  # Trees have no cycles to cancel.
        for number in range(len(self._slabs)):
            checkpoint()
            if (paths := self._paths.get(number)) is None:
                continue
            if keep or not trees:
                slab = by_origin(self.graph, self.workspace, *self._slabs[number], paths)
                slabs += [slab] * keep
            loads[number] = path_loads(self.graph, paths) if trees else edge_loads(self.graph, slab)
        for part in self.team.share(loads):
            loads = loads | part
        return routing_of(self.graph, sum((loads[n] for n in sorted(loads)), no_load), slabs)

    def prove(self, slack: float, keep: bool) -> Proof:
        return Proof(self.graph, self.routing(keep), self.pricing, slack)

    def proof_so_far(self, slack: float) -> Proof:
        """What is known at no further cost. Until a pass has ended, some demands have no path."""
        if not self.passes:
            return Proof(self.graph, no_routing(self.graph), self.pricing, slack)
        parts = [path_loads(self.graph, paths) for paths in self._paths.values()]
        load = np.sum(self.team.share(sum(parts, no_routing(self.graph).load)), axis=0)
        return Proof(self.graph, routing_of(self.graph, load), self.pricing, slack)

    def split(self) -> tuple[Any, Array]:
        """The share of each demand on each resource, as a sparse array of resources × demands,
        and which demands it routes at all."""
        from scipy.sparse import csr_array

        graph, amounts = self.graph, self.graph.problem.amounts
        edges, demands, flows = map(np.concatenate, zip(*self.entries(), strict=True))
        shares = flows / np.where(amounts > 0, amounts, 1)[demands]
        shape = len(graph.capacity), len(amounts)
        routed = np.bincount(demands, shares, len(amounts)) > 0
        return csr_array((shares, (graph.edge_resources[edges], demands)), shape), routed

    def paths(self) -> Iterator[tuple[int, float, Array]]:
        """Each path's demand, amount and edges, as `paths_of` gives them."""
        graph = self.graph
        step = 1 if graph.problem.demands.by_destination else -1  # Hops run towards the origin.
        for (first, _), paths in zip(self._slabs, self._paths.values(), strict=True):
            counts = np.diff(paths.path_start)
            demands = graph.demand_order[graph.topology.demand_start[first] :][: len(counts)]
            edges, starts = graph.topology.edge[paths.hops], paths.hop_start.tolist()
            owners = np.repeat(np.arange(len(counts)), counts)
            ranked = np.lexsort((-paths.flow, owners))
            for path in ranked[paths.flow[ranked] > 0].tolist():
                hops = edges[starts[path] : starts[path + 1]][::step]
                yield int(demands[owners[path]]), float(paths.flow[path]), hops

    def entries(self) -> Iterator[tuple[Array, Array, Array]]:
        """The edge, demand and flow of every hop, a slab at a time, for every member."""
        graph = self.graph
        for number, (first, _) in enumerate(self._slabs):
            checkpoint()
            paths = self.team.share(self._paths.get(number))[number % self.team.size]
            assert paths is not None
            demands = graph.demand_order[graph.topology.demand_start[first] :]
            demands = np.repeat(demands[: len(paths.path_start) - 1], np.diff(paths.path_start))
            hops = np.diff(paths.hop_start)
            yield (
                graph.topology.edge[paths.hops],
                np.repeat(demands, hops),
                np.repeat(paths.flow, hops),
            )
