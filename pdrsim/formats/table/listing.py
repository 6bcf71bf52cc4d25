"""A table with a row for each link or demand: its header, its columns and its rows of data."""

import itertools
import re
from collections.abc import Callable, Sequence
from typing import Any

from pdrsim.formats.names import name_of
from pdrsim.formats.numbers import Unsaved, is_number, refuse_unsaved, to_number
from pdrsim.formats.records import Known, misplaced
from pdrsim.formats.source import Source
from pdrsim.formats.table.cells import SPACES, Grid, Row
from pdrsim.formats.table.columns import Columns, Headings
from pdrsim.formats.table.headings import amount_fit, end_pairs, heading_of
from pdrsim.formats.table.skipped import CELLS, LINE, Record, data_rows
from pdrsim.formats.times import is_moment
from pdrsim.formats.units import is_quantity
from pdrsim.support.errors import InputError, quote

ENDS = ("source", "target")
THOUSANDS = re.compile(r"\s*\S+\s+\S+\s+\d{1,3}\s\d{3}\b")
MOST_SEARCHED = 20_000  # Cells, for a header. A flattened matrix has as many in each line.
REMARKS = {"note", "notes", "comment", "comments", "remark", "remarks", "description"}


def _end_pairs(headings: Headings) -> tuple[list[tuple[int, int]], int]:
    source, target = (next(iter(headings.matching(role)), None) for role in ENDS)
    if any(role in headings.source.columns and not headings.matching(role) for role in ENDS):
        return [], 0
    free = {*headings.free(), source, target}
    return end_pairs(
        [n in free and name for n, name in enumerate(headings.names)], (source, target)
    )


def find_header(source: Source, sample: Sequence[Row], role: str) -> Row | None:
    """A row such as "a, b, 10" is data, and so is "Site A, Site B" among other sites."""
    cells = 0
    for index, row in enumerate(sample):
        if (cells := cells + len(row.cells)) > MOST_SEARCHED and index > 2:
            break
        headings = Headings(source, row.cells)
        pairs, sureness = _end_pairs(headings)
        if not pairs:
            continue
        if sureness == 3 or headings.amounts(role):
            return row
        others = [other.cells for other in sample if other is not row]
        words = {word for end in pairs[0] for word in heading_of(row.cells[end]).words}
        alike = any(words & set(heading_of(cell).words) for cells in others for cell in cells[:2])
        first = not any(len(earlier.cells) >= len(row.cells) for earlier in sample[:index])
        wide = len(row.cells) > 2
        plausible = (wide or not alike) if sureness else (wide and not alike and max(pairs[0]) == 1)
        if not any(map(is_number, row.cells)) and (sureness == 2 or (first and plausible)):
            return row
    return None


