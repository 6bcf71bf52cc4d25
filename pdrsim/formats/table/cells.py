"""The cells of delimited text, row by row."""

import csv
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

from pdrsim.formats.numbers import is_number
from pdrsim.formats.source import Source
from pdrsim.support.errors import InputError

SPACES = " "
SEPARATORS = ("\t", ";", "|", ",", SPACES)
SAMPLE_ROWS = 60
WORD = re.compile(r'"[^"]*"(?!\S)|\S+')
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
    while cells and cells[-1] == "":
        cells.pop()
    return Row(line, cells, len(raw))


class Grid:
    """The rows of a text file, or with no separator those of a sheet."""

    def __init__(
        self, source: Source, rows: Callable[[], Iterator[Row]], separator: str = ""
    ) -> None:
        self.source, self.rows, self.separator = source, rows, separator

    @cached_property
    def sample(self) -> list[Row]:
        return list(itertools.islice(self.rows(), SAMPLE_ROWS))

    def line(self, number: int) -> int | str:
        return number if self.separator else f"row {number}"

    @property
    def decimal_clues(self) -> tuple[bool, list[Any]]:
        return self.separator == ";", [cell for row in self.sample for cell in row.cells]

    @cached_property
    def lines(self) -> list[str]:
        return self.source.text.split("\n")

    def aligned(self, heading: Row, row: Row, indent: int = 0) -> list[Any]:
        """A short row between spaces, with each cell under its heading.

        The heading lacks `indent` cells at its start.
        """
        above, below = (_spans(self.lines[line - 1]) for line in (heading.line, row.line))
        above = [(0, above[0][0])] * indent + above
        cells, last = [""] * len(above), -1
        for cell, (start, end) in zip(row.cells, below, strict=False):
            under = [n for n, (left, right) in enumerate(above) if left < end and start < right]
            if len(under) != 1 or under[0] <= last:
                raise self.source.error(
                    f"this row has {len(row.cells)} cells where the heading has {len(above)}, and "
                    "spaces cannot show which is blank. Fill in every cell, or save it as CSV.",
                    row.line,
                )
            cells[last := under[0]] = cell
        return cells


def _spans(line: str) -> list[tuple[int, int]]:
    return [match.span() for match in WORD.finditer(line.expandtabs())]


def _lines(source: Source) -> Iterator[str]:
    return (match[0] for match in re.finditer(r"[^\n]+\n?|\n", source.text))


def _spaced_rows(source: Source) -> Iterator[Row]:
    for number, line in enumerate(_lines(source), 1):
        cells = WORD.findall(line) if '"' in line else line.split()
        if "#" in line:  # A name such as #2 starts no comment.
            cells = list(itertools.takewhile(lambda c: not re.match(r"#(?!\d+$)", c), cells))
        if cells:
            yield Row(number, [c.strip('"') for c in cells] if '"' in line else cells, len(cells))


def text_rows(source: Source, separator: str) -> Iterator[Row]:
    if separator == SPACES:
        yield from _spaced_rows(source)
        return
    # A quotation mark in a comment must not swallow the rows that follow.
    lines = (
        "\n" if line.startswith("# ") and line.count('"') % 2 else line for line in _lines(source)
    )
    reader, number = csv.reader(lines, delimiter=separator, skipinitialspace=True), 1
    guarded = "'" in source.text
    try:
        for raw in reader:
            if reader.line_num > number and any(
                cell.count(separator) > 1 for cell in raw if "\n" in cell
            ):
                raise csv.Error("a quotation mark is not closed")
            if guarded:
                raw = [FORMULA_GUARD.sub("", cell) for cell in raw]
            if (row := trimmed(number, raw)).cells:
                yield row
            number = reader.line_num + 1
    except csv.Error as error:
        raise source.error(f"{error}. Check the quotation marks in this row.", number) from None


def best_separator(source: Source, merit: Callable[[list[Row]], float]) -> str:
    if declared := re.match(r'"?sep=([^\n"])"?\n', source.text, re.I):
        return declared[1]
    samples = {separator: _sample(source, separator) for separator in SEPARATORS}
    lines = list(itertools.islice(_lines(source), SAMPLE_ROWS))

    def score(separator: str) -> float:
        # Rows lose their last blank cells, and a sparse matrix has little else.
        sparse = separator != SPACES and sum(2 * separator in line for line in lines)
        return merit(samples[separator]) + sparse

    best = max(SEPARATORS, key=score)
    if best == "\t" and source.suffix not in (".csv", ".tsv"):
        return SPACES if _mixes_tabs_and_spaces(samples[best], samples[SPACES]) else best
    return best


def _sample(source: Source, separator: str) -> list[Row]:
    try:
        return list(itertools.islice(text_rows(source, separator), SAMPLE_ROWS))
    except InputError:  # It is raised again if this separator wins.
        lines = enumerate(itertools.islice(_lines(source), SAMPLE_ROWS), 1)
        return [row for n, line in lines if (row := trimmed(n, line.split(separator))).cells]


def _mixes_tabs_and_spaces(by_tabs: list[Row], by_spaces: list[Row]) -> bool:
    """Whether these are rows of numbers, as in the paper's files, that tabs alone do not split."""
    tabbed = {row.line: row.cells for row in by_tabs if not row.cells[0].startswith("#")}
    spaced = {row.line: row.cells for row in by_spaces if row.line in tabbed}
    numeric = [line for line, cells in spaced.items() if all(map(is_number, cells))]
    joined = [(n, cell) for line in numeric for n, cell in enumerate(tabbed[line]) if " " in cell]
    if not joined:
        return len(numeric) == len(tabbed) and len(set(map(len, spaced.values()))) == 1
    # A name is never several numbers, but an amount may be written 1 500.
    return 2 * len(numeric) > len(tabbed) and any(n < 2 or not is_number(c) for n, c in joined)
