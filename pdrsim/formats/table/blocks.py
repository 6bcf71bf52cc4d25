"""Tables whose amounts fill a block: a column for each time or pair, or matrices with no labels."""

import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pdrsim.formats.chronology import holds_times
from pdrsim.formats.coded import Coded, coded
from pdrsim.formats.names import name_of
from pdrsim.formats.records import Known, Rows
from pdrsim.formats.table import layouts
from pdrsim.formats.table.cells import SAMPLE_ROWS, Grid, Row, cell_at
from pdrsim.formats.table.columns import Columns, Headings
from pdrsim.formats.table.skipped import is_total_word
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError, counted, quote

NOTHING = ("", "-", "–", "—", "0", 0)
Pair: TypeAlias = tuple[str, str]
Lines: TypeAlias = Callable[[], Iterator[tuple[int, Any, Sequence[Any]]]]  # Number, key and cells.


class Block(NamedTuple):
    """Each line's number and key, and the row, column and amount of each cell that is filled."""

    lines: Sequence[int]
    keys: Sequence[Any]
    rows: Array
    columns: Array
    amounts: Array


def read_block(
    grid: Grid,
    lines: Lines,
    pair_at: Callable[[Any, int], Pair],
    role: str = "demand",
    title: str = "",
) -> Block:
    """`pair_at` gives the vertices for a line's key and a column. `title` may state a unit."""
    # A block can be long, so plain numbers are kept as numbers. Any other cell makes it text,
    # because a decimal mark or a unit must be judged by all cells together.
    is_plain = grid.separator != ";" and grid.source.decimal != ","
    try:
        found = [(n, key, *(_numbers if is_plain else _texts)(own)) for n, key, own in lines()]
    except (ValueError, TypeError, OverflowError) as error:
        if isinstance(error, InputError):
            raise
        is_plain, found = False, [(n, key, *_texts(own)) for n, key, own in lines()]
    numbers, keys, filled, parts = zip(*found, strict=True) if found else ((), (), (), ())
    rows = np.repeat(np.arange(len(filled), dtype=np.int32), list(map(len, filled)))
    columns = np.concatenate([np.zeros(0, np.int32), *filled])
    cells = np.concatenate([[], *parts]) if is_plain else list(itertools.chain(*parts))

    def place(index: int) -> str:
        column = pair_at(keys[rows[index]], columns[index])[1]
        return grid.place(numbers[rows[index]]) + f", column {quote(column)}" * grid.names_columns

    def is_optional(index: int) -> bool:
        return role == "capacity" or len(set(pair_at(keys[rows[index]], columns[index]))) == 1

    column = Columns(
        Headings(grid.source, [title]), lambda _: Coded(cells), place, grid.decimal_clues
    )
    return Block(numbers, keys, rows, columns, column.quantities(0, role, is_optional))


def _numbers(cells: Sequence[Any]) -> tuple[Array, Array]:
    try:
        values = np.array(cells, float)
    except ValueError:
        values = np.array([0 if cell in NOTHING else cell for cell in cells], float)
    return (filled := np.flatnonzero(values).astype(np.int32)), values[filled]


def _texts(cells: Sequence[Any]) -> tuple[Array, list[Any]]:
    filled = np.flatnonzero([cell not in NOTHING for cell in cells]).astype(np.int32)
    return filled, [cells[column] for column in filled.tolist()]


def matrix_rows(
    grid: Grid, block: Block, top: Sequence[str], side: int, times: Sequence[str]
) -> Rows:
    """The block's keys are vertices. `side` is 1 if they are the destinations."""
    ends = coded(block.keys).take(block.rows), coded(top).take(block.columns)
    rows = Rows(
        ends[side], ends[1 - side], block.amounts, lambda n: grid.place(block.lines[block.rows[n]])
    )
    if len(set(times)) > 1:
        rows.times, rows.intervals = coded(times).take(block.rows), list(dict.fromkeys(times))
        rows.series = "it has several matrices, one below the other"
    return rows


def _series(grid: Grid, lines: Lines, top: Sequence[Any], cause: str) -> Rows:
    """Either the columns are pairs and the lines intervals, or the other way round."""
    from scipy.sparse import csr_array

    by_pair = isinstance(top[0], tuple)
    block = read_block(grid, lines, lambda key, column: top[column] if by_pair else key)
    pairs, labels = (top, block.keys) if by_pair else (block.keys, top)
    places = (block.rows, block.columns) if by_pair else (block.columns, block.rows)
    table = csr_array((block.amounts, places), (len(labels), len(pairs)))
    if len(used := np.flatnonzero(totals := np.ones(len(labels)) @ table)) < len(pairs):
        table = table[:, used]
    sources, targets = ([pairs[n][side] for n in used.tolist()] for side in (0, 1))
    rows = Rows(
        sources, targets, totals[used], lambda n: grid.place(block.lines[0 if by_pair else used[n]])
    )
    rows.intervals, rows.table, rows.series = labels, table, cause
    return rows


def _below(grid: Grid, header: Row) -> Iterator[Row]:
    for row in grid.rows():
        skipped = str(row.cells[0]).startswith("# ") or is_total_word(row.cells[0])
        if row.line > header.line and row.cells != header.cells and not skipped:
            yield row


def _hold(grid: Grid, header: Row, columns: Sequence[int]) -> None:
    """An unused column with no heading, before all others, numbers the rows."""
    for column in columns:
        name = name_of(header.cells[column]) or f"column {column + 1}" * bool(column)
        grid.source.hold(name, (cell_at(row.cells, column) for row in _below(grid, header)))


