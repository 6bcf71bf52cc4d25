"""Recognise how a table is laid out, from its first rows. Other modules read each layout."""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

from pdrsim.formats.chronology import is_interval, is_moment
from pdrsim.formats.names import Directory, loosely, name_of
from pdrsim.formats.numbers import any_number, is_number
from pdrsim.formats.records import Known
from pdrsim.formats.source import Source
from pdrsim.formats.table.cells import SAMPLE_ROWS, Grid, Row, cell_at
from pdrsim.formats.table.columns import Headings
from pdrsim.formats.table.headings import PLACES, amount_fit, end_pairs, heading_of, side_of
from pdrsim.formats.units import is_quantity

ENDS = ("source", "target")
DEEPEST_HEADING = 20
MOST_SEARCHED = 20_000  # A header is sought in so many cells. A flattened matrix has more.
AS_LIST = "columns: {source: column 1, target: column 2}"
BETWEEN = re.compile(r"\s*(?:-+>|=>|→|[ _-]to[ _-]|__|[-–_:>|,/. ])\s*")


class ListLayout(NamedTuple):
    """It has a row for each link or demand."""

    header: Row | None


class MatrixLayout(NamedTuple):
    """It has a label on each row and column."""

    grid: Grid  # The rows' labels stand before the amounts in it.
    heading: Row
    labels: int  # This column holds the rows' labels.
    cornerless: bool = False  # The heading has no cell above those labels.


class UnlabelledLayout(NamedTuple):
    """It has squares of numbers, or one flattened to each line."""


class ColumnForEachTime(NamedTuple):
    header: Row
    ends: tuple[int, int]
    times: list[int]


class ColumnForEachPair(NamedTuple):
    header: Row
    pairs: dict[int, tuple[str, str]]


Layout: TypeAlias = (
    ListLayout | MatrixLayout | UnlabelledLayout | ColumnForEachTime | ColumnForEachPair
)


def names_columns(source: Source) -> bool:
    """If the scenario names these columns, the table is a list."""
    return any(map(source.columns.get, (*ENDS, "capacity", "demand")))


def layout_of_links(grid: Grid) -> Layout:
    source = grid.source
    if source.order is not None:
        return UnlabelledLayout()
    header = find_header(source, grid.sample, "capacity")
    is_list = names_columns(source) or (
        header and Headings(source, header.cells).amounts("capacity")
    )
    labels = [] if is_list else square_labels(grid.sample)
    if labels and (matrix := find_matrix(grid, Known(Directory(labels).knows))):
        return matrix
    if header is None and not names_columns(source):
        _refuse_square(source, grid.sample, "capacity")
    return ListLayout(header)


def layout_of_demands(grid: Grid, known: Known) -> Layout:
    source, header = grid.source, find_header(grid.source, grid.sample, "demand")
    if names_columns(source):
        return ListLayout(header)
    if source.order is not None or (header is None and _is_flattened(grid.sample, known)):
        return UnlabelledLayout()
    matrix = find_matrix(_labels_first(grid, known), known)
    if matrix and (header is None or _is_lettered(header, matrix.heading, known)):
        return matrix
    if header is None:
        _refuse_square(source, grid.sample, "demand")
        if not any(known(name_of(row.cells[0])) for row in grid.sample):
            refuse_other_size(source, grid.sample, len(known.names))
    return _find_wide(grid, known) or ListLayout(header)


# Lists.


def stated_end_pairs(headings: Headings) -> tuple[list[tuple[int, int]], int]:
    source, target = (next(iter(headings.matching(role)), None) for role in ENDS)
    if any(role in headings.source.columns and not headings.matching(role) for role in ENDS):
        return [], 0
    free = {*headings.free(), source, target}
    return end_pairs(
        [n in free and name for n, name in enumerate(headings.names)], (source, target)
    )


def find_header(source: Source, sample: Sequence[Row], role: str) -> Row | None:
    """A row such as "a, b, 10" is data, and so is "Site A, Site B" among other sites."""
    plain, cells = uncommented(sample), 0
    if len(plain) < len(sample) and (found := find_header(source, plain, role)):
        return found  # A header may stand behind a #, but one that does not comes first.
    for index, row in enumerate(sample):
        if (cells := cells + len(row.cells)) > MOST_SEARCHED and index > 2:
            break
        pairs, sureness = stated_end_pairs(headings := Headings(source, row.cells))
        if pairs and (sureness == 3 or headings.amounts(role)):
            return row
        is_text = pairs and not any(map(is_number, row.cells))
        if is_text and (sureness == 2 or _is_header(sample, index, pairs[0], sureness)):
            return row
    return None


