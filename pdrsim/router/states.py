"""One state of the network, such as a failure in an interval, tried with some added capacity.

Any prices w ≥ 0 give a requirement that every plan must meet:
Σ w × (capacity + added) ≥ Σ demand × distance under w.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdrsim.paths.arcs import ArcGraph
from pdrsim.proofs.prices import on_shortest_paths
from pdrsim.router.router import Router
from pdrsim.support.arrays import Array

FITS = 1 + 1e-7  # The router comes near a routing that fills links exactly, but never reaches it.
# A plan may use the slack after so many passes have neither made it fit nor refuted it.
STRICT_PASSES, MOST_PASSES = 60, 600
# Prices are rounded to so many levels above 0, because small whole numbers make a requirement
# that whole modules sharpen. The router's own prices count only after so many passes.
LEVELS, ROUNDED_ONLY_PASSES = (1, 2, 4, 12), 10
MOST_STRANDED = 20  # So many origins that are cut off each give a requirement at once.


class Requirement(NamedTuple):
    """Every plan has weights @ added ≥ least, where both arrays go by link."""

    weights: Array
    least: float


class State:
    def __init__(self, router: Router, capacities: Array) -> None:
        """The router's graph has every link that could be built, and `capacities` go by pool.

        They are infinite where a link has failed, so that nothing is bought for it.
        """
        self.router, self.capacities = router, capacities
        self._graph, self._workspace = router.graph, router.workspace
        self._link_count = len(self._graph.problem.network.link_edges)
        self._pools_per_link = len(capacities) // self._link_count
        self._latest = router
        self.fitted = router.load.copy()  # These are the loads of the last routing that fitted.

    def _with(self, added: Array) -> Array:
        return self.capacities + np.repeat(added, self._pools_per_link)

    def _by_link(self, values: Array) -> Array:
        return values.reshape(self._link_count, -1).sum(axis=1)

    def requirement(self, prices: Array) -> Requirement:
        limited = np.isfinite(self.capacities)
        prices = np.where(limited, prices, 0)
        paid = on_shortest_paths(self._graph, self._workspace, prices)
        present = float(prices[limited] @ self.capacities[limited])
        return Requirement(self._by_link(prices), paid / FITS - present)

    def rounded_requirements(self, prices: Array) -> Iterator[Requirement]:
        if (highest := prices.max(initial=0)) > 0:
            yield from (self.requirement(np.round(prices * n / highest)) for n in LEVELS)

    def vertex_requirements(self) -> Iterator[Requirement]:
        """The edges that leave a vertex must hold its own traffic, and so must those that enter."""
        problem = self._graph.problem
        network, demands = problem.network, problem.demands
        for ends, own in ((network.tails, demands.sources), (network.heads, demands.targets)):
            usable = np.flatnonzero(~problem.failed)
            pools, count = self._graph.edge_pools[usable], network.vertex_count
            lack = np.bincount(own, problem.amounts, count) / FITS
            lack -= np.bincount(ends[usable], self.capacities[pools], count)
            for vertex in np.flatnonzero(lack > 0):
                links = pools[ends[usable] == vertex] // self._pools_per_link
                yield Requirement(
                    1.0 * np.bincount(links, minlength=self._link_count), lack[vertex]
                )

    def unmet(self, added: Array, slack: float, enough: float = FITS) -> list[Requirement] | None:
        """The requirements that refute a plan. There are none if a routing proves that it fits.

        None says that the router could prove neither. It aims at the utilisation `enough`.
        """
        limits = self._with(added)
        if (self.fitted <= limits * enough).all():
            return []

        def broken(found: Iterator[Requirement]) -> list[Requirement]:
            return [r for r in found if r.weights @ np.where(r.weights > 0, added, 0) < r.least]

        problem = replace(self._graph.problem, rated=limits[self._graph.edge_pools])
        router = self._latest.fork(self._graph.with_problem(problem))
        while router.passes < MOST_PASSES:
            router.advance(enough)
            if router.pricing.stranded:
                return broken(self._connections(router.graph, router.pricing.stranded))
            self._latest, is_late = router, router.passes >= ROUNDED_ONLY_PASSES
            allowed = FITS if is_late else enough
            if router.worst <= (
                max(1 + slack, FITS) if router.passes >= STRICT_PASSES else allowed
            ):
                self.fitted = router.load.copy()
                return []
            if router.best_possible_bound() < 1 or router.passes % ROUNDED_ONLY_PASSES == 0:
                found = broken(self.rounded_requirements(router.prices))
                if not found and is_late:
                    found = broken(iter([self.requirement(router.prices / router.prices.max())]))
                if found:
                    return found
        return None

    def _connections(self, graph: ArcGraph, stranded: tuple[int, ...]) -> Iterator[Requirement]:
        """Some link that has no capacity yet must be built, above all one that leads out."""
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import breadth_first_order

        network, is_open = graph.problem.network, graph.problem.capacities > 0
        tails, heads = network.tails, network.arrivals[network.heads]
        arcs = np.ones(is_open.sum()), (tails[is_open], heads[is_open])
        neighbours = csr_array(arcs, (graph.vertex_count,) * 2)
        for origin in np.unique(graph.problem.demands.sources[list(stranded)])[:MOST_STRANDED]:
            reached = breadth_first_order(neighbours, origin, return_predecessors=False)
            leads_out = np.isin(tails, reached) & ~np.isin(heads, reached)
            yield self.requirement(1.0 * (graph.pooled(1.0 * leads_out) > 0))
