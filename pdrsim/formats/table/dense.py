"""A series with a cell for each interval and pair. It can be long, so it is read line by line."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from pdrsim.formats.records import Rows
from pdrsim.formats.table.cells import Grid
from pdrsim.formats.table.columns import Columns, Headings
from pdrsim.formats.table.matrix import NOTHING
from pdrsim.support.arrays import Array

Pair = tuple[str, str]
Lines = Callable[[], Iterator[tuple[int, Any, Sequence[Any]]]]  # A number, a label or pair, cells.


def lines_by_interval(grid: Grid, lines: Lines, pairs: Sequence[Pair], cause: str) -> Rows:
    numbers, labels, table = _read(grid, lines, len(pairs), lambda _, n: len(set(pairs[n])) == 1)
    return _rows(grid, pairs, numbers[:1] * len(pairs), labels, table, cause)


def lines_by_pair(grid: Grid, lines: Lines, labels: Sequence[str], cause: str) -> Rows:
    numbers, pairs, table = _read(grid, lines, len(labels), lambda pair, _: len(set(pair)) == 1)
    return _rows(grid, pairs, numbers, labels, table.T.tocsr(), cause)


def _rows(
    grid: Grid,
    pairs: Sequence[Pair],
    lines: list[int],
    labels: Sequence[str],
    table: Any,
    cause: str,
) -> Rows:
    totals = np.ones(len(labels)) @ table
    if len(used := np.flatnonzero(totals)) < len(pairs):
        table = table[:, used]
    sources, targets = ([pairs[n][side] for n in used.tolist()] for side in (0, 1))
    rows = Rows(
        sources, targets, totals[used], lambda n: grid.source.place(grid.line(lines[used[n]]))
    )
    rows.intervals, rows.table, rows.series = labels, table, cause
    return rows


def _plain(cells: Sequence[Any]) -> Array | None:
    """The amounts, if every cell is blank or a number that needs no closer look."""
    for blanks in (False, True):
        try:
            values = np.array([0 if c in NOTHING else c for c in cells] if blanks else cells, float)
        except (ValueError, TypeError, OverflowError):
            continue
        return values if ((values >= 0) & (values <= 1e300)).all() else None
    return None


def _read(
    grid: Grid, lines: Lines, width: int, staying: Callable[[Any, int], bool]
) -> tuple[list[int], list[Any], Any]:
    """Each line's number and key, and the sparse table of their cells."""
    from scipy.sparse import csr_array

    numbers, keys = list[int](), list[Any]()
    columns, amounts = [np.empty(0, np.int32)], [np.empty(0)]
    odd: list[tuple[int, int, Any]] = []  # Line, column and cell, for the reader of any number.
    points = grid.separator != ";" and grid.source.decimal != ","
    for number, key, cells in lines():
        if (values := _plain(cells) if points else None) is None:
            odd += [(len(keys), n, cell) for n, cell in enumerate(cells) if cell not in NOTHING]
            values = np.empty(0)
        columns.append(np.flatnonzero(values).astype(np.int32))
        amounts.append(values[columns[-1]])
        numbers.append(number)
        keys.append(key)
    starts, shape = np.cumsum(list(map(len, columns))), (len(keys), width)
    starts = starts.astype(np.int32 if starts[-1] < 2**31 else np.int64)
    table = csr_array((np.concatenate(amounts), np.concatenate(columns), starts), shape)
    if not odd:
        return numbers, keys, table
    if table.nnz:  # A decimal mark or a unit must be judged by all cells together.
        odd = [
            (line, n, cell)
            for line, (*_, cells) in enumerate(lines())
            for n, cell in enumerate(cells)
            if cell not in NOTHING
        ]
    rows, places, cells = zip(*odd, strict=True)

    def place(index: int) -> str:
        return grid.source.place(grid.line(numbers[rows[index]]))

    column = Columns(Headings(grid.source, [""]), lambda _: cells, place, grid.decimal_clues)
    found = column.quantities(0, "demand", lambda n: staying(keys[rows[n]], places[n]))
    return numbers, keys, csr_array((found, (rows, places)), shape)
