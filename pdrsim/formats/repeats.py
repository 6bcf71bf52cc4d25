"""Rows for one pair of vertices that differ in a column which is not otherwise used."""

from collections.abc import Sequence

import numpy as np

from pdrsim.formats.coded import Coded, in_common
from pdrsim.formats.names import name_of
from pdrsim.formats.numbers import is_number
from pdrsim.formats.records import Rows
from pdrsim.formats.table.columns import Columns
from pdrsim.formats.table.headings import heading_of
from pdrsim.formats.times import holds_times, names_time
from pdrsim.support.arrays import Array, number_by_appearance

VERSIONS = {"scenario", "version", "variant", "alternative", "case"}
DURATIONS = ("t", "time")  # Numbers under these headings may be travel times.


def _pairs(rows: Rows) -> Array:
    """A number for each row's pair of ends, or −1 if it stays at its vertex."""
    names, (sources, targets) = in_common((rows.sources, rows.targets))
    return np.where(sources == targets, -1, sources * len(names) + targets)


def _texts(columns: Columns, column: int, rows: Array | None = None) -> Coded:
    cells = columns.cells(column)
    whole = cells if isinstance(cells, Coded) else Coded(cells)
    return (whole if rows is None else whole.take(rows)).mapped(name_of)


def _combined(first: Array, second: Array) -> Array:
    """Rows get the same number if they have the same in both. A −1 in the first stays."""
    return np.where(first < 0, -1, first * (second.max(initial=0) + 1) + second)


def _differing(keys: Array, columns: Columns, candidates: Sequence[int]) -> list[int]:
    """The columns in which two rows with one key differ."""
    numbers, _ = number_by_appearance(keys + 1)
    repeated = np.flatnonzero((np.bincount(numbers)[numbers] > 1) & (keys >= 0))
    numbers, first = number_by_appearance(numbers[repeated])

    def differs(column: int) -> bool:
        codes = _texts(columns, column, repeated).codes
        return bool((codes != codes[first][numbers]).any())

    return list(filter(differs, candidates))


def check_demands(rows: Rows, columns: Columns) -> None:
    """Find the column that makes these rows a series, and doubt any other that is summed over."""
    headings, source = columns.headings, columns.headings.source
    if not (unused := [n for n in columns.unused() if n in headings.free()]) and not (
        source.columns.get("time")
    ):
        return
    timed = [n for n in unused if holds_times(headings.names[n], columns.cells(n))]
    source.harmless.update(name_of(headings.names[n]) for n in timed)
    times = {n: cells for n in timed if len((cells := _texts(columns, n)).values) > 1}
    differing = _differing(keys := _pairs(rows), columns, unused)
    if (stated := headings.stated("time")) is not None:
        times = {stated: _texts(columns, stated)}
    recurs = stated is not None or bool(set(times) & set(differing))
    if recurs or any(_is_surely_time(headings.names[n], cells) for n, cells in times.items()):
        rows.times = _joined(list(times.values()))
        rows.series = f"its rows differ in {headings.listed(times, ' and ')}"
        if not source.sums_times:
            for role, column in zip(("time", "time too"), times, strict=False):
                headings.use(role, column)
            if not recurs:
                source.assume("rows with different times do not flow together")
        others = [n for n in differing if n not in times]
        differing = _differing(_combined(keys, rows.times.codes), columns, others) if others else []
    elif times and not source.sums_times:
        name = headings.names[next(iter(times))]
        source.doubt(
            f"The rows differ in {headings.listed(list(times)[:1])}, but are taken as one matrix. "
            f"If they are a series, set columns: {{time: {name}}}.",
            name,
        )
    if source.sums_times and rows.times is None and len(differing) == 1:
        headings.set_aside("time", differing)
    elif differing:
        source.doubt(
            f"Rows for the same pair are added up, although they differ in "
            f"{headings.listed(differing)}. If they are alternatives, keep one of them. If they "
            "are intervals, name the column with columns: {time: ...}.",
            *(headings.names[n] for n in differing),
        )


def _is_surely_time(heading: object, cells: Coded) -> bool:
    """A number of its own for each pair may be a travel time, or the year of a count."""
    if heading_of(heading).joined in (*DURATIONS, "year") and is_number(cells[0]):
        is_shared = np.bincount(cells.codes).min() > 1 and all(map(str.isdigit, cells.values))
        return bool(is_shared) and heading_of(heading).joined != "year"
    return names_time(heading)


def _joined(parts: list[Coded]) -> Coded:
    """Each row's label, from a column of dates and one of hours, or the like."""
    codes, first = number_by_appearance(parts[0].codes)
    for part in parts[1:]:
        codes, first = number_by_appearance(_combined(codes, part.codes))
    return Coded([" ".join(part[row] for part in parts) for row in first], codes)


def check_blocks(rows: Rows, blocks: Array) -> None:
    """A header is repeated on each printed page, but also above each of several matrices."""
    pairs = _pairs(rows)
    if len(np.unique(_combined(pairs, blocks))) > len(np.unique(pairs)):
        rows.times = Coded(blocks + 1).mapped(str)
        rows.series = "its header and its pairs are repeated"


def check_links(rows: Rows, columns: Columns) -> None:
    """Parallel links are usual, but not ones that differ by their year or scenario."""
    headings = columns.headings

    def is_version(name: object) -> bool:
        heading = heading_of(name)
        is_time = names_time(name) and heading.joined not in DURATIONS
        return is_time or bool(VERSIONS & set(heading.words))

    versions = [n for n in columns.unused() if is_version(headings.names[n])]
    if versions and (found := _differing(_pairs(rows), columns, versions)):
        headings.source.doubt(
            f"Rows for the same pair are taken as parallel links, whose capacities add up, "
            f"although they differ in {headings.listed(found)}. If they are alternatives, keep one "
            f"of them.",
            *(headings.names[n] for n in found),
        )
