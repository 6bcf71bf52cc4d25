"""A matrix from Python, dense or sparse, with no labels. With three axes it is a series."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pdrsim.inputs.formats.coded import Coded
from pdrsim.inputs.formats.demands import DemandRows, matrix_side
from pdrsim.inputs.formats.links import Links
from pdrsim.inputs.formats.names import Known
from pdrsim.inputs.formats.source import Source
from pdrsim.inputs.formats.table.columns import quantities_of
from pdrsim.inputs.formats.table.matrix import matrix_links
from pdrsim.support.arrays import Array
from pdrsim.support.wording import listed

WANTED = "Give a square array with a row and a column for each vertex"


def read_links(source: Source) -> Links:
    return matrix_links(source, _read(source, "capacity", ()))


def read_demands(source: Source, known: Known) -> DemandRows:
    return _read(source, "demand", known.names)


def _read(source: Source, role: str, usual: Sequence[str]) -> DemandRows:
    shape, places, cells = _entries(source, source.table)
    if len(shape) not in (2, 3) or shape[-1] != shape[-2] or not all(shape):
        series = ", or a stack of those, with time as the first axis" if role == "demand" else ""
        raise source.error(f"it has the shape {shape}. {WANTED}{series}.")
    names, side = _order(source, shape[-1], usual), matrix_side(source)
    # Traffic within a vertex, like a link that is absent, is often left as NaN.
    if cells.dtype.kind == "f":
        kept = ~(np.isnan(cells) & ((places[-1] == places[-2]) | (role == "capacity")))
        places, cells = [axis[kept] for axis in places], cells[kept]
    ends = [Coded(names).take(axis) for axis in places[-2:]]

    def place(index: int) -> str:
        axes = zip(("matrix", "row", "column")[-len(shape) :], places, strict=True)
        cell = ", ".join(f"{axis} {numbers[index]}" for axis, numbers in axes)
        return source.place(f"{cell} ({ends[side][index]} → {ends[1 - side][index]})")

    values = quantities_of(source, Coded(cells), role, place)
    rows = DemandRows((ends[side], ends[1 - side]), values, place, vertices=names)
    rows.names = "vertices" if source.keys.order is None else None
    if len(shape) == 3:
        rows.intervals = [str(number + 1) for number in range(shape[0])]
        rows.times, rows.series = Coded(rows.intervals).take(places[0]), "it has three axes"
    return rows


def _entries(source: Source, given: Any) -> tuple[tuple[int, ...], list[Array], Array]:
    """The shape, and the place on each axis and the value of every cell that is not 0."""
    parts = given if isinstance(given, list | tuple) else [given]
    if any(hasattr(part, "columns") or hasattr(part, "reindex") for part in parts):
        raise source.error(
            "this has labels, which an array would lose. Give it as a table, or else give its "
            ".to_numpy(), with order: [...]."
        )
    if isinstance(given, list | tuple) and any(hasattr(part, "tocoo") for part in given):
        shapes, places, cells = zip(*(_entries(source, part) for part in given), strict=True)
        if len(set(shapes)) > 1:
            raise source.error("its matrices differ in shape. Give them all the same vertices.")
        times = np.repeat(np.arange(len(given)), list(map(len, cells)))
        return (len(given), *shapes[0]), [times, *np.hstack(places)], np.concatenate(cells)
    if hasattr(given, "tocoo"):
        sparse = given.tocoo(copy=True)
        sparse.sum_duplicates()
        sparse.eliminate_zeros()
        return sparse.shape, list(sparse.coords), sparse.data
    try:
        dense = np.asarray(np.ma.filled(given, 0) if np.ma.isMaskedArray(given) else given)
    except ValueError:
        raise source.error(f"its rows differ in length. {WANTED}.") from None
    dense = np.atleast_1d(dense if dense.dtype.kind in "iuf" else dense.astype(object))
    filled = np.nonzero(dense != 0)
    return dense.shape, list(filled), dense[filled]


def _order(source: Source, size: int, usual: Sequence[str]) -> list[str]:
    if isinstance(source.keys.order, int) or (source.keys.order is None and not usual):
        return [str((source.keys.order or 0) + number) for number in range(size)]
    if len(names := list(source.keys.order or usual)) != size:
        whose = "order lists" if source.keys.order else "the network has"
        raise source.error(
            f"it has {size:,} rows, but {whose} {len(names):,} vertices. Name the vertex of each "
            "row with order: [...]."
        )
    if source.keys.order is None:
        first = listed(names, 3)
        source.log.assume(f"its rows and columns go in the network's order of vertices: {first}")
    return names