def _is_header(sample: Sequence[Row], index: int, ends: tuple[int, int], sureness: int) -> bool:
    """For a row of words whose ends are named only as in Site A and Site B."""
    row, others = sample[index].cells, [*sample[:index], *sample[index + 1 :]]
    if any(len(earlier.cells) >= len(row) for earlier in sample[:index]):
        return False
    words = {word for end in ends for word in heading_of(row[end]).words}
    alike = any(words & set(heading_of(cell).words) for own in others for cell in own.cells[:2])
    return len(row) > 2 or not alike if sureness else len(row) > 2 and not alike and max(ends) == 1


# Matrices with labels.


def find_matrix(grid: Grid, known: Known) -> MatrixLayout | None:
    rows = [row for row in grid.sample if not is_comment(row, known)]
    for index, row in enumerate(rows[: min(len(rows) - 1, DEEPEST_HEADING)]):
        if layout := _matrix_under(grid, row, rows[index + 1 :], known):
            return layout
        if len(row.cells) > 1 and known(name_of(row.cells[0])):
            break
    return None


def is_comment(row: Row, known: Known) -> bool:
    return str(row.cells[0]).startswith("# ") and not known(name_of(row.cells[0]))


def _matrix_under(grid: Grid, heading: Row, body: list[Row], known: Known) -> MatrixLayout | None:
    source = grid.source
    names, ignored = list(map(name_of, heading.cells)), set(map(loosely, source.ignore))
    found = [column for column, name in enumerate(names) if known(name)]
    if not found or any(amount_fit(name, "demand") > 1 and not known(name) for name in names[1:3]):
        return None
    first = found[0]
    if first == 0:
        side = [name_of(row.cells[0]) for row in body]
        longer = max(len(row.cells) for row in body) == len(names) + 1
        if longer and len(found) == len(names) > 1 and (source.rows or side == names[: len(body)]):
            return MatrixLayout(grid, heading, 0, cornerless=True)
        return MatrixLayout(grid, heading, 0) if source.rows else None
    labelled = [name for name in names[first:] if name and loosely(name) not in ignored]
    counts = [sum(known(name_of(cell_at(row.cells, n))) for row in body) for n in range(first)]
    column = max(reversed(range(first)), key=counts.__getitem__)
    corner, origins = names[column], {name_of(cell_at(row.cells, column)) for row in body}
    if not counts[column]:
        return None
    words = set(heading_of(corner).words)
    titled = words & (PLACES | {"od"}) or any(side_of(word) is not None for word in words)
    is_ignoring = bool(ignored & set(map(loosely, (*names, *origins))))
    if not corner or source.rows or is_ignoring or titled or set(labelled) == origins:
        return MatrixLayout(grid, heading, column) if 3 * len(found) >= len(labelled) else None
    # The first row of a list, with a misspelt source, can look the same.
    listlike = len(names) < 3 or (len(names) < 5 and is_number(names[-1]))
    among_numbers = not is_number(corner) and all(map(str.isdigit, origins)) and len(names) > 2
    sure = len(found) > 1 and 2 * len(found) >= len(labelled) and (among_numbers or not listlike)
    return MatrixLayout(grid, heading, column) if sure else None


def _labels_first(grid: Grid, known: Known) -> Grid:
    """The same grid, with the rows' labels moved to the front if they stand last."""
    last = 0
    for index, heading in enumerate(grid.sample[: min(len(grid.sample) - 1, DEEPEST_HEADING)]):
        width = len(list(itertools.takewhile(known, map(name_of, heading.cells))))
        labels = [name_of(cell_at(row.cells, width)) for row in grid.sample[index + 1 :]]
        if width:
            titled = width == len(heading.cells) or not is_quantity(heading.cells[width])
            last = (
                width if width > 1 and titled and 2 * sum(map(known, labels)) > len(labels) else 0
            )
            # A list whose first row lacks its amount must not be taken for one.
            last *= len(set(labels)) == len(labels) and width + 1 >= len(labels)
            break
    if not last:
        return grid

    def turned() -> Iterator[Row]:
        for line, cells, width in grid.rows():
            moved = [cell_at(cells, last), *cells[:last], *cells[last + 1 :]]
            yield Row(line, moved if line >= heading.line else cells, width)

    return Grid(grid.source, turned, grid.separator)


