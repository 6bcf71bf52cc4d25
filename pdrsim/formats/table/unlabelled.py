"""Matrices with no labels: square, stacked, or flattened to one line each."""

from collections.abc import Iterator, Sequence
from typing import Any

from pdrsim.formats.names import name_of
from pdrsim.formats.records import Known, Rows
from pdrsim.formats.source import Source
from pdrsim.formats.table.cells import Grid, Row
from pdrsim.formats.table.dense import lines_by_interval
from pdrsim.formats.table.layouts import AS_LIST, label_width, refuse_other_size, uncommented
from pdrsim.formats.table.matrix import Entries, entry_rows
from pdrsim.support.errors import counted


def _order(source: Source, count: int, known: Known) -> Sequence[str]:
    if isinstance(source.order, int):
        return [str(source.order + number) for number in range(count)]
    if source.order is None and not all(name.isdecimal() for name in known.names):
        raise source.error(
            f"each line looks like a flattened matrix of the {count} vertices, whose order it does "
            f"not give. List them with demands.order: [{', '.join(known.names[:2])}, ...]. If it "
            f"is a list, set {AS_LIST}."
        )
    if source.order is None:
        source.assume("the matrix's vertices go in the order of their numbers")
    return source.order or sorted(known.names, key=int)


def read_unlabelled(grid: Grid, role: str, known: Known) -> Rows:
    source, sample = grid.source, uncommented(grid.sample)
    width = max((row.width for row in sample), default=0)
    count = len(source.order) if isinstance(source.order, tuple) else len(known.names)
    start = label_width(sample[0].cells, count) if sample and role == "demand" else None
    side = int(source.rows == "destinations")
    if start is not None and width != count:
        return _flattened(grid, _order(source, count, known), start, side)
    names = _order(source, count := count if isinstance(source.order, tuple) else width, known)
    rows = list(_whole_rows(grid, count, count))
    if not rows or len(rows) % count:
        if role == "demand" and isinstance(source.order, int):
            refuse_other_size(source, sample, len(known.names))
        raise source.error(
            f"it has {counted(len(rows), 'row')}, which is no whole matrix of {count} vertices. "
            "Mend the file, or order:."
        )
    labels = [str(number // count + 1) for number in range(len(rows))]
    entries = Entries(
        [row.line for row in rows],
        [names[number % count] for number in range(len(rows))],
        names,
        [row.cells + [""] * (count - len(row.cells)) for row in rows],
    )
    source.note_matrix(side, is_guess=source.rows is None and role == "demand")
    found = entry_rows(grid, entries, role, side, row_times=labels)
    found.vertices = names
    return found


def _whole_rows(grid: Grid, size: int, count: int) -> Iterator[Row]:
    for row in (row for row in grid.rows() if not str(row.cells[0]).startswith("#")):
        if not len(row.cells) <= size <= row.width:
            raise grid.source.error(
                f"this row has {len(row.cells)} cells, but a matrix of {count} vertices needs "
                f"{size}. Mend the row, or order:.",
                grid.line(row.line),
            )
        yield row


def _flattened(grid: Grid, names: Sequence[str], start: int, side: int) -> Rows:
    """`start` cells of each line come before its matrix, which may lack its diagonal."""
    pairs = [(b, a) if side else (a, b) for a in names for b in names]
    if len(uncommented(grid.sample)[0].cells) - start < len(pairs):
        pairs = [(a, b) for a, b in pairs if a != b]

    def lines() -> Iterator[tuple[int, str, list[Any]]]:
        for number, row in enumerate(_whole_rows(grid, start + len(pairs), len(names)), 1):
            label = " ".join(map(name_of, row.cells[:start])) or str(number)
            yield row.line, label, row.cells[start:]

    grid.source.note_matrix(side, is_guess=grid.source.rows is None)
    cause = f"each line is a flattened matrix of {len(names)} vertices (for a list, set {AS_LIST})"
    return lines_by_interval(grid, lines, pairs, cause)
