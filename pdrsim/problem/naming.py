"""The names that go with the rows and columns of a frame."""

from collections import Counter
from collections.abc import Hashable, Iterable

import numpy as np

from pdrsim.problem.problem import Problem
from pdrsim.support.arrays import Array


class Named:
    _problem: Problem

    @property
    def vertex_names(self) -> list[str]:
        return list(self._problem.network.vertex_names)

    @property
    def edge_ends(self) -> list[tuple[str, str]]:
        """The names of each edge's tail and head."""
        return self._problem.network.edge_ends()

    @property
    def commodity_names(self) -> list[str]:
        return self._problem.demands.commodity_names(self._problem.network.vertex_names)


def matches(keys: Iterable[Hashable], earlier: Iterable[Hashable]) -> Array:
    """The place of each key among the earlier ones, or -1. Repeated keys match in order."""

    def numbered(items: Iterable[Hashable]) -> Iterable[tuple[Hashable, int]]:
        seen: Counter[Hashable] = Counter()
        for item in items:
            seen[item] += 1
            yield item, seen[item]

    places = {key: place for place, key in enumerate(numbered(earlier))}
    return np.array([places.get(key, -1) for key in numbered(keys)], np.int64)
