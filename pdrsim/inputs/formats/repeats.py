"""Rows for one pair of vertices: intervals, classes of traffic, alternatives, or copies."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from pdrsim.inputs.formats.chronology import holds_times, names_time
from pdrsim.inputs.formats.coded import Coded, as_coded, in_common
from pdrsim.inputs.formats.names import name_of
from pdrsim.inputs.formats.numbers import is_number
from pdrsim.inputs.formats.records import Rows
from pdrsim.inputs.formats.table.columns import Columns
from pdrsim.inputs.formats.table.headings import ENDS, REMARKS, heading_of, is_named, word_set
from pdrsim.support.arrays import Array, number_by_appearance
from pdrsim.support.errors import quote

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


def _pairs(rows: Rows) -> Array:
    """A number for each row's pair of ends, or −1 if it stays at its vertex."""
    names, (sources, targets) = in_common((rows.sources, rows.targets))
    return np.where(sources == targets, -1, sources.astype(np.int64) * len(names) + targets)


def _texts(columns: Columns, column: int, rows: Array | None = None) -> Coded:
    whole = as_coded(columns.cells(column))
    return (whole if rows is None else whole.take(rows)).mapped(name_of)


def _words(columns: Columns, column: int) -> set[str]:
    return set(heading_of(columns.names[column]).words)


def _combined(first: Array, second: Array) -> Array:
    """Rows get the same number if they have the same in both. A −1 in the first stays."""
    return np.where(first < 0, -1, first * (second.max(initial=0) + 1) + second)


def _repeated(keys: Array) -> Array:
    """The rows whose key another row has too."""
    numbers, _ = number_by_appearance(keys + 1)
    return np.flatnonzero((np.bincount(numbers)[numbers] > 1) & (keys >= 0))


def _differing(keys: Array, columns: Columns, candidates: Sequence[int]) -> list[int]:
    """The columns in which two rows with one key differ."""
    repeated = _repeated(keys) if candidates else np.zeros(0, int)
    numbers, first = number_by_appearance(keys[repeated])

    def differs(column: int) -> bool:
        codes = _texts(columns, column, repeated).codes
        return bool((codes != codes[first][numbers]).any())

    return list(filter(differs, candidates))


def _id_columns(columns: Columns) -> list[int]:
    return [n for n, name in enumerate(columns.names) if is_named(name, ID_WORDS, NUMBERED)]


def _doubt_copies(keys: Array, columns: Columns, noun: str) -> None:
    """Two rows with one pair and one id are one thing, listed twice."""
    repeated = _repeated(keys)
    for column in _id_columns(columns):
        name, ids = columns.names[column], _texts(columns, column, repeated)
        again = _repeated(_combined(np.where(ids.equals(""), -1, keys[repeated]), ids.codes))
        if not len(again):
            return
        columns.source.doubt(
            f"the {noun} {quote(ids[again[0]])} is listed twice under {quote(name)}, and would "
            "count twice. Delete the copy, or give it an id of its own.",
            names=[name],
            line=columns.source.within(columns.place(int(repeated[again[-1]]))),
        )


def check_links(rows: Rows, columns: Columns) -> None:
    """Parallel links are usual, but not ones that differ by their year or scenario."""
    keys = _pairs(rows)
    _doubt_copies(keys, columns, "link")
    ends, cells = list(map(columns.source.used.get, ENDS)), cache(columns.cells)
    others = [n for n, name in enumerate(columns.names) if name not in ends]
    rows.content = lambda row: [cells(n)[row] for n in others]
    has_ids = any(len(_texts(columns, n).values) == len(keys) for n in _id_columns(columns))
    versions = []
    for n in columns.unused():
        is_time = names_time(name := columns.names[n]) and heading_of(name).joined not in DURATIONS
        versions += [n] if _words(columns, n) & VERSIONS or (is_time and not has_ids) else []
    for name in (columns.names[n] for n in _differing(keys, columns, versions)):
        columns.source.doubt(
            f"rows for one pair would be parallel links, although they differ in {quote(name)}. If "
            "they are alternatives, keep one of them.",
            names=[name],
        )


def check_demands(rows: Rows, columns: Columns) -> None:
    """Find the columns that make these rows a series, and doubt any other that is summed over."""
    unused = columns.unused()
    if not unused and not columns.source.columns.get("time"):
        return
    keys = _pairs(rows)
    times = _time_columns(rows, columns, keys, unused)
    if rows.times is not None:
        keys = _combined(keys, as_coded(rows.times).codes)
    differing = _differing(keys, columns, [n for n in unused if n not in times])
    rows.has_classes = any(_words(columns, n) & CLASSES for n in differing)
    doubtful = [n for n in differing if _are_alternatives(columns, n)]
    if not rows.has_classes:
        doubtful = doubtful or differing
    if columns.source.sums_times and not times:
        columns.set_aside(doubtful[:1])
        doubtful = doubtful[1:]
    for name in (columns.names[n] for n in doubtful):
        columns.source.doubt(
            f"rows for one pair would be added up, although they differ in {quote(name)}. If they "
            "are alternatives, keep one of them.",
            {} if times else {"To take each by itself, as a series": {"columns": {"time": name}}},
            [name],
        )
    if not differing:
        _doubt_copies(keys, columns, "demand")


def _are_alternatives(columns: Columns, column: int) -> bool:
    words, cells = _words(columns, column), columns.source.held[columns.names[column]]
    is_class = words & CLASSES - {"name", "label", "index", "type"}
    return bool(words & VERSIONS or (OUTLOOKS & set(map(str.casefold, cells)) and not is_class))


def _time_columns(rows: Rows, columns: Columns, keys: Array, unused: list[int]) -> list[int]:
    """Those that divide the rows into intervals, whose labels this sets."""
    source = columns.source
    timed = [n for n in unused if holds_times(columns.names[n], columns.cells(n))]
    columns.set_aside(timed)
    timed = [n for n in timed if not _words(columns, n) & RECORDS]
    times = {n: cells for n in timed if len((cells := _texts(columns, n)).values) > 1}
    if (stated := columns.stated("time")) is not None:
        times = {stated: _texts(columns, stated)}
    recurs = stated is not None or bool(_differing(keys, columns, list(times)))
    if not recurs and not any(_is_surely_time(columns.names[n], times[n]) for n in times):
        if times and not source.sums_times:
            source.assume(f"rows that differ in {columns.listed(times)} flow together")
        return []
    rows.times = _joined(list(times.values()))
    rows.series = f"its rows differ in {columns.listed(times, ' and ')}"
    if not source.sums_times:
        for role, column in zip(("time", "time too"), times, strict=False):
            columns.use(role, column)
        if not recurs:
            source.assume("rows with different times do not flow together")
    return list(times)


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


def check_blocks(rows: Rows, blocks: Array) -> None:
    """A header is repeated on each printed page, but also above each of several matrices."""
    pairs = _pairs(rows)
    if len(np.unique(_combined(pairs, blocks))) > len(np.unique(pairs)):
        rows.times = Coded(blocks + 1).mapped(str)
        rows.series = "its header and its pairs are repeated"
