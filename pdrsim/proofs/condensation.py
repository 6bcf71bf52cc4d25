"""The open edges as pairs, and the strongly connected components that they form."""

from functools import cached_property

import numpy as np

from pdrsim.problem.expansion import pairs_of
from pdrsim.problem.problem import Problem
from pdrsim.proofs.paths.components import components, edges_from
from pdrsim.support.arrays import Array


class Condensation:
    """The components of the open edges. `place` renumbers the vertices, and a zone has two.

    The components are numbered so that every edge between two of them leads to the lower. The edges
    and the origins are those of `problem.outbound`.
    """

    def __init__(self, problem: Problem, place: Array) -> None:
        network, self.problem, self.place = problem.outbound.network, problem, place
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
        # A crossing is a pair that joins two components. Crossing c is the pair crossing_pairs[c].
        self.crossing_pairs = np.flatnonzero(~self.within[self.pairs[:, 0]])
        edges = self.pairs[self.crossing_pairs, 0]
        self.upstream, self.downstream = self.component[[self.tails[edges], self.heads[edges]]]
        # This is the component of each commodity's origin.
        self.origins = self.component[place[problem.demands.commodity_vertices]]

    @cached_property
    def strands_traffic(self) -> bool:
        """Whether some demand has no path. Each component gets a bit for each origin that it has
        a path from."""
        problem, demands = self.problem, self.problem.demands.outbound
        sources, bit_of = np.unique(self.origins, return_inverse=True)
        reached = [0] * self.count
        for bit, source in enumerate(sources.tolist()):
            reached[source] = 1 << bit
        order = np.argsort(-self.upstream)
        for tail, head in np.column_stack([self.upstream, self.downstream])[order].tolist():
            reached[head] |= reached[tail]
        size = len(sources) // 8 + 1
        table = np.frombuffer(b"".join(bits.to_bytes(size, "little") for bits in reached), np.uint8)
        has_path = np.unpackbits(table.reshape(self.count, size), axis=1, bitorder="little")
        row_of = 8 * size * self.component[self.place[problem.network.arrivals]]
        places = row_of[demands.targets]
        places += bit_of[demands.commodity_of]
        return bool((problem.amounts[has_path.ravel()[places] == 0] > 0).any())

    def crossings_from(self, commodities: range) -> Array:
        """Return the crossings that these commodities could use.

        One is left out if nothing enters its tail's component and none of them starts there.
        """
        may_hold = np.zeros(self.count, bool)
        may_hold[self.downstream] = True
        may_hold[self.origins[commodities.start : commodities.stop]] = True
        return np.flatnonzero(may_hold[self.upstream])

    def depths(self) -> Array:
        """The most crossings on any path from each component."""
        depths, order = [0] * self.count, np.argsort(self.upstream)
        for tail, head in np.column_stack([self.upstream, self.downstream])[order].tolist():
            depths[tail] = max(depths[tail], depths[head] + 1)
        return np.array(depths)
