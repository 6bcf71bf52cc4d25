"""Tables whose amounts fill a block: a column for each time or pair, or matrices with no labels."""

import re
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from pdrsim.inputs.formats.chronology import holds_times, is_interval, is_moment
from pdrsim.inputs.formats.coded import Coded, coded
from pdrsim.inputs.formats.demands import DemandRows, matrix_side
from pdrsim.inputs.formats.names import Known, name_of
from pdrsim.inputs.formats.numbers import all_text, any_number, is_number, to_numbers
from pdrsim.inputs.formats.source import Source
from pdrsim.inputs.formats.table.cells import SAMPLE_ROWS, Grid, GridRow, uncommented
from pdrsim.inputs.formats.table.columns import DataTable
from pdrsim.inputs.formats.table.headings import ENDS, end_pairs, untitled
from pdrsim.inputs.formats.table.listing import is_total_word, repeats_of
from pdrsim.inputs.formats.units import is_quantity
from pdrsim.support.arrays import Array
from pdrsim.support.wording import counted, quote

NOTHING = ("", "-", "–", "—")
Pair: TypeAlias = tuple[str, str]
AS_LIST = "columns: {source: column 1, target: column 2}"
BETWEEN = re.compile(r"\s*(?:-+>|=>|→|[ _-]to[ _-]|__|[-–_:>|,/. ])\s*")


def read_block(
    table: DataTable,
    columns: Sequence[int],
    pair_at: Callable[[int, int], Pair],
    role: str = "demand",
    title: str = "",
) -> tuple[Array, Array, Array]:
    """The row, the place among `columns` and the amount of each cell that is neither blank nor 0.

    `pair_at` gives the vertices for such a row and place. `title` may state a unit.
    """
    cells = list(map(table.column, columns))
    rows, places, found = _filled_cells(cells, len(table))
    has_commas = table.keys.decimal == "," or any("," in all_text(own) for own in cells)
    if has_commas or table.separator == ";" or np.isnan(found.values).any():
        # A decimal mark or a unit must be judged by all cells together, as they were written.
        written, filled = list(map(list, cells)), zip(rows.tolist(), places.tolist(), strict=True)
        found = Coded([written[n][row] for row, n in filled])

    def place(index: int) -> str:
        column = pair_at(rows[index], places[index])[1]
        named = f", column {quote(column)}" if table.names_columns else ""
        return table.place(rows[index]) + named

    def is_optional(index: int) -> bool:
        return role == "capacity" or len(set(pair_at(rows[index], places[index]))) == 1

    melted = replace(table, names=[title], columns=[found], place=place, names_columns=False)
    return rows, places, melted.quantities(0, role, is_optional)


def _filled_cells(columns: Sequence[Coded], height: int) -> tuple[Array, Array, Coded]:
    """Row by row: the row, column and number of each filled cell. Other text has NaN."""
    numbers = np.empty((height, len(columns)))
    for n, column in enumerate(columns):
        numbers[:, n] = to_numbers(column)
        numbers[column.where_text(NOTHING.__contains__), n] = 0
    is_filled = numbers != 0
    numbers = numbers[is_filled]
    # np.nonzero would take twice the memory, for indices of 64 bits.
    axes = np.broadcast_arrays(*np.indices(is_filled.shape, np.int32, sparse=True))
    return axes[0][is_filled], axes[1][is_filled], Coded(numbers)


def matrix_traffic(
    table: DataTable,
    labels: Coded,
    top: Mapping[int, str],
    side: int,
    times: Sequence[str],
    role: str,
    title: str = "",
) -> DemandRows:
    """`top` has the vertex of each column. `side` is 1 if the `labels` are the destinations."""
    names, place = list(top.values()), table.place
    rows, places, amounts = read_block(
        table, [*top], lambda r, n: (labels[r], names[n]), role, title
    )
    ends = labels.take(rows), coded(names).take(places)
    found = DemandRows((ends[side], ends[1 - side]), amounts, lambda index: place(rows[index]))
    if len(set(times)) > 1:
        found.times, found.intervals = coded(times).take(rows), list(dict.fromkeys(times))
        found.series = "it has several matrices, one below the other"
    return found


