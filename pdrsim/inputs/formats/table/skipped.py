"""The rows of a list that are no data: comments, a row of units, and totals."""

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pdrsim.inputs.formats.coded import Coded, in_common
from pdrsim.inputs.formats.names import name_of
from pdrsim.inputs.formats.numbers import Unsaved, any_number, any_numbers, is_number
from pdrsim.inputs.formats.records import Known
from pdrsim.inputs.formats.source import Source
from pdrsim.inputs.formats.table.cells import Body
from pdrsim.inputs.formats.table.headings import UNITS, heading_of, is_named
from pdrsim.support.arrays import Array
from pdrsim.support.errors import counted, quote

TOTALS = {"total", "totals", "subtotal", "sum", "all"}
ROUNDED = 5e-3  # A total is often of the numbers before they were rounded.


def is_total_word(label: Any) -> bool:
    return is_named(label, TOTALS, {"grand", "row", "column", "col"})


def adds_up(total: Any, parts: Sequence[Any]) -> bool:
    whole = sum(any_number(part) or 0 for part in parts)
    return math.isclose(any_number(total) or 0, whole, rel_tol=ROUNDED)


class Main(NamedTuple):
    """These columns have a role. A list of links may have no values."""

    source: int
    target: int
    value: int

    def ends_at(self, body: Body, row: int) -> set[str]:
        return {name_of(body.column(end)[row]) for end in (self.source, self.target)}


def data_rows(source: Source, body: Body, main: Main, known: Known) -> tuple[Body, list[Any]]:
    """The rows of data, and the row of units if there is one."""
    body, units = body.without(_comments(source, body, main, known)), []
    if len(body) and _starts_with_units(body, main, known):
        source.notes.append(f"a row of units ({quote(body.column(main.value)[0])})")
        body, units = body.without(np.arange(len(body)) == 0), body.cells(0)
    return body.without(_totals(source, body, main, known)), units


def _names(*columns: Coded) -> set[str]:
    return {name for column in columns for name in column.mapped(name_of).values}


def _comments(source: Source, body: Body, main: Main, known: Known) -> Array:
    """A row that starts with # is data if that cell is a name which is used elsewhere."""
    first, (sources, targets, values) = body.column(0), map(body.column, main)
    marked = first.where_text(lambda cell: cell.startswith("#"))
    if not marked.any():
        return marked
    names, all_marked = _names(targets, sources.take(np.flatnonzero(~marked))), all(marked)
    numbered = any(name.isdigit() for name in names)
    hashed = any(name.startswith("#") for name in names)

    def is_data(row: int) -> bool:
        name = name_of(first[row])
        rest = name.lstrip("# ")
        if main.source:  # The cell is an id such as #12.
            return name[:2] not in ("#", "# ", "##") or all_marked
        if name in names or known(name) or re.fullmatch(r"#(N/A|[A-Z/0]+[!?])", name):
            return True
        shaped = is_number(values[row]) and rest not in names and not known(rest)
        return shaped and rest.isdigit() and (hashed or not numbered)

    marked[marked] = [not is_data(row) for row in np.flatnonzero(marked).tolist()]
    if lines := [body.lines[row] for row in np.flatnonzero(marked) if is_number(values[row])]:
        source.notes.append(
            f"skipped {counted(len(lines), 'row')} behind a #, from line {lines[0]}"
        )
    return marked


def _starts_with_units(body: Body, main: Main, known: Known) -> bool:
    value = body.column(main.value)[0]
    if not isinstance(value, str) or not value or is_number(value):
        return False
    ends = {name.strip("-–[]() ") for name in main.ends_at(body, 0)} - {""}
    unit = not value[0].isdigit() and (value[0] in "[(" or UNITS & heading_of(value).everything)
    used = any(ends & main.ends_at(body, row) for row in range(1, min(len(body), 1000)))
    return not ends or bool(unit and not used and not any(map(known, ends)))


def _totals(source: Source, body: Body, main: Main, known: Known) -> Array:
    """A total lacks an end, or has one label for both. It is called so, or it adds up."""
    names, (sources, targets) = in_common(body.column(end).mapped(name_of) for end in main[:2])
    is_blank = np.array([not name for name in names], bool)
    is_odd = (sources == targets) | is_blank[sources] | is_blank[targets]
    totals, odd = np.zeros(len(body), bool), np.flatnonzero(is_odd)
    if not len(odd):
        return totals
    is_vertex = np.array([bool(name) and known(name) for name in names], bool)
    is_vertex[sources[~is_odd]] = is_vertex[targets[~is_odd]] = True
    if not len(places := np.flatnonzero(~(is_vertex[sources[odd]] | is_vertex[targets[odd]]))):
        return totals
    values = body.column(main.value)
    amounts = np.nan_to_num(any_numbers(values), posinf=np.inf)
    grand, whole_rows, is_guess = [amounts[~is_odd].sum()], len(body) - len(odd), False
    for place in places:
        row, labels = odd[place], main.ends_at(body, odd[place]) - {""}
        above = [amounts[odd[place - 1] + 1 if place else 0 : row].sum()]
        summed = is_number(values[row]) and any(adds_up(values[row], p) for p in (grand, above))
        summed = summed and whole_rows > (sources[row] == targets[row])
        unlabelled = not labels and (values[row] == "" or isinstance(values[row], Unsaved))
        called = any(map(is_total_word, (*labels, body.column(0)[row])))
        totals[row] = called or unlabelled or summed
        is_guess |= bool(summed and not called)
    if totals.any():
        skipped = counted(int(totals.sum()), "total or remark", "totals or remarks")
        source.note(f"skipped {skipped}", is_guess)
    return totals
