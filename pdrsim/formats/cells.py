"""The cells of delimited text or of a workbook, row by row."""

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

from pdrsim.formats.numbers import is_number
from pdrsim.formats.source import Source
from pdrsim.support.errors import InputError, quote, suggest

Row: TypeAlias = tuple[int, list[Any]]  # A line number, and cells with no blank ones at the end.

SPACES = " "
SEPARATORS = ("\t", ";", "|", ",", SPACES)
SAMPLE_ROWS = 60
MOST_CELLS = 50_000_000


def _lines(source: Source) -> Iterator[str]:
    return (match[0] for match in re.finditer(r"[^\n]+\n?|\n", source.text))


def text_rows(source: Source, separator: str) -> Iterator[Row]:
    lines = _lines(source)
    if separator == SPACES:
        for number, line in enumerate(lines, 1):
            if cells := re.sub(r"(^|\s)#.*", "", line).split() if "#" in line else line.split():
                yield number, [cell.strip('"') for cell in cells] if '"' in line else cells
        return
    # A quotation mark in a comment must not swallow the rows that follow.
    lines = ("\n" if line.startswith("# ") and line.count('"') % 2 else line for line in lines)
    reader, number = csv.reader(lines, delimiter=separator, skipinitialspace=True), 1
    try:
        for raw in reader:
            if reader.line_num > number and any(
                cell.count(separator) > 1 for cell in raw if "\n" in cell
            ):
                raise csv.Error("a quotation mark is not closed")
            if cells := _trimmed(raw):
                yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise source.error(f"{error}. Check the quotation marks in this row.", number) from None


def _trimmed(raw: Any) -> list[Any]:
    cells = [
        cell.strip() if isinstance(cell, str) else "" if cell is None else cell for cell in raw
    ]
    while cells and cells[-1] == "":
        cells.pop()
    return cells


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
        return [(n, cells) for n, line in lines if (cells := _trimmed(line.split(separator)))]


def _mixes_tabs_and_spaces(by_tabs: list[Row], by_spaces: list[Row]) -> bool:
    """Whether these are rows of numbers, as in the paper's files, that tabs alone do not split."""
    tabbed = {line: cells for line, cells in by_tabs if not cells[0].startswith("#")}
    spaced = {line: cells for line, cells in by_spaces if line in tabbed}
    numeric = [line for line, cells in spaced.items() if all(map(is_number, cells))]
    joined = [(n, cell) for line in numeric for n, cell in enumerate(tabbed[line]) if " " in cell]
    if not joined:
        return len(numeric) == len(tabbed) and len(set(map(len, spaced.values()))) == 1
    # A name is never several numbers, but an amount may be written 1 500.
    return 2 * len(numeric) > len(tabbed) and any(n < 2 or not is_number(c) for n, c in joined)


def sheet_rows(source: Source, usual_names: tuple[str, ...]) -> Iterator[Row]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
            size = sum(member.file_size for member in archive.infolist())
        if size > source.unpacking_limit(len(source.data)):
            raise source.error(
                "the workbook unpacks to more than the limit. Save the sheet as CSV."
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They are about styles and extensions.
            book = openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=True)
            sheet, rows, seen = _choose_sheet(source, book, usual_names), [], 0
            sheet.reset_dimensions()
            for number, raw in enumerate(sheet.iter_rows(values_only=True), 1):
                if (seen := seen + len(raw) + 8) > MOST_CELLS:
                    raise source.error("the sheet has too many cells. Save it as CSV.")
                if cells := _trimmed(raw):
                    rows.append((number, cells))
    except InputError:
        raise
    except Exception as error:  # A damaged workbook can raise nearly anything.
        raise source.error(
            f"this is not a readable xlsx workbook ({quote(error)}). Save it again, or as CSV."
        ) from None
    return iter(rows)


def _choose_sheet(source: Source, book: Any, usual_names: tuple[str, ...]) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if source.sheet is not None:
        if source.sheet not in sheets:
            raise source.error(
                f"no sheet is called {quote(source.sheet)}. {suggest(source.sheet, sheets)}"
            )
        return sheets[source.sheet]
    filled = [
        title
        for title, sheet in sheets.items()
        if any(map(_trimmed, sheet.iter_rows(max_row=SAMPLE_ROWS, values_only=True)))
    ]
    usual = [title for title in filled if title.strip().casefold() in usual_names]
    title = (usual or filled or list(sheets))[0]
    if len(filled) > 1:
        source.notes.append(f"sheet {quote(title)} of {len(filled)} (set sheet: for another)")
    return sheets[title]