def read_by_time(grid: Grid, layout: layouts.ColumnForEachTime) -> Rows:
    header, ends, times = layout
    grid.source.used |= {
        role: name_of(header.cells[n]) for role, n in zip(layouts.ENDS, ends, strict=True)
    }
    _hold(grid, header, [n for n in range(len(header.cells)) if n not in (*ends, *times)])
    labels = [name_of(header.cells[n]) for n in times]

    def lines() -> Iterator[tuple[int, tuple[str, ...], list[Any]]]:
        for line, cells, _ in _below(grid, header):
            pair = tuple(name_of(cell_at(cells, end)) for end in ends)
            yield line, pair, [cell_at(cells, n) for n in times]

    return _series(grid, lines, labels, f"it has a column for each time, from {quote(labels[0])}")


def read_by_pair(grid: Grid, layout: layouts.ColumnForEachPair) -> Rows:
    header, pairs = layout
    headings = Headings(grid.source, header.cells, grid.line(header.line))
    body = list(itertools.islice(_below(grid, header), SAMPLE_ROWS))
    others = [n for n in range(len(header.cells)) if n not in pairs]
    timed = headings.matching("time") or [
        n for n in others if holds_times(header.cells[n], [cell_at(r.cells, n) for r in body])
    ]
    others = [n for n in others if n not in timed]
    for name in (name_of(header.cells[n]) for n in others if n > min(pairs)):
        if layouts.BETWEEN.search(name) and not is_total_word(name):
            cause = f"{quote(name)} names no pair of vertices, and would be left out. Correct it."
            grid.source.doubt(cause, names=[name], line=headings.line)
    _hold(grid, header, others)
    for role, column in zip(("time", "time too"), timed, strict=False):
        headings.use(role, column)

    def lines() -> Iterator[tuple[int, str, list[Any]]]:
        for number, (line, cells, _) in enumerate(_below(grid, header), 1):
            cells = cells + [""] * (len(header.cells) - len(cells))
            label = " ".join(name_of(cells[n]) for n in timed)
            amounts, timeless = [cells[n] for n in pairs], timed and not re.search(r"\w", label)
            if not (timeless and all(cell in NOTHING for cell in amounts)):
                yield line, label or str(number), amounts

    cause = "it has a column for each pair, and a row for each time"
    return _series(grid, lines, list(pairs.values()), cause)


def _order(grid: Grid, count: int, known: Known) -> Sequence[str]:
    source = grid.source
    if isinstance(source.order, int):
        return [str(source.order + number) for number in range(count)]
    if source.order is None and not all(name.isdecimal() for name in known.names):
        raise source.error(
            f"each line looks like a flattened matrix of the {count} vertices, whose order it does "
            f"not give. List them with demands.order: [{', '.join(known.names[:2])}, ...]. If it "
            f"is a list, set {layouts.AS_LIST}."
        )
    if source.order is None:
        source.assume("the matrix's vertices go in the order of their numbers")
    return source.order or sorted(known.names, key=int)


def _whole_rows(grid: Grid, size: int, count: int) -> Iterator[Row]:
    for row in (row for row in grid.rows() if not str(row.cells[0]).startswith("#")):
        if not len(row.cells) <= size <= row.width:
            raise grid.source.error(
                f"this row has {len(row.cells)} cells, but a matrix of {count} vertices needs "
                f"{size}. Mend the row, or order:.",
                grid.line(row.line),
            )
        yield row


def read_unlabelled(grid: Grid, role: str, known: Known) -> Rows:
    source, sample = grid.source, layouts.uncommented(grid.sample)
    width, is_listed = (
        max((row.width for row in sample), default=0),
        isinstance(source.order, tuple),
    )
    count = len(source.order) if isinstance(source.order, tuple) else len(known.names)
    start = layouts.label_width(sample[0].cells, count) if sample and role == "demand" else None
    side = int(source.rows == "destinations")
    source.note_matrix(side, is_guess=source.rows is None and role == "demand")
    if start is not None and width != count:
        return _flattened(grid, _order(grid, count, known), start, side)
    names = _order(grid, count := count if is_listed else width, known)

    def lines() -> Iterator[tuple[int, str, list[Any]]]:
        rows = zip(_whole_rows(grid, count, count), itertools.cycle(names))
        return ((row.line, name, row.cells) for row, name in rows)

    block = read_block(grid, lines, lambda name, column: (name, names[column]), role)
    if not block.keys or len(block.keys) % count:
        if role == "demand" and isinstance(source.order, int):
            layouts.refuse_other_size(source, sample, len(known.names))
        raise source.error(
            f"it has {counted(len(block.keys), 'row')}, which is no whole matrix of {count} "
            "vertices. Mend the file, or order:."
        )
    found = matrix_rows(
        grid, block, names, side, [str(n // count + 1) for n in range(len(block.keys))]
    )
    found.vertices = names
    return found


def _flattened(grid: Grid, names: Sequence[str], start: int, side: int) -> Rows:
    """`start` cells of each line come before its matrix, which may lack its diagonal."""
    pairs = [(b, a) if side else (a, b) for a in names for b in names]
    if len(layouts.uncommented(grid.sample)[0].cells) - start < len(pairs):
        pairs = [(a, b) for a, b in pairs if a != b]

    def lines() -> Iterator[tuple[int, str, list[Any]]]:
        for number, row in enumerate(_whole_rows(grid, start + len(pairs), len(names)), 1):
            label = " ".join(map(name_of, row.cells[:start])) or str(number)
            yield row.line, label, row.cells[start:]

    as_list = f"for a list, set {layouts.AS_LIST}"
    return _series(
        grid, lines, pairs, f"each line is a flattened matrix of {len(names)} vertices ({as_list})"
    )
