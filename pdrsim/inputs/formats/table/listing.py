"""A table with a row for each link or demand: its header, its main columns and its data."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pdrsim.inputs.formats.chronology import is_moment
from pdrsim.inputs.formats.coded import Coded, in_common
from pdrsim.inputs.formats.names import Known, name_of
from pdrsim.inputs.formats.numbers import (
    Unsaved,
    any_numbers,
    is_number,
    refuse_unsaved,
    to_numbers,
)
from pdrsim.inputs.formats.source import OR_AS_TABLE
from pdrsim.inputs.formats.table.cells import SPACES, UNCLEAR_BLANK, Grid, GridRow, uncommented
from pdrsim.inputs.formats.table.columns import DataTable, choices_of
from pdrsim.inputs.formats.table.headings import (
    ENDS,
    OTHER_ROLE,
    REMARKS,
    UNITS,
    amount_fit,
    end_pairs,
    heading_of,
    is_named,
    side_of,
    untitled,
)
from pdrsim.inputs.formats.units import is_quantity
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError
from pdrsim.support.wording import counted, quote

ERRORS = ("#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#SPILL!")
MOST_SEARCHED = 20_000  # A header is sought in so many cells. A flattened matrix has more.
TOTALS = {"total", "totals", "subtotal", "sum", "all"}
ROUNDED = 5e-3  # A total is often of the numbers before they were rounded.


def find_header(grid: Grid, role: str) -> GridRow | None:
    """A header may stand behind a #, but one that does not comes first."""
    for rows in (uncommented(grid.sample), grid.sample):
        cells = 0
        for index, row in enumerate(rows):
            if (cells := cells + len(row.cells)) > MOST_SEARCHED and index > 2:
                break
            if _is_header(grid.headings(row), rows, index, role):
                return row
    return None


def _is_header(headings: DataTable, rows: Sequence[GridRow], index: int, role: str) -> bool:
    """A row such as "a, b, 10" is data, and so is "Site A, Site B" among other sites."""
    (pairs, sureness), row = _end_columns(headings), rows[index].cells
    if not pairs or sureness == 3 or headings.amounts(role):
        return bool(pairs)
    if any(map(is_number, row)) or sureness == 2:
        return not any(map(is_number, row))
    if any(len(earlier.cells) >= len(row) for earlier in rows[:index]):
        return False
    words = {word for end in pairs[0] for word in heading_of(row[end]).words}
    others = (cell for other in rows if other is not rows[index] for cell in other.cells[:2])
    is_apart = not any(words & set(heading_of(cell).words) for cell in others)
    if sureness:
        return len(row) > 2 or is_apart
    return len(row) > 2 and is_apart and max(pairs[0]) == 1


def _end_columns(headings: DataTable) -> tuple[list[tuple[int, int]], int]:
    source, target = (next(iter(headings.matching(role)), None) for role in ENDS)
    if any(role in headings.keys.columns and not headings.matching(role) for role in ENDS):
        return [], 0
    free = {*headings.free(), source, target}
    names = [name if n in free else "" for n, name in enumerate(headings.names)]
    return end_pairs(names, (source, target))


