"""A grid of cells from text, a sheet or Python, before its headings and layout are known."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pdrsim.inputs.formats.coded import Coded, coded
from pdrsim.inputs.formats.source import Source
from pdrsim.inputs.formats.table.columns import DataTable, cell_at
from pdrsim.inputs.formats.table.headings import untitled
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError

SPACES = " "  # As a separator, it stands for any gap.
UNCLEAR_BLANK = "As spaces cannot show which is blank, fill in every cell, or save it as CSV"
SAMPLE_ROWS = 60
MOST_CELLS = 50_000_000
# The apostrophe that keeps a spreadsheet from running a cell, and is no part of its text.
FORMULA_GUARD = re.compile(r"\A'(?='*(?:\s*[=+@-]|[\t\r]))")


class GridRow(NamedTuple):
    line: int
    cells: list[Any]  # With no blank ones at the end.
    width: int  # With them.


def trimmed(line: int, raw: Iterable[Any]) -> GridRow:
    cells = [c.strip() if isinstance(c, str) else "" if c is None else c for c in raw]
    width = len(cells)
    while cells and isinstance(cells[-1], str) and not cells[-1]:
        cells.pop()
    return GridRow(line, cells, width)


def uncommented(rows: Sequence[GridRow]) -> list[GridRow]:
    return [row for row in rows if not str(row.cells[0]).startswith("#")]


class Grid:
    """The `sample` of first rows shows the layout, and `body` gives the rest as a table."""

    separator = ""  # Only text has one.
    names_columns = False  # The place of a bad cell names its column as well as its row.

    def __init__(self, source: Source, rows: Sequence[GridRow] = ()) -> None:
        self.source, self._listed = source, rows

    def rows(self) -> Iterator[GridRow]:
        return iter(self._listed)

    @cached_property
    def sample(self) -> list[GridRow]:
        return list(itertools.islice(self.rows(), SAMPLE_ROWS))

    def place(self, line: int) -> str:
        return self.source.place(int(line) if self.separator else f"row {line}")

    def error(self, message: str, line: int) -> InputError:
        return InputError(f"{self.place(line)}: {message}")

    def headings(self, row: GridRow) -> DataTable:
        return DataTable(self.source, row.cells, header=self.place(row.line))

    def body(self, start: int) -> DataTable:
        """The rows from this line on, but for blank ones."""
        lines, columns = self._whole_columns(start)
        widths = np.broadcast_to(len(columns), len(lines))
        if rows := [row for row in self._listed if row.line >= start]:
            columns = self._with_rows(columns, len(lines), rows)
            order = np.argsort(lines := np.append(lines, [row.line for row in rows]))
            lines, widths = lines[order], np.append(widths, [row.width for row in rows])[order]
            columns = [column.take(order) for column in columns]
        is_blank = np.ones(len(lines), bool)
        for column in columns:
            if is_blank.any():
                is_blank &= column.equals("")
        return DataTable(
            self.source,
            list(map(untitled, range(len(columns)))),
            columns,
            lambda row: self.place(lines[row]),
            lines=lines,
            widths=widths,
            separator=self.separator,
            clues=[cell for row in self.sample for cell in row.cells],
            names_columns=self.names_columns,
        ).without(is_blank)

    def close(self) -> None:
        """No more rows will be read."""

    def _whole_columns(self, start: int) -> tuple[Array, list[Coded]]:
        """The lines and the cells of the rows that a subclass keeps by columns."""
        return np.zeros(0, int), []

    def _with_rows(self, columns: list[Coded], count: int, rows: list[GridRow]) -> list[Coded]:
        widest, joined = max(rows, key=lambda row: len(row.cells)), []
        if (len(widest.cells) - len(columns)) * (count + len(rows)) > 2 * MOST_CELLS:
            raise self.error("this row is far too long. Mend it.", widest.line)
        blanks = [Coded([""], np.zeros(count, np.int32))] * (len(widest.cells) - len(columns))
        for number, own in enumerate(columns + blanks):
            cells = [cell_at(row.cells, number) for row in rows]
            # A workbook's cells are not coded, because True and 1 would get the same code.
            added = coded(cells) if self.separator else Coded(cells)
            codes = np.append(own.codes, len(own.values) + added.codes)
            joined.append(Coded([*own.values, *added.values], codes))
        return joined