def _series(
    table: DataTable,
    columns: Sequence[int],
    pairs: Sequence[Pair],
    labels: Sequence[str],
    by_pair: bool,
) -> DemandRows:
    """With `by_pair` the columns are pairs and the rows intervals, and otherwise the other way."""
    from scipy.sparse import csr_array

    rows, places, amounts = read_block(table, columns, lambda r, n: pairs[n if by_pair else r])
    index = (rows, places) if by_pair else (places, rows)
    matrix, place = csr_array((amounts, index), (len(labels), len(pairs))), table.place
    if len(used := np.flatnonzero(totals := np.ones(len(labels)) @ matrix)) < len(pairs):
        matrix = matrix[:, used]
    ends = [coded([pairs[n][side] for n in used.tolist()]) for side in (0, 1)]
    found = DemandRows(ends, totals[used], lambda n: place(0 if by_pair else used[n]))
    return replace(found, intervals=labels, matrix=matrix)


def _labels(table: DataTable, columns: Iterable[int]) -> list[str]:
    """Each row's label from these columns, or else its number."""
    parts = list(map(table.column, columns))
    labels = (" ".join(name_of(part[row]) for part in parts) for row in range(len(table)))
    return [label or str(number) for number, label in enumerate(labels, 1)]


def read_wide(grid: Grid, known: Known) -> DemandRows | None:
    """None unless the table has a column for each time, or for each pair."""
    for header in grid.sample[:5]:
        ends, sureness = end_pairs(header.cells)
        if ends and sureness:
            times = [n for n, c in enumerate(header.cells) if is_interval(c) and n not in ends[0]]
            if len(times) < 2 or grid.headings(header).amounts("demand") or len(ends) > 1:
                return None
            return _by_time(_below(grid, header), ends[0], times)
        pairs = {n: pair for n, name in enumerate(header.cells) if (pair := _pair(name, known))}
        if len(pairs) > 1 and 2 * len(pairs) > len(header.cells):
            return _by_pair(_below(grid, header), pairs)
    return None


def _pair(heading: object, known: Known) -> Pair | None:
    text = name_of(heading).strip("()[]")
    halves = ((text[: gap.start()], text[gap.end() :]) for gap in BETWEEN.finditer(text[:200]))
    found = [pair for pair in halves if all(map(known, pair))]
    return found[0] if len(found) == 1 and not known(text) and not is_quantity(text) else None


def _below(grid: Grid, header: GridRow) -> DataTable:
    table = replace(grid.body(header.line + 1), names=header.cells, header=grid.place(header.line))
    skipped = table.column(0).where_text(lambda cell: cell.startswith("# ") or is_total_word(cell))
    return table.without(skipped | repeats_of(table, header))


def _hold_others(table: DataTable, read: Container[int]) -> None:
    """An unused column with no heading, before all others, numbers the rows."""
    for number, name in enumerate(table.names):
        if number not in read and (name or number):
            table.log.hold(name or untitled(number), table.column(number).values)


def _by_time(table: DataTable, ends: tuple[int, int], times: list[int]) -> DemandRows:
    for role, end in zip(ENDS, ends, strict=True):
        table.use(role, end)
    _hold_others(table, {*ends, *times})
    pairs: Any = list(zip(*(table.column(end).mapped(name_of) for end in ends), strict=True))
    labels = [table.names[n] for n in times]
    cause = f"it has a column for each time, from {quote(labels[0])}"
    return replace(_series(table, times, pairs, labels, by_pair=False), series=cause)


def _by_pair(table: DataTable, pairs: dict[int, Pair]) -> DemandRows:
    others = [n for n in range(len(table.names)) if n not in pairs]
    timed = table.matching("time") or [
        n for n in others if holds_times(table.names[n], table.column(n))
    ]
    for name in (table.names[n] for n in others if n > min(pairs) and n not in timed):
        if BETWEEN.search(name) and not is_total_word(name):
            cause = f"{quote(name)} names no pair of vertices, and would be left out. Correct it."
            table.source.doubt(cause, names=[name], place=table.header)
    _hold_others(table, {*pairs, *timed})
    for role, column in zip(("time", "time too"), timed, strict=False):
        table.use(role, column)
    is_empty = np.full(len(table), bool(timed))  # Such a row is a rule, or the like.
    for column in timed:
        is_empty &= table.column(column).where(lambda cell: not re.search(r"\w", str(cell)))
    for column in pairs if is_empty.any() else ():
        is_empty &= table.column(column).where((*NOTHING, "0", 0).__contains__)
    table = table.without(is_empty)
    found = _series(table, [*pairs], [*pairs.values()], _labels(table, timed), by_pair=True)
    return replace(found, series="it has a column for each pair, and a row for each time")


