"""The demands that a reader has found, and their way to one matrix or a series."""

import itertools
from collections.abc import Container, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pdrsim.inputs.formats.chronology import in_order
from pdrsim.inputs.formats.coded import Coded, in_common
from pdrsim.inputs.formats.names import Directory, whole_id
from pdrsim.inputs.formats.numbers import Place
from pdrsim.inputs.formats.repeats import find_intervals
from pdrsim.inputs.formats.source import ReadingLog, Source
from pdrsim.inputs.formats.status import in_service
from pdrsim.inputs.formats.table.columns import DataTable, quantities_of, records_table
from pdrsim.inputs.formats.table.headings import ROLE_HEADINGS, heading_of, names_what
from pdrsim.problem.demands import Demands, DemandSeries
from pdrsim.support.arrays import Array, number_by_appearance
from pdrsim.support.errors import InputError
from pdrsim.support.wording import counted, quote


@dataclass
class DemandRows:
    """Demands by the names of their ends, as a file gives them."""

    ends: Sequence[Coded]
    values: Array
    place: Place
    end_places: Sequence[Place] = ()  # These places name the columns too.
    names: str | None = None  # "zones" or "vertices", if the file says which its names are.
    by_position: bool = False  # The names are places in the network's list of vertices.
    vertices: Sequence[str] = ()  # The labels of a square matrix.
    worth: Array | None = None  # The value of a unit, where a goal reads one.
    # The rest is for a series.
    series: str = ""  # Why these are several matrices.
    has_classes: bool = False  # Rows for one pair flow together.
    intervals: Sequence[str] = ()  # The intervals' labels, where some may have no rows.
    times: Coded | None = None  # Each row's interval,
    matrix: Any = None  # or else a sparse array of intervals × rows.

    def end_names(self) -> list[str]:
        """Each name of an end, once."""
        return list(dict.fromkeys([*self.ends[0].values, *self.ends[1].values]))

    def first_use(self, names: Container[str]) -> tuple[str, str]:
        """The first end that has one of these names, and its place."""
        found = np.array([end.where(names.__contains__) for end in self.ends])
        row, side = divmod(int(found.T.argmax()), 2)
        return self.ends[side][row], (self.end_places[side] if self.end_places else self.place)(row)


def traffic_of(table: DataTable, ends: Sequence[int], repeated_headers: Array) -> DemandRows:
    """Read the demands of a table with a row for each, whose ends are in the columns `ends`."""
    tail, amount = table.log.used.get("source"), table.amount or 0
    if table.header:
        table.use_amounts("demand", amount)
        table = in_service(table, "demand")
    sources, targets = table.ends
    values = table.quantities(amount, "demand", lambda row: sources[row] == targets[row])
    found = DemandRows(table.ends, values, table.place, list(map(table.place_in, ends)))
    is_plain = heading_of(tail).joined in ("source", "src", "from")
    found.names, found.worth = "vertices" if is_plain else names_what(tail), _worth(table)
    found.times, found.series, found.has_classes = find_intervals(table, repeated_headers)
    return found


def records_traffic(source: Source, records: Sequence[Sequence[Any]], unit: str = "") -> DemandRows:
    """Read demands from records of line, source, target and amount, in the file's own `unit`."""
    table = records_table(source, ["demand"], records)
    values = quantities_of(source, table.column(0), "demand", table.place, unit)
    return DemandRows(table.ends, values, table.place)


def _worth(table: DataTable) -> Array | None:
    """Only the heading "value" is taken unaided. A priority of 1 may be the highest or lowest."""
    if "values" not in table.keys.needs:
        table.set_aside(table.matching("value"))
        table.log.heeded.add("columns.value")
        return None
    column = table.only(
        "value", [n for n in table.unused() if ROLE_HEADINGS["value"](table.names[n])]
    )
    return None if column is None else worth_of(table.source, table.numbers(column, "value"))


