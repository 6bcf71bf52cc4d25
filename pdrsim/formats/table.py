"""Lists of links, demands or positions in CSV, TSV, xlsx or the paper's text files."""

import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from pdrsim.formats.cells import SAMPLE_ROWS, SPACES, Row, best_separator, sheet_rows, text_rows
from pdrsim.formats.headers import candidates, find_column, is_header
from pdrsim.formats.matrix import matrix_cells
from pdrsim.formats.numbers import decimal_mark, is_number, read_amounts, read_point
from pdrsim.formats.records import WHOLE_AS_DECIMAL, Positions, Rows, name_of, swapped
from pdrsim.formats.source import Source
from pdrsim.support.errors import InputError, counted, quote

SHEET_NAMES = {
    "capacity": ("network", "links", "edges"),
    "demand": ("demands", "demand", "traffic", "trips", "matrix", "od"),
    "y": ("positions", "nodes", "vertices"),
}
THOUSANDS = re.compile(r"\s*\S+\s+\S+\s+\d{1,3}\s\d{3}\b")


class Table:
    """The third role is numeric. `known` tells whether the network has a vertex."""

    def __init__(
        self,
        source: Source,
        roles: tuple[str, str, str],
        known: Callable[[str], bool] = lambda _: False,
    ) -> None:
        self.source, self.roles, self.known = source, roles, known
        self.separator = ""
        if source.format == "xlsx":
            rows = sheet_rows(source, SHEET_NAMES[roles[2]])
        else:
            self.separator = (
                SPACES if source.format == "paper" else best_separator(source, self._merit)
            )
            source.format = {SPACES: "paper", "\t": "tsv"}.get(self.separator, "csv")
            rows = text_rows(source, self.separator)
        self.sample = list(itertools.islice(rows, SAMPLE_ROWS))
        self.rows: Iterator[Row] = itertools.chain(self.sample, rows)
        self.header = next((row for row in self.sample if is_header(source, row[1], roles)), None)

    def _merit(self, sample: list[Row]) -> float:
        """How much a reading with some separator looks like a table."""
        header = any(is_header(self.source, cells, self.roles) for _, cells in sample)
        full = sum(len(cells) > 2 and any(map(is_number, cells[2:9])) for _, cells in sample)
        return 1000 * header + full + sum(len(cells) > 1 for _, cells in sample) / 2

    def columns(self) -> tuple[list[int], list[Any], list[Any], list[Any]]:
        """The line and the three cells of each row of data."""
        source, width = self.source, 0
        if self.header is not None:
            places, start, width = self._named_places(), self.header[0] + 1, len(self.header[1])
            if width + 1 == min((len(c) for n, c in self.sample if n >= start), default=0) and (
                self.separator in (SPACES, "\t")
            ):  # R leaves the column of row names without a heading.
                places, width = [place + 1 for place in places], width + 1
        else:
            places, start, width = self._bare_places()
        records: list[tuple[Any, ...]] = [
            (line, *(cells[place] if place < len(cells) else "" for place in places), len(cells))
            for line, cells in self.rows
            if line >= start
            and not (self.header and cells == self.header[1])
            and not (isinstance(cells[0], str) and cells[0][:2] in ("#", "# ", "##"))
        ]
        if sum(line < start and str(cells[0])[:1] != "#" for line, cells in self.sample) > (
            self.header is not None
        ):
            source.notes.append("skipped the text above the table")
        names = {record[2] for record in records}
        kept = [record for record in records if not self._aside(record, names)]
        if len(kept) < len(records):
            source.notes.append(f"skipped {counted(len(records) - len(kept), 'comment or total')}")
        self._refuse_split_values(kept, width)
        lines, first, second, third, _ = map(list, list(zip(*kept, strict=True)) or ((),) * 5)
        return lines, first, second, third

    def _refuse_split_values(self, records: list[tuple[Any, ...]], width: int) -> None:
        """A row that is too long may hold a value such as 1,5 or 1 500, cut in two."""
        if self.separator not in (",", SPACES):
            return
        if self.separator == SPACES and self.header is None:  # Only some rows may have a cost.
            width, lines = min((r[-1] for r in records), default=0), self.source.text.split("\n")
            records = [r for r in records if r[-1] > width and THOUSANDS.match(lines[r[0] - 1])]
        for line, *_, length in records:
            if length > width:
                raise self.source.error(
                    f"this row has {length} cells, and others have {width}. Make them the same, "
                    "or put quotation marks around a value that contains the separator.",
                    line,
                )

    def _aside(self, record: tuple[Any, ...], names: set[Any]) -> bool:
        name = record[1]
        if not isinstance(name, str) or name in names or self.known(name):
            return False
        return name.startswith("#") or (record[2] == "" and name.casefold() in ("total", "sum"))

    def _named_places(self) -> list[int]:
        assert self.header is not None
        places = [find_column(self.source, *self.header, role) for role in self.roles]
        if places[2] is not None:
            return [place for place in places if place is not None]
        role, other = self.roles[2], "demand" if self.roles[2] == "capacity" else "capacity"
        if role not in self.source.columns and role != "y":
            found = candidates(self.source, self.header[1], other)
            if found and str(self.header[1][found[0]]).casefold() != "value":
                raise swapped(self.source, "demands" if other == "demand" else "a network")
            if role == "capacity":
                headings = ", ".join(map(quote, self.header[1][:8]))
                self.source.notes.append(f"none of {headings} is a capacity (name one in columns:)")
                return [places[0] or 0, places[1] or 0, 10**9]
        raise self._unnamed(self.header)

    def _bare_places(self) -> tuple[list[int], int, int]:
        rows = [
            row for row in self.sample if len(row[1]) > 1 and not str(row[1][0]).startswith("#")
        ]
        if self.separator == SPACES and rows and rows[-1][1][0].isdigit():
            first = next(row for row in rows if row[1][0].isdigit())
            titles = [cells for line, cells in rows if line < first[0]]
            if not any(len(cells) == len(first[1]) for cells in titles):
                rows = rows[len(titles) :]
        if not rows:
            if len(self.sample) > 1 and self.roles[2] != "y":
                wanted = ", ".join(self.roles)
                raise self.source.error(
                    f"no table was found. Give rows of {wanted}.", self.sample[0][0]
                )
            return [0, 1, 2], 10**18, 0
        indent = min(next(i for i, cell in enumerate(cells) if cell != "") for _, cells in rows)
        line, cells = rows[0]
        lone = len(rows) == 1 and len(cells) == indent + 3
        textual = len(cells) > indent + 2 and not is_number(cells[indent + 2])
        later = {cell for _, others in rows[1:] for cell in others[indent : indent + 2]}
        named = self.known(name_of(cells[indent])) or later & set(cells[indent : indent + 2])
        titled = not named and candidates(self.source, cells, self.roles[2])
        if self.source.columns or titled or (textual and not named and not lone):
            raise self._unnamed(rows[0])
        hashed = [number for number, row in self.sample if number < line and len(row) == len(cells)]
        width = max(len(cells), indent + 3)
        return [indent, indent + 1, indent + 2], min([line, *hashed]), width

    def _unnamed(self, row: Row) -> InputError:
        example = ", ".join(
            f"{role}: {self.source.columns.get(role, '...')}" for role in self.roles
        )
        return self.source.error(
            f"the columns {', '.join(map(quote, row[1][:8]))} do not include "
            f"{', '.join(self.roles)}. Rename them, or name them with columns: {{{example}}} "
            "beside file:.",
            row[0],
        )

    def read(
        self, lines: Sequence[int], sources: list[Any], targets: list[Any], cells: list[Any]
    ) -> Rows:
        source = self.source

        def place(index: int) -> str:
            return source.place(lines[index] if self.separator else f"row {lines[index]}")

        clues = (cell for _, row in self.sample for cell in row)
        decimal = source.decimal or decimal_mark(cells, place, self.separator == ";", clues)
        if decimal == ",":
            source.notes.append("decimal commas")
        exact = self.known if self.roles[2] == "demand" else None
        names = [_names(column, exact) for column in (sources, targets)]
        rows = Rows(names[0], names[1], read_amounts(cells, self.roles[2], place, decimal), place)
        if self.separator == SPACES and self.header is None and self.sample:
            rows.bare_columns = len(self.sample[-1][1])
        return rows


