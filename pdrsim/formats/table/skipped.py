"""The rows of a list that are no data: comments, a row of units, and totals."""

import math
import re
from collections.abc import Sequence
from typing import Any, TypeAlias

from pdrsim.formats.names import name_of
from pdrsim.formats.numbers import Unsaved, any_number, is_number
from pdrsim.formats.records import Known
from pdrsim.formats.source import Source
from pdrsim.formats.table.headings import UNITS, heading_of
from pdrsim.support.errors import counted, quote

# A row's line, its first cell, its source, target and value, and all its cells.
Record: TypeAlias = tuple[Any, ...]
LINE, FIRST, SOURCE, TARGET, VALUE, CELLS = range(6)

TOTALS = {"total", "totals", "subtotal", "sum", "all"}
ROUNDED = 5e-3  # A total is often of the numbers before they were rounded.


def is_total_word(label: Any) -> bool:
    words = set(heading_of(label).words)
    return bool(words & TOTALS) and words <= TOTALS | {"grand", "row", "column", "col"}


def adds_up(total: Any, parts: Sequence[Any]) -> bool:
    whole = sum(any_number(part) or 0 for part in parts)
    return math.isclose(any_number(total) or 0, whole, rel_tol=ROUNDED)


def data_rows(
    source: Source, records: list[Record], known: Known, source_first: bool
) -> tuple[list[Record], list[Any]]:
    """The rows of data, and the row of units if there is one."""
    records, units = _without_comments(source, records, known, source_first), []
    if records and _is_units(records, known):
        source.notes.append(f"a row of units ({quote(records[0][VALUE])})")
        records, units = records[1:], records[0][CELLS]
    return _without_totals(source, records, known), units


def _without_comments(
    source: Source, records: list[Record], known: Known, source_first: bool
) -> list[Record]:
    """A row that starts with # is data if that cell is a name which is used elsewhere."""
    marked = [r for r in records if isinstance(r[FIRST], str) and r[FIRST].startswith("#")]
    if not marked:
        return records
    lines = {record[LINE] for record in marked}
    names = {name_of(record[TARGET]) for record in records}
    names |= {name_of(record[SOURCE]) for record in records if record[LINE] not in lines}
    numbered = any(name.isdigit() for name in names)
    hashed = any(name.startswith("#") for name in names)

    def is_data(record: Record) -> bool:
        name = name_of(record[FIRST])
        rest = name.lstrip("# ")
        if not source_first:  # It is an id such as #12.
            return name[:2] not in ("#", "# ", "##") or len(marked) == len(records)
        if name in names or known(name) or re.fullmatch(r"#(N/A|[A-Z/0]+[!?])", name):
            return True
        shaped = is_number(record[VALUE]) and rest not in names and not known(rest)
        return shaped and rest.isdigit() and (hashed or not numbered)

    comments = [record for record in marked if not is_data(record)]
    if rows := [record[LINE] for record in comments if is_number(record[VALUE])]:
        source.notes.append(f"skipped {counted(len(rows), 'row')} behind a #, from line {rows[0]}")
    skipped = {record[LINE] for record in comments}
    return [record for record in records if record[LINE] not in skipped]


def _is_units(records: list[Record], known: Known) -> bool:
    first, value = records[0], records[0][VALUE]
    if not isinstance(value, str) or not value or is_number(value) or isinstance(value, Unsaved):
        return False
    ends = {name_of(cell).strip("-–[]() ") for cell in first[SOURCE:VALUE]} - {""}
    unit = not value[0].isdigit() and (value[0] in "[(" or UNITS & heading_of(value).everything)
    used = any(ends & {name_of(cell) for cell in r[SOURCE:VALUE]} for r in records[1:1000])
    return not ends or bool(unit and not used and not any(map(known, ends)))


def _without_totals(source: Source, records: list[Record], known: Known) -> list[Record]:
    """A total lacks an end, or has one label for both. It is called so, or it adds up."""
    odd = [
        index
        for index, r in enumerate(records)
        if r[SOURCE] == "" or r[TARGET] == "" or r[SOURCE] == r[TARGET]
    ]
    if not odd:
        return records
    apart = set(odd)
    whole = [record for index, record in enumerate(records) if index not in apart]
    names = {name_of(cell) for record in whole for cell in record[SOURCE:VALUE]}
    grand = [sum(any_number(record[VALUE]) or 0 for record in whole)]
    totals: set[int] = set()
    for before, index in zip([-1, *odd], odd, strict=False):
        record = records[index]
        labels = {name_of(cell) for cell in record[SOURCE:VALUE]} - {""}
        if any(label in names or known(label) for label in labels):
            continue
        above = [earlier[VALUE] for earlier in records[before + 1 : index]]
        summed = is_number(record[VALUE]) and any(adds_up(record[VALUE], p) for p in (grand, above))
        unlabelled = not labels and (record[VALUE] == "" or isinstance(record[VALUE], Unsaved))
        called = any(map(is_total_word, (*labels, record[FIRST])))
        if called or unlabelled or (summed and len(whole) > (record[SOURCE] == record[TARGET])):
            totals.add(index)
    if totals:
        source.notes.append(
            f"skipped {counted(len(totals), 'total or remark', 'totals or remarks')}"
        )
    return [record for index, record in enumerate(records) if index not in totals]