def square_labels(sample: Sequence[Row]) -> list[str]:
    """The labels along the top, if they are those down the side."""
    for index, heading in enumerate(sample[:5]):
        corner, *top = map(name_of, heading.cells)
        side = [name_of(row.cells[0]) for row in sample[index + 1 :]]
        if len(top) and len(side) > 1 and [corner, *top][: len(side)] == side[: len(top) + 1]:
            widest = max(len(row.cells) for row in sample[index + 1 :])
            if widest == len(top) + 2:  # The heading has no corner.
                return [corner, *top]
        if len(top) < 2 or len(side) < 2 or is_number(corner) or corner in top:
            continue
        down = set(map(loosely, side))
        both = [name for name in top if loosely(name) in down]
        in_order = top[: len(side)] == side[: len(top)]
        if in_order and (not corner or not any(map(is_number, top))):
            return both if len(sample) < SAMPLE_ROWS else top
        # A matrix with a misspelt label must still be recognised, so that its reader names it.
        if len(both) == len(top) == len(side) or (not corner and len(both) > max(1, len(top) / 2)):
            return both
    return []


def _is_lettered(header: Row, heading: Row, known: Known) -> bool:
    """The heading "from, A, B, C" looks like a list's header too."""
    labels = [cell for cell in header.cells[1:] if known(str(cell))]
    return heading.line < header.line or 2 * len(labels) >= len(header.cells) - 1 > 0


# Matrices with none.


def uncommented(rows: Sequence[Row]) -> list[Row]:
    return [row for row in rows if not str(row.cells[0]).startswith("#")]


def _refuse_square(source: Source, sample: Sequence[Row], role: str) -> None:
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


def label_width(cells: Sequence[object], count: int) -> int | None:
    """How many cells of a line come before a flattened matrix of `count` vertices."""
    dated = len(list(itertools.takewhile(is_moment, cells)))
    numbers = len(cells) - dated
    if numbers in (count * count, count * (count - 1)):
        return dated
    return 1 if not dated and numbers == count * count + 1 else None


def _is_flattened(sample: Sequence[Row], known: Known) -> bool:
    """A list of as many columns is taken for a list, unless it has a matrix's empty diagonal."""
    rows, count = [row.cells for row in uncommented(sample)], len(known.names)
    if count < 3 or not rows or (start := label_width(rows[0], count)) is None:
        return False
    if not all(len(row) == len(rows[0]) and all(map(is_number, row[start:])) for row in rows):
        return False
    listlike = all(known(name_of(cell)) for row in rows for cell in row[:2])
    whole = len(rows[0]) - start == count * count
    hollow = not any(any_number(cell) for row in rows for cell in row[start :: count + 1])
    return (whole and hollow) or (not listlike and len(rows[0]) > 6)


def refuse_other_size(source: Source, sample: Sequence[Row], count: int) -> None:
    """Each line may be a flattened matrix, but of another network."""
    rows = [list(itertools.dropwhile(is_moment, row.cells)) for row in uncommented(sample)]
    size = math.isqrt(width := len(rows[0]) if rows else 0)
    flat = all(len(cells) == width and all(map(is_number, cells)) for cells in rows)
    if flat and size > 2 and size * size == width:
        raise source.error(
            f"each line has {size} × {size} numbers, but the network has {count} vertices. Name "
            f"the network that this traffic is for, or list the {size} with order: [a, b, ...]."
        )


# Series with many columns.


def _pair(heading: object, known: Known) -> tuple[str, str] | None:
    text = name_of(heading).strip("()[]")
    halves = ((text[: gap.start()], text[gap.end() :]) for gap in BETWEEN.finditer(text[:200]))
    found = [pair for pair in halves if all(map(known, pair))]
    return found[0] if len(found) == 1 and not known(text) and not is_quantity(text) else None


def _find_wide(grid: Grid, known: Known) -> ColumnForEachTime | ColumnForEachPair | None:
    for header in grid.sample[:5]:
        headings = Headings(grid.source, header.cells, grid.line(header.line))
        pairs, sureness = end_pairs(header.cells)
        if pairs and sureness:
            times = [n for n, name in enumerate(header.cells) if is_interval(name)]
            times = [n for n in times if n not in pairs[0]]
            if len(times) < 2 or headings.amounts("demand") or len(pairs) > 1:
                return None
            return ColumnForEachTime(header, pairs[0], times)
        named = {n: pair for n, name in enumerate(header.cells) if (pair := _pair(name, known))}
        if len(named) > 1 and 2 * len(named) > len(header.cells):
            return ColumnForEachPair(header, named)
    return None
