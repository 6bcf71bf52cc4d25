"""The rows of a list below its header, kept by whole columns."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from pdrsim.formats.coded import MOST_CODED, Coded, Coder, Numerals
from pdrsim.support.arrays import Array


class Block(NamedTuple):
    """These are some rows as they were split, with blank cells and spaces still in them."""

    lines: Sequence[int]
    rows: list[list[Any]]


@dataclass
class Body:
    lines: Array
    widths: Array  # Each row has so many cells, blank ones included.
    columns: list[Coded]
    beyond: dict[int, list[Any]] = field(default_factory=dict)  # A line's cells past the columns.

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def width(self) -> int:
        return len(self.columns) + max(map(len, self.beyond.values()), default=0)

    def column(self, number: int) -> Coded:
        if number < len(self.columns):
            return self.columns[number]
        place = number - len(self.columns)
        filled = {line: cells[place] for line, cells in self.beyond.items() if place < len(cells)}
        codes = np.zeros(len(self), np.int32)
        codes[np.searchsorted(self.lines, list(filled))] = 1 + np.arange(len(filled))
        return Coded(["", *filled.values()], codes).take(np.arange(len(self)))

    def cells(self, row: int) -> list[Any]:
        """The row has no blank cells at its end."""
        cells = [column[row] for column in self.columns] + self.beyond.get(self.lines[row], [])
        return without_last_blanks(cells)

    def without(self, dropped: Array) -> "Body":
        """`dropped` has a flag for each row."""
        if not dropped.any():
            return self
        rows, gone = np.flatnonzero(~dropped), set(self.lines[dropped].tolist())
        beyond = {line: cells for line, cells in self.beyond.items() if line not in gone}
        return Body(
            self.lines[rows], self.widths[rows], [c.take(rows) for c in self.columns], beyond
        )

    def tidied(self, tidy: Callable[[list[Any]], list[Any]]) -> "Body":
        """The cells are as `tidy` leaves them, and the rows that are then blank are gone."""
        columns = [
            column
            if isinstance(column.values, Numerals)
            else Coded(tidy(column.values), column.codes)
            for column in self.columns
        ]
        return replace(self, columns=columns).without_blank_rows()

    def without_blank_rows(self) -> "Body":
        blank = ~np.isin(self.lines, list(self.beyond))
        for column in self.columns:
            if blank.any():
                blank &= column.equals("")
        return self.without(blank)


def without_last_blanks(cells: list[Any]) -> list[Any]:
    while cells and isinstance(cells[-1], str) and not cells[-1]:
        cells.pop()
    return cells


def body_of(
    blocks: Iterable[Block], width: int, tidy: Callable[[list[Any]], list[Any]], is_text: bool
) -> Body:
    """A workbook's cells are not coded, because True and 1 would get the same code."""
    coders, beyond = [Coder(MOST_CODED * is_text) for _ in range(width)], {}
    lines, widths = [np.zeros(0, np.int64)], [np.zeros(0, np.int32)]
    for numbers, rows in blocks:
        is_range = isinstance(numbers, range)
        lines.append(np.arange(numbers[0], numbers[-1] + 1) if is_range else np.array(numbers))
        widths.append(np.fromiter(map(len, rows), np.int32, len(rows)))
        for row in np.flatnonzero(widths[-1] > width).tolist():
            if any(rest := rows[row][width:]) or not is_text:
                beyond[numbers[row]] = without_last_blanks(tidy(rest))
        columns = itertools.zip_longest(*rows, fillvalue="")
        for coder in coders:
            coder.add(next(columns, ()) or [""] * len(rows))
    found = [coder.column() for coder in coders]
    beyond = {line: cells for line, cells in beyond.items() if cells}
    return Body(np.concatenate(lines), np.concatenate(widths), found, beyond).tidied(tidy)
