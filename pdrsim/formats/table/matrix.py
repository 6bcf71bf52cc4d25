"""Demands or capacities as a matrix, with a label on each row and column."""

import difflib
import re
from bisect import bisect
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pdrsim.formats.coded import coded
from pdrsim.formats.names import loosely, name_of
from pdrsim.formats.numbers import Unsaved, any_number, is_number, refuse_unsaved
from pdrsim.formats.records import Known, Rows
from pdrsim.formats.table.cells import SPACES, Grid, Row, cell_at
from pdrsim.formats.table.columns import Columns, Headings
from pdrsim.formats.table.headings import names_what, side_of
from pdrsim.formats.table.layouts import MatrixLayout, is_comment
from pdrsim.formats.table.skipped import adds_up, is_total_word
from pdrsim.formats.times import is_moment
from pdrsim.formats.units import unit_in
from pdrsim.support.arrays import Array
from pdrsim.support.errors import quote

NOTHING = ("", "-", "–", "—", "0", 0)


class Entries(NamedTuple):
    """Each row of a matrix has a line, a vertex, and a cell for each of the columns' vertices."""

    lines: Sequence[int]
    rows: Sequence[str]
    columns: Sequence[str]
    cells: Iterable[Sequence[Any]]


def entry_rows(
    grid: Grid,
    entries: Entries,
    role: str,
    side: int,
    row_times: Sequence[str] = (),
    column_times: Sequence[str] = (),
    title: str = "",
) -> Rows:
    """`side` is 1 if the rows are the destinations, and `title` may state a unit.

    The times say which interval each row, or else each column, belongs to.
    """
    cells, filled = list[Any](), list[Array]()
    for own in entries.cells:
        filled.append(np.flatnonzero([cell not in NOTHING for cell in own]).astype(np.int32))
        cells += [own[column] for column in filled[-1].tolist()]
    row_of = np.repeat(np.arange(len(filled), dtype=np.int32), list(map(len, filled)))
    column_of = np.concatenate([np.zeros(0, np.int32), *filled])
    ends = coded(entries.rows).take(row_of), coded(entries.columns).take(column_of)

    def place(index: int) -> str:
        column = f", column {quote(ends[1][index])}" * grid.names_columns
        return grid.source.place(grid.line(entries.lines[row_of[index]])) + column

    rows = Rows(ends[side], ends[1 - side], np.empty(0), place)
    column = Columns(Headings(grid.source, [title]), lambda _: cells, place, grid.decimal_clues)
    rows.values = column.quantities(0, role, lambda row: role == "capacity" or rows.staying(row))
    for times, places, how in (
        (row_times, row_of, "one below the other"),
        (column_times, column_of, "side by side"),
    ):
        if len(set(times)) > 1:
            rows.times, rows.intervals = coded(times).take(places), list(dict.fromkeys(times))
            rows.series = f"it has several matrices, {how}"
    return rows


def _row_side(corner: str, above: list[Any], beside: list[Any]) -> int | None:
    """0 if the titles around a matrix make its rows the origins, and 1 the destinations."""

    def sides(text: Any) -> list[int]:
        words = re.findall(r"[^\W\d_]+", str(text).casefold())
        found = [side for side in map(side_of, words) if side is not None]
        return found if len(words) <= len(found) + 2 else []

    if "↓" in corner:
        before, _, after = corner.partition("↓")
        if marked := sides(before)[-1:] or sides(after)[:1]:
            return marked[0]
    if len(in_corner := sides(corner)) == 2:
        return in_corner[0]
    votes = [found[0] for found in map(sides, beside) if len(found) == 1]
    votes += [side ^ ("→" in corner) for side in in_corner[:1]]
    votes += [1 - found[0] for found in map(sides, above) if len(found) == 1]
    return votes[0] if votes else None


def _moment(*rows: Sequence[Any]) -> str:
    """The time in a matrix's corner, or else the title above it."""
    found = [cells[0] for cells in rows if is_moment(cells[0])]
    return name_of(next(iter(found + [cells[0] for cells in rows[1:] if len(cells) == 1]), ""))


def _rounds(names: Sequence[str]) -> list[str]:
    """For each name, how often the list has started, which it does again at any repeat."""
    seen: set[str] = set()
    count, found = 1, []
    for name in names:
        if name in seen:
            count, seen = count + 1, set()
        seen.add(name)
        found.append(str(count))
    return found


