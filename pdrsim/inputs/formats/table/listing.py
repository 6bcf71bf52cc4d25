"""A table with a row for each link or demand: its columns, and its rows of data."""

import itertools
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pdrsim.inputs.formats.chronology import is_moment
from pdrsim.inputs.formats.coded import Coded
from pdrsim.inputs.formats.names import name_of
from pdrsim.inputs.formats.numbers import Unsaved, is_number, refuse_unsaved, to_numbers
from pdrsim.inputs.formats.records import OR_AS_TABLE, Known, Rows, misplaced
from pdrsim.inputs.formats.source import Source
from pdrsim.inputs.formats.table.cells import SPACES, UNCLEAR_BLANK, Grid, Row, uncommented
from pdrsim.inputs.formats.table.columns import Headings, columns_of
from pdrsim.inputs.formats.table.headings import (
    ENDS,
    REMARKS,
    amount_fit,
    end_pairs,
    heading_of,
    side_of,
    untitled,
)
from pdrsim.inputs.formats.table.skipped import Main, data_rows
from pdrsim.inputs.formats.units import is_quantity
from pdrsim.support.errors import InputError, quote

ERRORS = ("#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#SPILL!")
MOST_SEARCHED = 20_000  # A header is sought in so many cells. A flattened matrix has more.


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
        self.grid, self.source, self.header = grid, grid.source, header
        self.role, self._known = role, known
        self.value: int | None
        start = self._by_position() if header is None else self._by_name(header, candidates)
        above = [row for row in grid.sample if row.line < start and row is not header]
        if any(not str(row.cells[0]).startswith("#") for row in above):
            self.source.notes.append("skipped the text above the table")
        self._read(start)
        self._refuse_uneven_rows()
        if not self._doubt_split_values() and header is None:
            self._doubt_spare_columns()
        self._doubt_counter()

    def _by_name(self, header: Row, candidates: Callable[[Headings], list[int]] | None) -> int:
        source, role, names = self.source, self.role, header.cells
        widths = [len(row.cells) for row in self.grid.sample if row.line > header.line]
        if self.grid.separator in (SPACES, "\t") and min(widths, default=0) == len(names) + 1:
            names = ["", *names]  # R leaves the column of row names without a heading.
        self.headings = headings = Headings(source, names, self.grid.line(header.line))
        self._width, pairs = max(len(names), header.width), stated_end_pairs(headings)[0]
        for side, end in enumerate(ENDS):
            headings.only(end, sorted({pair[side] for pair in pairs}))
            headings.use(end, pairs[0][side])
        self.ends = pairs[0]
        found = candidates(headings) if candidates else headings.amounts(role)
        self.value = headings.only(role, found)
        if self.value is None and role not in source.columns:
            self._refuse_no_value([name_of(names[n]) for n in headings.free() if n not in pairs[0]])
        return header.line + 1

    def _refuse_no_value(self, names: list[str]) -> None:
        source, other = self.source, "demand" if self.role == "capacity" else "capacity"
        if any(amount_fit(name, other) > 1 for name in names):
            raise misplaced(source, "demands" if other == "demand" else "a network")
        if self.role == "demand":
            choices = {f"For {quote(n)}": {"columns": {"demand": n}} for n in names[:12] if n}
            source.doubt("no column is the demand.", choices, line=self.headings.line)
            raise source.error("add a column called demand, or choose one.")

    def _by_position(self) -> int:
        source, sample, rows = self.source, self.grid.sample, self._rows_of_data()
        indent = min((_first_filled(row.cells) for row in rows), default=0)
        line, cells, _ = rows[0] if rows else Row(10**18, [], 0)
        if cells[indent + 3 :] and not self._known(name_of(cells[indent])):
            indent += len(list(itertools.takewhile(is_moment, cells[indent:-3])))
        self._width = max(len(cells), indent + 3)
        self.headings = Headings(source, list(map(untitled, range(self._width))))
        self.ends, self.value = (indent, indent + 1), indent + 2
        stated = [role for role, name in source.columns.items() if name]
        if rows and (stated or self.role in source.columns):
            if not all(map(self.headings.matching, stated)):
                raise self._unnamed(rows[0])
            self._take_stated(indent)
        elif rows:
            self._refuse_unknown_header(rows, indent)
            which = f"columns {indent + 1} to {indent + 3}" if indent else "the first three columns"
            source.note(f"no header, so {which} are used", is_guess=source.format != "paper")
            # A row behind a # may be data too.
            return min([line, *(r.line for r in sample if _is_remark(r) and r.width == len(cells))])
        return line

    def _rows_of_data(self) -> list[Row]:
        """Those of the sample."""
        sample = self.grid.sample
        rows = [row for row in sample if len(row.cells) > 1 and not _is_remark(row)]
        while len(rows) > 1 and self._is_title(rows):
            rows.pop(0)
        if not rows and len(sample) > 1:
            raise self.source.error(
                f"no table was found. Give rows of source, target, {self.role}{OR_AS_TABLE}.",
                sample[0].line,
            )
        return rows

    def _is_title(self, rows: list[Row]) -> bool:
        """Whether the first row names no vertex, and stands apart or is words above numbers."""
        first, later = rows[0], {cell for row in rows[1:] for cell in row.cells[:2]}
        if later & set(first.cells[:2]) or self._known(name_of(first.cells[0])):
            return False
        may_be_header = len(first.cells) == len(rows[-1].cells) and not is_number(first.cells[-1])
        is_above_numbers = all(map(is_number, later)) and not is_number(first.cells[0])
        return not may_be_header and (rows[1].line > first.line + 1 or is_above_numbers)

    def _refuse_unknown_header(self, rows: list[Row], indent: int) -> None:
        cells = rows[0].cells[indent:]
        later = {cell for row in rows[1:] for cell in row.cells[indent : indent + 2]}
        if not (self._known(name_of(cells[0])) or later & set(cells[:2])):
            textual = cells[2:] and not is_quantity(cells[2]) and (rows[1:] or cells[3:])
            if textual or any(amount_fit(cell, self.role) > 1 for cell in rows[0].cells):
                raise self._unnamed(rows[0])

    def _take_stated(self, indent: int) -> None:
        """A role that the scenario leaves open has its usual place, unless another has that."""
        headings, found = self.headings, list[Any]()
        for place, role in enumerate((*ENDS, self.role), indent):
            if (column := headings.stated(role)) is None and role not in self.source.columns:
                column = next((n for n in headings.free() if n >= place and n not in found), None)
                if column is not None and column != place:
                    self.source.assume(f"no header, so column {column + 1} is the {role}")
            found.append(column)
        if None in found[:2] or (found[2] is None and self.role == "demand"):
            raise self._unnamed(self.grid.sample[-1])
        self.ends, self.value = (found[0], found[1]), found[2]

    def _unnamed(self, row: Row) -> InputError:
        """The error names only the roles that no column has."""
        headings = Headings(self.source, row.cells)
        sides = {side_of(word) for cell in row.cells for word in heading_of(cell).words}
        lacking = [end for side, end in enumerate(ENDS) if side not in sides]
        lacking += [] if headings.amounts(self.role) else [self.role]
        stated = filter(self.source.columns.get, self.source.columns)
        roles = [r for r in dict.fromkeys([*lacking, *stated]) if not headings.matching(r)] or ENDS
        example = ", ".join(f"{role}: {self.source.columns.get(role) or '...'}" for role in roles)
        return self.source.error(
            f"the columns {', '.join(map(quote, row.cells[:12]))} do not include "
            f"{', '.join(roles)}. Rename them, or name them with columns: {{{example}}}.",
            self.grid.line(row.line),
        )

    def _read(self, start: int) -> None:
        grid, header, body = self.grid, self.header, self.grid.body(start)
        is_header = np.zeros(len(body), bool)
        if header:
            is_header = body.column(len(header.cells) - 1).equals(header.cells[-1])
            rows = np.flatnonzero(is_header)
            is_header[rows] = [body.cells(row) == header.cells for row in rows.tolist()]
        self.repeated_headers = body.lines[is_header]
        main = Main(*self.ends, self._width if self.value is None else self.value)
        body, units = data_rows(self.source, body.without(is_header), main, self._known)
        titles = list(self.headings.names) if header else []
        titles += [""] * (max(len(body.columns), self._width) - len(titles))
        names = [title or untitled(n) for n, title in enumerate(titles)]
        self.headings = self.columns = columns_of(grid, body, names, header)
        self._body, self.columns.unit_row = body, units
        for column in (n for n in range(len(titles)) if n not in main):
            cells, title = body.column(column), titles[column].strip("~;#")
            if title or any(cell not in ("", ";", "~") for cell in cells.values):
                self.source.hold(self.headings.names[column], cells)
        if header and not titles[0]:  # This column numbers the rows, as pandas writes it.
            self.source.harmless.add(untitled(0))

    def rows(self) -> Rows:
        """With their ends, and no values yet."""
        blank = np.broadcast_to(np.nan, len(self._body))
        rows = Rows(self._names(0), self._names(1), blank, self.columns.place)
        rows.end_places = tuple(map(self.columns.place_in, self.ends))
        rows.is_headerless = self.header is None
        if self.grid.separator == SPACES and self.header is None and self.grid.sample:
            rows.bare_columns = len(self.grid.sample[-1].cells)
        return rows

    def _names(self, side: int) -> Coded:
        cells = self._body.column(self.ends[side])
        for row in np.flatnonzero(cells.where(lambda c: isinstance(c, Unsaved) or c in ERRORS))[:1]:
            refuse_unsaved([cells[row]], place := self.columns.place(row))
            raise InputError(
                f"{place}: the {ENDS[side]} is the error {cells[row]}. Mend its formula."
            )
        return cells.mapped(name_of)

    def _refuse_uneven_rows(self) -> None:
        body, names, separator = self._body, self.headings.names, self.grid.separator
        if separator and not self.header and not self.source.columns.get(self.role):
            odd = np.flatnonzero(body.widths != body.widths[:1]).tolist()
            for row in (row for row in odd if len(body.cells(row)) != len(body.cells(0))):
                remedy = f"A table with no header must be regular. Give it a header{OR_AS_TABLE}"
                raise self._uneven(row, body.widths[0], remedy)
        if separator in (",", SPACES):
            for row in self._cut_rows()[:1]:
                remedy = "Make them the same, or put quotation marks around a value that contains"
                raise self._uneven(row, self._width, f"{remedy} the separator{OR_AS_TABLE}")
        if separator == SPACES and self.header and (max(self.ends) > 1 or (self.value or 2) > 2):
            needed = [
                n for n in range(self._width) if not REMARKS & heading_of(names[n]).everything
            ]
            for row in np.flatnonzero(body.widths <= needed[-1]).tolist():
                raise self._uneven(row, self._width, UNCLEAR_BLANK)

    def _uneven(self, row: int, usual: int, remedy: str) -> InputError:
        cause = f"this row has {self._body.widths[row]} cells, and others have {usual}"
        return InputError(f"{self.columns.place(row)}: {cause}. {remedy}.")

    def _cut_rows(self) -> Any:
        """A row that is too long may hold a value such as 1,5 or 1 500, cut in two."""
        body = self._body
        long = np.flatnonzero(body.widths > self._width)
        cut = np.zeros(len(long), bool)
        for column in body.columns[self._width :]:
            cut |= ~column.take(long).equals("")
        for n in range(min((self.value or 0) + 1, self._width - 1)):
            if len(long) and n not in self.ends and n + 1 not in self.ends:
                first, second = (body.column(column).take(long) for column in (n, n + 1))
                cut |= first.where(str.isdigit) & second.where(is_number)
        return long[cut]

    def _doubt_split_values(self) -> bool:
        """The value and the next cell may be one number, with a comma before its thousands."""
        value, names = self.value, self.headings.names
        if self.grid.separator != "," or value is None or value + 1 in (*self.ends, len(names)):
            return False
        after = "" if names[value + 1] == untitled(value + 1) else names[value + 1]
        words = set(heading_of(after).words)
        is_text = bool(REMARKS & words) or (not after and self.role == "demand")
        pattern = r"\d{3}(\.\d*)?" if is_text else r"0\d\d(\.\d*)?" if "id" not in words else "(?!)"
        first, second = self._body.column(value), self._body.column(value + 1)
        for row in np.flatnonzero(second.where(re.compile(pattern).fullmatch)):
            if len(first[row]) <= 3 and first[row].isdigit():
                self.source.doubt(
                    f"the {self.role} would be {first[row]}, but {first[row]},{second[row]} could "
                    "be one number. If it is, put quotation marks around it.",
                    names=[names[value + 1]],
                    line=int(self._body.lines[row]),
                )
                return True
        return False

    def _doubt_spare_columns(self) -> None:
        """With no header, more columns of numbers allow other readings."""
        source, role, first, cells = self.source, self.role, self.ends[0], self._body.column
        if any(map(source.columns.get, (*ENDS, role))) or not len(self._body) or self.value is None:
            return
        spare = [n for n in self.headings.free() if all(map(is_quantity, cells(n).values[:99]))]
        spare = [n for n in spare if n > self.value]
        # Among links, a fourth column is the cost, as in the paper's files.
        readings = [(first, first + 1, n) for n in (self.value, *spare * (role == "demand"))]
        readings += [(n - 2, n - 1, n) for n in spare if self._could_be_ends(n - 2)]
        choices = {}
        for places in readings:
            keys = dict(zip((*ENDS, role), map(untitled, places), strict=True))
            choices[f"For {', '.join(keys.values())}"] = {"columns": keys}
        if len(choices) > 1:
            source.doubt(f"with no header, the source, target and {role} are unclear.", choices)

    def _could_be_ends(self, column: int) -> bool:
        """The two ends of links are drawn from one set of names, which ids and amounts are not."""

        def flaws(first: int) -> float:
            tails, heads = (list(map(name_of, self._body.column(n))) for n in (first, first + 1))
            return sum(map(str.__eq__, tails, heads)) + len(set(tails) ^ set(heads)) / 2

        if self.role == "capacity":  # A few links are no evidence.
            return 2 * flaws(column) + 1 < flaws(self.ends[0])
        ends = (cell for n in (column, column + 1) for cell in self._body.column(n).values)
        return all(self._known(name_of(cell)) for cell in ends)

    def _doubt_counter(self) -> None:
        """A column that counts the rows, under a heading such as "demand", is an id."""
        value, body = self.value, self._body
        if value is None or value > min(self.ends) or self.role in self.source.columns:
            return
        counts = to_numbers(body.column(value)) - np.arange(len(body))
        if set(counts.tolist()) in ({0}, {1}):
            others = [n for n, c in enumerate(body.cells(0)) if n > max(self.ends) and is_number(c)]
            if others:
                self.headings.doubt(self.role, [value, *others], ", as the first counts the rows")


