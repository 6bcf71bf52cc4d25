"""Demands, their series over time, and how they are grouped into origins and commodities."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pdrsim.support.arrays import Array, inverse, number_by_appearance, spans

MERGES = ("origin", "destination", "none")
SMALLEST = 1e-4  # The least size of a commodity beside the mean, so that none divides by 0.
BLOCK_VALUES = 1 << 18  # A dense block of so many values stays in the processor's cache.


@dataclass(frozen=True, eq=False)
class DemandSeries:
    """Traffic that varies: an amount for each demand in each interval."""

    labels: tuple[str, ...]  # In order of time, and all different.
    amounts: Any  # A sparse array of intervals × demands.
    rounds: int | None = None  # A run's rounds in each interval. With None it waits for a verdict.

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def numbers(self) -> dict[str, int]:
        return {label: number for number, label in enumerate(self.labels)}

    @cached_property
    def peaks(self) -> Array:
        """Each demand's largest amount."""
        peaks = np.zeros(self.amounts.shape[1])
        np.maximum.at(peaks, self.amounts.indices, self.amounts.data)
        return peaks

    @cached_property
    def totals(self) -> Array:
        return self.amounts @ np.ones(self.amounts.shape[1])

    def row(self, interval: int) -> Array:
        table, amounts = self.amounts, np.zeros(self.amounts.shape[1])
        own = slice(*table.indptr[interval : interval + 2])
        amounts[table.indices[own]] = table.data[own]
        return amounts

    def largest(self, weights: Any, intervals: Array) -> Array:
        """For each of these intervals, the largest entry of weights × its amounts."""
        width, parts = max(BLOCK_VALUES // max(self.amounts.shape[1], 1), 1), [np.empty(0)]
        for first, last in spans(len(intervals), width):
            block = np.ascontiguousarray(self.amounts[intervals[first:last]].toarray().T)
            parts.append((weights @ block).max(axis=0, initial=0))
        return np.concatenate(parts)


@dataclass(frozen=True, eq=False)
class Demands:
    """Amounts between distinct vertices. In a series, they are those of one interval."""

    sources: Array
    targets: Array
    amounts: Array
    merge: str = "origin"
    values: Array | None = None  # What a unit of each is worth, if that is not 1 for all.
    series: DemandSeries | None = None
    interval: int = 0

    def __len__(self) -> int:
        return len(self.amounts)

    @cached_property
    def worth(self) -> Array:
        return np.ones(len(self)) if self.values is None else self.values

    @property
    def peak(self) -> "Demands":
        """One matrix with the most that each demand ever asks."""
        return replace(self, amounts=self.series.peaks, series=None) if self.series else self

    def at(self, interval: int) -> "Demands":
        assert self.series is not None
        return replace(self, amounts=self.series.row(interval), interval=interval)

    def only(self, interval: int) -> "Demands":
        """One interval as an ordinary matrix."""
        kept = (amounts := self.at(interval).amounts) > 0
        values = None if self.values is None else self.values[kept]
        return Demands(self.sources[kept], self.targets[kept], amounts[kept], self.merge, values)

    def times(self, factors: Array) -> "Demands":
        """Multiply each demand by its own factor, in every interval."""
        series = self.series
        if series:
            table = series.amounts.copy()
            table.data *= factors[table.indices]
            series = replace(series, amounts=table)
        return replace(self, amounts=self.amounts * factors, series=series)

    @cached_property
    def _by_origin(self) -> tuple[Array, Array]:
        keys = self.sources * (self._classes.max(initial=0) + 1) + self._classes
        return number_by_appearance(keys)

    @cached_property
    def _classes(self) -> Array:
        """How often each pair has come before, with another value.

        Each class has origins of its own, so that no commodity has two demands at one vertex.
        """
        if self.values is None:
            return np.zeros(len(self), int)
        keys = self.sources * (self.targets.max(initial=0) + 1) + self.targets
        order = np.argsort(keys, kind="stable")
        return (np.arange(len(self)) - np.searchsorted(keys[order], keys[order]))[inverse(order)]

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
        return self.merge != "none"

    @property
    def by_destination(self) -> bool:
        return self.merge == "destination"

    @cached_property
    def _turned(self) -> "Demands":
        return replace(self, sources=self.targets, targets=self.sources, merge="origin")

    @property
    def outbound(self) -> "Demands":
        """The demands, turned round if need be, so that each commodity has one source."""
        return self._turned if self.by_destination else self

    @cached_property
    def commodity_of(self) -> Array:
        return self.outbound.origin_of if self.merged else np.arange(len(self))

    @property
    def commodity_vertices(self) -> Array:
        """The end that all of a commodity's demands share: its origin, or its destination."""
        return self.outbound.origins if self.merged else self.sources

    @property
    def commodity_count(self) -> int:
        return len(self.commodity_vertices)

    def leaves_from(self, vertices: Array) -> Array:
        """As vertices × commodities, whether a commodity is to be read where it leaves a zone,
        and not where it arrives."""
        is_own = self.commodity_vertices == vertices[:, np.newaxis]
        return ~is_own if self.by_destination else is_own

    @cached_property
    def commodity_amounts(self) -> Array:
        return np.bincount(self.commodity_of, self.amounts, self.commodity_count)

    @cached_property
    def commodity_sizes(self) -> Array:
        """Each commodity's amount over the mean. One with next to none counts as a small one."""
        amounts = self.commodity_amounts
        return np.maximum(amounts / amounts.mean(), SMALLEST) if amounts.any() else amounts + 1

    def commodity_name(self, commodity: int, vertex_names: tuple[str, ...]) -> str:
        name = vertex_names[self.commodity_vertices[commodity]]
        if self.merged:
            rank = self.outbound._classes[self.outbound._by_origin[1][commodity]]
        else:
            name = f"{name} → {vertex_names[self.targets[commodity]]}"
            rank = self._classes[commodity]
        return f"{name} ({rank + 1})" if rank else name

    def commodity_names(self, vertex_names: tuple[str, ...]) -> list[str]:
        return [self.commodity_name(index, vertex_names) for index in range(self.commodity_count)]
