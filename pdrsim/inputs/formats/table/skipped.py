"""The rows of a table that are no data: repeated headers, comments, a row of units, and totals."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from pdrsim.inputs.formats.coded import Coded, in_common
from pdrsim.inputs.formats.names import Known, name_of
from pdrsim.inputs.formats.numbers import Unsaved, any_numbers, is_number
from pdrsim.inputs.formats.table.cells import GridRow
from pdrsim.inputs.formats.table.columns import DataTable
from pdrsim.inputs.formats.table.headings import UNITS, heading_of, is_named
from pdrsim.support.arrays import Array
from pdrsim.support.errors import counted, quote

TOTALS = {"total", "totals", "subtotal", "sum", "all"}
ROUNDED = 5e-3  # A total is often of the numbers before they were rounded.


def is_total_word(label: Any) -> bool:
    return is_named(label, TOTALS, {"grand", "row", "column", "col"})


def repeats_of(table: DataTable, header: GridRow) -> Array:
    """Whether each row is the header again, as on each printed page."""
    found = table.column(len(header.cells) - 1).equals(header.cells[-1])
    found[found] = [table.cells(row) == header.cells for row in np.flatnonzero(found).tolist()]
    return found


def data_rows(table: DataTable, source: int, value: int, known: Known) -> DataTable:
    """Of a list, whose sources and amounts are in these columns."""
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
