"""A table's cells, by rows or by whole columns, whether they come from text, a sheet or Python."""

import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pdrsim.inputs.formats.coded import Coded, coded
from pdrsim.inputs.formats.source import Source
from pdrsim.support.arrays import Array

SPACES = " "  # As a separator, it stands for any gap.
UNCLEAR_BLANK = "As spaces cannot show which is blank, fill in every cell, or save it as CSV"
SAMPLE_ROWS = 60
MOST_CELLS = 50_000_000
# The apostrophe that keeps a spreadsheet from running a cell, and is no part of its text.
FORMULA_GUARD = re.compile(r"\A'(?='*(?:\s*[=+@-]|[\t\r]))")


class Row(NamedTuple):
    line: int
    cells: list[Any]  # With no blank ones at the end.
    width: int  # With them.


def trimmed(line: int, raw: Sequence[Any]) -> Row:
    cells = [
        cell.strip() if isinstance(cell, str) else "" if cell is None else cell for cell in raw
    ]
    while cells and isinstance(cells[-1], str) and not cells[-1]:
        cells.pop()
    return Row(line, cells, len(raw))


def cell_at(cells: Sequence[Any], column: int) -> Any:
    return cells[column] if column < len(cells) else ""


@dataclass
class Body:
    """The rows of a list, kept by whole columns."""

    lines: Array
    widths: Array  # Each row has so many cells, blank ones included.
    columns: list[Coded]

    def __len__(self) -> int:
        return len(self.lines)

    def column(self, number: int) -> Coded:
        if number < len(self.columns):
            return self.columns[number]
        return Coded([""][: len(self)], np.zeros(len(self), np.int32))

    def cells(self, row: int) -> list[Any]:
        return trimmed(0, [column[row] for column in self.columns]).cells

    def without(self, dropped: Array) -> "Body":
        """`dropped` has a flag for each row."""
        if not dropped.any():
            return self
        rows = np.flatnonzero(~dropped)
        return Body(self.lines[rows], self.widths[rows], [c.take(rows) for c in self.columns])

    def without_blank_rows(self) -> "Body":
        blank = np.ones(len(self), bool)
        for column in self.columns:
            if blank.any():
                blank &= column.equals("")
        return self.without(blank)


class Grid:
    """The rows of a table. Only text has a separator."""

    names_columns = False  # The place of a bad cell names its column as well as its row.

    def __init__(
        self, source: Source, rows: Callable[[], Iterator[Row]], separator: str = ""
    ) -> None:
        self.source, self.rows, self.separator = source, rows, separator

    @cached_property
    def sample(self) -> list[Row]:
        return list(itertools.islice(self.rows(), SAMPLE_ROWS))

    def line(self, number: int) -> int | str:
        return number if self.separator else f"row {number}"

    def place(self, number: int) -> str:
        return self.source.place(self.line(int(number)))

    @property
    def decimal_clues(self) -> tuple[bool, list[Any]]:
        return self.separator == ";", [cell for row in self.sample for cell in row.cells]

    def body(self, start: int) -> Body:
        """The rows from this line on."""
        empty = Body(np.zeros(0, int), np.zeros(0, int), [])
        return self._joined(empty, [row for row in self.rows() if row.line >= start])

    def close(self) -> None:
        """No more rows will be read."""

    def _joined(self, body: Body, rows: list[Row]) -> Body:
        if not rows:
            return body
        widest, columns = max(rows, key=lambda row: len(row.cells)), []
        if (len(widest.cells) - len(body.columns)) * (len(body) + len(rows)) > 2 * MOST_CELLS:
            raise self.source.error("this row is far too long. Mend it.", self.line(widest.line))
        order = np.argsort(lines := np.append(body.lines, [row.line for row in rows]))
        for number in range(max(len(widest.cells), len(body.columns))):
            own, cells = body.column(number), [cell_at(row.cells, number) for row in rows]
            # A workbook's cells are not coded, because True and 1 would get the same code.
            added = coded(cells) if self.separator else Coded(cells)
            codes = np.append(own.codes, len(own.values) + added.codes)[order]
            columns.append(Coded([*own.values, *added.values], codes))
        return Body(lines[order], np.append(body.widths, [r.width for r in rows])[order], columns)


def uncommented(rows: Sequence[Row]) -> list[Row]:
    return [row for row in rows if not str(row.cells[0]).startswith("#")]
