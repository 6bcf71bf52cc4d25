"""Turn rows of names into demands: one matrix, or a series from one file or many."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pdrsim.inputs.formats.chronology import in_order
from pdrsim.inputs.formats.coded import coded, in_common
from pdrsim.inputs.formats.names import Directory, whole_id
from pdrsim.inputs.formats.records import Rows
from pdrsim.inputs.formats.source import Source
from pdrsim.problem.demands import Demands
from pdrsim.problem.series import Series
from pdrsim.support.arrays import Array, number_by_appearance
from pdrsim.support.errors import InputError, counted, quote


class Block(NamedTuple):
    """The intervals of one file, sheet or matrix, with a column for each of its rows."""

    name: str
    labels: Sequence[str]
    ends: Array  # 2 × rows.
    worth: Array | None
    table: Any  # Sparse.

    @property
    def totals(self) -> Array:
        return np.ones(len(self.labels)) @ self.table


def block_of(source: Source, name: str, rows: Rows, ends: Array) -> Block:
    from scipy.sparse import csr_array

    if rows.table is not None:
        return Block(name, rows.intervals, ends, rows.worth, rows.table)
    count = len(rows.values)
    labels, (_, times) = in_common((rows.intervals, rows.times or ()))
    if rows.times is None or not labels:
        labels, times = labels or [""], np.zeros(count, np.int64)
    if len(labels) > 1 and not source.sums_times and not rows.has_classes:
        times = _with_repeats_apart(source, labels, times, _pairs(ends, rows.worth)[1])
    table = csr_array((rows.values, (times, np.arange(count))), (len(labels), count))
    return Block(name, labels, ends, rows.worth, table)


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
    source.assume(
        f"the time {quote(labels[twice[0]])} is repeated with its pairs, as a second interval"
    )
    moved = again & np.isin(times, twice)
    times[moved] = len(labels) + np.searchsorted(twice, times[moved])
    labels += [labels[time] for time in twice]
    return times


def _labels(blocks: Sequence[Block]) -> list[str]:
    """A file is called by its name, unless it holds several times that no other file has."""
    own = [label for block in blocks for label in block.labels]
    if (len(blocks) == 1 and len(own) > 1) or len(blocks) < len(set(own)) == len(own):
        return own
    return [
        f"{block.name} {label}" if len(block.labels) > 1 else block.name
        for block in blocks
        for label in block.labels
    ]


def build_series(source: Source, blocks: Sequence[Block], merge: str) -> Demands:
    """The series' demands go in order of their vertices, so that every layout gives the same."""
    from scipy.sparse import csr_array, vstack

    ends, worth = np.hstack([block.ends for block in blocks]), joined_worth(blocks)
    used = np.concatenate([block.totals for block in blocks]) > 0
    if staying := int((used & (ends[0] == ends[1])).sum()):
        source.notes.append(f"skipped {staying:,} that stay at their vertex")
    rows = np.flatnonzero(used & (ends[0] != ends[1]))
    first, demand_of = _pairs(ends[:, rows], None if worth is None else worth[rows])
    places = np.array([rows, demand_of], np.int32)  # Wider ones would widen the whole table's.
    adding = csr_array((np.ones(len(rows)), tuple(places)), (len(used), len(first)))
    starts = itertools.pairwise(np.cumsum([0, *(block.ends.shape[1] for block in blocks)]))
    parts = [block.table @ adding[a:b] for block, (a, b) in zip(blocks, starts, strict=True)]
    order, labels = in_order(source, _labels(blocks))
    table = parts[0] if len(parts) == 1 else vstack(parts, "csr")
    table = table[order] if (np.diff(order) < 0).any() else table
    table.eliminate_zeros()
    table.sort_indices()
    series, kept = Series(labels, table), rows[first]
    values = None if worth is None else worth[kept]
    sources, targets = ends[:, kept].astype(np.int64, order="C")
    return Demands(sources, targets, series.row(0), merge, values, series)


def joined_worth(blocks: Sequence[Block]) -> Array | None:
    if all(block.worth is None for block in blocks):
        return None
    return np.concatenate(
        [np.ones(b.ends.shape[1]) if b.worth is None else b.worth for b in blocks]
    )


def demand_ends(rows: Rows, directory: Directory, notes: list[str]) -> Array:
    """The numbers of the sources, and of the targets."""
    names = directory.names
    places = {str(number): number for number in range(len(names) * rows.by_position)}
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
        notes.append("names matched regardless of letter case")
    ends = np.empty((2, len(rows.values)), np.int32)
    for found, side in zip(ends, map(coded, (rows.sources, rows.targets)), strict=True):
        found[:] = np.array([numbers[name] for name in side.values], np.int32)[side.codes]
    return ends


def build_demands(
    ends: Array, amounts: Array, worth: Array | None, merge: str, notes: list[str]
) -> Demands:
    """Drop the demands that need no routing, and add up those of the same pair and value."""
    needed = (amounts > 0) & (ends[0] != ends[1])
    if not needed.all():
        notes.append(f"skipped {(~needed).sum():,} that are zero or stay at their vertex")
        ends, amounts = ends.compress(needed, axis=1), amounts[needed]
        worth = worth if worth is None else worth[needed]
    pairs, first = number_by_appearance(_demand_keys(ends, worth))
    if len(first) == len(pairs):
        ends = ends.astype(np.int64, copy=False)
        return Demands(ends[0], ends[1], amounts.astype(float, copy=False), merge, worth)
    notes.append(f"added up {counted(len(pairs) - len(first), 'repeated pair')}")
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
