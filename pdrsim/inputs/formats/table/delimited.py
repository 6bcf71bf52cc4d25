"""Delimited text of any size. Libraries find its separator, and Arrow splits it."""

import bisect
import heapq
import re
import statistics
from collections.abc import Iterator, Sequence
from contextlib import suppress
from csv import Error as CsvError
from csv import Sniffer, reader
from typing import Any

import numpy as np

from pdrsim.inputs.formats.coded import Coded, Numerals, coded
from pdrsim.inputs.formats.source import Source
from pdrsim.inputs.formats.table.cells import (
    FORMULA_GUARD,
    SAMPLE_ROWS,
    SPACES,
    Grid,
    GridRow,
    trimmed,
)
from pdrsim.support.arrays import Array, spans
from pdrsim.support.timing import show_progress
from pdrsim.support.wording import printable

SAMPLE_LETTERS = FEW_CELLS = 10_000
WIDE, FEW_WIDE_ROWS = 50, 100  # A table with more columns is a matrix, and large with fewer rows.
BLOCK_BYTES = 1 << 21
COLUMN_BYTES = 10_000  # Each block costs Arrow some 5 kB a column, so a wide table needs few.
SEPARATORS = "\t;|,"  # Of two that fit, the first wins: cells often hold the later ones.
QUOTED = re.compile(r'"[^"]*"')


def sample_lines(text: str) -> list[str]:
    """A sample of the table's lines, without comments or any titles above a blank line."""
    end = text.find("\n", SAMPLE_LETTERS)
    lines = (text if end < 0 else text[:end]).split("\n")[:SAMPLE_ROWS]
    kept = "\n".join(line for line in lines if not re.match(r"#( \D|#|$)", line))
    parts = [part.split("\n") for part in re.split(r"\n\s*\n", kept.strip("\n"))]
    return max(reversed(parts), key=len)


def separator_of(source: Source) -> str:
    """Unless the format or the file states it, libraries find it. In a CSV, spaces come last."""
    if source.format == "paper":
        return SPACES
    if declared := re.match(r'"?sep=([ -~\t])"?\n', source.text, re.I):
        return declared[1]
    start = "\n".join(sample_lines(source.text))[: 2 * SAMPLE_LETTERS]
    lines = QUOTED.sub("x", start).replace("'", "").split("\n")
    sample = "\n".join(re.sub(" +", " ", line).strip("; ") for line in lines)
    marks = SEPARATORS if source.suffix in (".csv", ".tsv") else SEPARATORS + SPACES
    (sniffer := Sniffer()).preferred = list(marks)
    with suppress(CsvError):
        return sniffer.sniff(sample, marks).delimiter
    # CleverCSV copes with titles and ragged rows, but takes a tenth of a second to load.
    import clevercsv

    dialect = clevercsv.Detector().detect(sample, list(marks))
    return str(dialect.delimiter) if dialect and dialect.delimiter else SPACES


def _prepared(text: str, separator: str) -> str:
    """Arrow knows no comments, no gaps of several spaces, and no space before a quoted cell."""
    if separator == SPACES:
        text = re.sub(r'("[^"\n]*")|(?<!\S)#(?!\d+(?!\S)).*', r"\1", text) if "#" in text else text
        return "\n".join([" ".join(line.split()) for line in text.split("\n")])
    if '"' not in text:
        return text
    if "# " in text:  # A quotation mark in a comment must not swallow the rows that follow.
        text = re.sub(r"(?m)^# .*", lambda line: "" if line[0].count('"') % 2 else line[0], text)
    return re.sub(rf'(?m)(^|{re.escape(separator)}) +"', r'\1"', text) if ' "' in text else text


def _split(data: bytes, separator: str, width: int) -> tuple[Any, list[Any]]:
    """A table of the records that have this many cells, and a list of the others."""
    import pyarrow as arrow
    from pyarrow import csv

    names, others = list(map(str, range(width))), list[Any]()
    quotes = b'"' in data and data.count(b'"')
    # A record must fit in a block, and a quotation mark that is not closed takes all the rest.
    block = max(BLOCK_BYTES, COLUMN_BYTES * width, len(data) + 1 if quotes % 2 else 0)
    table = csv.read_csv(
        arrow.BufferReader(data or b"\n"),
        csv.ReadOptions(column_names=names, use_threads=False, block_size=min(block, 2**31 - 1)),
        csv.ParseOptions(
            delimiter=separator,
            newlines_in_values=bool(quotes),
            ignore_empty_lines=False,
            invalid_row_handler=lambda record: others.append(record) or "skip",  # type: ignore[func-returns-value]
        ),
        csv.ConvertOptions(column_types=dict.fromkeys(names, arrow.string()), check_utf8=False),
        arrow.system_memory_pool(),  # What it frees is then of use to NumPy.
    )
    return table, others


