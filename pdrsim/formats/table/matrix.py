"""Demands as a matrix, with a label on each row and column."""

import difflib
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from pdrsim.formats.names import loosely, name_of
from pdrsim.formats.numbers import Unsaved, any_number, is_number, refuse_unsaved
from pdrsim.formats.records import Known, Rows
from pdrsim.formats.source import Source
from pdrsim.formats.table.cells import SPACES, Grid, Row
from pdrsim.formats.table.columns import Columns, Headings
from pdrsim.formats.table.headings import PLACES, amount_fit, heading_of, names_what, side_of
from pdrsim.formats.table.skipped import adds_up, is_total_word
from pdrsim.support.errors import quote

NOTHING = ("", "-", "–", "—", "0", 0)
DEEPEST_HEADING = 20


class Layout(NamedTuple):
    heading: Row
    labels: int  # The column that holds the rows' labels.
    cornerless: bool = False  # The heading has no cell above those labels.


def _cell(cells: Sequence[Any], column: int) -> Any:
    return cells[column] if column < len(cells) else ""


def find_layout(source: Source, sample: Sequence[Row], known: Known) -> Layout | None:
    rows = [row for row in sample if not _is_comment(row, known)]
    for index, row in enumerate(rows[: min(len(rows) - 1, DEEPEST_HEADING)]):
        if layout := _layout(source, row, rows[index + 1 :], known):
            return layout
        if len(row.cells) > 1 and known(name_of(row.cells[0])):
            break
    return None


def _is_comment(row: Row, known: Known) -> bool:
    return str(row.cells[0]).startswith("# ") and not known(name_of(row.cells[0]))


def _layout(source: Source, heading: Row, body: list[Row], known: Known) -> Layout | None:
    names, ignored = list(map(name_of, heading.cells)), set(map(loosely, source.ignore))
    found = [column for column, name in enumerate(names) if known(name)]
    if not found or any(amount_fit(name, "demand") > 1 and not known(name) for name in names[1:3]):
        return None
    first = found[0]
    if first == 0:
        side = [name_of(row.cells[0]) for row in body]
        longer = max(len(row.cells) for row in body) == len(names) + 1
        if longer and len(found) == len(names) > 1 and (source.rows or side == names[: len(body)]):
            return Layout(heading, 0, cornerless=True)
        return Layout(heading, 0) if source.rows else None
    labelled = [name for name in names[first:] if name and loosely(name) not in ignored]
    counts = [sum(known(name_of(_cell(row.cells, n))) for row in body) for n in range(first)]
    column = max(reversed(range(first)), key=counts.__getitem__)
    corner, origins = names[column], {name_of(_cell(row.cells, column)) for row in body}
    if not counts[column]:
        return None
    words = set(heading_of(corner).words)
    titled = words & (PLACES | {"od"}) or any(side_of(word) is not None for word in words)
    if not corner or source.rows or source.ignore or titled or set(labelled) == origins:
        return Layout(heading, column) if 3 * len(found) >= len(labelled) else None
    # The first row of a list, with a misspelt source, can look the same.
    listlike = len(names) < 3 or (len(names) < 5 and is_number(names[-1]))
    among_numbers = not is_number(corner) and all(map(str.isdigit, origins)) and len(names) > 2
    sure = len(found) > 1 and 2 * len(found) >= len(labelled) and (among_numbers or not listlike)
    return Layout(heading, column) if sure else None


def refuse_bare(source: Source, sample: Sequence[Row]) -> None:
    """A square of numbers could be a list too."""
    size = len(sample[0].cells) if sample else 0
    square = size > 2 and all(len(row.cells) == size for row in sample)
    if not square or len(sample) != min(size, 60) or not all(map(is_number, sample[0].cells)):
        return
    if size > 4 or all(any_number(row.cells[n]) == 0 for n, row in enumerate(sample)):
        raise source.error(
            "this could be a list, or a matrix. Give a list the header source, target, demand. "
            "Label a matrix's rows and columns, and set demands.rows: origins."
        )


def _row_side(corner: str, above: list[Any], beside: list[Any]) -> int:
    """0 if the titles around a matrix make its rows the origins, and 1 for the destinations."""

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
    return votes[0] if votes else 0


