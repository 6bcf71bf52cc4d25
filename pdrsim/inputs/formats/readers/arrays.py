"""A matrix from Python, dense or sparse, with no labels. With three axes it is a series."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pdrsim.inputs.formats.coded import Coded
from pdrsim.inputs.formats.records import Known, Rows, read_quantities
from pdrsim.inputs.formats.source import Source
from pdrsim.inputs.formats.table.matrix import matrix_links
from pdrsim.support.arrays import Array

WANTED = "Give a square array with a row and a column for each vertex"


def read_links(source: Source) -> Rows:
    return matrix_links(source, _read(source, "capacity", ()))


def read_demands(source: Source, known: Known) -> Rows:
    return _read(source, "demand", known.names)


def _read(source: Source, role: str, usual: Sequence[str]) -> Rows:
    shape, places, cells = _entries(source, source.table)
    if len(shape) not in (2, 3) or shape[-1] != shape[-2] or not all(shape):
        series = ", or a stack of those, with time as the first axis" * (role == "demand")
        raise source.error(f"it has the shape {shape}. {WANTED}{series}.")
    names, side = _order(source, shape[-1], usual), source.matrix_side()
    # Traffic within a vertex, like a link that is absent, is often left as NaN.
    if cells.dtype.kind == "f":
        kept = ~(np.isnan(cells) & ((places[-1] == places[-2]) | (role == "capacity")))
        places, cells = [axis[kept] for axis in places], cells[kept]
    ends = [Coded(names).take(axis) for axis in places[-2:]]

    def place(index: int) -> str:
        axes = zip(("matrix", "row", "column")[-len(shape) :], places, strict=True)
        cell = ", ".join(f"{axis} {numbers[index]}" for axis, numbers in axes)
        return source.place(f"{cell} ({ends[side][index]} → {ends[1 - side][index]})")

    values = read_quantities(source, Coded(cells), role, place)
    rows = Rows(ends[side], ends[1 - side], values, place, names)
    rows.names = "vertices" if source.order is None else None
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
    if isinstance(source.order, int) or (source.order is None and not usual):
        return [str((source.order or 0) + number) for number in range(size)]
    if len(names := list(source.order or usual)) != size:
        whose = "order lists" if source.order else "the network has"
        raise source.error(
            f"it has {size:,} rows, but {whose} {len(names):,} vertices. Name the vertex of each "
            "row with order: [...]."
        )
    if source.order is None:
        first = ", ".join(names[:3]) + ", ..." * (size > 3)
        source.assume(f"its rows and columns go in the network's order of vertices: {first}")
    return names
