"""Turn rows of names into a network and its demands."""

import itertools
import warnings
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np

from pdrsim.formats.coded import coded
from pdrsim.formats.costs import note_blanks
from pdrsim.formats.directions import Links, orient
from pdrsim.formats.names import Directory, lookalikes, near_matches, spellings, whole_id
from pdrsim.formats.records import Rows
from pdrsim.formats.source import Source
from pdrsim.problem.demands import Demands
from pdrsim.problem.network import LinkDetails, Network
from pdrsim.support.arrays import Array, number_by_appearance
from pdrsim.support.errors import InputError, counted, quote, suggest

ACCOUNT = ("notes", "assumed", "used", "taken", "rivals", "doubts")  # These are fields of a Source.


def build_network(source: Source, rows: Rows, capacity: float | None) -> Network:
    """`capacity` is for the links that have none."""
    numbers, ends = _number_vertices(source, rows)
    capacities = np.column_stack([rows.values, rows.values if rows.back is None else rows.back])
    if rows.lanes is not None:
        # The scenario's capacity is a whole link's, unless the scenario names the lanes too.
        if source.columns.get("lanes") and capacity is not None:
            source.heeded |= {"capacity"} if np.isnan(capacities).any() else set()
            capacities[np.isnan(capacities)] = capacity
        capacities[rows.lanes == 0] = 0
        capacities *= rows.lanes[:, np.newaxis]
    links = orient(source, rows, ends, capacities)
    _complete(source, rows, links, capacity)
    names, listed = tuple(dict.fromkeys(numbers.values())), {v: k for k, v in numbers.items()}
    points = [rows.positions.get(listed[name], (np.nan, np.nan)) for name in names]
    network = Network.from_links(
        names,
        links.ends,
        links.capacities[:, 0] if links.kind == "directed" else links.capacities,
        links.kind,
        np.array([rows.zones(name) for name in names], bool),
        np.array(points, float).reshape(-1, 2),
    )
    columns = {
        column: np.array([values.get(listed[name], np.nan) for name in names])
        for column, values in rows.node_columns.items()
    }
    details = _with_sound_ceilings(rows, links, rows.details.of_rows(links.rows))
    metrics = _if_needed(source, "metric" in source.needs, partial(_metrics, source, rows, links))
    if "metric" in source.needs and metrics is None:  # Even splits then go by the costs.
        source.needs += ("costs",)
    costs = _if_needed(source, "costs" in source.needs, partial(_costs, source, rows, links))
    return replace(network, costs=costs, metrics=metrics, details=details, vertex_columns=columns)


def _with_sound_ceilings(rows: Rows, links: Links, details: LinkDetails) -> LinkDetails:
    present = links.capacities[:, : 1 if links.kind == "directed" else 2].max(axis=1, initial=0)
    if details.ceilings is None or not (low := details.ceilings < present * (1 - 1e-12)).any():
        return details
    link = int(low.argmax())
    fault = (
        f"{rows.place(int(links.rows[link]))}: the max_capacity {details.ceilings[link]:g} is "
        f"below the present capacity, {present[link]:g}. Give the most that it may have in all."
    )
    return replace(details, faults={"upgrade": fault, **details.faults})


def _if_needed(source: Source, is_needed: bool, read: Callable[[], Array | None]) -> Array | None:
    """What the question does not need counts as none if it is faulty, and nothing is said of it."""
    if is_needed:
        return read()
    account = {key: copy(getattr(source, key)) for key in ACCOUNT}
    try:
        with warnings.catch_warnings(action="ignore"), suppress(InputError):
            return read()
        return None
    finally:
        vars(source).update(account)


def _by_edge(source: Source, links: Links, both_ways: Array) -> Array:
    """This turns each row's forward and back values into values by edge. A blank counts 1."""
    values = both_ways[links.rows]
    values = np.where(links.backwards[:, np.newaxis], values[:, ::-1], values)
    values = values[:, : 1 if links.kind == "directed" else 2]
    note_blanks(source, int(np.isnan(values).any(axis=1).sum()), len(values))
    return np.where(np.isnan(values), 1, values)


def _metrics(source: Source, rows: Rows, links: Links) -> Array | None:
    return None if (found := rows.metrics()) is None else _by_edge(source, links, found).ravel()


