"""The open edges as pairs, and the strongly connected components that they form."""

from functools import cached_property

import numpy as np

from pdrsim.paths.components import components, edges_from
from pdrsim.problem.expansion import pairs_of
from pdrsim.problem.problem import Problem
from pdrsim.support.arrays import Array, group


class Condensation:
    """The components of the open edges. `place` renumbers the vertices, and a zone has two.

    The components are numbered so that every edge between two of them leads to the lower.
    """

    def __init__(self, problem: Problem, place: Array) -> None:
        network, self.problem, self.place = problem.network, problem, place
        self.tails, self.heads = place[network.tails], place[network.arrivals[network.heads]]
        self.is_open = (problem.capacities > 0) & (self.tails != self.heads)
        self.leaving = edges_from(self.tails, self.heads, len(place))
        self.component, self.count = components(self.leaving, self.is_open)
        self.within = self.is_open & (self.component[self.tails] == self.component[self.heads])

        pairs = pairs_of(network)
        usable = np.append(self.is_open, False)[pairs]
        self.all_pairs = pairs[usable.any(axis=1)]
        self.turned = ~self.is_open[self.all_pairs[:, 0]]
        # Here the first edge of a pair is open, and the second is too unless it is −1.
        self.pairs = np.sort(np.where(usable, pairs, len(self.tails)), axis=1)[usable.any(axis=1)]
        self.pairs[self.pairs == len(self.tails)] = -1
        # These pairs join two components.
        self.crossings = np.flatnonzero(~self.within[self.pairs[:, 0]])
        edges = self.pairs[self.crossings, 0]
        self.upstream, self.downstream = self.component[[self.tails[edges], self.heads[edges]]]

    @cached_property
    def demand_ends(self) -> tuple[Array, Array]:
        """The component of each commodity's origin, and that of each demand's target."""
        demands, arrivals = self.problem.demands, self.problem.network.arrivals
        of_vertex = self.component[self.place]
        return of_vertex[demands.commodity_sources], of_vertex[arrivals][demands.targets]

    @cached_property
    def strands_traffic(self) -> bool:
        """Whether some demand has no path. Each component gets a bit for each origin that it has
        a path from."""
        (origins, targets), demands = self.demand_ends, self.problem.demands
        sources, bit_of = np.unique(origins, return_inverse=True)
        reached = [0] * self.count
        for bit, source in enumerate(sources.tolist()):
            reached[source] = 1 << bit
        order = np.argsort(-self.upstream)
        for tail, head in np.column_stack([self.upstream, self.downstream])[order].tolist():
            reached[head] |= reached[tail]
        size = len(sources) // 8 + 1
        table = np.frombuffer(b"".join(bits.to_bytes(size, "little") for bits in reached), np.uint8)
        bits = bit_of[demands.commodity_of]
        has_path = table[targets * size + (bits >> 3)] >> (bits & 7) & 1
        return bool((self.problem.amounts[has_path == 0] > 0).any())

    def supplies(self) -> tuple[Array, Array, Array]:
        """Where each component's supplies start, and their commodities and amounts.

        Only the sign of an origin's counts, because it gives whatever is drawn from it.
        """
        (origins, targets), demands = self.demand_ends, self.problem.demands
        commodities, amounts = demands.commodity_of, -self.problem.amounts
        outside = targets != origins[commodities]
        is_large = (np.bincount(self.component) > 1)[targets]
        alone, together = outside & ~is_large, outside & is_large
        keys = targets[together] * len(origins) + commodities[together]
        keys, numbers = np.unique(keys, return_inverse=True)
        owners = np.concatenate([origins, targets[alone], keys // len(origins)])
        columns = np.concatenate([np.arange(len(origins)), commodities[alone], keys % len(origins)])
        sums = np.bincount(numbers, amounts[together], len(keys))
        start, order = group(owners, self.count)
        return (
            start,
            columns[order],
            np.concatenate([np.ones(len(origins)), amounts[alone], sums])[order],
        )

    def depths(self) -> Array:
        """The most crossings on any path from each component."""
        depths, order = [0] * self.count, np.argsort(self.upstream)
        for tail, head in np.column_stack([self.upstream, self.downstream])[order].tolist():
            depths[tail] = max(depths[tail], depths[head] + 1)
        return np.array(depths)