def _names(cells: list[Any], known: Callable[[str], bool] | None) -> list[str]:
    """A column in which pandas wrote every id as 12.0 means the vertex 12."""
    names = {cell: name_of(cell) for cell in set(cells)}
    whole = {cell: WHOLE_AS_DECIMAL.fullmatch(name) for cell, name in names.items()}
    if known is None and not any(is_number(names[cell]) for cell in names if not whole[cell]):
        names |= {cell: match[1] for cell, match in whole.items() if match}
    return [names[cell] for cell in cells]


def read_links(source: Source) -> Rows:
    table = Table(source, ("source", "target", "capacity"))
    if table.header is None and _square(table.sample):
        raise swapped(source, "demands")
    return table.read(*table.columns())


def _square(sample: list[Row]) -> bool:
    if len(sample) < 3 or sample[0][1][0] != "":
        return False
    return all(a == b[1][0] for a, b in zip(sample[0][1][1:], sample[1:], strict=False))


def read_demands(source: Source, known: Callable[[str], bool]) -> Rows:
    table = Table(source, ("source", "target", "demand"), known)
    if table.header is None and not source.columns:
        rows = list(table.rows)
        if (cells := matrix_cells(source, rows, known)) is not None:
            return table.read(*cells)
        table.rows = iter(rows)
    return table.read(*table.columns())


def read_positions(source: Source) -> Positions:
    _, *columns = Table(source, ("vertex", "x", "y")).columns()
    points = map(read_point, columns[1], columns[2])
    return {name: p for name, p in zip(_names(columns[0], None), points, strict=True) if p}
