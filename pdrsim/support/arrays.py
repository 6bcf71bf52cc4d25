"""Helpers for arrays, and the floating-point type that kernels compute in."""

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Real: TypeAlias = Any  # A float32 or a float64, as the run's precision says.

PRECISIONS = ("float32", "float64")
SLAB_VALUES = 1 << 18
SPARSEST_KEYS = 8  # A table with so many places for each key is quicker than sorting them.
CACHE_LINE = 64  # Bytes.


def real(value: float) -> Real:
    """Cast to the run's precision. A bare literal would turn float32 arithmetic into float64."""
    return float(value)


def reciprocal(value: Real) -> Real:
    """In an agent's own code, the compiler would turn x * (1 / y) back into a slow division."""
    return real(1) / value


def aligned(memory: Array, size: int) -> Array:
    """`size` values that start on a cache line. `memory` needs a line to spare."""
    start = -memory.ctypes.data % CACHE_LINE // memory.itemsize
    return memory[start : start + size]


def read_only(values: Array) -> Array:
    """A view that raises an error at a write, for a user who would expect the write to act."""
    view = values.view()
    view.setflags(write=False)
    return view


def group(keys: Array, count: int) -> tuple[Array, Array]:
    """Offsets and members, such that key k has members[offsets[k]:offsets[k + 1]], in order."""
    offsets = np.zeros(count + 1, np.int64)
    np.cumsum(np.bincount(keys, minlength=count), out=offsets[1:])
    # NumPy sorts 16-bit keys by radix, several times as fast.
    return offsets, np.argsort(keys.astype(np.uint16) if count <= 2**16 else keys, kind="stable")


def number_by_appearance(keys: Array) -> tuple[Array, Array]:
    """Number the distinct keys as they first appear: each key's number, each number's place."""
    if len(keys) and keys.min() >= 0 and keys.max() < SPARSEST_KEYS * len(keys) < 2**31:
        places = np.arange(len(keys), dtype=np.int32)
        earliest = np.full(keys.max() + 1, len(keys), np.int32)
        np.minimum.at(earliest, keys, places)
        is_first = (earliest := earliest[keys]) == places
        if is_first.all():
            return (everything := np.arange(len(keys))), everything
        return (np.cumsum(is_first) - 1)[earliest], np.flatnonzero(is_first)
    _, first, numbers = np.unique(keys, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return inverse(order)[numbers], first[order]


def inverse(order: Array, size: int | None = None) -> Array:
    """Where each of `size` items stands in `order`, or -1."""
    places = np.full(len(order) if size is None else size, -1, np.int64)
    places[order] = np.arange(len(order))
    return places


def matches(keys: Iterable[Hashable], earlier: Iterable[Hashable]) -> Array:
    """The place of each key among the earlier ones, or -1. Repeated keys match in order."""

    def numbered(items: Iterable[Hashable]) -> Iterable[tuple[Hashable, int]]:
        seen: Counter[Hashable] = Counter()
        for item in items:
            seen[item] += 1
            yield item, seen[item]

    places = {key: place for place, key in enumerate(numbered(earlier))}
    return np.array([places.get(key, -1) for key in numbered(keys)], np.int64)


def spans(count: int, step: int) -> Iterator[tuple[int, int]]:
    for first in range(0, count, step):
        yield first, min(first + step, count)


def slab_rows(rows: int, columns: int) -> int:
    """How many rows of a large array to move at a time, so that the slabs come out even."""
    slabs = max(-(-rows * columns // SLAB_VALUES), 1)
    return max(-(-rows // slabs), 1)


def slab_spans(rows: int, columns: int) -> list[tuple[int, int]]:
    return list(spans(rows, slab_rows(rows, columns))) or [(0, 0)]


def adjacency(tails: Array, heads: Array, count: int) -> Any:
    """A graph as SciPy wants it. SciPy is imported late, because most runs never need it."""
    from scipy.sparse import csr_array

    return csr_array((np.ones(len(tails)), (np.int32(tails), np.int32(heads))), (count, count))
