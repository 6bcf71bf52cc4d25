"""Rows for one pair of vertices that differ in a column which is not otherwise used."""

from collections import Counter
from collections.abc import Sequence

from pdrsim.formats.names import name_of
from pdrsim.formats.records import Rows
from pdrsim.formats.table.columns import Columns
from pdrsim.formats.table.headings import heading_of
from pdrsim.formats.times import holds_times, names_time
from pdrsim.support.errors import quote

VERSIONS = {"scenario", "version", "variant", "alternative", "case"}


def _differing(rows: Rows, columns: Columns) -> list[int]:
    """The unused columns in which two rows for one pair differ."""
    if not (unused := columns.unused()):
        return []
    pairs = list(zip(rows.sources, rows.targets, strict=True))
    counts = Counter(pairs)
    repeated = [n for n, pair in enumerate(pairs) if counts[pair] > 1 and pair[0] != pair[1]]
    distinct = len({pairs[n] for n in repeated})

    def differs(column: int) -> bool:
        cells = columns.cells(column)
        return len({(pairs[n], str(cells[n])) for n in repeated}) > distinct

    return list(filter(differs, unused)) if repeated else []


def check_demands(rows: Rows, columns: Columns) -> None:
    """Find the column that makes these rows a series, and warn of any other that is summed over."""
    headings, source = columns.headings, columns.headings.source
    timed = [n for n in columns.unused() if holds_times(headings.names[n], columns.cells(n))]
    differing = _differing(rows, columns)
    if (stated := headings.stated("time")) is not None:
        timed = [stated]
    if stated is not None or set(timed) & set(differing):
        timed = [n for n in timed if n == stated or len(set(columns.cells(n))) > 1]
        parts = zip(*(map(name_of, columns.cells(n)) for n in timed), strict=True)
        rows.times = list(map(" ".join, parts))
        rows.series = f"its rows differ in {headings.listed(timed, ' and ')}"
        if not source.sums_times:
            for role, column in zip(("time", "time too"), timed, strict=False):
                headings.use(role, column)
        pairs = [f"{time}\0{name}" for time, name in zip(rows.times, rows.sources, strict=True)]
        targets = [f"{time}\0{name}" for time, name in zip(rows.times, rows.targets, strict=True)]
        differing = _differing(Rows(pairs, targets, rows.values, rows.place), columns)
    elif not source.sums_times and (
        varying := [n for n in timed if len(set(columns.cells(n))) > 1]
    ):
        name = headings.names[varying[0]]
        source.warn(
            f"the rows differ in {quote(name)}, but are taken as one matrix. If they are a series, "
            f"set columns: {{time: {name}}}, and otherwise columns: {{time: false}}."
        )
    if differing and not (source.sums_times and rows.times is None and len(differing) == 1):
        source.warn(
            f"rows for the same pair are added up, although they differ in "
            f"{headings.listed(differing)}. If they are alternatives, keep one of them. If they "
            f"are "
            "intervals, name the column with columns: {time: ...}."
        )


def check_blocks(rows: Rows, blocks: Sequence[int]) -> None:
    """A header is repeated on each printed page, but also above each of several matrices."""
    if any(blocks):
        pairs = list(zip(rows.sources, rows.targets, strict=True))
        if len(set(zip(pairs, blocks, strict=True))) > len(set(pairs)):
            rows.times = [str(block + 1) for block in blocks]
            rows.series = "its header and its pairs are repeated"


def check_links(rows: Rows, columns: Columns) -> None:
    """Parallel links are usual, but not ones that differ by their year or scenario."""
    headings = columns.headings
    versions = [
        n
        for n in columns.unused()
        if VERSIONS & set(heading_of(headings.names[n]).words)
        or (
            names_time(headings.names[n])
            and heading_of(headings.names[n]).joined not in ("t", "time")
        )
    ]
    if versions and (found := [n for n in _differing(rows, columns) if n in versions]):
        headings.source.warn(
            f"rows for the same pair are taken as parallel links, whose capacities add up, "
            f"although they differ in {headings.listed(found)}. If they are alternatives, keep one "
            f"of them."
        )
