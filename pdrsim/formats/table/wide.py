"""A series of demands with a column for each time, or for each pair of vertices."""

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any

from pdrsim.formats.names import name_of
from pdrsim.formats.records import Rows
from pdrsim.formats.table.cells import SAMPLE_ROWS, Grid, Row, cell_at
from pdrsim.formats.table.columns import Headings
from pdrsim.formats.table.dense import lines_by_interval, lines_by_pair
from pdrsim.formats.table.layouts import BETWEEN, ColumnForEachPair, ColumnForEachTime
from pdrsim.formats.table.matrix import NOTHING
from pdrsim.formats.table.skipped import is_total_word
from pdrsim.formats.times import holds_times
from pdrsim.support.errors import quote


def _body(grid: Grid, header: Row) -> Iterator[Row]:
    for row in grid.rows():
        skipped = str(row.cells[0]).startswith("# ") or is_total_word(row.cells[0])
        if row.line > header.line and row.cells != header.cells and not skipped:
            yield row


def _hold(grid: Grid, header: Row, columns: Sequence[int]) -> None:
    """An unused column with no heading, before all others, numbers the rows."""
    rows = (
        [[cell_at(row.cells, n) for n in columns] for row in _body(grid, header)] if columns else []
    )
    for place, column in enumerate(columns):
        name = name_of(header.cells[column]) or f"column {column + 1}" * bool(column)
        grid.source.hold(name, (cells[place] for cells in rows))


def read_by_time(grid: Grid, layout: ColumnForEachTime) -> Rows:
    header, ends, times = layout
    headings = Headings(grid.source, header.cells, grid.line(header.line))
    for role, column in zip(("source", "target"), ends, strict=True):
        headings.use(role, column)
    _hold(grid, header, [n for n in range(len(header.cells)) if n not in (*ends, *times)])
    labels = [name_of(header.cells[n]) for n in times]

    def lines() -> Iterator[tuple[int, tuple[str, ...], list[Any]]]:
        for line, cells, _ in _body(grid, header):
            pair = tuple(name_of(cell_at(cells, end)) for end in ends)
            yield line, pair, [cell_at(cells, n) for n in times]

    cause = f"it has a column for each time, from {quote(labels[0])}"
    return lines_by_pair(grid, lines, labels, cause)


def read_by_pair(grid: Grid, layout: ColumnForEachPair) -> Rows:
    header, pairs = layout
    headings = Headings(grid.source, header.cells, grid.line(header.line))
    body = list(itertools.islice(_body(grid, header), SAMPLE_ROWS))
    others = [n for n in range(len(header.cells)) if n not in pairs]
    timed = headings.matching("time") or [
        n for n in others if holds_times(header.cells[n], [cell_at(r.cells, n) for r in body])
    ]
    for column in (n for n in others if n not in timed):
        name = name_of(header.cells[column])
        if min(pairs) < column and BETWEEN.search(name) and not is_total_word(name):
            raise headings.error(
                f"{quote(name)} names no pair of vertices, as the other headings do. Correct it."
            )
    _hold(grid, header, [n for n in others if n not in timed])
    for role, column in zip(("time", "time too"), timed, strict=False):
        headings.use(role, column)

    def lines() -> Iterator[tuple[int, str, list[Any]]]:
        for number, (line, cells, _) in enumerate(_body(grid, header), 1):
            cells = cells + [""] * (len(header.cells) - len(cells))
            label = " ".join(name_of(cells[n]) for n in timed)
            amounts, timeless = [cells[n] for n in pairs], timed and not re.search(r"\w", label)
            if not (timeless and all(cell in NOTHING for cell in amounts)):
                yield line, label or str(number), amounts

    cause = "it has a column for each pair, and a row for each time"
    return lines_by_interval(grid, lines, list(pairs.values()), cause)