class Listing:
    """Reads a list into `table`. `role` is capacity or demand."""

    def __init__(self, grid: Grid, header: GridRow | None, role: str, known: Known) -> None:
        self.grid, self.source, self.header, self.role = grid, grid.source, header, role
        self.known, self.keys, self.log = known, grid.source.keys, grid.source.log
        self.value: int | None
        titles, start = self._by_name(header) if header else self._by_position()
        if uncommented([row for row in grid.sample if row.line < start and row is not header]):
            self.log.note("skipped the text above the table")
        self.table = self._read(titles, start)
        self._refuse_uneven_rows()
        if not self._doubt_split_values() and header is None:
            self._doubt_spare_columns()
        self._doubt_counter()

    def _by_name(self, header: GridRow) -> tuple[list[str], int]:
        widths = [len(row.cells) for row in self.grid.sample if row.line > header.line]
        if (
            self.grid.separator in (SPACES, "\t")
            and min(widths, default=0) == len(header.cells) + 1
        ):
            header = header._replace(cells=["", *header.cells])  # R heads no column of row names.
        headings = self.grid.headings(header)
        self.width, pairs = max(len(header.cells), header.width), _end_columns(headings)[0]
        for side, end in enumerate(ENDS):
            headings.only(end, sorted({pair[side] for pair in pairs}))
            headings.use(end, pairs[0][side])
        self.ends, self.value = pairs[0], headings.only(self.role, headings.amounts(self.role)[:1])
        if self.value is None and self.role not in self.keys.columns:
            self._refuse_no_value(headings)
        return list(headings.names), header.line + 1

    def _refuse_no_value(self, headings: DataTable) -> None:
        names = [headings.names[n] for n in headings.free() if n not in self.ends]
        if any(amount_fit(name, OTHER_ROLE[self.role]) > 1 for name in names):
            raise self.source.misplaced("a network" if self.role == "demand" else "demands")
        if self.role == "demand":
            choices = choices_of("demand", names)
            self.source.doubt("no column is the demand.", choices, place=headings.header)
            raise self.source.error("add a column called demand, or choose one.")

    def _by_position(self) -> tuple[list[str], int]:
        rows = self._rows_of_data()
        line, cells, _ = rows[0] if rows else GridRow(10**18, [], 0)
        indent = min((_first_filled(row.cells) for row in rows), default=0)
        if cells[indent + 3 :] and not self.known(name_of(cells[indent])):
            indent += len(list(itertools.takewhile(is_moment, cells[indent:-3])))
        self.width = max(len(cells), indent + 3)
        self.ends, self.value = (indent, indent + 1), indent + 2
        if rows and (any(self.keys.columns.values()) or self.role in self.keys.columns):
            self._take_stated(rows[0], indent)
        elif rows:
            self._refuse_unknown_header(rows, indent)
            which = f"columns {indent + 1} to {indent + 3}" if indent else "the first three columns"
            self.log.note(f"no header, so {which} are used", is_guess=self.source.format != "paper")
            # A row behind a # may be data too.
            alike = [r.line for r in self.grid.sample if _is_remark(r) and r.width == len(cells)]
            line = min([line, *alike])
        return [], line

    def _rows_of_data(self) -> list[GridRow]:
        """The sample's rows of data. A title names no vertex, and stands apart or above numbers."""
        sample = self.grid.sample
        rows = [row for row in sample if len(row.cells) > 1 and not _is_remark(row)]
        if not rows and len(sample) > 1:
            remedy = f"Give rows of source, target, {self.role}{OR_AS_TABLE}."
            raise self.grid.error(f"no table was found. {remedy}", sample[0].line)
        while len(rows) > 1 and not self._names_a_vertex(rows, 0):
            line, first, _ = rows[0]
            may_be_header = len(first) == len(rows[-1].cells) and not is_number(first[-1])
            are_numbers = all(is_number(cell) for row in rows[1:] for cell in row.cells[:2])
            is_apart = rows[1].line > line + 1 or (are_numbers and not is_number(first[0]))
            if may_be_header or not is_apart:
                break
            rows.pop(0)
        return rows

    def _names_a_vertex(self, rows: list[GridRow], indent: int) -> bool:
        """Whether the first row has an end that the network or a later row has too."""
        first, *later = (row.cells[indent : indent + 2] for row in rows)
        return self.known(name_of(first[0])) or any(set(first) & set(ends) for ends in later)

    def _refuse_unknown_header(self, rows: list[GridRow], indent: int) -> None:
        cells = rows[0].cells[indent:]
        is_text = cells[2:] and not is_quantity(cells[2]) and (rows[1:] or cells[3:])
        is_titled = any(amount_fit(cell, self.role) > 1 for cell in cells)
        if (is_text or is_titled) and not self._names_a_vertex(rows, indent):
            raise self._unnamed(rows[0])

    def _take_stated(self, first: GridRow, indent: int) -> None:
        """A role that the scenario leaves open has its usual place, unless another has that."""
        headings = DataTable(self.source, list(map(untitled, range(self.width))))
        found = list[Any]()
        if not all(headings.matching(role) for role, name in self.keys.columns.items() if name):
            raise self._unnamed(first)
        for place, role in enumerate((*ENDS, self.role), indent):
            if (column := headings.stated(role)) is None and role not in self.keys.columns:
                column = next((n for n in headings.free() if n >= place and n not in found), None)
                if column not in (None, place):
                    self.log.assume(f"no header, so {untitled(column or 0)} is the {role}")
            found.append(column)
        if None in found[:2] or (found[2] is None and self.role == "demand"):
            raise self._unnamed(first)
        self.ends, self.value = (found[0], found[1]), found[2]

    def _unnamed(self, row: GridRow) -> InputError:
        """The error names only the roles that no column has."""
        headings, stated = self.grid.headings(row), self.keys.columns
        sides = {side_of(word) for cell in row.cells for word in heading_of(cell).words}
        lacking = [end for side, end in enumerate(ENDS) if side not in sides]
        lacking += [] if headings.amounts(self.role) else [self.role]
        wanted = dict.fromkeys([*lacking, *filter(stated.get, stated)])
        roles = [role for role in wanted if not headings.matching(role)] or ENDS
        example = ", ".join(f"{role}: {stated.get(role) or '...'}" for role in roles)
        return headings.error(
            f"the columns {', '.join(map(quote, row.cells[:12]))} do not include "
            f"{', '.join(roles)}. Rename them, or name them with columns: {{{example}}}."
        )

    def _read(self, titles: list[str], start: int) -> DataTable:
        table = self.grid.body(start)
        titles += [""] * (max(len(table.columns), self.width) - len(titles))
        table.names = [title or untitled(n) for n, title in enumerate(titles)]
        self.repeated_headers = table.lines[:0]
        if self.header:
            is_repeat = repeats_of(table, self.header)
            self.repeated_headers, table = table.lines[is_repeat], table.without(is_repeat)
            table.header = self.grid.place(self.header.line)
            if not titles[0]:  # This column numbers the rows, as pandas writes it.
                table.set_aside([0])
        table.ends = [table.column(end).mapped(name_of) for end in self.ends]
        value = self.width if self.value is None else self.value
        table = _data_rows(table, self.ends[0], value, self.known)
        if self.header and self.role not in self.keys.columns:
            table.only(self.role, table.different(table.amounts(self.role)))
        for role, end in zip(ENDS, self.ends, strict=True):
            _refuse_errors(table, end, role)
        for column in (n for n in range(len(titles)) if n not in (*self.ends, value)):
            cells = table.column(column).values
            if titles[column].strip("~;#") or any(cell not in ("", ";", "~") for cell in cells):
                self.log.hold(table.names[column], cells)
        table.amount = self.value
        return table

    # Guards against a row whose cells have slipped.

    def _refuse_uneven_rows(self) -> None:
        table, separator = self.table, self.grid.separator
        # Between spaces a blank cell shifts the rest, even if the scenario names the columns.
        may_be_ragged = self.keys.columns.get(self.role) and separator != SPACES
        if separator and not self.header and not may_be_ragged:
            odd = np.flatnonzero(table.widths != table.widths[:1]).tolist()
            for row in (row for row in odd if len(table.cells(row)) != len(table.cells(0))):
                remedy = f"A table with no header must be regular. Give it a header{OR_AS_TABLE}"
                raise self._uneven(row, table.widths[0], remedy)
        for row in self._cut_rows() if separator in (",", SPACES) else ():
            remedy = "Make them the same, or put quotation marks around a value that contains"
            raise self._uneven(row, self.width, f"{remedy} the separator{OR_AS_TABLE}")
        if separator == SPACES and self.header and (max(self.ends) > 1 or (self.value or 2) > 2):
            words = [heading_of(name).everything for name in table.names[: self.width]]
            last_needed = max(n for n, own in enumerate(words) if not REMARKS & own)
            for row in np.flatnonzero(table.widths <= last_needed).tolist():
                raise self._uneven(row, self.width, UNCLEAR_BLANK)

    def _uneven(self, row: int, usual: int, remedy: str) -> InputError:
        cause = f"this row has {self.table.widths[row]} cells, and others have {usual}"
        return self.table.error(f"{cause}. {remedy}.", row)

    def _cut_rows(self) -> Iterator[int]:
        """A row that is too long may hold a value such as 1,5 or 1 500, cut in two."""
        before = range(min((self.value or 0) + 1, self.width - 1))
        firsts = [n for n in before if n not in self.ends and n + 1 not in self.ends]
        long = np.flatnonzero(self.table.widths > self.width)
        columns = [column.take(long) for column in self.table.columns] if len(long) else []
        is_cut = [~column.equals("") for column in columns[self.width :]]
        for first, second in (columns[n : n + 2] for n in firsts if n + 1 < len(columns)):
            is_cut.append(first.where(str.isdigit) & second.where(is_number))
        return iter(long[np.any(is_cut, axis=0)].tolist() if is_cut else ())

    def _doubt_split_values(self) -> bool:
        """The value and the next cell may be one number, with a comma before its thousands."""
        table, value, names = self.table, self.value, self.table.names
        if self.grid.separator != "," or value is None or value + 1 in (*self.ends, len(names)):
            return False
        words = set(heading_of(after := names[value + 1]).words)
        is_text = REMARKS & words or (after == untitled(value + 1) and self.role == "demand")
        if not is_text and "id" in words:
            return False
        thousands = re.compile(r"\d{3}(\.\d*)?" if is_text else r"0\d\d(\.\d*)?")
        first, second = table.column(value), table.column(value + 1)
        for row in np.flatnonzero(second.where(thousands.fullmatch)).tolist():
            if len(first[row]) <= 3 and first[row].isdigit():
                self.source.doubt(
                    f"the {self.role} would be {first[row]}, but {first[row]},{second[row]} could "
                    "be one number. If it is, put quotation marks around it.",
                    names=[after],
                    place=table.place(row),
                )
                return True
        return False

    def _doubt_spare_columns(self) -> None:
        """With no header, more columns of numbers allow other readings."""
        table, roles = self.table, (*ENDS, self.role)
        if any(map(self.keys.columns.get, roles)) or not len(table) or self.value is None:
            return
        spare = [n for n in table.free() if n > self.value]
        spare = [
            n for n in spare if all(map(is_quantity, itertools.islice(table.column(n).values, 99)))
        ]
        readings = [(*self.ends, self.value)]
        if self.role == "demand":  # Among links, a fourth column is the cost.
            readings += [(*self.ends, n) for n in spare]
        readings += [(n - 2, n - 1, n) for n in spare if self._could_be_ends(n - 2)]
        choices = {}
        for places in readings:
            keys = dict(zip(roles, map(untitled, places), strict=True))
            choices[f"For {', '.join(keys.values())}"] = {"columns": keys}
        if len(choices) > 1:
            cause = f"with no header, the source, target and {self.role} are unclear."
            self.source.doubt(cause, choices)

    def _could_be_ends(self, column: int) -> bool:
        """The two ends of links are drawn from one set of names, which ids and amounts are not."""

        def flaws(tails: Coded, heads: Coded) -> float:
            return sum(map(str.__eq__, tails, heads)) + len({*tails.values} ^ {*heads.values}) / 2

        ends = [self.table.column(n).mapped(name_of) for n in (column, column + 1)]
        if self.role == "capacity":  # A few links are no evidence.
            return 2 * flaws(*ends) + 1 < flaws(*self.table.ends)
        return all(self.known(name) for end in ends for name in end.values)

    def _doubt_counter(self) -> None:
        """A column that counts the rows, under a heading such as "demand", is an id."""
        value, table = self.value, self.table
        if value is None or value > min(self.ends) or self.role in self.keys.columns:
            return
        if set((to_numbers(table.column(value)) - np.arange(len(table))).tolist()) in ({0}, {1}):
            others = [
                n for n, c in enumerate(table.cells(0)) if n > max(self.ends) and is_number(c)
            ]
            if others:
                table.doubt(self.role, [value, *others], ", as the first counts the rows")


