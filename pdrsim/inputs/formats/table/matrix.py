"""Demands or capacities as a matrix, with a label on each row and column."""

import difflib
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from pdrsim.inputs.formats.chronology import is_moment
from pdrsim.inputs.formats.coded import coded
from pdrsim.inputs.formats.names import Directory, loosely, name_of
from pdrsim.inputs.formats.numbers import Unsaved, any_number, is_number, refuse_unsaved
from pdrsim.inputs.formats.records import Known, Rows
from pdrsim.inputs.formats.source import Source
from pdrsim.inputs.formats.table.blocks import matrix_rows, read_block
from pdrsim.inputs.formats.table.cells import SAMPLE_ROWS, SPACES, UNCLEAR_BLANK, Grid, Row, cell_at
from pdrsim.inputs.formats.table.headings import (
    PLACES,
    amount_fit,
    heading_of,
    names_what,
    side_of,
    untitled,
)
from pdrsim.inputs.formats.table.skipped import adds_up, is_total_word
from pdrsim.inputs.formats.units import is_quantity, unit_in
from pdrsim.support.errors import quote

DEEPEST_HEADING = 20


class Layout(NamedTuple):
    grid: Grid  # The rows' labels stand before the amounts in it.
    heading: Row
    labels: int  # This column holds the rows' labels.
    cornerless: bool = False  # The heading has no cell above those labels, as R writes it.


class Line(NamedTuple):
    """A row of a matrix."""

    number: int
    title: str  # Of the matrix that it belongs to, among stacked ones.
    before: list[Any]
    label: str
    cells: list[Any]


