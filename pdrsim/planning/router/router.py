"""Centralised routing on explicit paths, which closes in on the margin from both sides.

Passes minimise a soft maximum of utilisation, ever sharper. Past a moderate sharpness the weights
take over, as in the exponential method of multipliers: each edge's weight follows its price. The
routing then tends to the best there is, and the prices to the proof of it.
"""

import copy
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from pdrsim.compiler.linker import Function
from pdrsim.compiler.vectors import LANES
from pdrsim.planning.router.balance import MOST_PAIRED, Traffic
from pdrsim.planning.router.passes import KERNELS, Forest, TreeSearch, priced_kernels
from pdrsim.planning.router.paths import Paths, demand_of_each, origin_slab, path_loads, surviving
from pdrsim.proofs.paths.arcs import ArcGraph
from pdrsim.proofs.paths.splitting import PathBatch
from pdrsim.proofs.prices import INFEASIBLE_BELOW, bound_from, tightest, unpriced
from pdrsim.proofs.proof import Proof, Routing, edge_loads, no_routing, routing_of
from pdrsim.simulation.control import UNWATCHED, MustStop, Watch, never
from pdrsim.support.arrays import Array
from pdrsim.support.team import ALONE, Team
from pdrsim.support.timing import checkpoint

FIRST_SHARPNESS, SHARPENING, FULL_SHARPNESS = 4.0, 1.7, 30.0
FORK_SHARPNESS = 12.0
FOLLOWING = 0.8  # How far a weight moves towards its price, on a log scale.
LEAST_MULTIPLIER = 1e-4
REBALANCES = 3  # After each search for new paths. They cost much less.
# Routing that has not got there by now hands over to the agents.
MOST_PASSES, MOST_MARGIN_PASSES = 200, 1000
PRICED_EVERY = 8  # Passes between tries of prices that promise little.


class Snapshot(NamedTuple):
    """A routing that later passes leave as it is."""

    load: Array
    paths: dict[int, Paths]  # The key is the number of a slab.


class Router:
    """A team's members take turns, each with its own slabs, and get a lone process's result."""

    def __init__(self, graph: ArcGraph, team: Team = ALONE) -> None:
        self.team, (self._route_slab, self._rebalance_slab) = team, KERNELS
        self._begins_with_trees = True  # Then a first pass leaves no cycles to cancel.
        self._slabs, starts = graph.slabs(), graph.topology.demand_start
        nothing = np.empty(0), np.zeros(1, np.int64), np.empty(0, np.uint32)
        self._paths = {
            number: Paths(np.zeros(starts[last] - starts[first] + 1, np.int64), *nothing)
            for number, (first, last) in enumerate(self._slabs)
            if number % team.size == team.rank
        }
        self._set_problem(graph, np.zeros(len(graph.capacity)))

    def _set_problem(self, graph: ArcGraph, load: Array) -> None:
        self.graph, self.scratch = graph, graph.new_scratch()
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
        batch = LANES * (2 if graph.origin_count < 64 * LANES else 4)
        self._forest = Forest(
            barrier=graph.lengths(np.zeros(resources)),
            lengths=np.empty(len(topology.tail)),
            hop_counts=np.zeros(len(topology.target), np.int64),
            parents=np.empty((batch, graph.vertex_count), np.uint32),
        )

    def _charge(self, price_setter: Function, terms: Array) -> None:
        """From now on the prices are tolls or delays, which depend on these terms."""
        self._route_slab, self._rebalance_slab = priced_kernels(price_setter)
        self._traffic, self._begins_with_trees = self._traffic._replace(terms=terms), False

    def fork(
        self, graph: ArcGraph, warm: bool = False, sharpness: float = FORK_SHARPNESS
    ) -> "Router":
        """Start from this routing in a changed network. Paths over a closed edge are dropped.

        A `warm` fork has lost capacity and nothing else, so it keeps the bound. It keeps no
        weights, because those of the old bottleneck would be slow to move to a new one.
        """
        router, load = copy.copy(self), np.zeros(len(graph.capacity))
        router._paths = {
            n: surviving(graph, self._slabs[n][0], paths, load) for n, paths in self._paths.items()
        }
        router._set_problem(graph, load)
        router._sharpness, router._begins_with_trees = sharpness, False
        if warm:
            router._sharpness, router._least_saving = self._sharpness, self._least_saving
            router.pricing = unpriced(graph) if self.pricing.stranded else self.pricing
        return router

    def twin(self) -> "Router":
        """The same routing, for another thread to read."""
        router = copy.copy(self)
        router.scratch = self.graph.new_scratch()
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

    def advance(self, enough: float = 0.0, must_stop: MustStop = never) -> None:
        """Make one pass. Any but the first may end once the worst utilisation is `enough`."""
        self._search(enough, must_stop)
        self.rebalance(enough, min(REBALANCES, self.passes - 1), must_stop)

    def rebalance(self, enough: float, times: int, must_stop: MustStop = never) -> None:
        """Move flow among the paths in use, until the worst utilisation is `enough`."""
        for _ in range(times):
            if self.worst > enough:
                self._in_turn(self._rebalance, must_stop)

    def _search(self, enough: float = 0.0, must_stop: MustStop = never) -> None:
        if self.passes:
            self._tighten()
            self._in_turn(partial(self._route, enough), must_stop)
        else:
            self._in_turn(partial(self._route, 0.0))
        self.passes += 1
        unrouted = ((np.diff(paths.path_start) == 0).any() for paths in self._paths.values())
        if self.passes == 1 and any(self.team.share(any(unrouted))):
            self.offer(np.zeros(len(self.prices)))  # Any prices list the demands with no path.

    def _route(self, enough: float, number: int) -> None:
        slab = TreeSearch(self.graph.topology, *self._slabs[number], self._forest, self.scratch)
        settings = self._sharpness, self._least_saving, enough
        found = self._route_slab(slab, self._paths[number], self._traffic, *settings)
        self._paths[number] = Paths(*found)

    def _rebalance(self, number: int) -> None:
        paths = self._paths[number]
        self._rebalance_slab(paths, self._traffic, self._sharpness, self._least_saving)

    def _in_turn(self, action: Callable[[int], None], must_stop: MustStop = never) -> None:
        traffic = self._traffic
        for number in range(len(self._slabs)):
            if must_stop():
                return
            checkpoint()
            if number in self._paths:
                action(number)
            if self.team.size > 1:
                mine = [traffic.load, traffic.price] if number in self._paths else []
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

    def offer(self, prices: Array) -> None:
        """Appraise some prices, and keep them if they are the best so far."""
        self.pricing = tightest(self.pricing, bound_from(self.graph, self.scratch, prices))

    def routing(self, keep: bool) -> Routing:
        """The routing has no cycles. Without `keep`, it has only its loads."""
        graph, loads, slabs = self.graph, {}, []
        is_trees = self.passes == 1 and self._begins_with_trees
        for number, span in enumerate(self._slabs):
            checkpoint()
            if (paths := self._paths.get(number)) is None:
                continue
            if keep or not is_trees:
                slab = origin_slab(graph, self.scratch, *span, paths)
            if keep:
                slabs.append(slab)
            loads[number] = path_loads(graph, paths) if is_trees else edge_loads(graph, slab)
        for part in self.team.share(loads):
            loads = loads | part
        total = sum((loads[number] for number in sorted(loads)), no_routing(graph).load)
        return routing_of(graph, total, slabs)

    def prove(self, slack: float, keep: bool) -> Proof:
        return Proof(self.graph, self.routing(keep), self.pricing, slack)

    def proof_so_far(self, slack: float) -> Proof:
        """What is known at no further cost. Until a pass has ended, some demands have no path."""
        if not self.passes:
            return Proof(self.graph, no_routing(self.graph), self.pricing, slack)
        parts = [path_loads(self.graph, paths) for paths in self._paths.values()]
        load = np.sum(self.team.share(sum(parts, no_routing(self.graph).load)), axis=0)
        return Proof(self.graph, routing_of(self.graph, load), self.pricing, slack)

    def path_batches(self) -> Iterator[PathBatch]:
        """Every member gets all the paths, a slab at a time. Some of them may have no flow."""
        topology = self.graph.topology
        for number, (first, _) in enumerate(self._slabs):
            checkpoint()
            paths = self.team.share(self._paths.get(number))[number % self.team.size]
            assert paths is not None
            demands = self.graph.demand_order[topology.demand_start[first] + demand_of_each(paths)]
            yield PathBatch(demands, paths.flow, paths.hop_start, topology.edge[paths.hops])