def _first_filled(cells: list[Any]) -> int:
    return next(index for index, cell in enumerate(cells) if cell != "")


def _is_remark(row: GridRow) -> bool:
    """A row such as "# 2, b, 10" may be data, which only the other rows can tell."""
    return str(row.cells[0]).startswith("#") and not any(map(is_number, row.cells[2:3]))


def _refuse_errors(table: DataTable, column: int, role: str) -> None:
    cells = table.column(column)
    is_error = cells.where(lambda cell: isinstance(cell, Unsaved) or cell in ERRORS)
    for row in np.flatnonzero(is_error).tolist():
        refuse_unsaved([cells[row]], table.place(row))
        raise table.error(f"the {role} is the error {cells[row]}. Mend its formula.", row)


# The rows that are no data: repeated headers, comments, a row of units, and totals.


def is_total_word(label: Any) -> bool:
    return is_named(label, TOTALS, {"grand", "row", "column", "col"})


def repeats_of(table: DataTable, header: GridRow) -> Array:
    """Whether each row is the header again, as on each printed page."""
    found = table.column(len(header.cells) - 1).equals(header.cells[-1])
    found[found] = [table.cells(row) == header.cells for row in np.flatnonzero(found).tolist()]
    return found


def _data_rows(table: DataTable, source: int, value: int, known: Known) -> DataTable:
    """A list without its comments, units and totals. `source` and `value` are its columns."""
    table = table.without(_comments(table, source, table.column(value), known))
    if len(table) and _starts_with_units(table, first := table.column(value)[0], known):
        table.log.note(f"a row of units ({quote(first)})")
        table = replace(table, unit_row=table.cells(0)).without(np.arange(len(table)) == 0)
    return table.without(_totals(table, table.column(value), known))


