"""Rows for one pair of vertices: intervals, classes of traffic, alternatives, or copies."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pdrsim.inputs.formats.chronology import holds_times, names_time
from pdrsim.inputs.formats.coded import Coded, in_common
from pdrsim.inputs.formats.names import name_of
from pdrsim.inputs.formats.numbers import is_number
from pdrsim.inputs.formats.table.columns import DataTable
from pdrsim.inputs.formats.table.headings import REMARKS, heading_of, is_named, word_set
from pdrsim.support.arrays import Array, number_by_appearance
from pdrsim.support.wording import quote

ALTERNATIVES = word_set("scenario variant alternative forecast outlook")
VERSIONS = ALTERNATIVES | word_set("version revision case option estimate season percentile")
OUTLOOKS = word_set("base baseline optimistic pessimistic expected best worst p50 p90 p95")
# Rows that differ in one of these flow together.
CLASSES = REMARKS | word_set(
    "class type kind category service mode vehicle purpose commodity product application app "
    "protocol customer client tenant owner priority qos cos tier segment user "
    "id ids no nr number # ref code name label index unnamed value"
)
ID_WORDS = word_set("id uid uuid no nr number # ref reference code circuit")
NUMBERED = word_set("link edge arc line demand flow name")
RECORDS = word_set("updated modified created changed installed ordered signed checked reviewed")
DURATIONS = ("t", "time")  # Numbers under these headings may be travel times.


def _pairs(table: DataTable) -> Array:
    """A number for each row's pair of ends, or −1 if it stays at its vertex."""
    names, (sources, targets) = in_common(table.ends)
    return np.where(sources == targets, -1, sources.astype(np.int64) * len(names) + targets)


def _texts(table: DataTable, column: int, rows: Array | None = None) -> Coded:
    whole = table.column(column)
    return (whole if rows is None else whole.take(rows)).mapped(name_of)


def _words(table: DataTable, column: int) -> set[str]:
    return set(heading_of(table.names[column]).words)


def _combined(first: Array, second: Array) -> Array:
    """Rows get the same number if they have the same in both. A −1 in the first stays."""
    return np.where(first < 0, -1, first * (second.max(initial=0) + 1) + second)


def _repeated(keys: Array) -> Array:
    """The rows whose key another row has too."""
    numbers, _ = number_by_appearance(keys + 1)
    return np.flatnonzero((np.bincount(numbers)[numbers] > 1) & (keys >= 0))


def _differing(keys: Array, table: DataTable, candidates: Sequence[int]) -> list[int]:
    """The columns in which two rows with one key differ."""
    repeated = _repeated(keys) if candidates else np.zeros(0, int)
    numbers, first = number_by_appearance(keys[repeated])

    def differs(column: int) -> bool:
        codes = _texts(table, column, repeated).codes
        return bool((codes != codes[first][numbers]).any())

    return list(filter(differs, candidates))


def _id_columns(table: DataTable) -> list[int]:
    return [n for n, name in enumerate(table.names) if is_named(name, ID_WORDS, NUMBERED)]


def _doubt_copies(keys: Array, table: DataTable, noun: str) -> None:
    """Two rows with one pair and one id are one thing, listed twice."""
    repeated = _repeated(keys)
    for column in _id_columns(table):
        name, ids = table.names[column], _texts(table, column, repeated)
        again = _repeated(_combined(np.where(ids.equals(""), -1, keys[repeated]), ids.codes))
        if not len(again):
            return
        table.source.doubt(
            f"the {noun} {quote(ids[again[0]])} is listed twice under {quote(name)}, and would "
            "count twice. Delete the copy, or give it an id of its own.",
            names=[name],
            place=table.place(int(repeated[again[-1]])),
        )


def check_links(table: DataTable) -> None:
    """Parallel links are usual, but not ones that differ by their year or scenario."""
    keys = _pairs(table)
    _doubt_copies(keys, table, "link")
    has_ids = any(len(_texts(table, n).values) == len(keys) for n in _id_columns(table))
    versions = []
    for n in table.unused():
        is_time = names_time(name := table.names[n]) and heading_of(name).joined not in DURATIONS
        versions += [n] if _words(table, n) & VERSIONS or (is_time and not has_ids) else []
    for name in (table.names[n] for n in _differing(keys, table, versions)):
        table.source.doubt(
            f"rows for one pair would be parallel links, although they differ in {quote(name)}. If "
            "they are alternatives, keep one of them.",
            names=[name],
        )