class Matrix:
    def __init__(self, grid: Grid, layout: Layout, known: Known) -> None:
        self._grid, self._source, self._known = grid, grid.source, known
        heading, column, cornerless = layout
        top = [""] * cornerless + heading.cells
        refuse_unsaved(top, lambda _: self._source.place(grid.line(heading.line)))
        self._corner, self._labels = name_of(top[column]), list(map(name_of, top[column + 1 :]))
        self._heading, self._beside = heading, list[Any]()
        self._lines: list[int] = []
        self._names: list[str] = []
        self._values: list[list[Any]] = []
        for row in grid.rows():
            if row.line > heading.line and not _is_comment(row, known):
                self._add(row, layout, len(top))
        earlier = [row.cells for row in grid.sample if row.line == heading.line - 1]
        self._above = [cell for cells in earlier for cell in cells[column + 1 :]]
        self._beside += [cell for cells in earlier if self._above for cell in cells[: column + 1]]

    def _add(self, row: Row, layout: Layout, width: int) -> None:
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
        self._names.append(name_of(_cell(cells, column)))
        self._values.append(cells[column + 1 :])
        if not self._values[-1] and not self._known(self._names[-1]):
            self._beside.insert(0, self._names[-1])  # As pandas writes the rows' title.

    @property
    def _is_triangle(self) -> bool:
        lengths = [len(row.cells) for row in self._grid.sample if row.line > self._heading.line]
        return len(lengths) > 2 and lengths == list(range(lengths[0], lengths[0] + len(lengths)))

    def rows(self) -> Rows:
        source = self._source
        present = set(map(loosely, (*self._labels, *self._names)))
        for name in (name for name in source.ignore if loosely(name) not in present):
            source.warn(f"demands.ignore has {quote(name)}, but no row or column is called so.")
        rows, columns = (self._vertices(labels) for labels in (self._names, self._labels))
        for column in sorted(set(range(len(self._labels))) - set(columns)):
            self._set_aside("column", column, rows, columns)
        for row in sorted(set(range(len(self._names))) - set(rows)):
            self._set_aside("row", row, columns, rows)
        found = [
            (self._lines[row], self._names[row], self._labels[column], value)
            for row in rows
            for column in columns
            if (value := _cell(self._values[row], column)) not in NOTHING
        ]
        lines, *ends, cells = list(zip(*found, strict=True)) or [()] * 4

        def place(index: int) -> str:
            return source.place(self._grid.line(lines[index]))

        side = _row_side(self._corner, self._above, self._beside)
        side = side if source.rows is None else int(source.rows == "destinations")
        source.notes.insert(0, f"a matrix, with {('origins', 'destinations')[side]} as rows")
        amounts = Columns(Headings(source, []), lambda _: cells, place, self._grid.decimal_clues)
        demands = amounts.numbers(0, "demand")
        return Rows(ends[side], ends[1 - side], demands, place, names=names_what(self._corner))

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
            return _cell(self._values[row], column)

        cells = [cell for other in across if (cell := value(index, other)) not in NOTHING]
        numbers = [cell for cell in cells if any_number(cell) or isinstance(cell, Unsaved)]
        others = set(self._names if kind == "column" else self._labels) - set(labels)
        misspelt = difflib.get_close_matches(label[:60], list(filter(self._known, others)), 1, 0.6)
        outer = not along or not along[0] < index < along[-1]
        if loosely(label) in map(loosely, source.ignore):
            source.notes.append(f"ignored the {kind} {quote(label)}")
        elif is_total_word(label) or (
            numbers
            and outer
            and not misspelt
            and not is_number(label)
            and all(
                adds_up(value(index, other), [value(own, other) for own in along])
                for other in across
            )
        ):
            source.notes.append(f"skipped the {kind} of totals {quote(label)}")
        elif numbers:
            guess = f" Did you mean {quote(misspelt[0])}?" if misspelt else ""
            raise source.error(
                f"no vertex is called {quote(label)}, yet that {kind} holds amounts that are not "
                f"the totals.{guess} Correct it, or leave it out with demands.ignore: [{label}]."
                if label
                else f"a {kind} has amounts but no label. Label every {kind}.",
                self._grid.line(line),
            )
        elif amounts := [cell for cell in cells if str(cell)[0].isdigit() and not is_number(cell)]:
            source.warn(
                f"the {kind} {quote(label)} is skipped, because no vertex is called so, but it "
                f"holds {quote(amounts[0])}. Correct it, or set demands.ignore: [{label}].",
                self._grid.line(line),
            )
        elif label:
            source.notes.append(f"skipped the {kind} {quote(label)}, which has no amounts")