class Matrix:
    def __init__(self, layout: Layout, known: Known) -> None:
        grid, heading, column, cornerless = layout
        self._grid, self._source, self._known, self._heading = grid, grid.source, known, heading
        top = [""] * cornerless + heading.cells
        refuse_unsaved(top, grid.place(heading.line))
        self._corner, self._lines = name_of(top[column]), list(self._read(layout, len(top)))
        self._before = [name_of(c) or untitled(n) for n, c in enumerate(top[:column])]
        self._top = list(map(name_of, top[column + 1 :]))
        widest = max((len(line.cells) for line in self._lines), default=0)
        self._top += [""] * (widest - len(self._top))

    def _read(self, layout: Layout, width: int) -> Iterator[Line]:
        grid, heading, column, cornerless = layout
        start, title, previous = column + 1 - cornerless, "", None
        for row in (row for row in grid.rows() if not _is_comment(row, self._known)):
            label = name_of(cell_at(row.cells, column))
            is_vertex = self._known(label)
            is_heading = row.cells[start:] == heading.cells[start:] and (
                cornerless or not is_vertex
            )
            if row.line == heading.line or (row.line > heading.line and is_heading):
                title = _title(row, previous) or f"#{row.line}"
            elif row.line > heading.line and (len(row.cells) > 1 or is_vertex):
                if grid.separator == SPACES and 1 < len(row.cells) < width:
                    raise self._source.error(f"this row is short. {UNCLEAR_BLANK}.", row.line)
                refuse_unsaved(row.cells[column : column + 1], grid.place(row.line))
                before = [cell_at(row.cells, n) for n in range(column)]
                yield Line(row.line, title, before, label, row.cells[column + 1 :])
            previous = row

    def rows(self, role: str) -> Rows:
        source, labels = self._source, [line.label for line in self._lines]
        source.labels |= {*self._top, *labels}
        rows, columns = self._vertices(labels), self._vertices(self._top)
        for column in sorted(set(range(len(self._top))) - set(columns)):
            self._set_aside("column", column, rows, columns)
        for row in sorted(set(range(len(labels))) - set(rows)):
            self._set_aside("row", row, columns, rows)
        top, lines = [self._top[n] for n in columns], [self._lines[n] for n in rows]
        if len(set(top)) < len(top):
            raise source.error(
                "two columns have one label. Put the matrices of a series one below the other.",
                self._grid.line(self._heading.line),
            )

        def cells() -> Iterator[tuple[int, str, list[Any]]]:
            for line in lines:
                padded = line.cells + [""] * (len(self._top) - len(line.cells))
                yield line.number, line.label, [padded[n] for n in columns]

        above = [c for row in self._grid.sample if row.line < self._heading.line for c in row.cells]
        title = next(filter(unit_in, map(str, [self._corner, *above])), "")
        block = read_block(self._grid, cells, lambda name, n: (name, top[n]), role, title)
        found = matrix_rows(self._grid, block, top, self._side(role), self._intervals(lines))
        found.names = names_what(self._corner)
        return found

    def _side(self, role: str) -> int:
        """1 if the rows are the destinations, by the corner or else by the titles around it."""
        source, line, start = self._source, self._heading.line, len(self._before) + 1
        near = {row.line - line: row.cells for row in self._grid.sample}
        above, below = near.get(-1, []), near.get(1, [])
        beside = [cell for own in self._lines[:2] for cell in own.before]
        beside += (above[:start] if above[start:] else []) + (below if len(below) == 1 else [])
        corner = _sides(self._corner)  # With one word, a title beside the rows says more.
        votes = corner[:1] if len(corner) == 2 else []
        votes += [own[0] for own in map(_sides, beside) if len(own) == 1] + corner[:1]
        votes += [1 - own[0] for own in map(_sides, above[start:]) if len(own) == 1]
        if source.rows is None and re.search("[→↓]", self._corner):
            rows = {f"For {ends} as rows": {"rows": ends} for ends in ("origins", "destinations")}
            source.doubt(f"the arrows in {quote(self._corner)} are not read.", rows)
        return source.matrix_side(next(iter(votes), 0), is_guess=not votes and role == "demand")

    def _intervals(self, lines: list[Line]) -> list[str]:
        """Which matrix each row belongs to, by the cells before it, its title, or else a count."""
        names, last, written = [line.label for line in lines], [""] * len(self._before), []
        for place, title in enumerate(self._before):
            self._source.hold(title, (line.before[place] for line in lines))
        if len(set(names)) == len(names):
            return []
        for line in lines:  # A label is often written only beside a matrix's first row.
            last = [name_of(new) or old for new, old in zip(line.before, last, strict=True)]
            written.append(" ".join(last))
        if len(set(zip(written, names, strict=True))) == len(names):
            self._source.take(*self._before)
            return written
        titles = [line.title for line in lines]
        if len(set(zip(titles, names, strict=True))) < len(names):
            return _rounds(names)
        if any(title.startswith("#") for title in titles):
            return [str(code + 1) for code in coded(titles).codes]
        return titles

    def _vertices(self, labels: list[str]) -> list[int]:
        ignores = self._source.ignores
        return [n for n, name in enumerate(labels) if self._known(name) and not ignores(name)]

    def _set_aside(self, kind: str, index: int, across: list[int], along: list[int]) -> None:
        """Say why a row or column that is no vertex can be left out, or doubt it."""
        source, side = self._source, [line.label for line in self._lines]
        labels, others = (self._top, side) if kind == "column" else (side, self._top)

        def value(own: int, other: int) -> Any:
            row, column = (other, own) if kind == "column" else (own, other)
            return cell_at(self._lines[row].cells, column)

        label, amounts = labels[index], [c for n in across if _is_amount(c := value(index, n))]
        lacking = list(filter(self._known, set(others) - set(labels)))
        misspelt = difflib.get_close_matches(label[:60], lacking, 1, 0.6)
        is_inside = along and along[0] < index < along[-1]
        may_be_total = all(map(is_number, amounts)) and not (
            misspelt or is_number(label) or is_inside
        )
        sums = (adds_up(value(index, n), [value(own, n) for own in along]) for n in across)
        line = self._grid.line(
            self._heading.line if kind == "column" else self._lines[index].number
        )
        if source.ignores(label) or not amounts:
            source.notes += [f"skipped the {kind} {quote(label)}"] if label else []
        elif is_total_word(label) or (may_be_total and all(sums)):
            source.note(f"skipped the {kind} of totals {quote(label)}", not is_total_word(label))
        elif not label:
            raise source.error(f"a {kind} has amounts but no label. Label every {kind}.", line)
        else:
            guess = f" Did you mean {quote(misspelt[0])}?" if misspelt else ""
            cause = (
                f"no vertex is called {quote(label)}, so that {kind}'s amounts would be left out."
            )
            source.doubt(cause + guess, names=[label], line=line)


