"""The cells of delimited text, row by row."""

import csv
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pdrsim.formats.numbers import is_number
from pdrsim.formats.source import Source
from pdrsim.formats.table.body import Block, Body, body_of, without_last_blanks
from pdrsim.formats.table.regular import regular_columns
from pdrsim.support.errors import InputError

SPACES = " "
SEPARATORS = ("\t", ";", "|", ",", SPACES)
SAMPLE_ROWS = 60
LETTERS_IN_BLOCK, ROWS_IN_BLOCK = 1 << 15, 2000  # A block's cells then stay in the cache.
LONG_TEXT = 3_000_000  # Arrow repays the time of its import only on text longer than this.
LONG_LINE = 2000  # A line of so many letters, as in a matrix, is worth a look at the progress.
LINE = re.compile(r"[^\n]+\n?|\n")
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
    return Row(line, without_last_blanks(cells), len(raw))


def cell_at(cells: Sequence[Any], column: int) -> Any:
    return cells[column] if column < len(cells) else ""


class Grid:
    """The rows of a text file, or with no separator those of a sheet."""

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

    @property
    def decimal_clues(self) -> tuple[bool, list[Any]]:
        return self.separator == ";", [cell for row in self.sample for cell in row.cells]

    @cached_property
    def lines(self) -> list[str]:
        return self.source.text.split("\n")

    def body(self, start: int, width: int, mend: Callable[[Row], list[Any]] | None = None) -> Body:
        """The rows from this line on. `mend` gives the cells of one that has too few."""
        source, separator = self.source, self.separator
        guarded = separator not in ("", SPACES) and "'" in source.text

        def tidy(cells: list[Any]) -> list[Any]:
            cells = [FORMULA_GUARD.sub("", cell) for cell in cells] if guarded else cells
            return list(map(str.strip, cells)) if separator else cells

        is_long = separator not in ("", SPACES) and len(source.text) > LONG_TEXT
        if is_long:
            source.show_progress(0)
        if is_long and (
            columns := regular_columns(source.text, _offset(source, start), separator, width)
        ):
            count = len(columns[0])
            lines = np.arange(start, start + count, dtype=np.int32)
            return Body(lines, np.broadcast_to(width, count), columns).tidied(tidy)
        blocks = (
            _text_blocks(source, separator, start) if separator else _blocks(self.rows(), start)
        )
        if mend:
            blocks = (_mended(block, width, mend) for block in blocks)
        return body_of(blocks, width, tidy, is_text=bool(separator))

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


def _lines(source: Source, offset: int = 0) -> Iterator[str]:
    for count, match in enumerate(LINE.finditer(source.text, offset), 1):
        if count % ROWS_IN_BLOCK == 0 or match.end() - match.start() > LONG_LINE:
            source.show_progress(match.start())
        yield match[0]


def _offset(source: Source, line: int) -> int:
    return sum(map(len, itertools.islice(_lines(source), min(line - 1, len(source.text)))))


def _words(line: str) -> list[str]:
    cells = WORD.findall(line) if '"' in line else line.split()
    if "#" in line:  # A name such as #2 starts no comment.
        cells = list(itertools.takewhile(lambda c: not re.match(r"#(?!\d+$)", c), cells))
    return [cell.strip('"') for cell in cells] if '"' in line else cells


def text_rows(source: Source, separator: str, offset: int = 0, first: int = 1) -> Iterator[Row]:
    """The rows from a place in the text on, where the line has the number `first`."""
    if separator == SPACES:
        numbered = enumerate(map(_words, _lines(source, offset)), first)
        yield from (Row(number, cells, len(cells)) for number, cells in numbered if cells)
        return
    lines = ("\n" if _is_open_comment(line) else line for line in _lines(source, offset))
    reader, number = _reader(lines, separator), first
    guarded = "'" in source.text
    try:
        for raw in reader:
            following = first + reader.line_num
            if following > number + 1 and any(
                cell.count(separator) > 1 for cell in raw if "\n" in cell
            ):
                raise csv.Error("a quotation mark is not closed")
            if guarded:
                raw = [FORMULA_GUARD.sub("", cell) for cell in raw]
            if (row := trimmed(number, raw)).cells:
                yield row
            number = following
    except csv.Error as error:
        raise source.error(f"{error}. Check the quotation marks in this row.", number) from None


def _reader(lines: Iterable[str], separator: str) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _is_open_comment(line: str) -> bool:
    """A quotation mark in a comment must not swallow the rows that follow."""
    return line.startswith("# ") and line.count('"') % 2 == 1


def _text_blocks(source: Source, separator: str, start: int) -> Iterator[Block]:
    """Many lines are split in one call, for as long as each line is one row."""
    text, number, offset = source.text, start, _offset(source, start)
    while offset < len(text):
        source.show_progress(offset)
        end = text.find("\n", offset + LETTERS_IN_BLOCK) + 1 or len(text)
        if (rows := _split(text[offset:end].removesuffix("\n"), separator)) is None:
            yield from _blocks(text_rows(source, separator, offset, number), start)
            return
        yield Block(range(number, number + len(rows)), rows)
        offset, number = end, number + len(rows)


def _split(text: str, separator: str) -> list[list[str]] | None:
    """None if a quotation mark joins lines, or is a fault."""
    lines, has_quotes = text.split("\n"), '"' in text
    if separator == SPACES:
        return list(map(_words if has_quotes or "#" in text else str.split, lines))
    if has_quotes and "# " in text and any(map(_is_open_comment, lines)):
        return None
    try:  # The last, empty line would be swallowed by a quotation mark that is not closed.
        *rows, _ = _reader([*lines, ""], separator)
    except csv.Error:
        return None
    return rows if len(rows) == len(lines) else None


def _blocks(rows: Iterator[Row], start: int) -> Iterator[Block]:
    below = (row for row in rows if row.line >= start)
    while some := list(itertools.islice(below, ROWS_IN_BLOCK)):
        padded = [row.cells + [""] * (row.width - len(row.cells)) for row in some]
        yield Block([row.line for row in some], padded)


def _mended(block: Block, width: int, mend: Callable[[Row], list[Any]]) -> Block:
    if min(map(len, block.rows)) >= width:
        return block
    rows = (Row(line, cells, len(cells)) for line, cells in zip(*block, strict=True))
    return Block(block.lines, [mend(r) if 0 < r.width < width else r.cells for r in rows])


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
