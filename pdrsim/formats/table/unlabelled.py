"""Matrices with no labels: square, stacked, or flattened to one line each."""

import itertools
from collections.abc import Sequence

from pdrsim.formats.names import name_of
from pdrsim.formats.numbers import any_number, is_number
from pdrsim.formats.records import Known, Rows
from pdrsim.formats.source import Source
from pdrsim.formats.table.cells import Grid, Row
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
    source, rows = grid.source, _numeric(list(grid.rows()))
    width = max((row.width for row in rows), default=0)
    count = len(source.order) if isinstance(source.order, tuple) else len(known.names)
    start = _label_width(rows[0].cells, count) if rows and role == "demand" else None
    if start is None or (width == count and len(rows) % count == 0):
        start, count = None, count if isinstance(source.order, tuple) else width
    names = _order(source, count, known)
    pairs = [(a, b) for a in names for b in names]
    if start is not None and len(rows[0].cells) - start < len(pairs):
        pairs = [(a, b) for a, b in pairs if a != b]
    lines_each, size = (count, count) if start is None else (1, start + len(pairs))
    if odd := [row for row in rows if not len(row.cells) <= size <= row.width]:
        raise source.error(
            f"this row has {len(odd[0].cells)} cells, but a matrix of {count} vertices needs "
            f"{size}. Mend the row, or order:.",
            grid.line(odd[0].line),
        )
    if not rows or len(rows) % lines_each:
        raise source.error(
            f"it has {counted(len(rows), 'row')}, which is no whole matrix of {count} vertices. "
            "Mend the file, or order:."
        )
    labels, entries = [], []
    for number, row in enumerate(rows):
        label = " ".join(map(name_of, row.cells[: start or 0])) or str(number // lines_each + 1)
        labels.append(label)
        own = pairs[number % lines_each * count :]
        cells = zip(own, row.cells[start or 0 :], strict=False)
        entries += [(row.line, *pair, cell, label) for pair, cell in cells if cell not in NOTHING]
    cause = (
        "it has several matrices, one below the other"
        if start is None
        else f"each line is a flattened matrix of {count} vertices (for a list, set {AS_LIST})"
    )
    found = entry_rows(grid, entries, role, int(source.rows == "destinations"), labels, cause)
    found.vertices = names
    return found