def _costs(source: Source, rows: Rows, links: Links) -> Array | None:
    if (costs := rows.costs()) is None:
        return None
    free_flow = _by_edge(source, links, costs.free_flow)
    if links.kind == "shared" and np.not_equal(*free_flow.T).any() and "costs" in source.needs:
        raise source.error("a shared link has one cost for both ways. Set network.links: duplex.")
    extra, b, power = (np.repeat(term[links.rows], free_flow.shape[1]) for term in costs[1:])
    terms = np.array([free_flow.ravel() + extra, free_flow.ravel(), b, power])
    if terms.size and not terms[0].any():
        source.warn("every cost is 0, so all routes are alike. Choose with columns: {cost: ...}.")
    return terms


def _number_vertices(source: Source, rows: Rows) -> tuple[dict[str, str], Array]:
    """The vertex that each spelling means, and the numbers of each row's ends."""
    ends = list(itertools.chain.from_iterable(zip(rows.sources, rows.targets, strict=True)))
    if "" in ends:
        raise InputError(f"{rows.first_use({''})[1]}: a link lacks an end. Name both.")
    meant = spellings(dict.fromkeys([*ends, *rows.unlinked]), rows.vertices)
    numbers = {name: number for number, name in enumerate(dict.fromkeys(meant.values()))}
    if rows.vertices and len(numbers) > (listed := len(set(rows.vertices))):
        name = next(name for name in meant if numbers[meant[name]] >= listed)
        raise InputError(
            f"{rows.place(ends.index(name) // 2) if name in ends else source.place()}: no node is "
            f"called {quote(name)}. {suggest(name, rows.vertices)}"
        )
    mistyped = [] if rows.vertices else near_matches(Counter(meant[name] for name in ends))
    if pairs := list(dict.fromkeys(lookalikes(numbers) + mistyped)):
        cased = pairs[0][0].lower() == pairs[0][1].lower()
        how = "differ only in letter case" if cased else "nearly match"
        source.warn(
            f"{quote(pairs[0][0])} and {quote(pairs[0][1])} {how}, and are taken as "
            f"two vertices{f', as are {len(pairs) - 1:,} more such pairs' * (len(pairs) > 1)}. "
            "If they are one, spell them alike."
        )
    numbered = np.array([numbers[meant[name]] for name in ends], np.int64).reshape(-1, 2)
    return ({name: meant[name] for name in rows.vertices} or meant), numbered


def _complete(source: Source, rows: Rows, links: Links, capacity: float | None) -> None:
    blank = np.isnan(links.capacities[:, : 1 if links.kind == "directed" else 2])
    missing = np.unique(links.rows[blank.any(axis=1)])
    if len(missing) and capacity is None:
        raise InputError(
            f"{rows.place(int(missing[0]))}: {len(missing):,} of "
            f"{counted(len(rows.values), 'link')} "
            f"{'has' if len(missing) == 1 else 'have'} no capacity, starting here"
            f"{''.join(f'; {note}' for note in source.notes if 'is a capacity' in note)}. "
            "Set network.capacity to give them one."
        )
    if len(missing):
        source.heeded.add("capacity")
        source.notes.append(f"{counted(len(missing), 'link')} given capacity {capacity:g}")
        links.capacities[np.isnan(links.capacities)] = capacity
    if links.capacities.size and not links.capacities.any() and not any(rows.details.modules):
        source.warn("every capacity is 0, so nothing fits. Choose with columns: {capacity: ...}.")
    if links.kind == "shared" and (unequal := np.not_equal(*links.capacities.T)).any():
        raise InputError(
            f"{rows.place(int(np.argmax(unequal)))}: this link has another capacity each way, but "
            "a shared link has one for both. Make them equal, or set network.links: duplex."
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
    ends = np.empty((2, len(rows.values)), np.int64)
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
    pairs, first = number_by_appearance(demand_keys(ends, worth))
    if len(first) == len(pairs):
        return Demands(ends[0], ends[1], amounts.astype(float, copy=False), merge, worth)
    notes.append(f"added up {counted(len(pairs) - len(first), 'repeated pair')}")
    totals = np.bincount(pairs, amounts, len(first)).astype(float)
    values = None if worth is None else worth[first]
    return Demands(ends[0, first], ends[1, first], totals, merge, values)


def demand_keys(ends: Array, worth: Array | None) -> Array:
    """Rows with the same key are one demand."""
    keys = ends[0] * (ends.max(initial=0) + 1)
    keys += ends[1]
    if worth is None:
        return keys
    grades, grade = np.unique(worth, return_inverse=True)
    return keys * len(grades) + grade