def is_closed(worst: float, bound: float, gap: float, slack: float) -> bool:
    """Bounds that straddle 1 must close further, until they give a verdict."""
    decided = worst <= 1 + 0.999 * slack or bound < INFEASIBLE_BELOW
    return worst == 0 or (decided and bound * worst <= 1 + 0.9 * gap)


@dataclass
class CentralSolver:
    """Makes passes until a question is answered, or returns why it had to stop before that."""

    router: Router  # A goal with costs puts its own router here.
    watch: Watch = UNWATCHED
    most_passes: float = math.inf  # A limit on the pursuit of a goal, besides the usual ones.

    def to_verdict(self, slack: float) -> str | None:
        router, enough = self.router, 1 + 0.999 * slack
        while True:
            router.advance(enough, self.watch.must_stop)
            if router.worst <= enough:
                return None
            # Early prices prove much less than they promise, so they must promise more.
            doubt = 0 if router.passes % PRICED_EVERY == 0 else router.passes**-2
            if router.best_possible_bound() * (1 + doubt) < 1:
                router.offer(router.prices)
            is_spent = router.passes >= min(MOST_PASSES, self.most_passes)
            if is_spent or router.pricing.proves_infeasible:
                return None
            self.watch.show(
                f"Routing, pass {router.passes}: the fullest edge is at {router.worst:.1%}"
            )
            if reason := self.watch.must_stop():
                router.offer(router.prices)
                return reason

    def has_margin(self, gap: float, slack: float) -> bool:
        router = self.router
        return router.passes > 0 and is_closed(router.worst, router.pricing.bound, gap, slack)

    def to_margin(
        self, gap: float, slack: float, enough: float = 0.0, most: int = MOST_MARGIN_PASSES
    ) -> str | None:
        """Close in on the margin, for `most` passes or until the worst utilisation is `enough`."""
        router = self.router
        while router.passes < most and not self.has_margin(gap, slack):
            router.advance(enough, self.watch.must_stop)
            reason = self.watch.must_stop()
            promising = router.best_possible_bound() * router.worst <= 1 + gap
            is_due = promising or router.passes % PRICED_EVERY == 0
            if reason or (router.worst > enough and is_due):
                router.offer(router.prices)
            if reason or router.worst <= enough:
                return None if self.has_margin(gap, slack) else reason
            bounds = f"between {1 / router.worst:.5g} and {router.pricing.bound:.5g}"
            self.watch.show(f"Pass {router.passes}: the margin is {bounds}")
        return None