class Listing:
    """`role` is capacity or demand, and `value` its column, if there is one."""

    def __init__(
        self,
        grid: Grid,
        header: Row | None,
        role: str,
        known: Known,
        candidates: Callable[[Headings], list[int]] | None = None,
    ) -> None:
        self._candidates = candidates or (lambda headings: headings.amounts(role))
        self.grid, self.source, self.header = grid, grid.source, header
        self.role, self._known = role, known
        self.value: int | None
        self.split_values = False  # Whether a number may have been cut at its thousands comma.
        start = self._by_position() if header is None else self._by_name(header)
        above = [row for row in grid.sample if row.line < start and row is not header]
        if any(not str(row.cells[0]).startswith("#") for row in above):
            self.source.notes.append("skipped the text above the table")
        self._read(start)

    def _by_name(self, header: Row) -> int:
        source, role, names = self.source, self.role, header.cells
        widths = [len(row.cells) for row in self.grid.sample if row.line > header.line]
        if self.grid.separator in (SPACES, "\t") and min(widths, default=0) == len(names) + 1:
            names = ["", *names]  # R leaves the column of row names without a heading.
        self.headings = headings = Headings(source, names, self.grid.line(header.line))
        self._width = max(len(names), header.width)
        for end in ENDS:
            headings.stated(end)
        pairs = _end_pairs(headings)[0]
        for side, end in enumerate(ENDS):
            if len(found := sorted({pair[side] for pair in pairs})) > 1:
                raise headings.doubt(end, found)
            headings.use(end, found[0])
        self.ends = pairs[0]
        self.value = headings.only(role, self._candidates(headings))
        if self.value is None:
            other = "demand" if role == "capacity" else "capacity"
            if any(amount_fit(names[n], other) > 1 for n in headings.free()):
                raise misplaced(source, "demands" if other == "demand" else "a network")
            if role == "demand":
                raise self._unnamed(header)
        return header.line + 1

    def _by_position(self) -> int:
        source, sample = self.source, self.grid.sample
        rows = [row for row in sample if len(row.cells) > 1 and not _is_remark(row)]
        if self.grid.separator == SPACES and rows and rows[-1].cells[0].isdigit():
            first = next(row for row in rows if row.cells[0].isdigit())
            titles = [row for row in rows if row.line < first.line]
            if not any(len(row.cells) == len(first.cells) for row in titles):
                rows = rows[len(titles) :]
        if not rows and len(sample) > 1:
            raise source.error(
                f"no table was found. Give rows of source, target, {self.role}.", sample[0].line
            )
        indent = min((_first_filled(row.cells) for row in rows), default=0)
        if (
            rows
            and len(rows[0].cells) > indent + 3
            and not self._known(name_of(rows[0].cells[indent]))
        ):
            indent += len(list(itertools.takewhile(is_moment, rows[0].cells[indent:-3])))
        self._width = max(len(rows[0].cells) if rows else 0, indent + 3)
        self.headings = headings = Headings(source, list(map(_untitled, range(self._width))))
        self.ends, self.value = (indent, indent + 1), indent + 2
        if not rows:
            return 10**18
        line, cells, _ = rows[0]
        stated = [role for role, name in source.columns.items() if name]
        if stated and all(map(headings.matching, stated)):
            usual = zip((*ENDS, self.role), (*self.ends, self.value), strict=True)
            *ends, self.value = ((headings.matching(role) or [n])[0] for role, n in usual)
            self.ends = ends[0], ends[1]
            return line
        lone = len(rows) == 1 and len(cells) == indent + 3
        textual = len(cells) > indent + 2 and not is_quantity(cells[indent + 2])
        later = {cell for row in rows[1:] for cell in row.cells[indent : indent + 2]}
        named = self._known(name_of(cells[indent])) or later & set(cells[indent : indent + 2])
        titled = not named and any(amount_fit(cell, self.role) > 1 for cell in cells)
        if stated or titled or (textual and not named and not lone):
            raise self._unnamed(rows[0])
        source.notes.append(
            f"no header, so columns {indent + 1} to {indent + 3} are used"
            if indent
            else "no header, so the first three columns are used"
        )
        return min(row.line for row in sample if row.line == line or len(row.cells) == len(cells))

    def _unnamed(self, row: Row) -> InputError:
        roles = (*ENDS, self.role)
        example = ", ".join(f"{role}: {self.source.columns.get(role) or '...'}" for role in roles)
        return self.source.error(
            f"the columns {', '.join(map(quote, row.cells[:12]))} do not include "
            f"{', '.join(roles)}. Rename them, or name them with columns: {{{example}}} "
            "beside file:.",
            self.grid.line(row.line),
        )

    def _read(self, start: int) -> None:
        grid, header, names = self.grid, self.header, self.headings.names
        main = [*self.ends, len(names) + 1 if self.value is None else self.value]
        shift = len(names) - len(header.cells) if header else 0
        records: list[Record] = []
        suspects: list[Row] = []
        spaced, commas, length = grid.separator == SPACES, grid.separator == ",", max(main) + 1
        repeated_headers = []
        for row in grid.rows():
            line, cells, width = row
            if line < start:
                continue
            if header and cells == header.cells:
                repeated_headers.append(line)
                continue
            if (width > self._width and (spaced or commas)) or (
                commas and self._looks_split(cells)
            ):
                suspects.append(row)
            if spaced and header and len(cells) < len(names) and not _is_remark(row):
                cells = self._short_row(header, row, shift, main)
            if len(cells) < length:
                cells = cells + [""] * (length - len(cells))
            records.append((line, cells[0], cells[main[0]], cells[main[1]], cells[main[2]], cells))
        records, units = data_rows(self.source, records, self._known, self.ends[0] == 0)
        self.lines = [record[LINE] for record in records]
        self._rows = [record[CELLS] for record in records]
        self.repeated_headers = repeated_headers
        self._account(main)
        data = set(self.lines) if suspects else set()
        self._check_split_values([row for row in suspects if row.line in data])
        self.columns = Columns(self.headings, self._cells, self.place, grid.decimal_clues, units)
        self._refuse_counter()

    def _cells(self, column: int) -> list[Any]:
        return [cells[column] if column < len(cells) else "" for cells in self._rows]

    def _account(self, main: list[int]) -> None:
        """List every column that has a heading or a value."""
        titles = [] if self.header is None else list(self.headings.names)
        titles += [""] * (max([self._width, *map(len, self._rows)]) - len(titles))
        names = [title if name_of(title) else _untitled(n) for n, title in enumerate(titles)]
        self.headings.names = names
        for column, name in enumerate(names):
            if column not in main and (
                name_of(titles[column]).strip("~;#") or set(self._cells(column)) - {"", ";", "~"}
            ):
                self.source.hold(name)

    def _short_row(self, header: Row, row: Row, shift: int, main: list[int]) -> list[Any]:
        """Only a trailing remark or capacity can be left out with no doubt about the rest."""
        try:
            return self.grid.aligned(header, row, shift)
        except InputError:
            rest = self.headings.names[len(row.cells) :]
            plain = max(self.ends) == 1 and main[2] in (2, len(self.headings.names) + 1)
            if plain or all(REMARKS & set(heading_of(name).words) for name in rest):
                return row.cells
            raise

    def place(self, index: int) -> str:
        return self.source.place(self.grid.line(self.lines[index]))

    def names(self, side: int) -> list[str]:
        cells = self._cells(self.ends[side])
        distinct = set(cells)
        if any(isinstance(cell, Unsaved) or _is_error(cell) for cell in distinct):
            refuse_unsaved(cells, self.place)
            row = next(row for row, cell in enumerate(cells) if _is_error(cell))
            raise InputError(
                f"{self.place(row)}: the {ENDS[side]} is the error {cells[row]}. Mend its formula."
            )
        names = {cell: name_of(cell) for cell in distinct}
        return [names[cell] for cell in cells]

    def _looks_split(self, cells: list[Any]) -> bool:
        """Whether the value and the next cell read as one number with a thousands comma."""
        if self.value is None or len(cells) <= self.value + 1 or self.value + 1 in self.ends:
            return False
        first, second = cells[self.value : self.value + 2]
        whole = second.partition(".")[0]
        return len(whole) == 3 and len(first) <= 3 and whole.isdigit() and first.isdigit()

    def _check_split_values(self, suspects: list[Row]) -> None:
        """A row that is too long may hold a value such as 1,5 or 1 500, cut in two."""
        width, names, value = self._width, self.headings.names, self.value or 0
        titled = width
        if self.grid.separator == SPACES and self.header is None:  # Some rows may have a cost.
            width = (
                min(len(row.cells) for row in self.grid.sample if row.line >= self.lines[0])
                if self.lines
                else 0
            )
            suspects = [
                row
                for row in self.grid.rows()
                if len(row.cells) > width and THOUSANDS.match(self.grid.lines[row.line - 1])
            ]
        for line, cells, length in suspects:
            cut = any(
                str(cells[n]).isdigit() and is_number(cells[n + 1])
                for n in range(min(value + 1, len(cells) - 1))
                if n not in self.ends and n + 1 not in self.ends
            )
            if len(cells) > titled or (length > width and cut):
                raise self.source.error(
                    f"this row has {length} cells, and others have {width}. Make them the same, "
                    "or put quotation marks around a value that contains the separator.",
                    line,
                )
        split = [
            row for row in suspects if self.grid.separator == "," and self._looks_split(row.cells)
        ]
        after = names[value + 1] if value + 1 < len(names) else ""
        after = "" if after == _untitled(value + 1) else after
        textual = REMARKS & set(heading_of(after).words) or (not after and self.role == "demand")
        for line, cells, _ in split:
            if textual or (cells[value + 1][0] == "0" and "id" not in heading_of(after).words):
                self.source.warn(
                    f"the {self.role} is read as {cells[value]}. If {cells[value]},"
                    f"{cells[value + 1]} is one number, put quotation marks around it.",
                    line,
                )
                self.split_values = True
                return

    def _refuse_counter(self) -> None:
        """A column that counts the rows, under a heading such as "demand", is an id."""
        if self.value is None or self.header is None or self.role in self.source.columns:
            return
        cells, first = self._cells(self.value), self.lines[0] if self.lines else 0
        start = to_number(cells[0]) if cells else None
        if start not in (0, 1) or any(to_number(c) != start + n for n, c in enumerate(cells)):
            return
        row = next((row.cells for row in self.grid.sample if row.line == first), [])
        names, taken = self.headings.names, (*self.ends, self.value)
        others = [n for n, c in enumerate(row[: len(names)]) if n not in taken and is_number(c)]
        leading = self.value < min(self.ends)
        rivals = [
            n for n in others if amount_fit(names[n], self.role) or (leading and n > max(self.ends))
        ]
        if rivals and (len(cells) > 2 or leading):
            raise self.headings.doubt(
                self.role, [self.value, *rivals], ", as the first counts the rows"
            )


def _first_filled(cells: list[Any]) -> int:
    return next(index for index, cell in enumerate(cells) if cell != "")


def _is_remark(row: Row) -> bool:
    """A row such as "# 2, b, 10" may be data, which only the other rows can tell."""
    return str(row.cells[0]).startswith("#") and not any(map(is_number, row.cells[2:3]))


def _is_error(cell: Any) -> bool:
    return cell in ("#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#SPILL!")


def _untitled(column: int) -> str:
    return f"column {column + 1}"