def _sides(text: Any) -> list[int]:
    """0 for each word that means the origin and 1 for the destination, if there is little else."""
    words = re.findall(r"[^\W\d_]+", str(text).casefold())
    found = [side for side in map(side_of, words) if side is not None]
    return found if len(words) <= len(found) + 2 else []


def _title(heading: Row, above: Row | None) -> str:
    """The time in a matrix's corner, or else the title above it."""
    if is_moment(heading.cells[0]):
        return name_of(heading.cells[0])
    is_title = above and (len(above.cells) == 1 or is_moment(above.cells[0]))
    return name_of(above.cells[0]) if above and is_title else ""


def _is_amount(cell: Any) -> bool:
    """A cell such as 70 Gb counts, so that it is never skipped as a remark."""
    starts_as_one = str(cell)[:1].isdigit() and not is_number(cell) and not is_moment(cell)
    return bool(any_number(cell)) or isinstance(cell, Unsaved) or starts_as_one


def _rounds(names: Sequence[str]) -> list[str]:
    """For each name, how often the list has started, which it does again at any repeat."""
    seen, count, found = set[str](), 1, []
    for name in names:
        if name in seen:
            count, seen = count + 1, set()
        seen.add(name)
        found.append(str(count))
    return found


def _is_two_way(source: Source, capacity: dict[Any, float], triangular: bool) -> bool:
    if set(capacity.values()) == {1}:
        source.assume("every capacity is 1, so the matrix may only say which vertices are joined")
    if source.links is not None:
        return source.links != "directed"
    if triangular:
        choices = {f"For {kind} links": {"links": kind} for kind in ("directed", "duplex")}
        source.doubt("only half of the matrix is filled in.", choices)
    return all(capacity.get(pair[::-1]) == value for pair, value in capacity.items())


def matrix_links(source: Source, entries: Rows) -> Rows:
    """In a matrix of capacities, 0 is no link. A symmetric one lists each two-way link twice."""
    if entries.series:
        raise source.error(f"{entries.series}. Keep one matrix of capacities.")
    labels = Directory(entries.vertices)
    ends = ([labels.number(n, "") for n in side] for side in (entries.sources, entries.targets))
    pairs = list(zip(*ends, strict=True))
    index = {pair: n for n, pair in enumerate(pairs) if pair[0] != pair[1] and entries.values[n]}
    capacity = {pair: entries.values[n] for pair, n in index.items()}
    triangular = len({a < b for a, b in index}) == 1
    two_way = _is_two_way(source, capacity, triangular)
    kept = [n for pair, n in index.items() if not two_way or index.get(pair[::-1], n) >= n]
    sources, targets = ([labels.names[pairs[n][side]] for n in kept] for side in (0, 1))
    rows = Rows(
        sources, targets, entries.values[kept], lambda n: entries.place(kept[n]), labels.names
    )
    rows.links = "duplex" if two_way else "directed"
    if two_way and not triangular:
        rows.back = np.array([capacity.get(pairs[n][::-1], 0.0) for n in kept])
    return rows


def find_matrix(grid: Grid, known: Known) -> Layout | None:
    rows = [row for row in grid.sample if not _is_comment(row, known)]
    for index, row in enumerate(rows[: min(len(rows) - 1, DEEPEST_HEADING)]):
        if layout := _matrix_under(grid, row, rows[index + 1 :], known):
            return layout
        if len(row.cells) > 1 and known(name_of(row.cells[0])):
            break
    return None


def _is_comment(row: Row, known: Known) -> bool:
    return str(row.cells[0]).startswith("# ") and not known(name_of(row.cells[0]))


