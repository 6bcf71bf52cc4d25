"""Demands, and how they are grouped into origins and commodities."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdrsim.support.arrays import Array, number_by_appearance

MERGES = ("origin", "none")


@dataclass(frozen=True, eq=False)
class Demands:
    """Positive amounts between distinct vertices."""

    sources: Array
    targets: Array
    amounts: Array
    merge: str = "origin"

    def __len__(self) -> int:
        return len(self.amounts)

    @cached_property
    def _by_origin(self) -> tuple[Array, Array]:
        return number_by_appearance(self.sources)

    @property
    def origin_of(self) -> Array:
        """The number of each demand's origin."""
        return self._by_origin[0]

    @cached_property
    def origins(self) -> Array:
        """The vertex of each origin, in order of first appearance."""
        return self.sources[self._by_origin[1]]

    @property
    def merged(self) -> bool:
        return self.merge == "origin"

    @cached_property
    def commodity_of(self) -> Array:
        return self.origin_of if self.merged else np.arange(len(self))

    @property
    def commodity_sources(self) -> Array:
        return self.origins if self.merged else self.sources

    @property
    def commodity_count(self) -> int:
        return len(self.commodity_sources)

    @cached_property
    def commodity_amounts(self) -> Array:
        return np.bincount(self.commodity_of, self.amounts, self.commodity_count)

    def commodity_name(self, commodity: int, vertex_names: tuple[str, ...]) -> str:
        source = vertex_names[self.commodity_sources[commodity]]
        return source if self.merged else f"{source} → {vertex_names[self.targets[commodity]]}"

    def commodity_names(self, vertex_names: tuple[str, ...]) -> list[str]:
        return [self.commodity_name(index, vertex_names) for index in range(self.commodity_count)]
