"""A table with a row for each link or demand: its columns, and its rows of data."""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pdrsim.formats.coded import Coded
from pdrsim.formats.doubts import Doubt, refusal_lines
from pdrsim.formats.foreign import OR_AS_TABLE
from pdrsim.formats.names import name_of
from pdrsim.formats.numbers import Unsaved, is_number, refuse_unsaved, to_number, to_numbers
from pdrsim.formats.records import Known, misplaced
from pdrsim.formats.table.body import Body
from pdrsim.formats.table.cells import SPACES, Grid, Row
from pdrsim.formats.table.columns import Columns, Headings
from pdrsim.formats.table.headings import REMARKS, amount_fit, heading_of
from pdrsim.formats.table.layouts import ENDS, stated_end_pairs
from pdrsim.formats.table.skipped import Main, data_rows
from pdrsim.formats.times import is_moment
from pdrsim.formats.units import is_quantity
from pdrsim.support.errors import InputError, quote

ERRORS = ("#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#SPILL!")
NO_DEMAND = "no column is the demand. Add one called demand, or choose."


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
        pairs = stated_end_pairs(headings)[0]
        for side, end in enumerate(ENDS):
            if len(found := sorted({pair[side] for pair in pairs})) > 1:
                headings.doubt(end, found)
            headings.use(end, pairs[0][side])
        self.ends = pairs[0]
        self.value = headings.only(role, self._candidates(headings))
        if self.value is None:
            other = "demand" if role == "capacity" else "capacity"
            if any(amount_fit(names[n], other) > 1 for n in headings.free()):
                raise misplaced(source, "demands" if other == "demand" else "a network")
            if role == "demand":
                raise self._no_demand()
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
                f"no table was found. Give rows of source, target, {self.role}{OR_AS_TABLE}.",
                sample[0].line,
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
        if (stated or self.role in source.columns) and all(map(headings.matching, stated)):
            self._take_stated(indent)
            return line
        lone = len(rows) == 1 and len(cells) == indent + 3
        textual = len(cells) > indent + 2 and not is_quantity(cells[indent + 2])
        later = {cell for row in rows[1:] for cell in row.cells[indent : indent + 2]}
        named = self._known(name_of(cells[indent])) or later & set(cells[indent : indent + 2])
        titled = not named and any(amount_fit(cell, self.role) > 1 for cell in cells)
        if stated or titled or (textual and not named and not lone):
            raise self._unnamed(rows[0])
        which = f"columns {indent + 1} to {indent + 3}" if indent else "the first three columns"
        source.assume(f"no header, so {which} are used")
        return min(row.line for row in sample if row.line == line or len(row.cells) == len(cells))

    def _take_stated(self, indent: int) -> None:
        """A role that the scenario leaves open has its usual place, unless another has that."""
        headings, free = self.headings, self.headings.free()
        usual = zip((*ENDS, self.role), range(indent, indent + 3), strict=True)
        found: list[Any] = []
        for role, place in usual:
            if (column := headings.stated(role)) is None and role not in self.source.columns:
                column = next((n for n in free if n >= place and n not in found), None)
                if column is not None and column != place:
                    self.source.assume(f"no header, so column {column + 1} is the {role}")
            found.append(column)
        if None in found[:2] or (found[2] is None and self.role == "demand"):
            raise self._unnamed(self.grid.sample[-1])
        self.ends, self.value = (found[0], found[1]), found[2]

    def _no_demand(self) -> InputError:
        headings = self.headings
        others = [name_of(headings.names[n]) for n in headings.free() if n not in self.ends]
        choices = {
            f"For {quote(name)}": {"columns": {"demand": name}} for name in others[:12] if name
        }
        doubt = Doubt(self.source.place(headings.line), NO_DEMAND, choices, (), "")
        return InputError(
            "\n".join(refusal_lines([doubt], self.source.key, self.source.columns, ()))
        )

    def _unnamed(self, row: Row) -> InputError:
        roles = (*ENDS, self.role)
        example = ", ".join(f"{role}: {self.source.columns.get(role) or '...'}" for role in roles)
        return self.source.error(
            f"the columns {', '.join(map(quote, row.cells[:12]))} do not include "
            f"{', '.join(roles)}. Rename them, or name them with columns: {{{example}}} "
            f"beside {'table' if self.grid.names_columns else 'file'}:"
            f"{OR_AS_TABLE * (not self.grid.names_columns)}.",
            self.grid.line(row.line),
        )

    def _read(self, start: int) -> None:
        grid, header, names = self.grid, self.header, self.headings.names
        main = Main(*self.ends, self._width if self.value is None else self.value)

        def mend(row: Row) -> list[Any]:
            is_whole = header is None or row.width >= len(names) or row.cells == header.cells
            return row.cells if is_whole or _is_remark(row) else self._short_row(row)

        body = grid.body(start, self._width, mend if grid.separator == SPACES else None)
        is_header = np.zeros(len(body), bool)
        if header:
            is_header = body.column(len(header.cells) - 1).equals(header.cells[-1])
            is_header[is_header] = [
                body.cells(n) == header.cells for n in np.flatnonzero(is_header).tolist()
            ]
        self.repeated_headers = body.lines[is_header]
        self._body, units = data_rows(self.source, body.without(is_header), main, self._known)
        self.lines, self.place = self._body.lines, partial(_place, grid, self._body)
        self._account()
        self._refuse_irregular()
        self._refuse_long_rows()
        self._doubt_split_values()
        self.columns = Columns(
            self.headings,
            self._body.column,
            self.place,
            grid.decimal_clues,
            units,
            grid.names_columns,
            self.lines,
        )
        self._refuse_counter()

    def _account(self) -> None:
        """List every column that has a heading or a value."""
        titles = [] if self.header is None else list(self.headings.names)
        titles += [""] * (self._body.width - len(titles))
        names = [title if name_of(title) else _untitled(n) for n, title in enumerate(titles)]
        self.headings.names = names
        for column in (n for n in range(len(names)) if n not in (*self.ends, self.value)):
            cells, title = self._body.column(column), name_of(titles[column]).strip("~;#")
            if title or any(cell not in ("", ";", "~") for cell in cells.values):
                self.source.hold(names[column], cells)
            if not title and column == 0 and self.header:  # It numbers the rows, as pandas does.
                self.source.harmless.add(names[column])

    def _short_row(self, row: Row) -> list[Any]:
        """Only a trailing remark or capacity can be left out with no doubt about the rest."""
        assert self.header is not None
        try:
            shift = len(self.headings.names) - len(self.header.cells)
            return self.grid.aligned(self.header, row, shift)
        except InputError:
            rest = self.headings.names[len(row.cells) :]
            plain = max(self.ends) == 1 and self.value in (2, None)
            if plain or all(REMARKS & set(heading_of(name).words) for name in rest):
                return row.cells
            raise

    def names(self, side: int) -> Coded:
        cells = self._body.column(self.ends[side])
        if len(faulty := np.flatnonzero(cells.where(_is_faulty))):
            refuse_unsaved(cells, self.place)
            raise InputError(
                f"{self.place(faulty[0])}: the {ENDS[side]} is the error {cells[faulty[0]]}. Mend "
                "its formula."
            )
        return cells.mapped(name_of)

    def _uneven(self, row: int, usual: int, remedy: str) -> InputError:
        return InputError(
            f"{self.place(row)}: this row has {self._body.widths[row]} cells, and others have "
            f"{usual}. {remedy}."
        )

    def _refuse_long_rows(self) -> None:
        """A row that is too long may hold a value such as 1,5 or 1 500, cut in two."""
        body, width = self._body, self._width
        if self.grid.separator not in (",", SPACES):
            return
        long = np.flatnonzero(body.widths > width)
        cut = np.isin(body.lines[long], list(body.beyond))
        for n in range(min((self.value or 0) + 1, width - 1)):
            if n not in self.ends and n + 1 not in self.ends:
                first, second = (body.column(column).take(long) for column in (n, n + 1))
                cut |= first.where(str.isdigit) & second.where(is_number)
        if cut.any():
            remedy = "Make them the same, or put quotation marks around a value that contains the"
            raise self._uneven(long[cut][0], width, f"{remedy} separator{OR_AS_TABLE}")

    def _refuse_irregular(self) -> None:
        """Without a header, a cell is known only by its place, so all rows must be as long."""
        body = self._body
        if self.header or not self.grid.separator or self.source.columns.get(self.role):
            return
        for row in np.flatnonzero(body.widths != body.widths[:1]).tolist():
            if len(body.cells(row)) != len(body.cells(0)):
                remedy = "A table with no header must be regular. Give it a header"
                raise self._uneven(row, body.widths[0], remedy + OR_AS_TABLE)

    def _doubt_split_values(self) -> None:
        """The value and the next cell may be one number, with a comma before its thousands."""
        value, names = self.value, self.headings.names
        if self.grid.separator != "," or value is None or value + 1 in (*self.ends, len(names)):
            return
        after = "" if names[value + 1] == _untitled(value + 1) else names[value + 1]
        words = set(heading_of(after).words)
        textual = REMARKS & words or (not after and self.role == "demand")

        def is_thousands(cell: str) -> bool:
            whole = cell.partition(".")[0]
            odd_here = textual or (cell[:1] == "0" and "id" not in words)
            return len(whole) == 3 and whole.isdigit() and bool(odd_here)

        first, second = self._body.column(value), self._body.column(value + 1)
        for row in np.flatnonzero(second.where(is_thousands)):
            if len(first[row]) <= 3 and first[row].isdigit():
                self.source.doubt(
                    f"the {self.role} would be {first[row]}, but {first[row]},{second[row]} could "
                    "be one number. If it is, put quotation marks around it.",
                    names=[names[value + 1]],
                    line=int(self.lines[row]),
                )
                self.split_values = True
                return

    def _refuse_counter(self) -> None:
        """A column that counts the rows, under a heading such as "demand", is an id."""
        if self.value is None or self.header is None or self.role in self.source.columns:
            return
        cells, first = self._body.column(self.value), self.lines[0] if len(self.lines) else 0
        start = to_number(cells[0]) if cells else None
        if start not in (0, 1) or (to_numbers(cells) != start + np.arange(len(cells))).any():
            return
        row = next((row.cells for row in self.grid.sample if row.line == first), [])
        names, taken = self.headings.names, (*self.ends, self.value)
        others = [n for n, c in enumerate(row[: len(names)]) if n not in taken and is_number(c)]
        leading = self.value < min(self.ends)
        rivals = [
            n for n in others if amount_fit(names[n], self.role) or (leading and n > max(self.ends))
        ]
        if rivals and (len(cells) > 2 or leading):
            self.headings.doubt(self.role, [self.value, *rivals], ", as the first counts the rows")


def _place(grid: Grid, body: Body, row: int) -> str:
    return grid.source.place(grid.line(int(body.lines[row])))


def _first_filled(cells: list[Any]) -> int:
    return next(index for index, cell in enumerate(cells) if cell != "")


def _is_remark(row: Row) -> bool:
    """A row such as "# 2, b, 10" may be data, which only the other rows can tell."""
    return str(row.cells[0]).startswith("#") and not any(map(is_number, row.cells[2:3]))


def _is_faulty(cell: Any) -> bool:
    return isinstance(cell, Unsaved) or cell in ERRORS


def _untitled(column: int) -> str:
    return f"column {column + 1}"