def _is_amount(cell: Any) -> bool:
    """A cell such as 70 Gb counts, so that it is never skipped as a remark."""
    starts_as_one = str(cell)[:1].isdigit() and not is_number(cell) and not is_moment(cell)
    return bool(any_number(cell)) or isinstance(cell, Unsaved) or starts_as_one


class Matrix:
    def __init__(self, layout: MatrixLayout, known: Known) -> None:
        grid, heading, column, cornerless = layout
        self._grid, self._source, self._known = grid, grid.source, known
        top = [""] * cornerless + heading.cells
        refuse_unsaved(top, lambda _: self._source.place(grid.line(heading.line)))
        self._corner, self._labels = name_of(top[column]), list(map(name_of, top[column + 1 :]))
        self._heading, self._beside = heading, list[Any]()
        self._lines: list[int] = []
        self._names: list[str] = []
        self._values: list[list[Any]] = []
        self._sides: list[list[Any]] = []  # Each row's cells before its label.
        self._side_titles = [name_of(c) or f"column {n + 1}" for n, c in enumerate(top[:column])]
        self._titles: dict[int, str] = {}  # Of stacked matrices, by their first row.
        title = [row.cells for row in grid.sample if row.line < heading.line][-1:]
        self._titles[0] = _moment(heading.cells[:1], *title)
        previous = heading
        for row in grid.rows():
            if row.line <= heading.line or is_comment(row, known):
                continue
            if self._is_heading(row, layout):
                if len(previous.cells) == 1 and self._names and not known(self._names[-1]):
                    for rows in (self._names, self._lines, self._values, self._sides):
                        rows.pop()
                self._titles[len(self._names)] = _moment(row.cells[:1], previous.cells)
            else:
                self._add(row, layout, len(top))
            previous = row
        earlier = [row.cells for row in grid.sample if row.line == heading.line - 1]
        self._above = [cell for cells in earlier for cell in cells[column + 1 :]]
        self._beside += [cell for cells in earlier if self._above for cell in cells[: column + 1]]

    def _is_heading(self, row: Row, layout: MatrixLayout) -> bool:
        start = layout.labels + 1 - layout.cornerless
        labelled = not layout.cornerless and self._known(name_of(cell_at(row.cells, layout.labels)))
        return row.cells[start:] == layout.heading.cells[start:] and not labelled

    def _add(self, row: Row, layout: MatrixLayout, width: int) -> None:
        cells, column, place = row.cells, layout.labels, self._grid.line(row.line)
        lower_triangle = len(cells) - 1 - len(self._names) in (0, 1) and all(
            len(values) < len(cells) - 1 for values in self._values[-1:]
        )
        if self._grid.separator == SPACES and 1 < len(cells) < width:
            triangle = lower_triangle and self._is_triangle
            cells = (
                cells if triangle else self._grid.aligned(layout.heading, row, layout.cornerless)
            )
        if len(cells) > width:
            self._labels += [""] * (len(cells) - column - 1 - len(self._labels))
        refuse_unsaved(cells[column : column + 1], lambda _: self._source.place(place))
        self._beside += [cell for cell in cells[:column] if cell != ""][:1]
        self._lines.append(row.line)
        self._sides.append([cell_at(cells, n) for n in range(column)])
        self._names.append(name_of(cell_at(cells, column)))
        self._values.append(cells[column + 1 :])
        if not self._values[-1] and not self._known(self._names[-1]):
            self._beside.insert(0, self._names[-1])  # As pandas writes the rows' title.

    @property
    def _is_triangle(self) -> bool:
        lengths = [len(row.cells) for row in self._grid.sample if row.line > self._heading.line]
        return len(lengths) > 2 and lengths == list(range(lengths[0], lengths[0] + len(lengths)))

    def rows(self, role: str) -> Rows:
        source = self._source
        source.labels |= {*self._labels, *self._names}
        rows, columns = (self._vertices(labels) for labels in (self._names, self._labels))
        for column in sorted(set(range(len(self._labels))) - set(columns)):
            self._set_aside("column", column, rows, columns)
        for row in sorted(set(range(len(self._names))) - set(rows)):
            self._set_aside("row", row, columns, rows)
        top = [self._labels[column] for column in columns]
        entries = Entries(
            [self._lines[row] for row in rows],
            [self._names[row] for row in rows],
            top,
            (self._cells(row, columns) for row in rows),
        )
        side = _row_side(self._corner, self._above, self._beside)
        side = side if source.rows is None else int(source.rows == "destinations")
        source.note_matrix(side or 0, is_guess=side is None and role == "demand")
        above = [c for row in self._grid.sample if row.line < self._heading.line for c in row.cells]
        title = next(filter(unit_in, map(str, [self._corner, *above])), "")
        found = entry_rows(
            self._grid, entries, role, side or 0, self._intervals(rows), _rounds(top), title
        )
        found.names = names_what(self._corner)
        return found

    def _cells(self, row: int, columns: list[int]) -> list[Any]:
        padded = self._values[row] + [""] * (len(self._labels) - len(self._values[row]))
        return [padded[column] for column in columns]

    def _intervals(self, rows: list[int]) -> list[str]:
        """Which matrix each row belongs to: a new one starts where a row's label comes again."""
        names = [self._names[row] for row in rows]
        for place, title in enumerate(self._side_titles):
            if cells := [side[place] for side in self._sides if side[place] != ""]:
                self._source.hold(title, cells)
        if len(set(names)) == len(names):
            return ["1"] * len(rows)
        labels, last = [], [""] * len(self._side_titles)
        for row in rows:  # A label is often written only beside a matrix's first row.
            last = [name_of(new) or old for new, old in zip(self._sides[row], last, strict=True)]
            labels.append(" ".join(last))
        if len(set(zip(labels, names, strict=True))) == len(names):
            self._source.take(*self._side_titles)
        elif len(self._titles) > 1:
            starts, titles = list(self._titles), list(self._titles.values())
            if "" in titles or len(set(titles)) < len(titles):
                if "" not in titles and len(set(titles)) > 1:
                    self._source.notes.append("a title is repeated, so the intervals go by number")
                titles = [str(number + 1) for number in range(len(starts))]
            labels = [titles[bisect(starts, row) - 1] for row in rows]
        else:
            if len(set(labels)) > 1:
                self._source.notes.append("a time is repeated, so the intervals go by number")
            labels = _rounds(names)
        return labels

    def _vertices(self, labels: list[str]) -> list[int]:
        ignored = set(map(loosely, self._source.ignore))
        return [
            n for n, name in enumerate(labels) if self._known(name) and loosely(name) not in ignored
        ]

    def _set_aside(self, kind: str, index: int, across: list[int], along: list[int]) -> None:
        """Say why a row or column that is no vertex can be left out, or refuse it."""
        source, labels = self._source, self._labels if kind == "column" else self._names
        label, line = labels[index], self._heading.line if kind == "column" else self._lines[index]

        def value(own: int, other: int) -> Any:
            row, column = (other, own) if kind == "column" else (own, other)
            return cell_at(self._values[row], column)

        cells = [cell for other in across if (cell := value(index, other)) not in NOTHING]
        numbers = [cell for cell in cells if _is_amount(cell)]
        others = set(self._names if kind == "column" else self._labels) - set(labels)
        misspelt = difflib.get_close_matches(label[:60], list(filter(self._known, others)), 1, 0.6)
        outer = not along or not along[0] < index < along[-1]
        if loosely(label) in map(loosely, source.ignore):
            source.notes.append(f"ignored the {kind} {quote(label)}")
        elif is_total_word(label) or (
            numbers
            and all(map(is_number, numbers))
            and outer
            and not misspelt
            and not is_number(label)
            and all(
                adds_up(value(index, other), [value(own, other) for own in along])
                for other in across
            )
        ):
            note = f"skipped the {kind} of totals {quote(label)}"
            source.note(note, is_guess=not is_total_word(label))
        elif numbers:
            guess = f" Did you mean {quote(misspelt[0])}?" if misspelt else ""
            source.doubt(
                f"no vertex is called {quote(label)}, yet that {kind} holds amounts that are not "
                f"the totals, and would be left out.{guess}"
                if label
                else f"a {kind} has amounts but no label. Label every {kind}.",
                names=[label] if label else (),
                line=self._grid.line(line),
            )
        elif label and not is_moment(label):
            source.notes.append(f"skipped the {kind} {quote(label)}, which has no amounts")
