"""The user's own table of links, with nothing changed but the cells of some capacities."""

import csv
import io
import re
from typing import Any, TypeAlias

import numpy as np

from pdrsim.inputs.formats.links import Links
from pdrsim.inputs.formats.names import Known
from pdrsim.inputs.formats.source import Source
from pdrsim.inputs.formats.table.cells import SPACES
from pdrsim.inputs.formats.table.frames import FrameGrid, table_of
from pdrsim.inputs.formats.units import split_unit
from pdrsim.support.arrays import Array

Changes: TypeAlias = dict[tuple[int, int], float]  # The new number for a line and a column.
LINE = re.compile(r"[^\r\n]*(?:\r*\n|\r|\Z)")
QUOTED = r'"(?:[^"]|"")*+"'


def with_capacities(source: Source, capacities: Array) -> bytes | None:
    """`capacities` go by edge. None if the input is no table with a column of capacities.

    The result is in the input's own format, unpacked. Parquet, or a table from Python, gives CSV.
    """
    if source.origin is None:
        return None
    links, oriented, present = source.origin
    lines = oriented.by_edge(np.column_stack([links.table.lines] * 2)).ravel()
    columns, sizes = (oriented.by_edge(own).ravel() for own in (links.columns, _sizes(links)))
    changes: Changes = {}
    for edge in np.flatnonzero(capacities != present).tolist():
        if not sizes[edge]:  # No number gives a capacity to a link with no lanes.
            return None
        place = int(lines[edge]), int(columns[edge])
        changes[place] = max(capacities[edge] / sizes[edge], changes.get(place, 0))
    if source.format == "xlsx":
        return _workbook(source, changes)
    if source.format in ("table", "parquet"):
        return _frame(source, changes)
    return _text(source, changes, links.table.separator or SPACES)


def _sizes(links: Links) -> Array:
    """The capacity that a 1 in each row's cells stands for."""
    table, sizes = links.table, np.ones((len(links.table), 2))
    for column in np.unique(np.asarray(links.columns)).tolist():
        own = table.source.units.sizes(*table.with_units(column, "capacity")[1:])
        sizes = np.where(links.columns == column, own[:, np.newaxis], sizes)
    for factors in (links.lanes, links.details.usable):
        sizes = sizes if factors is None else sizes * factors[:, np.newaxis]
    return sizes


def _written(old: Any, number: float, has_decimal_commas: bool = False) -> str:
    """With the old cell's own unit. The number is never below the one that was planned."""
    if float(text := f"{number:.12g}") < number * (1 - 1e-15):
        text = repr(float(number))
    if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", text):  # 1.500 could be read as a thousand and a half.
        text += "0"
    unit = str(old).strip().removeprefix(str(split_unit(str(old).strip())[0]))
    return (text.replace(".", ",") if has_decimal_commas else text) + unit


def _cell(old: Any, number: float) -> Any:
    return _written(old, number) if split_unit(old)[1] else float(number)


def _text(source: Source, changes: Changes, separator: str) -> bytes:
    codec, has_decimal_commas = source.codec or "utf-8", "decimal commas" in source.log.notes
    lines = LINE.findall(source.data.decode(codec))
    for (line, column), number in changes.items():
        last = line  # A quoted cell may go on for more lines.
        while last < len(lines) and _ends_in_quotes("".join(lines[line - 1 : last]), separator):
            last += 1
        row = "".join(lines[line - 1 : last])
        row, start, end = _span(row, column, separator)
        new = _written(row[start:end].strip('" '), number, has_decimal_commas)
        if separator in new or row[start:end].startswith('"'):
            new = f'"{new}"'
        lines[line - 1 : last] = [row[:start] + new + row[end:], *[""] * (last - line)]
    return "".join(lines).encode(codec)


def _ends_in_quotes(row: str, separator: str) -> bool:
    opening = rf'(\A|{re.escape(separator)}) *"'
    return separator != SPACES and bool(re.search(opening, re.sub(QUOTED, "x", row)))


def _span(row: str, column: int, separator: str) -> tuple[str, int, int]:
    """The row, with more separators if it is too short, and where the column's cell is in it."""
    mark = re.escape(separator)
    cell = rf"(?:\A|(?<={mark})) *({QUOTED}|[^{mark}\r\n]*){mark}?"
    if separator == SPACES:
        cell = rf"({QUOTED}|[^\s;]+)"
    text = row.rstrip("\r\n")
    spans = [found.span(1) for found in re.finditer(cell, text)]
    if column < len(spans):
        return row, *spans[column]
    padded = text + separator * (column + 1 - len(spans))
    return padded + row[len(text) :], len(padded), len(padded)


def _workbook(source: Source, changes: Changes) -> bytes:
    """A formula is replaced by its saved value, because nothing here can calculate it again."""
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(source.data), data_only=True)
    sheet = book[source.sheet] if source.sheet else book.worksheets[0]
    for (line, column), number in changes.items():
        for merged in [own for own in sheet.merged_cells.ranges if (line, column + 1) in own.cells]:
            value = merged.start_cell.value
            sheet.unmerge_cells(merged.coord)
            for place in merged.left:
                sheet.cell(*place, value)
        cell = sheet.cell(line, column + 1)
        cell.value = _cell(cell.value, number)
    book.save(written := io.BytesIO())
    return written.getvalue()


def _frame(source: Source, changes: Changes) -> bytes:
    rows = {row.line: row.cells for row in FrameGrid(source, Known(), table_of(source)).rows()}
    for (line, column), number in changes.items():
        rows[line] += [""] * (column + 1 - len(rows[line]))
        rows[line][column] = _cell(rows[line][column], number)
    csv.writer(written := io.StringIO()).writerows(rows.values())
    return written.getvalue().encode()