def _first_filled(cells: list[Any]) -> int:
    return next(index for index, cell in enumerate(cells) if cell != "")


def _is_remark(row: Row) -> bool:
    """A row such as "# 2, b, 10" may be data, which only the other rows can tell."""
    return str(row.cells[0]).startswith("#") and not any(map(is_number, row.cells[2:3]))


def stated_end_pairs(headings: Headings) -> tuple[list[tuple[int, int]], int]:
    source, target = (next(iter(headings.matching(role)), None) for role in ENDS)
    if any(role in headings.source.columns and not headings.matching(role) for role in ENDS):
        return [], 0
    free = {*headings.free(), source, target}
    return end_pairs(
        [n in free and name for n, name in enumerate(headings.names)], (source, target)
    )


def find_header(source: Source, sample: Sequence[Row], role: str) -> Row | None:
    """A row such as "a, b, 10" is data, and so is "Site A, Site B" among other sites."""
    plain, cells = uncommented(sample), 0
    if len(plain) < len(sample) and (found := find_header(source, plain, role)):
        return found  # A header may stand behind a #, but one that does not comes first.
    for index, row in enumerate(sample):
        if (cells := cells + len(row.cells)) > MOST_SEARCHED and index > 2:
            break
        pairs, sureness = stated_end_pairs(headings := Headings(source, row.cells))
        if pairs and (sureness == 3 or headings.amounts(role)):
            return row
        is_text = pairs and not any(map(is_number, row.cells))
        if is_text and (sureness == 2 or _is_header(sample, index, pairs[0], sureness)):
            return row
    return None


def _is_header(sample: Sequence[Row], index: int, ends: tuple[int, int], sureness: int) -> bool:
    """For a row of words whose ends are named only as in Site A and Site B."""
    row, others = sample[index].cells, [*sample[:index], *sample[index + 1 :]]
    if any(len(earlier.cells) >= len(row) for earlier in sample[:index]):
        return False
    words = {word for end in ends for word in heading_of(row[end]).words}
    alike = any(words & set(heading_of(cell).words) for own in others for cell in own.cells[:2])
    return len(row) > 2 or not alike if sureness else len(row) > 2 and not alike and max(ends) == 1
