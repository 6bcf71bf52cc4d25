"""A network as a matrix of capacities, in which 0 or a blank is no link."""

from dataclasses import replace

import numpy as np

from pdrsim.formats.names import Directory
from pdrsim.formats.records import Rows
from pdrsim.formats.source import Source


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
        source.doubt(
            "only half of the matrix is filled in.",
            {
                "If its links are one-way": {"links": "directed"},
                "If they are two-way": {"links": "duplex"},
            },
        )
    if set(capacity.values()) == {1}:
        source.assume("every capacity is 1, so the matrix may only say which vertices are joined")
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