def _ends_at(table: DataTable, row: int) -> set[str]:
    return {end[row] for end in table.ends} - {""}


def _comments(table: DataTable, source: int, values: Coded, known: Known) -> Array:
    """A row that starts with # is data if that cell is a name which is used elsewhere."""
    marked = table.column(0).where_text(lambda cell: cell.startswith("#"))
    if not marked.any() or (source and marked.all()):
        return np.zeros(len(table), bool)
    names = {*table.ends[1].values, *table.ends[0].take(np.flatnonzero(~marked)).values}
    may_be_new = any(name.startswith("#") for name in names) or not any(map(str.isdigit, names))

    def is_comment(row: int) -> bool:
        name = name_of(table.column(0)[row])
        if source:  # The cell may be an id such as #12.
            return name[:2] in ("#", "# ", "##")
        if name in names or known(name) or re.fullmatch(r"#(N/A|[A-Z/0]+[!?])", name):
            return False
        rest = name.lstrip("# ")
        is_new = rest.isdigit() and rest not in names and not known(rest)
        return not (is_new and may_be_new and is_number(values[row]))

    marked[marked] = list(map(is_comment, np.flatnonzero(marked).tolist()))
    if lines := [table.lines[row] for row in np.flatnonzero(marked) if is_number(values[row])]:
        table.log.note(f"skipped {counted(len(lines), 'row')} behind a #, from line {lines[0]}")
    return marked


