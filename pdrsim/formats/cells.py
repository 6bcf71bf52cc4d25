"""The cells of delimited text or of a workbook, row by row."""

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

from pdrsim.formats.source import Source
from pdrsim.support.errors import InputError, quote, suggest

Row: TypeAlias = tuple[int, list[Any]]  # A line number, and cells with no blank ones at the end.

SPACES = " "
SEPARATORS = ("\t", ";", "|", ",", SPACES)
SAMPLE_ROWS = 60
MOST_CELLS = 50_000_000


def text_rows(source: Source, separator: str) -> Iterator[Row]:
    lines = (match[0] for match in re.finditer(r"[^\n]+\n?|\n", source.text))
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
    samples: dict[str, list[Row]] = {}
    for separator in SEPARATORS:
        samples[separator] = []
        try:
            for row in itertools.islice(text_rows(source, separator), SAMPLE_ROWS):
                samples[separator].append(row)
        except InputError:
            continue  # It is raised again if this separator wins.
    best = max(SEPARATORS, key=lambda separator: merit(samples[separator]))
    # The paper's files mix tabs and spaces.
    uncommented = [row for row in samples[best] if not row[1][0].startswith("#")]
    numeric = all(row[1][0].isdigit() for row in uncommented)
    same = uncommented == samples[SPACES][: len(uncommented)]
    return SPACES if numeric and same and source.suffix not in (".csv", ".tsv") else best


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
