"""A series of demands with a column for each time, or for each pair of vertices."""

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any

from pdrsim.formats.names import name_of
from pdrsim.formats.records import Known, Rows
from pdrsim.formats.table.cells import SAMPLE_ROWS, Grid, Row
from pdrsim.formats.table.columns import Headings
from pdrsim.formats.table.dense import lines_by_interval, lines_by_pair
from pdrsim.formats.table.headings import end_pairs
from pdrsim.formats.table.matrix import NOTHING, cell_at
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


def _body(grid: Grid, header: Row) -> Iterator[Row]:
    for row in grid.rows():
        skipped = str(row.cells[0]).startswith("# ") or is_total_word(row.cells[0])
        if row.line > header.line and row.cells != header.cells and not skipped:
            yield row


def _by_time(
    grid: Grid, header: Row, headings: Headings, ends: tuple[int, int], times: Sequence[int]
) -> Rows:
    for role, column in zip(("source", "target"), ends, strict=True):
        headings.use(role, column)
    grid.source.hold(*(name for n, name in enumerate(header.cells) if n not in times))
    labels = [name_of(header.cells[n]) for n in times]

    def lines() -> Iterator[tuple[int, tuple[str, ...], list[Any]]]:
        for line, cells, _ in _body(grid, header):
            pair = tuple(name_of(cell_at(cells, end)) for end in ends)
            yield line, pair, [cell_at(cells, n) for n in times]

    cause = f"it has a column for each time, from {quote(labels[0])}"
    return lines_by_pair(grid, lines, labels, cause)


def _by_pair(
    grid: Grid, header: Row, headings: Headings, pairs: dict[int, tuple[str, str]]
) -> Rows:
    source, body = grid.source, list(itertools.islice(_body(grid, header), SAMPLE_ROWS))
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

    def lines() -> Iterator[tuple[int, str, list[Any]]]:
        for number, (line, cells, _) in enumerate(_body(grid, header), 1):
            cells = cells + [""] * (len(header.cells) - len(cells))
            label = " ".join(name_of(cells[n]) for n in timed)
            amounts, timeless = [cells[n] for n in pairs], timed and not re.search(r"\w", label)
            if not (timeless and all(cell in NOTHING for cell in amounts)):
                yield line, label or str(number), amounts

    cause = "it has a column for each pair, and a row for each time"
    return lines_by_interval(grid, lines, list(pairs.values()), cause)
