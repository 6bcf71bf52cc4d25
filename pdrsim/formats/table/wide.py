"""A series of demands with a column for each time, or for each pair of vertices."""

import re
from collections.abc import Sequence

from pdrsim.formats.names import name_of
from pdrsim.formats.records import Known, Rows
from pdrsim.formats.table.cells import Grid, Row
from pdrsim.formats.table.columns import Headings
from pdrsim.formats.table.headings import end_pairs
from pdrsim.formats.table.matrix import NOTHING, cell_at, entry_rows
from pdrsim.formats.table.skipped import is_total_word
from pdrsim.formats.times import holds_times, is_interval
from pdrsim.formats.units import is_quantity
from pdrsim.support.errors import quote

BETWEEN = re.compile(r"\s*(?:-+>|=>|→|[ _-]to[ _-]|__|[-–_:>|,/. ])\s*")


def _pair(heading: object, known: Known) -> tuple[str, str] | None:
    text = name_of(heading).strip("()[]")
    halves = ((text[: gap.start()], text[gap.end() :]) for gap in BETWEEN.finditer(text[:200]))
    found = [pair for pair in halves if all(map(known, pair))]
    return found[0] if len(found) == 1 and not known(text) and not is_quantity(text) else None


def read_wide(grid: Grid, known: Known) -> Rows | None:
    for header in grid.sample[:5]:
        headings = Headings(grid.source, header.cells, grid.line(header.line))
        pairs, sureness = end_pairs(header.cells)
        if pairs and sureness:
            times = [n for n, name in enumerate(header.cells) if is_interval(name)]
            times = [n for n in times if n not in pairs[0]]
            if len(times) < 2 or headings.amounts("demand") or len(pairs) > 1:
                return None
            return _by_time(grid, header, headings, pairs[0], times)
        named = {n: pair for n, name in enumerate(header.cells) if (pair := _pair(name, known))}
        if len(named) > 1 and 2 * len(named) > len(header.cells):
            return _by_pair(grid, header, headings, named)
    return None


def _body(grid: Grid, header: Row) -> list[Row]:
    rows = (row for row in grid.rows() if row.line > header.line and row.cells != header.cells)
    return [
        r for r in rows if not str(r.cells[0]).startswith("# ") and not is_total_word(r.cells[0])
    ]


def _by_time(
    grid: Grid, header: Row, headings: Headings, ends: tuple[int, int], times: Sequence[int]
) -> Rows:
    for role, column in zip(("source", "target"), ends, strict=True):
        headings.use(role, column)
    grid.source.hold(*(name for n, name in enumerate(header.cells) if n not in times))
    labels, body = [name_of(header.cells[n]) for n in times], _body(grid, header)
    entries = [
        (row.line, *(name_of(cell_at(row.cells, end)) for end in ends), cell, label)
        for column, label in zip(times, labels, strict=True)
        for row in body
        if (cell := cell_at(row.cells, column)) not in NOTHING
    ]
    cause = f"it has a column for each time, from {quote(labels[0])}"
    return entry_rows(grid, entries, "demand", None, labels, cause)


def _by_pair(
    grid: Grid, header: Row, headings: Headings, pairs: dict[int, tuple[str, str]]
) -> Rows:
    source, body = grid.source, _body(grid, header)
    others = [n for n in range(len(header.cells)) if n not in pairs]
    timed = headings.matching("time") or [
        n for n in others if holds_times(header.cells[n], [cell_at(r.cells, n) for r in body])
    ]
    for column in (n for n in others if n not in timed):
        name = name_of(header.cells[column])
        if min(pairs) < column and BETWEEN.search(name) and not is_total_word(name):
            raise headings.error(
                f"{quote(name)} names no pair of vertices, as the other headings do. Correct it."
            )
        source.hold(name)
    for role, column in zip(("time", "time too"), timed, strict=False):
        headings.use(role, column)
    labels = [
        " ".join(name_of(cell_at(row.cells, n)) for n in timed) or str(number)
        for number, row in enumerate(body, 1)
    ]
    entries = [
        (row.line, *pair, cell, label)
        for row, label in zip(body, labels, strict=True)
        for column, pair in pairs.items()
        if (cell := cell_at(row.cells, column)) not in NOTHING
    ]
    cause = "it has a column for each pair, and a row for each time"
    return entry_rows(grid, entries, "demand", None, labels, cause)
