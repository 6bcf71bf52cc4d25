"""The graph cut into rows of equal width, so that a sweep over it has no branch to mispredict."""

from typing import NamedTuple

import numpy as np

from pdrsim.support.arrays import Array

WIDTH = 4  # Arcs in a row. A vertex has as many rows as its in-arcs need; short ones repeat an arc.
STRETCH = 8  # Rows that are visited together.


class ArcRows(NamedTuple):
    head: Array
    tail: Array
    arc: Array
    follower_start: Array
    follower: Array  # The stretches that read what a stretch writes.


def arc_rows(in_start: Array, tails: Array) -> ArcRows:
    row_counts = -(-np.diff(in_start) // WIDTH)
    row_start = np.cumsum(row_counts) - row_counts
    total = int(row_counts.sum())
    stretches = -(-total // STRETCH)
    rows = np.minimum(np.arange(stretches * STRETCH), total - 1)
    heads = np.repeat(np.arange(len(row_counts)), row_counts)[rows]
    first = in_start[heads] + WIDTH * (rows - row_start[heads])
    arcs = np.minimum(first[:, np.newaxis] + np.arange(WIDTH), in_start[heads + 1, np.newaxis] - 1)

    # Each pair of a stretch that writes a vertex and one that reads it, as a single number.
    read, readers = tails[arcs].ravel(), np.arange(arcs.size) // (WIDTH * STRETCH)
    earliest = row_start[read] // STRETCH
    writers = np.where(row_counts > 0, (row_start + row_counts - 1) // STRETCH, -1)[read]
    pairs = []
    while (more := writers >= earliest).any():
        writers, readers, earliest = writers[more], readers[more], earliest[more]
        pairs.append(writers * stretches + readers)
        writers = writers - 1
    keys = np.sort(np.concatenate([*pairs, np.empty(0, np.int64)]))
    keys = keys[np.diff(keys, prepend=-1) > 0]
    follower_start = np.searchsorted(keys, stretches * np.arange(stretches + 1))
    parts = heads, tails[arcs], arcs, follower_start, keys % max(stretches, 1)
    return ArcRows(*(part.astype(np.uint32) for part in parts))