def _matrix_under(grid: Grid, heading: Row, body: list[Row], known: Known) -> Layout | None:
    source, names = grid.source, list(map(name_of, heading.cells))
    found = [column for column, name in enumerate(names) if known(name)]
    if not found or any(amount_fit(name, "demand") > 1 and not known(name) for name in names[1:3]):
        return None
    if found[0] == 0:
        cornerless = len(found) == len(names) and _lacks_corner(names, body, bool(source.rows))
        return Layout(grid, heading, 0, cornerless) if cornerless or source.rows else None
    sides = [[name_of(cell_at(row.cells, n)) for row in body] for n in range(found[0])]
    column = max(reversed(range(found[0])), key=lambda n: sum(map(known, sides[n])))
    is_matrix = any(map(known, sides[column])) and _are_labels(source, names, found, column, sides)
    return Layout(grid, heading, column) if is_matrix else None


def _lacks_corner(top: list[str], body: Sequence[Row], in_any_order: bool = False) -> bool:
    side = [name_of(row.cells[0]) for row in body]
    is_longer = max((len(row.cells) for row in body), default=0) == len(top) + 1
    return len(top) > 1 and is_longer and (in_any_order or side[: len(top)] == top[: len(side)])


def _are_labels(
    source: Source, names: list[str], found: list[int], column: int, sides: list[list[str]]
) -> bool:
    """The row has vertices where they were `found`, but so may the first row of a list."""
    corner, side = names[column], set(sides[column])
    top = [name for name in names[found[0] :] if name and not source.ignores(name)]
    is_titled = any(
        w in PLACES | {"od"} or side_of(w) is not None for w in heading_of(corner).words
    )
    is_ignoring = any(map(source.ignores, filter(None, (*names, *side))))
    if not corner or source.rows or is_ignoring or is_titled or set(top) == side:
        return 3 * len(found) >= len(top)
    is_listlike = len(names) < 5 and is_number(names[-1])
    among_numbers = not is_number(corner) and all(map(str.isdigit, side))
    return len(found) > 1 and 2 * len(found) >= len(top) and (among_numbers or not is_listlike)


def labels_first(grid: Grid, known: Known) -> Grid:
    """The same grid, with the rows' labels moved to the front if they stand last."""
    heads = (row for row in grid.sample[:DEEPEST_HEADING] if known(name_of(row.cells[0])))
    top, cells, _ = next(heads, Row(0, [], 0))
    last = len(list(itertools.takewhile(known, map(name_of, cells))))
    labels = [name_of(cell_at(row.cells, last)) for row in grid.sample if row.line > top]
    if last < 2 or is_quantity(cell_at(cells, last)) or 2 * sum(map(known, labels)) <= len(labels):
        return grid
    if len(set(labels)) < len(labels) or last + 1 < len(labels):  # A list's first amount is blank.
        return grid

    def turned() -> Iterator[Row]:
        for line, cells, width in grid.rows():
            moved = [cell_at(cells, last), *cells[:last], *cells[last + 1 :]]
            yield Row(line, moved if line >= top else cells, width)

    return Grid(grid.source, turned, grid.separator)


def square_labels(sample: Sequence[Row]) -> list[str]:
    """The labels along the top, if they are those down the side."""
    for index, heading in enumerate(sample[:5]):
        corner, *top = names = list(map(name_of, heading.cells))
        if len(body := sample[index + 1 :]) > 1 and _lacks_corner(names, body):
            return names
        side = [name_of(row.cells[0]) for row in body]
        is_square = min(len(top), len(side)) > 1 and not is_number(corner) and corner not in top
        if is_square and (labels := _shared(corner, top, side, len(sample) < SAMPLE_ROWS)):
            return labels
    return []


def _shared(corner: str, top: list[str], side: list[str], is_whole: bool) -> list[str]:
    down = set(map(loosely, side))
    both = [name for name in top if loosely(name) in down]
    if top[: len(side)] == side[: len(top)] and not (corner and any(map(is_number, top))):
        return both if is_whole else top
    # A matrix with a misspelt label must still be recognised, so that its reader names it.
    is_most = not corner and len(both) > max(1, len(top) / 2)
    return both if is_most or len(both) == len(top) == len(side) else []


def is_lettered(header: Row, heading: Row, known: Known) -> bool:
    """The heading "from, A, B, C" looks like a list's header too."""
    labels = [cell for cell in header.cells[1:] if known(str(cell))]
    return heading.line < header.line or 2 * len(labels) >= len(header.cells) - 1 > 0