def worth_of(source: Source, values: Array) -> Array:
    """The value of each demand, which is NaN where the input gives none."""
    if blanks := int(np.isnan(values).sum()):
        source.log.assume(f"{counted(blanks, 'demand')} given the value 1")
    if len(values) and not values.any():
        source.log.assume("every value is 0, so nothing is worth carrying")
    return np.where(np.isnan(values), 1, values)


def matrix_side(source: Source, usual: int = 0, is_guess: bool = False) -> int:
    """1 if a matrix's rows are the destinations. `usual` holds unless the scenario says."""
    stated = source.keys.rows
    side = usual if stated is None else int(stated == "destinations")
    source.log.heeded |= {"rows", "order"}
    text = f"a matrix, with {('origins', 'destinations')[side]} as rows"
    source.log.note(text, is_guess and stated is None)
    return side


class SeriesPart(NamedTuple):
    """The intervals of one file, sheet or matrix, with a column for each of its rows."""

    name: str
    labels: Sequence[str]
    ends: Array  # 2 × rows.
    worth: Array | None
    table: Any  # Sparse.

    @property
    def totals(self) -> Array:
        return np.ones(len(self.labels)) @ self.table


def series_part(source: Source, name: str, rows: DemandRows, ends: Array) -> SeriesPart:
    from scipy.sparse import csr_array

    if rows.matrix is not None:
        return SeriesPart(name, rows.intervals, ends, rows.worth, rows.matrix)
    count = len(rows.values)
    labels, (_, times) = in_common((rows.intervals, rows.times or ()))
    if rows.times is None or not labels:
        labels, times = labels or [""], np.zeros(count, np.int64)
    if len(labels) > 1 and not source.keys.sums_times and not rows.has_classes:
        times = _with_repeats_apart(source, labels, times, _pairs(ends, rows.worth)[1])
    table = csr_array((rows.values, (times, np.arange(count))), (len(labels), count))
    return SeriesPart(name, labels, ends, rows.worth, table)


def _pairs(ends: Array, worth: Array | None) -> tuple[Array, Array]:
    """The first row of each demand, in order of vertices, and each row's demand."""
    return np.unique(_demand_keys(ends, worth), return_index=True, return_inverse=True)[1:]


def _with_repeats_apart(source: Source, labels: list[str], times: Array, pairs: Array) -> Array:
    """A time whose pairs nearly all come again, as when the clocks go back, is two intervals.

    If most times are like that, the rows are parts of one matrix, such as classes of traffic.
    """
    again = np.ones(len(times), bool)
    again[np.unique(times * (pairs.max(initial=0) + 1) + pairs, return_index=True)[1]] = False
    repeats, rows = (np.bincount(times, weights, len(labels)) for weights in (again, None))
    twice = np.flatnonzero(3 * repeats > rows)
    if not len(twice) or 2 * (repeats > 0).sum() > len(labels):
        return times
    source.log.assume(
        f"the time {quote(labels[twice[0]])} is repeated with its pairs, as a second interval"
    )
    moved = again & np.isin(times, twice)
    times[moved] = len(labels) + np.searchsorted(twice, times[moved])
    labels += [labels[time] for time in twice]
    return times


def _labels(parts: Sequence[SeriesPart]) -> list[str]:
    """A file is called by its name, unless it holds several times that no other file has."""
    own = [label for part in parts for label in part.labels]
    if (len(parts) == 1 and len(own) > 1) or len(parts) < len(set(own)) == len(own):
        return own
    return [
        f"{part.name} {label}" if len(part.labels) > 1 else part.name
        for part in parts
        for label in part.labels
    ]