class RowTimes(NamedTuple):
    times: Coded | None = None  # Each row's interval.
    cause: str = ""  # Why the rows are several matrices.
    has_classes: bool = False  # A column shows that rows for one pair flow together.


def find_intervals(table: DataTable, repeated_headers: Array) -> RowTimes:
    """Find what makes a list of demands a series, and doubt other columns that are summed over."""
    unused = table.unused()
    if not unused and not table.keys.columns.get("time") and not len(repeated_headers):
        return RowTimes()
    timed = _time_columns(table, keys := _pairs(table), unused)
    times, cause = None, ""
    if timed:
        times = _joined([*timed.values()])
        cause = f"its rows differ in {table.listed(timed, ' and ')}"
        keys = _combined(keys, times.codes)
    elif len(repeated_headers):  # A header stands on each printed page, or above each matrix.
        blocks = np.searchsorted(repeated_headers, table.lines)
        if len(np.unique(_combined(keys, blocks))) > len(np.unique(keys)):
            times, cause = Coded(blocks + 1).mapped(str), "its header and its pairs are repeated"
    differing = _differing(keys, table, [n for n in unused if n not in timed])
    has_classes = any(_words(table, n) & CLASSES for n in differing)
    doubtful = [n for n in differing if _are_alternatives(table, n)]
    _doubt_sums(table, doubtful if doubtful or has_classes else differing, bool(timed))
    if unused and not differing:
        _doubt_copies(keys, table, "demand")
    return RowTimes(times, cause, has_classes)


def _doubt_sums(table: DataTable, columns: list[int], is_series: bool) -> None:
    if table.keys.sums_times and not is_series:
        table.set_aside(columns[:1])
        columns = columns[1:]
    for name in (table.names[n] for n in columns):
        table.source.doubt(
            f"rows for one pair would be added up, although they differ in {quote(name)}. If they "
            "are alternatives, keep one of them.",
            {}
            if is_series
            else {"To take each by itself, as a series": {"columns": {"time": name}}},
            [name],
        )


def _are_alternatives(table: DataTable, column: int) -> bool:
    words, cells = _words(table, column), table.log.held[table.names[column]]
    is_class = words & CLASSES - {"name", "label", "index", "type"}
    return bool(words & VERSIONS or (OUTLOOKS & set(map(str.casefold, cells)) and not is_class))


def _time_columns(table: DataTable, keys: Array, unused: list[int]) -> dict[int, Coded]:
    """The columns that divide the rows into intervals, with their cells."""
    timed = [n for n in unused if holds_times(table.names[n], table.column(n))]
    table.set_aside(timed)
    timed = [n for n in timed if not _words(table, n) & RECORDS]
    times = {n: cells for n in timed if len((cells := _texts(table, n)).values) > 1}
    if (stated := table.stated("time")) is not None:
        times = {stated: _texts(table, stated)}
    recurs = stated is not None or bool(_differing(keys, table, list(times)))
    if not recurs and not any(_is_surely_time(table.names[n], times[n]) for n in times):
        if times and not table.keys.sums_times:
            table.log.assume(f"rows that differ in {table.listed(times)} flow together")
        return {}
    if not table.keys.sums_times:
        for role, column in zip(("time", "time too"), times, strict=False):
            table.use(role, column)
        if not recurs:
            table.log.assume("rows with different times do not flow together")
    return times


def _is_surely_time(heading: object, cells: Coded) -> bool:
    """A value of its own for each pair may be a travel time, or the year or date of a record."""
    if heading_of(heading).joined in (*DURATIONS, "year") and is_number(cells[0]):
        is_shared = np.bincount(cells.codes).min() > 1 and all(map(str.isdigit, cells.values))
        return bool(is_shared) and heading_of(heading).joined != "year"
    is_dated = "date" in heading_of(heading).words and not any(
        ":" in x.removesuffix(" 00:00:00") for x in cells.values
    )
    return names_time(heading) and not is_dated


def _joined(parts: list[Coded]) -> Coded:
    """Each row's label, from a column of dates and one of hours, or the like."""
    codes, first = number_by_appearance(parts[0].codes)
    for part in parts[1:]:
        codes, first = number_by_appearance(_combined(codes, part.codes))
    return Coded([" ".join(part[row] for part in parts) for row in first], codes)
