"""One state of the network, such as a failure in an interval, tried with some added capacity.

Any prices w ≥ 0 give a requirement that every plan must meet:
Σ w × (capacity + added) ≥ Σ demand × distance under w.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdrsim.planning.router.router import Router
from pdrsim.problem.problem import Problem
from pdrsim.proofs.prices import on_shortest_paths
from pdrsim.support.arrays import Array

FITS = 1 + 1e-7  # The router comes near a routing that fills links exactly, but never reaches it.
# A plan may use the slack after so many passes have neither made it fit nor refuted it.
STRICT_PASSES, MOST_PASSES = 60, 600
# Prices are rounded to so many levels above 0, because whole modules sharpen a requirement whose
# weights are small whole numbers.
LEVELS = (1, 2, 4, 12)
# For so many passes the router aims at spare capacity, and only rounded prices are tried. Prices
# that promise nothing are tried once in so many passes.
EARLY_PASSES = 10
SHARPNESS = 30.0  # The last plan's routing is nearly right, so the router need not begin soft.
MOST_CUTS = 12  # Of the cuts that refute a plan, so many with the fewest links are kept.
MOST_VERTICES = 1500  # The search for cuts keeps a square array of vertices.
MOST_VALUES = 2e7  # Each set that is grown updates vertices × vertices values.


class Requirement(NamedTuple):
    """Every plan has weights @ added ≥ least, where both arrays go by link."""

    weights: Array
    least: float

    def is_broken_by(self, added: Array) -> bool:
        return bool(self.weights @ np.where(self.weights > 0, added, 0) < self.least)


class NetworkState:
    def __init__(self, router: Router, capacities: Array) -> None:
        """The router's graph has every link that could be built, and `capacities` go by resource.

        Those are infinite where a link has failed, so that nothing is bought for it.
        """
        self.router, self.capacities = router, capacities
        self._graph, self._scratch = router.graph, router.scratch
        self._link_count = len(self._graph.problem.network.link_edges)
        self._resources_per_link = len(capacities) // self._link_count
        self._latest = router
        self.fitted = router.load.copy()  # These are the loads of the last routing that fitted.

    def _with(self, added: Array) -> Array:
        return self.capacities + np.repeat(added, self._resources_per_link)

    def _by_link(self, values: Array) -> Array:
        return values.reshape(self._link_count, -1).sum(axis=1)

    def requirement(self, prices: Array) -> Requirement:
        limited = np.isfinite(self.capacities)
        prices = np.where(limited, prices, 0)
        paid = on_shortest_paths(self._graph, self._scratch, prices)
        present = float(prices[limited] @ self.capacities[limited])
        return Requirement(self._by_link(prices), paid / FITS - present)

    def rounded_requirements(self, prices: Array) -> Iterator[Requirement]:
        if (highest := prices.max(initial=0)) > 0:
            yield from (self.requirement(np.round(prices * n / highest)) for n in LEVELS)

    def cut_requirements(self, added: Array) -> list[Requirement]:
        """Some requirements that a plan breaks, from the links out of a set of vertices."""
        graph, problem = self._graph, self._graph.problem
        network, demands = problem.network, problem.demands
        limits = np.where(problem.failed, 0, self._with(added)[graph.edge_resources])
        sets = _overfull_sets(problem, limits)
        leads_out = sets[:, network.tails] & ~sets[:, network.heads] & ~problem.failed
        found = []
        for row in np.argsort(leads_out.sum(axis=1), kind="stable")[:MOST_CUTS]:
            leaving, arriving = sets[row, demands.sources], sets[row, demands.targets]
            crosses = leaving != arriving if network.shared else leaving & ~arriving
            prices = graph.pooled(leads_out[row].astype(float))
            least = problem.amounts @ crosses / FITS - self.capacities[prices > 0].sum()
            found.append(Requirement(self._by_link(prices), float(least)))
        return [requirement for requirement in found if requirement.is_broken_by(added)]

    def unmet(
        self, added: Array, slack: float, enough: float = FITS, most_passes: int = MOST_PASSES
    ) -> list[Requirement] | None:
        """The requirements that refute a plan. There are none if a routing proves that it fits.

        None says that the router could prove neither. Its first aim is the utilisation `enough`.
        """
        limits = self._with(added)
        if (self.fitted <= limits * enough).all():
            return []
        if found := self.cut_requirements(added):
            return found
        problem = replace(self._graph.problem, rated=limits[self._graph.edge_resources])
        router = self._latest.fork(self._graph.with_problem(problem), sharpness=SHARPNESS)
        while router.passes < most_passes:
            router.advance(enough)
            if router.pricing.stranded:  # Some link that has no capacity yet must be built.
                return [self.requirement(router.graph.closed.astype(float))]
            self._latest = router
            allowed = enough if router.passes < EARLY_PASSES else FITS
            if router.worst <= (allowed + slack if router.passes >= STRICT_PASSES else allowed):
                self.fitted = router.load.copy()
                return []
            if found := self._refuting(router, added):
                return found
        return None

    def _refuting(self, router: Router, added: Array) -> list[Requirement]:
        """Prices are tried seldom, unless they promise to refute the plan."""
        if router.passes % (2 if router.best_possible_bound() < 1 else EARLY_PASSES):
            return []
        # A link that is not built yet needs a price too, or every path would take it for nothing.
        prices, unbuilt = router.prices / (router.prices.max() or 1), router.graph.closed
        rounded = self.rounded_requirements(np.where(unbuilt, 1, prices))
        found = [requirement for requirement in rounded if requirement.is_broken_by(added)]
        if found or router.passes < EARLY_PASSES:
            return found
        exact = self.requirement(np.where(unbuilt, prices[~unbuilt].sum(), prices))
        return [exact] if exact.is_broken_by(added) else []


def _overfull_sets(problem: Problem, capacities: Array) -> Array:
    """Sets of vertices whose traffic cannot get out or in, as rows of flags.

    Finding some takes no routing, and they refute most plans that do not fit. A set grows from a
    vertex, always by the vertex that leaves the most traffic without capacity.
    """
    network, demands, count = problem.network, problem.demands, problem.network.vertex_count
    if count > MOST_VERTICES:
        return np.zeros((0, count), bool)
    lack = np.zeros((count, count))
    np.add.at(lack, (demands.sources, demands.targets), problem.amounts)
    lack = lack + lack.T if network.shared else lack
    ample = np.minimum(capacities, 2 * problem.amounts.sum())
    np.subtract.at(lack, (network.tails, network.heads), ample)
    np.fill_diagonal(lack, 0)
    # The same search on the transposed array finds the sets that too little leads into.
    found = np.vstack([_grown(lack), ~_grown(lack.T)])
    return np.unique(found, axis=0)


def _grown(lack: Array) -> Array:
    count, alone, between = len(lack), lack.sum(axis=1), lack + lack.T
    latest = np.argsort(-alone, kind="stable")[: int(MOST_VALUES // count**2)]
    sets = np.arange(len(latest))
    gains, totals = np.tile(alone, (len(sets), 1)), np.zeros(len(sets))
    joined = np.full(gains.shape, count)  # This is the step at which each vertex joined each set.
    history = np.full((count + 1, len(sets)), -np.inf)
    for step in range(count - 1):
        totals += gains[sets, latest]
        history[step + 1], joined[sets, latest] = totals, step
        gains -= between[latest]
        gains[sets, latest] = -np.inf
        latest = gains.argmax(axis=1)
    # Every peak of a set's lack counts, because small sets make the sharpest requirements.
    middle = history[1:-1]
    steps, sets = np.nonzero((middle > 0) & (middle >= history[:-2]) & (middle > history[2:]))
    return joined[sets] <= steps[:, np.newaxis]
