"""Matrices with no labels: square, stacked, or flattened to one line each."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

from pdrsim.formats.names import name_of
from pdrsim.formats.numbers import any_number, is_number
from pdrsim.formats.records import Known, Rows
from pdrsim.formats.source import Source
from pdrsim.formats.table.cells import Grid, Row
from pdrsim.formats.table.dense import lines_by_interval
from pdrsim.formats.table.matrix import NOTHING, entry_rows
from pdrsim.formats.times import is_moment
from pdrsim.support.errors import counted

AS_LIST = "columns: {source: column 1, target: column 2}"


def _numeric(rows: Sequence[Row]) -> list[Row]:
    return [row for row in rows if not str(row.cells[0]).startswith("#")]


def refuse_square(source: Source, sample: Sequence[Row], role: str) -> None:
    """A square of numbers could be a list too."""
    sample = _numeric(sample)
    size = len(sample[0].cells) if sample else 0
    square = size > 2 and all(len(row.cells) == size for row in sample)
    if not square or len(sample) != min(size, 60) or not all(map(is_number, sample[0].cells)):
        return
    hollow = all(any_number(row.cells[n]) == 0 for n, row in enumerate(sample))
    if hollow or (size > 4 and role == "demand"):
        raise source.error(
            f"this could be a list of source, target and {role}, or a matrix. For a list, give it "
            f"a header, or set {AS_LIST}. For a matrix, label its rows and columns, or name its "
            "vertices with order: [a, b, ...], or with order: 0 if they count from 0."
        )


def _label_width(cells: Sequence[object], count: int) -> int | None:
    """How many cells of a line come before a flattened matrix of `count` vertices."""
    dated = len(list(itertools.takewhile(is_moment, cells)))
    numbers = len(cells) - dated
    if numbers in (count * count, count * (count - 1)):
        return dated
    return 1 if not dated and numbers == count * count + 1 else None


def is_flattened(source: Source, sample: Sequence[Row], known: Known) -> bool:
    """A list of as many columns is taken for a list, unless it has a matrix's empty diagonal."""
    rows, count = [row.cells for row in _numeric(sample)], len(known.names)
    if count < 3 or not rows or (start := _label_width(rows[0], count)) is None:
        return False
    if not all(len(row) == len(rows[0]) and all(map(is_number, row[start:])) for row in rows):
        return False
    listlike = all(known(name_of(cell)) for row in rows for cell in row[:2])
    whole = len(rows[0]) - start == count * count
    hollow = not any(any_number(cell) for row in rows for cell in row[start :: count + 1])
    return (whole and hollow) or (not listlike and len(rows[0]) > 6)


def _order(source: Source, count: int, known: Known) -> Sequence[str]:
    if isinstance(source.order, int):
        return [str(source.order + number) for number in range(count)]
    if source.order is None and not all(name.isdecimal() for name in known.names):
        raise source.error(
            f"each line looks like a flattened matrix of the {count} vertices, whose order it does "
            f"not give. List them with demands.order: [{', '.join(known.names[:2])}, ...]. If it "
            f"is a list, set {AS_LIST}."
        )
    return source.order or sorted(known.names, key=int)


def read_unlabelled(grid: Grid, role: str, known: Known) -> Rows:
    source, sample = grid.source, _numeric(grid.sample)
    width = max((row.width for row in sample), default=0)
    count = len(source.order) if isinstance(source.order, tuple) else len(known.names)
    start = _label_width(sample[0].cells, count) if sample and role == "demand" else None
    side = int(source.rows == "destinations")
    if start is not None and width != count:
        return _flattened(grid, _order(source, count, known), start, side)
    names = _order(source, count := count if isinstance(source.order, tuple) else width, known)
    rows = list(_whole_rows(grid, count, count))
    if not rows or len(rows) % count:
        raise source.error(
            f"it has {counted(len(rows), 'row')}, which is no whole matrix of {count} vertices. "
            "Mend the file, or order:."
        )
    labels = [str(number // count + 1) for number in range(len(rows))]
    entries = [
        (row.line, names[number % count], name, cell, labels[number])
        for number, row in enumerate(rows)
        for name, cell in zip(names, row.cells, strict=False)
        if cell not in NOTHING
    ]
    cause = "it has several matrices, one below the other"
    found = entry_rows(grid, entries, role, side, labels, cause)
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
    if len(_numeric(grid.sample)[0].cells) - start < len(pairs):
        pairs = [(a, b) for a, b in pairs if a != b]

    def lines() -> Iterator[tuple[int, str, list[Any]]]:
        for number, row in enumerate(_whole_rows(grid, start + len(pairs), len(names)), 1):
            label = " ".join(map(name_of, row.cells[:start])) or str(number)
            yield row.line, label, row.cells[start:]

    grid.source.notes.insert(0, f"a matrix, with {('origins', 'destinations')[side]} as rows")
    cause = f"each line is a flattened matrix of {len(names)} vertices (for a list, set {AS_LIST})"
    return lines_by_interval(grid, lines, pairs, cause)