def read_unlabelled(grid: Grid, role: str, known: Known) -> DemandRows:
    """Squares of numbers, or one flattened to each line."""
    source, sample, order = grid.source, uncommented(grid.sample), grid.source.keys.order
    width = max((row.width for row in sample), default=0)
    count = len(order) if isinstance(order, tuple) else len(known.names)
    start = _label_width(sample[0].cells, count) if sample and role == "demand" else None
    side = matrix_side(source, is_guess=role == "demand")
    if start is not None and width != count:
        names = _order(source, count, known)
        pairs = [(b, a) if side else (a, b) for a in names for b in names]
        table = _whole_rows(grid, start + len(pairs), count)
        columns = range(start, start + len(pairs))
        found = _series(table, columns, pairs, _labels(table, range(start)), by_pair=True)
        cause = f"each line is a flattened matrix of {count} vertices (for a list, set {AS_LIST})"
        return replace(found, series=cause)
    names = _order(source, count := count if isinstance(order, tuple) else width, known)
    if not len(table := _whole_rows(grid, count, count)) or len(table) % count:
        others = f", and the network has {len(known.names)} vertices" if known.names else ""
        raise source.error(
            f"it has {counted(len(table), 'row')} of {count} numbers, which is no whole "
            f"matrix{others}. Mend the file, or list its vertices with order: [a, b, ...]."
        )
    times = [str(row // count + 1) for row in range(len(table))]
    labels = Coded(names, np.arange(len(table)) % count)
    found = matrix_traffic(table, labels, dict(enumerate(names)), side, times, role)
    return replace(found, vertices=names)


def _order(source: Source, count: int, known: Known) -> Sequence[str]:
    if isinstance(order := source.keys.order, int):
        return [str(order + number) for number in range(count)]
    if order is None and not all(name.isdecimal() for name in known.names):
        raise source.error(
            f"each line looks like a flattened matrix of the {count} vertices, whose order it does "
            f"not give. List them with demands.order: [{', '.join(known.names[:2])}, ...]. If it "
            f"is a list, set {AS_LIST}."
        )
    if order is None:
        source.log.assume("the matrix's vertices go in the order of their numbers")
    return order or sorted(known.names, key=int)


def _whole_rows(grid: Grid, size: int, count: int) -> DataTable:
    table = grid.body(0)
    table = table.without(table.column(0).where_text(lambda cell: cell.startswith("#")))
    is_long = np.any([~column.equals("") for column in table.columns[size:]], axis=0)
    for row in np.flatnonzero(is_long | (table.widths < size)).tolist():
        cause = f"this row has {len(table.cells(row))} cells, but a matrix of {count} vertices"
        raise table.error(f"{cause} needs {size}. Mend the row, or order:.", row)
    return table


def _label_width(cells: Sequence[object], count: int) -> int | None:
    """How many cells of a line come before a flattened matrix of `count` vertices."""
    width = len(cells) - count * count
    return width if width == 1 or (width >= 0 and all(map(is_moment, cells[:width]))) else None


def is_flattened(grid: Grid, known: Known) -> bool:
    """A list of as many columns is taken for a list, unless it has a matrix's empty diagonal."""
    rows, count = [row.cells for row in uncommented(grid.sample)], len(known.names)
    if count < 3 or not rows or (start := _label_width(rows[0], count)) is None:
        return False
    if not all(len(row) == len(rows[0]) and all(map(is_number, row[start:])) for row in rows):
        return False
    listlike = all(known(name_of(cell)) for row in rows for cell in row[:2])
    hollow = not any(any_number(cell) for row in rows for cell in row[start :: count + 1])
    return hollow or not listlike


def refuse_square(grid: Grid, role: str) -> None:
    """A square of numbers could be a list too."""
    rows = [row.cells for row in uncommented(grid.sample)]
    size = len(rows[0]) if rows else 0
    is_square = size > 2 and {*map(len, rows)} == {size} and len(rows) == min(size, SAMPLE_ROWS)
    if not is_square or not all(map(is_number, rows[0])):
        return
    if all(any_number(row[n]) == 0 for n, row in enumerate(rows)) or (
        size > 4 and role == "demand"
    ):
        raise grid.source.error(
            f"this could be a list of source, target and {role}, or a matrix. For a list, give it "
            f"a header, or set {AS_LIST}. For a matrix, label its rows and columns, or name its "
            "vertices with order: [a, b, ...], or with order: 0 if they count from 0."
        )