def _starts_with_units(table: DataTable, value: Any, known: Known) -> bool:
    if not isinstance(value, str) or not value or is_number(value):
        return False
    ends = {name.strip("-–[]() ") for name in _ends_at(table, 0)} - {""}
    unit = not value[0].isdigit() and (value[0] in "[(" or UNITS & heading_of(value).everything)
    used = any(ends & _ends_at(table, row) for row in range(1, min(len(table), 1000)))
    return not ends or bool(unit and not used and not any(map(known, ends)))


def _totals(table: DataTable, values: Coded, known: Known) -> Array:
    """A total lacks an end, or has one label for both. It is called so, or it adds up."""
    names, (sources, targets) = in_common(table.ends)
    is_blank = np.array([not name for name in names], bool)
    is_odd = (sources == targets) | is_blank[sources] | is_blank[targets]
    totals, odd = np.zeros(len(table), bool), np.flatnonzero(is_odd)
    is_vertex = np.array([bool(name) and known(name) for name in names], bool)
    if len(odd) and not is_vertex.all():
        is_vertex[sources[~is_odd]] = is_vertex[targets[~is_odd]] = True
    if not len(places := np.flatnonzero(~(is_vertex[sources[odd]] | is_vertex[targets[odd]]))):
        return totals
    amounts = np.nan_to_num(any_numbers(values), posinf=np.inf)
    grand, is_guess = amounts[~is_odd].sum(), False
    for place, row in zip(places, odd[places], strict=True):
        labels, above = _ends_at(table, row), amounts[odd[place - 1] + 1 if place else 0 : row]
        is_sum = np.isclose(amounts[row], [grand, above.sum()], ROUNDED, 0).any()
        is_sum &= is_number(values[row]) and len(table) - len(odd) > (sources[row] == targets[row])
        is_empty = not labels and (values[row] == "" or isinstance(values[row], Unsaved))
        is_called = any(map(is_total_word, (*labels, table.column(0)[row])))
        totals[row] = is_called or is_empty or is_sum
        is_guess |= bool(is_sum and not is_called)
    if count := int(totals.sum()):
        table.log.note(
            f"skipped {counted(count, 'total or remark', 'totals or remarks')}", is_guess
        )
    return totals