def build_series(source: Source, parts: Sequence[SeriesPart], merge: str) -> Demands:
    """The series' demands go in order of their vertices, so that every layout gives the same."""
    from scipy.sparse import csr_array, vstack

    ends, worth = np.hstack([part.ends for part in parts]), joined_worth(parts)
    used = np.concatenate([part.totals for part in parts]) > 0
    if staying := int((used & (ends[0] == ends[1])).sum()):
        source.log.note(f"skipped {staying:,} that stay at their vertex")
    rows = np.flatnonzero(used & (ends[0] != ends[1]))
    first, demand_of = _pairs(ends[:, rows], None if worth is None else worth[rows])
    places = np.array([rows, demand_of], np.int32)  # Wider ones would widen the whole table's.
    adding = csr_array((np.ones(len(rows)), tuple(places)), (len(used), len(first)))
    starts = itertools.pairwise(np.cumsum([0, *(part.ends.shape[1] for part in parts)]))
    tables = [part.table @ adding[a:b] for part, (a, b) in zip(parts, starts, strict=True)]
    order, labels = in_order(source, _labels(parts))
    table = tables[0] if len(tables) == 1 else vstack(tables, "csr")
    table = table[order] if (np.diff(order) < 0).any() else table
    table.eliminate_zeros()
    table.sort_indices()
    series, kept = DemandSeries(labels, table), rows[first]
    values = None if worth is None else worth[kept]
    sources, targets = ends[:, kept].astype(np.int64, order="C")
    return Demands(sources, targets, series.row(0), merge, values, series)


def joined_worth(parts: Sequence[SeriesPart]) -> Array | None:
    if all(part.worth is None for part in parts):
        return None
    return np.concatenate([np.ones(b.ends.shape[1]) if b.worth is None else b.worth for b in parts])


def demand_ends(rows: DemandRows, directory: Directory, log: ReadingLog) -> Array:
    """The numbers of the sources, and of the targets."""
    names = directory.names
    places = {str(number): number for number in range(len(names) if rows.by_position else 0)}
    find = places.get if rows.by_position else directory.find
    numbers = {name: find(name) for name in rows.end_names()}
    if unknown := {name for name, number in numbers.items() if number is None}:
        name, place = rows.first_use(unknown)
        if rows.by_position:
            raise InputError(
                f"{place}: there is no node {quote(name)}. "
                f"Count the network's {len(names)} nodes from 0."
            )
        directory.number(name, place)
    pairs = ((whole_id(name), names[number or 0]) for name, number in numbers.items())
    if not rows.by_position and any(a != b and a.casefold() == b.casefold() for a, b in pairs):
        log.note("names matched regardless of letter case")
    ends = np.empty((2, len(rows.values)), np.int32)
    for found, side in zip(ends, rows.ends, strict=True):
        found[:] = np.array([numbers[name] for name in side.values], np.int32)[side.codes]
    return ends


def build_demands(
    ends: Array, amounts: Array, worth: Array | None, merge: str, log: ReadingLog
) -> Demands:
    """Drop the demands that need no routing, and add up those of the same pair and value."""
    needed = (amounts > 0) & (ends[0] != ends[1])
    if not needed.all():
        log.note(f"skipped {(~needed).sum():,} that are zero or stay at their vertex")
        ends, amounts = ends.compress(needed, axis=1), amounts[needed]
        worth = worth if worth is None else worth[needed]
    pairs, first = number_by_appearance(_demand_keys(ends, worth))
    if len(first) == len(pairs):
        ends = ends.astype(np.int64, copy=False)
        return Demands(ends[0], ends[1], amounts.astype(float, copy=False), merge, worth)
    log.note(f"added up {counted(len(pairs) - len(first), 'repeated pair')}")
    totals = np.bincount(pairs, amounts, len(first)).astype(float)
    values = None if worth is None else worth[first]
    sources, targets = ends[:, first].astype(np.int64, order="C")
    return Demands(sources, targets, totals, merge, values)


def _demand_keys(ends: Array, worth: Array | None) -> Array:
    """Rows with the same key are one demand."""
    keys = ends[0] * np.int64(ends.max(initial=0) + 1)
    keys += ends[1]
    if worth is None:
        return keys
    grades, grade = np.unique(worth, return_inverse=True)
    return keys * len(grades) + grade
