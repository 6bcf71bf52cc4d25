"""Tables whose amounts fill a block: a column for each time or pair, or matrices with no labels."""

import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pdrsim.inputs.formats.chronology import holds_times, is_interval, is_moment
from pdrsim.inputs.formats.coded import Coded, coded
from pdrsim.inputs.formats.names import name_of
from pdrsim.inputs.formats.numbers import any_number, is_number
from pdrsim.inputs.formats.records import Known, Rows
from pdrsim.inputs.formats.source import Source
from pdrsim.inputs.formats.table.cells import SAMPLE_ROWS, Grid, Row, cell_at, uncommented
from pdrsim.inputs.formats.table.columns import Columns, Headings
from pdrsim.inputs.formats.table.headings import ENDS, end_pairs
from pdrsim.inputs.formats.table.skipped import is_total_word
from pdrsim.inputs.formats.units import is_quantity
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError, counted, quote

NOTHING = ("", "-", "–", "—", "0", 0)
Pair: TypeAlias = tuple[str, str]
Lines: TypeAlias = Callable[[], Iterator[tuple[int, Any, Sequence[Any]]]]  # Number, key and cells.
AS_LIST = "columns: {source: column 1, target: column 2}"
BETWEEN = re.compile(r"\s*(?:-+>|=>|→|[ _-]to[ _-]|__|[-–_:>|,/. ])\s*")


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

    column = Columns(grid.source, [title], cells=lambda _: Coded(cells), place=place)
    column.decimal_clues = grid.decimal_clues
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


def read_wide(grid: Grid, known: Known) -> Rows | None:
    """None unless the table has a column for each time, or for each pair."""
    for header in grid.sample[:5]:
        headings = Headings(grid.source, header.cells, grid.line(header.line))
        ends, sureness = end_pairs(header.cells)
        if ends and sureness:
            times = [n for n, name in enumerate(header.cells) if is_interval(name)]
            times = [n for n in times if n not in ends[0]]
            if len(times) < 2 or headings.amounts("demand") or len(ends) > 1:
                return None
            return _by_time(grid, header, ends[0], times)
        pairs = {n: pair for n, name in enumerate(header.cells) if (pair := _pair(name, known))}
        if len(pairs) > 1 and 2 * len(pairs) > len(header.cells):
            return _by_pair(grid, header, pairs)
    return None


def _by_time(grid: Grid, header: Row, ends: tuple[int, int], times: list[int]) -> Rows:
    names = list(map(name_of, header.cells))
    grid.source.used |= {role: names[n] for role, n in zip(ENDS, ends, strict=True)}
    _hold(grid, header, [n for n in range(len(names)) if n not in (*ends, *times)])

    def lines() -> Iterator[tuple[int, tuple[str, ...], list[Any]]]:
        for line, cells, _ in _below(grid, header):
            pair = tuple(name_of(cell_at(cells, end)) for end in ends)
            yield line, pair, [cell_at(cells, n) for n in times]

    cause = f"it has a column for each time, from {quote(names[times[0]])}"
    return _series(grid, lines, [names[n] for n in times], cause)


def _by_pair(grid: Grid, header: Row, pairs: dict[int, Pair]) -> Rows:
    headings = Headings(grid.source, header.cells, grid.line(header.line))
    body = list(itertools.islice(_below(grid, header), SAMPLE_ROWS))
    others = [n for n in range(len(header.cells)) if n not in pairs]
    timed = headings.matching("time") or [
        n for n in others if holds_times(header.cells[n], [cell_at(r.cells, n) for r in body])
    ]
    others = [n for n in others if n not in timed]
    for name in (name_of(header.cells[n]) for n in others if n > min(pairs)):
        if BETWEEN.search(name) and not is_total_word(name):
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
            f"is a list, set {AS_LIST}."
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
    """Squares of numbers, or one flattened to each line."""
    source, sample = grid.source, uncommented(grid.sample)
    width = max((row.width for row in sample), default=0)
    count = len(source.order) if isinstance(source.order, tuple) else len(known.names)
    start = _label_width(sample[0].cells, count) if sample and role == "demand" else None
    side = source.matrix_side(is_guess=role == "demand")
    if start is not None and width != count:
        return _flattened(grid, _order(grid, count, known), start, side)
    names = _order(grid, count := count if isinstance(source.order, tuple) else width, known)

    def lines() -> Iterator[tuple[int, str, list[Any]]]:
        rows = zip(_whole_rows(grid, count, count), itertools.cycle(names))
        return ((row.line, name, row.cells) for row, name in rows)

    block = read_block(grid, lines, lambda name, column: (name, names[column]), role)
    if not block.keys or len(block.keys) % count:
        others = f", and the network has {len(known.names)} vertices" if known.names else ""
        raise source.error(
            f"it has {counted(len(block.keys), 'row')} of {count} numbers, which is no whole "
            f"matrix{others}. Mend the file, or list its vertices with order: [a, b, ...]."
        )
    times = [str(n // count + 1) for n in range(len(block.keys))]
    return replace(matrix_rows(grid, block, names, side, times), vertices=names)


def _flattened(grid: Grid, names: Sequence[str], start: int, side: int) -> Rows:
    """`start` cells of each line come before its matrix."""
    pairs = [(b, a) if side else (a, b) for a in names for b in names]

    def lines() -> Iterator[tuple[int, str, list[Any]]]:
        for number, row in enumerate(_whole_rows(grid, start + len(pairs), len(names)), 1):
            label = " ".join(map(name_of, row.cells[:start])) or str(number)
            yield row.line, label, row.cells[start:]

    cause = f"each line is a flattened matrix of {len(names)} vertices (for a list, set {AS_LIST})"
    return _series(grid, lines, pairs, cause)


def refuse_square(source: Source, sample: Sequence[Row], role: str) -> None:
    """A square of numbers could be a list too."""
    sample = uncommented(sample)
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
    width = len(cells) - count * count
    return width if width == 1 or (width >= 0 and all(map(is_moment, cells[:width]))) else None


def is_flattened(sample: Sequence[Row], known: Known) -> bool:
    """A list of as many columns is taken for a list, unless it has a matrix's empty diagonal."""
    rows, count = [row.cells for row in uncommented(sample)], len(known.names)
    if count < 3 or not rows or (start := _label_width(rows[0], count)) is None:
        return False
    if not all(len(row) == len(rows[0]) and all(map(is_number, row[start:])) for row in rows):
        return False
    listlike = all(known(name_of(cell)) for row in rows for cell in row[:2])
    hollow = not any(any_number(cell) for row in rows for cell in row[start :: count + 1])
    return hollow or not listlike


def _pair(heading: object, known: Known) -> tuple[str, str] | None:
    text = name_of(heading).strip("()[]")
    halves = ((text[: gap.start()], text[gap.end() :]) for gap in BETWEEN.finditer(text[:200]))
    found = [pair for pair in halves if all(map(known, pair))]
    return found[0] if len(found) == 1 and not known(text) and not is_quantity(text) else None
