"""A network as a matrix of capacities, in which 0 or a blank is no link."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pdrsim.formats.names import Directory, loosely, name_of
from pdrsim.formats.numbers import is_number
from pdrsim.formats.records import Rows
from pdrsim.formats.source import Source
from pdrsim.formats.table.cells import SAMPLE_ROWS, Row


def square_labels(sample: Sequence[Row]) -> list[str]:
    """The labels along the top, if they are those down the side."""
    for index, heading in enumerate(sample[:5]):
        corner, *top = map(name_of, heading.cells)
        side = [name_of(row.cells[0]) for row in sample[index + 1 :]]
        if len(top) and len(side) > 1 and [corner, *top][: len(side)] == side[: len(top) + 1]:
            widest = max(len(row.cells) for row in sample[index + 1 :])
            if widest == len(top) + 2:  # The heading has no corner.
                return [corner, *top]
        if len(top) < 2 or len(side) < 2 or is_number(corner) or corner in top:
            continue
        down = set(map(loosely, side))
        both = [name for name in top if loosely(name) in down]
        in_order = top[: len(side)] == side[: len(top)]
        if in_order and (not corner or not any(map(is_number, top))):
            return both if len(sample) < SAMPLE_ROWS else top
        # With a label misspelt, it is still a matrix, whose reader will name the label.
        if len(both) == len(top) == len(side) or (not corner and len(both) > max(1, len(top) / 2)):
            return both
    return []


def matrix_links(source: Source, entries: Rows, labels: Directory) -> Rows:
    """A symmetric matrix lists each two-way link twice."""
    if entries.series:
        raise source.error(f"{entries.series}. Keep one matrix of capacities.")
    vertices, find = labels.names, labels.number
    ends = ([vertices[find(n, "")] for n in side] for side in (entries.sources, entries.targets))
    pairs = list(zip(*ends, strict=True))
    index = {pair: n for n, pair in enumerate(pairs) if pair[0] != pair[1] and entries.values[n]}
    capacity = {pair: entries.values[n] for pair, n in index.items()}
    order = {name: number for number, name in enumerate(vertices)}
    triangular = len({order[a] < order[b] for a, b in index}) == 1
    symmetric = all(capacity.get(pair[::-1]) == value for pair, value in capacity.items())
    two_way = symmetric if source.links is None else source.links != "directed"
    if triangular and source.links is None:
        source.warn(
            "only half of the matrix is filled in, so its links could be one-way, as they are "
            "taken to be, or two-way. Choose with network.links: directed or duplex."
        )
    if set(capacity.values()) == {1}:
        source.warn(
            "every capacity is 1, so the matrix may only say which vertices are joined. Write "
            "capacities in it."
        )
    kept = [n for pair, n in index.items() if not two_way or index.get(pair[::-1], n) >= n]
    rows = replace(
        entries,
        sources=[pairs[n][0] for n in kept],
        targets=[pairs[n][1] for n in kept],
        values=entries.values[kept],
        place=lambda row: entries.place(kept[row]),
        vertices=vertices,
        links="duplex" if two_way else "directed",
    )
    if two_way and not triangular:
        rows.back = np.array([capacity.get(pairs[n][::-1], 0.0) for n in kept])
    return rows
