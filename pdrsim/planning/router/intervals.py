"""Bounds on the margin of every interval in a series, from routing only a few of them.

One interval's split of each demand over its paths gives every other a lower bound, and its prices
an upper one, each by one product with the series.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from pdrsim.planning.router.router import MOST_MARGIN_PASSES, CentralSolver, Router, is_closed
from pdrsim.problem.problem import Problem, pathless
from pdrsim.proofs.paths.arcs import ArcGraph
from pdrsim.proofs.prices import INFEASIBLE_BELOW, demand_distances, usable_prices
from pdrsim.simulation.control import UNWATCHED, Watch
from pdrsim.support.arrays import Array

TRACE = 1e-12  # Of its peak, routed for a demand that is absent, so that it has a path for others.
ROUNDING = 1 + 1e-9
# Intervals within the gap of each other are told apart at this share of it, if they are few.
FINER, MOST_RIVALS, FINER_PASSES = 0.02, 4, 150
# A product for so many intervals costs about as much as routing one.
INTERVALS_PER_ROUTING = 50
SHARPNESS = 60.0  # One interval's routing is nearly right for the next, so it need not begin soft.
REBALANCES = 4  # Rebalances cost a fifth of a search for new paths, and often do instead.


class Intervals:
    """`lower` and `upper` bound each interval's margin. Each member of a team works alone."""

    def __init__(self, problem: Problem, slack: float, watch: Watch = UNWATCHED) -> None:
        assert problem.demands.series is not None
        self._watch, self._slack, self._series = watch, slack, problem.demands.series
        self._graph = ArcGraph(problem.with_demands(problem.demands.peak))
        self._router: Router | None = None
        busy = self._series.totals * problem.scale > 0
        self.lower, self.upper = np.where(busy, 0, math.inf), np.full(len(busy), math.inf)
        self.routed = ~busy  # Those of which routing has said what it can.
        self._wait = self._spacing = 1  # In routings, until the next product and between two.
        self._stopped: str | None = None
        self._scratch = self._graph.new_scratch()
        self._learn_prices(self._graph.per_capacity)

    def _learn_prices(self, prices: Array) -> None:
        graph, prices = self._graph, usable_prices(self._graph, prices)
        lengths, distances = graph.lengths(prices), np.empty(len(graph.demand_order))
        distances[graph.demand_order] = demand_distances(graph, self._scratch, lengths)
        if (cut_off := np.isinf(distances)).any():
            stranded = self._series.amounts @ np.where(cut_off, graph.problem.scale, 0.0) > 0
            self.upper[stranded], self.routed[stranded], distances[cut_off] = 0, True, 0
        paid = self._series.amounts @ (distances * graph.problem.scale)
        value = float(graph.capacity[prices > 0] @ prices[prices > 0])
        bounds = np.divide(value, paid, out=np.full(len(paid), math.inf), where=paid > 0)
        self.upper = np.minimum(self.upper, bounds)

    def _learn_routing(self, router: Router, intervals: Array) -> None:
        from scipy.sparse import csr_array

        graph, amounts = router.graph, router.graph.problem.amounts
        hops = (batch.by_hop() for batch in router.path_batches())
        edges, demands, flows = map(np.concatenate, zip(*hops, strict=True))
        shares = flows / np.where(amounts > 0, amounts, 1)[demands]
        shape = len(graph.capacity), len(amounts)
        split = csr_array((shares, (graph.edge_resources[edges], demands)), shape)
        split = split * (graph.per_capacity * graph.problem.scale)[:, np.newaxis]
        if (unrouted := np.bincount(demands, shares, len(amounts)) == 0).any():
            intervals = intervals[(self._series.amounts @ unrouted.astype(float))[intervals] == 0]
        with np.errstate(divide="ignore"):
            bounds = 1 / self._series.largest(split.tocsr(), intervals)
        self.lower[intervals] = np.maximum(self.lower[intervals], bounds)

    def _route(
        self, interval: int, gap: float, enough: float, most: int = MOST_MARGIN_PASSES
    ) -> Router:
        """Route until the bounds are within the gap, or the margin is known to be `enough`."""
        problem, row = self._graph.problem, self._series.row(interval)
        amounts = np.maximum(row, TRACE * self._series.peaks * row.max() / self._series.peaks.max())
        amounts[self._pathless] = 0
        problem = problem.with_demands(replace(problem.demands, amounts=amounts))
        graph, earlier = self._graph.with_problem(problem), self._router
        router = earlier.fork(graph, sharpness=SHARPNESS) if earlier else Router(graph)
        if earlier:
            router.rebalance(1 / enough, REBALANCES)
        if not earlier or router.worst > 1 / enough:
            solver = CentralSolver(router, Watch(self._watch.must_stop))
            self._stopped = solver.to_margin(gap, self._slack, 1 / enough, most) or self._stopped
        lower = 1 / router.worst if router.worst else math.inf
        self.lower[interval], self.routed[interval] = max(self.lower[interval], lower), True
        if router.worst * enough > 1 and math.isfinite(router.pricing.bound):
            self._learn_prices(router.pricing.prices)
        self._router = router
        return router

    @cached_property
    def _pathless(self) -> Array:
        return pathless(self._graph.problem)

    def _next(self, needed: float) -> tuple[Array, int]:
        """The intervals whose margin may be below this, and the one that looks worst, or −1."""
        doubtful = np.flatnonzero(~self.routed & (self.lower * ROUNDING < needed))
        count = len(self.lower)
        self._watch.show(f"{count - len(doubtful):,} of {count:,} intervals are settled")
        self._stopped = self._stopped or self._watch.must_stop()
        if self._stopped or not len(doubtful):
            return doubtful, -1
        return doubtful, int(doubtful[np.lexsort((self.lower[doubtful], self.upper[doubtful]))[0]])

    def _reuse(self, router: Router, doubtful: Array, needed: float) -> None:
        """Try a routing on the doubtful intervals. Tries that settle too few of them grow rarer."""
        self._wait -= 1
        if self._wait <= 0:
            self._learn_routing(router, doubtful)
            settled = (self.lower[doubtful] >= needed).sum() - 1
            paid = settled >= 1 + len(doubtful) / INTERVALS_PER_ROUTING
            self._wait = self._spacing = 1 if paid else 2 * self._spacing

    def find_worst(self, gap: float) -> int:
        """Afterwards no lower bound is further than the gap below its upper one, unless stopped."""
        while True:
            least = float(self.upper.min())
            needed = least / (1 + gap)
            if least >= INFEASIBLE_BELOW:
                needed = max(needed, 1 / (1 + 0.999 * self._slack))
            interval = self._next(needed)[1]
            if interval < 0:
                break
            router = self._route(interval, gap, least)
            self._reuse(router, np.flatnonzero(self.lower < self.upper.min()), self.upper.min())
        for interval in self._rivals()[:MOST_RIVALS]:
            if not self._stopped and len(self._rivals()) > 1 and interval in self._rivals():
                self._route(interval, FINER * gap, self.upper.min(), FINER_PASSES)
        return int(np.argmax(self.upper <= self.upper.min() * ROUNDING))

    def _rivals(self) -> Array:
        rivals = np.flatnonzero(self.lower * ROUNDING < self.upper.min())
        return rivals[np.argsort(self.upper[rivals], kind="stable")]

    def find_unfit(self, most: int, passes: int) -> list[int]:
        """Up to so many intervals that so many passes do not make fit, the worst first."""
        found: list[int] = []
        while True:
            doubtful, interval = self._next(1.0)
            if interval < 0 or len(found) == most:
                break
            if self.upper[interval] >= INFEASIBLE_BELOW:
                self._reuse(self._route(interval, 1.0, 1.0, passes), doubtful, 1.0)
            self.routed[interval] = True
            if self.lower[interval] * ROUNDING < 1:
                found.append(interval)
        return found

    def settle_all(self, gap: float) -> None:
        """Give every interval a verdict, and bounds within the gap."""
        for interval in range(len(self.lower)):
            self._watch.show(f"{interval:,} of {len(self.lower):,} intervals are settled")
            lower, upper = self.lower[interval], self.upper[interval]
            is_settled = not upper or (lower and is_closed(1 / lower, upper, gap, self._slack))
            if not (is_settled or self._stopped):
                self._route(interval, gap, math.inf)
