"""Traffic that varies: an amount for each demand in each interval."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pdrsim.support.arrays import Array, spans

BLOCK_VALUES = 1 << 18  # Of a dense block, which then stays in the processor's cache.


@dataclass(frozen=True, eq=False)
class Series:
    labels: tuple[str, ...]  # In order of time, and all different.
    amounts: Any  # A sparse array of intervals × demands.
    rounds: int | None = None  # For which a run stays in each interval, if not until its verdict.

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
        parts = ((weights @ block).max(axis=0, initial=0) for block in self._blocks(intervals))
        return np.concatenate([np.empty(0), *parts])

    def _blocks(self, intervals: Array) -> Iterator[Array]:
        """Demands × some intervals."""
        width = max(BLOCK_VALUES // max(self.amounts.shape[1], 1), 1)
        for first, last in spans(len(intervals), width):
            yield np.ascontiguousarray(self.amounts[intervals[first:last]].toarray().T)