class TextGrid(Grid):
    """The rows of the usual width stay in Arrow. Titles and other odd rows are lists."""

    def __init__(self, source: Source) -> None:
        super().__init__(source)
        self._show_progress(0, 1)
        text = source.text
        self.separator = separator = separator_of(source)
        source.forget_content()  # A long text is then held only once.
        data = _prepared(text, separator).encode(errors="replace")
        del text
        sample = sample_lines(data[:BLOCK_BYTES].decode(errors="ignore"))
        width = 1 + statistics.mode(QUOTED.sub("", line).count(separator) for line in sample[::-1])
        try:
            self._table, others = _split(data, separator, width)
            odd = [(r.number - 1, next(reader([r.text], delimiter=separator))) for r in others]
        except (ValueError, CsvError):
            raise source.error("a row is far too long. Check its quotation marks.") from None
        self._is_guarded = separator != SPACES and b"'" in data
        lines = np.arange(1, len(self._table) + len(odd) + 1, dtype=np.int32)
        places = [number for number, _ in odd]
        if b'"' in data and len(lines) <= data.count(b"\n", 0, -1):
            lines = self._first_lines(np.delete(lines - 1, places), odd)
        self._lines = np.delete(lines, places) if places else lines
        self._listed = [row for n, cells in odd if (row := self._row(lines[n], cells)).cells]

    def _first_lines(self, usual: Array, odd: list[tuple[int, list[str]]]) -> Array:
        """The line on which each record starts, since a quoted cell may hold line breaks."""
        from pyarrow import compute

        broken = [(number, cell) for number, cells in odd for cell in cells if "\n" in cell]
        for column in self._table.columns:
            rows = np.flatnonzero(_array(compute.count_substring(column, "\n")))
            broken += [(usual[row], column[row].as_py()) for row in rows.tolist()]
        heights = np.ones(len(usual) + len(odd), int)
        for number, cell in sorted(broken):
            swallowed = (line.count(self.separator) for line in cell.split("\n")[1:])
            if max(swallowed) >= max(self._table.num_columns - 1, 2):
                raise self.source.error(
                    "a quotation mark is not closed. Check the quotation marks in this row.",
                    1 + int(heights[:number].sum()),
                )
            heights[number] += cell.count("\n")
        return 1 + np.cumsum(heights) - heights

    def close(self) -> None:
        del self._table

    def _show_progress(self, done: int, total: int) -> None:
        show_progress(f"Reading {printable(self.source.path.name)}", done, total)

    def _tidy(self, cells: Sequence[str]) -> list[str]:
        cells = [FORMULA_GUARD.sub("", cell) for cell in cells] if self._is_guarded else cells
        return list(map(str.strip, cells))

    def _row(self, line: int, cells: Sequence[str]) -> GridRow:
        return trimmed(int(line), self._tidy(cells))

    def rows(self) -> Iterator[GridRow]:
        return heapq.merge(self._usual_rows(), self._listed)

    def _usual_rows(self) -> Iterator[GridRow]:
        for first, last in spans(len(self._table), SAMPLE_ROWS):
            columns = (column.to_pylist() for column in self._table[first:last].columns)
            rows = map(self._row, self._lines[first:last], zip(*columns, strict=True))
            yield from (row for row in rows if row.cells)

    def _whole_columns(self, start: int) -> tuple[Array, list[Coded]]:
        first, columns = bisect.bisect_left(self._lines, start), list[Coded]()
        for column in self._table[first:].columns:
            self._show_progress(len(columns), self._table.num_columns)
            columns.append(self._coded(column))
        return self._lines[first:], columns

    def _coded(self, column: Any) -> Coded:
        """A column of plain numbers that mostly differ, as amounts do, gains nothing by codes."""
        # Arrow's functions take longer to load than a short table takes without them.
        if len(column) <= (FEW_WIDE_ROWS if self._table.num_columns > WIDE else FEW_CELLS):
            return coded(self._tidy(column.to_pylist()))
        import pyarrow as arrow
        from pyarrow import compute

        if 2 * len((head := column[:FEW_CELLS]).unique()) > len(head):
            texts, mark = column, "," if "," in "".join(head[:9].to_pylist()) else "."
            if mark == ",":  # A point among decimal commas must not pass for one.
                texts = compute.replace_substring(
                    compute.replace_substring(column, ".", "?"), ",", "."
                )
            with suppress(arrow.ArrowInvalid):
                if np.isfinite(numbers := _array(texts.cast(arrow.float64()))).all():
                    return Coded(Numerals(column, numbers, mark))
        found = column.dictionary_encode().combine_chunks()
        return Coded(self._tidy(found.dictionary.to_pylist()), np.from_dlpack(found.indices))


def _array(column: Any) -> Array:
    """Arrow's own to_numpy would import pandas."""
    return np.concatenate([np.zeros(0, np.int32), *map(np.from_dlpack, filter(len, column.chunks))])
