"""Turn rows of names into a network."""

import itertools
from collections import Counter
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np

from pdrsim.inputs.formats.directions import Links, orient
from pdrsim.inputs.formats.names import near_matches, spellings
from pdrsim.inputs.formats.records import CapacityCells, Rows
from pdrsim.inputs.formats.source import Source
from pdrsim.problem.network import LinkDetails, Network
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError, counted, quote, suggest

# These are the fields of a Source that say how it was read.
ACCOUNT = ("notes", "assumed", "used", "taken", "harmless", "doubts")


def build_network(source: Source, rows: Rows, capacity: float | None) -> Network:
    """`capacity` is for the links that have none."""
    numbers, ends = _number_vertices(source, rows)
    links = orient(source, rows, ends, _with_lanes(source, rows, capacity))
    _complete(source, rows, links, capacity)
    details = _with_sound_ceilings(rows, links, rows.details.of_rows(links.rows))
    if details.usable is not None:
        links.capacities = links.capacities * details.usable[:, np.newaxis]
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
    source.origin = _cells_by_edge(rows, links, network.capacities)
    metrics = _if_needed(source, "metric" in source.needs, partial(_metrics, source, rows, links))
    costs = _if_needed(source, "costs" in source.needs, partial(_costs, source, rows, links))
    return replace(network, costs=costs, metrics=metrics, details=details, vertex_columns=columns)


def _with_lanes(source: Source, rows: Rows, capacity: float | None) -> Array:
    """Each row's capacity, forward and back."""
    capacities = np.column_stack([rows.values, rows.values if rows.back is None else rows.back])
    if rows.lanes is None:
        return capacities
    # The scenario's capacity is a whole link's, unless the scenario names the lanes too.
    if source.columns.get("lanes") and capacity is not None and np.isnan(capacities).any():
        source.heeded.add("capacity")
        capacities[np.isnan(capacities)] = capacity
    capacities[rows.lanes == 0] = 0
    return capacities * rows.lanes[:, np.newaxis]


def _cells_by_edge(rows: Rows, links: Links, capacities: Array) -> CapacityCells | None:
    if (cells := rows.origin) is None:
        return None
    sizes = cells.sizes
    for factors in (rows.lanes, rows.details.usable):
        sizes = sizes if factors is None else sizes * factors[:, np.newaxis]
    lines = np.column_stack([cells.lines, cells.lines])
    lines, columns, sizes = (
        links.by_edge(values).ravel() for values in (lines, cells.columns, sizes)
    )
    return CapacityCells(lines, columns, sizes, cells.has_decimal_commas, capacities)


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
    """What the question does not need counts as none if it is faulty or in doubt, unannounced."""
    if is_needed:
        return read()
    account = {key: copy(getattr(source, key)) for key in ACCOUNT}
    try:
        return None if (found := read()) is None or source.doubts != account["doubts"] else found
    except InputError:
        return None
    finally:
        vars(source).update(account)


def _filled(source: Source, rows: Rows, links: Links, both_ways: Array, role: str) -> Array:
    """Each row's cost or metric, by link and direction. In a file, a blank is a doubt."""
    values = links.by_edge(both_ways)
    blank = np.isnan(values).any(axis=1)
    if blank.any() and source.format and not blank.all():
        first = source.within(rows.place(int(links.rows[blank.argmax()])))
        source.doubt(
            f"{blank.sum():,} of {counted(len(values), 'link')} have no {role}, starting here. "
            "Give each one.",
            {"To count every link 1": {"columns": {role: False}}},
            line=first,
            question="metric" if role == "metric" else "",
        )
    elif blank.any():
        source.assume(f"{counted(int(blank.sum()), 'link')} with no {role} counts 1")
    return np.where(np.isnan(values), 1, values)


def _metrics(source: Source, rows: Rows, links: Links) -> Array | None:
    found = rows.metrics()
    if found is None and "metric" not in source.columns and not source.refusal("metric"):
        source.assume("the links have no metric, so even splits go by hops")
    return None if found is None else _filled(source, rows, links, found, "metric").ravel()


def _costs(source: Source, rows: Rows, links: Links) -> Array | None:
    if (costs := rows.costs()) is None:
        return None
    free_flow = _filled(source, rows, links, costs.free_flow, "cost")
    if links.kind == "shared" and np.not_equal(*free_flow.T).any() and "costs" in source.needs:
        raise source.error("a shared link has one cost for both ways. Set network.links: duplex.")
    extra, b, power = (np.repeat(term[links.rows], free_flow.shape[1]) for term in costs[1:])
    terms = np.array([free_flow.ravel() + extra, free_flow.ravel(), b, power])
    if terms.size and not terms[0].any():
        source.assume("every cost is 0, so all routes are alike")
    return terms


def _number_vertices(source: Source, rows: Rows) -> tuple[dict[str, str], Array]:
    """The vertex that each spelling means, and the numbers of each row's ends."""
    ends = list(itertools.chain.from_iterable(zip(rows.sources, rows.targets, strict=True)))
    if "" in ends:
        raise InputError(f"{rows.first_use({''})[1]}: a link lacks an end. Name both.")
    meant = spellings(dict.fromkeys([*ends, *rows.unlinked]), rows.vertices)
    numbers = {name: number for number, name in enumerate(dict.fromkeys(meant.values()))}
    if not rows.vertices:
        _doubt_spellings(source, Counter(meant[name] for name in (*ends, *rows.unlinked)))
    elif len(numbers) > (listed := len(set(rows.vertices))):
        name = next(name for name in meant if numbers[meant[name]] >= listed)
        raise InputError(
            f"{rows.place(ends.index(name) // 2) if name in ends else source.place()}: no node is "
            f"called {quote(name)}. {suggest(name, rows.vertices)}"
        )
    numbered = np.array([numbers[meant[name]] for name in ends], np.int64).reshape(-1, 2)
    return ({name: meant[name] for name in rows.vertices} or meant), numbered


def _doubt_spellings(source: Source, counts: Counter[str]) -> None:
    for first, second in near_matches(counts):
        how = "differ only in letter case" if first.lower() == second.lower() else "nearly match"
        source.doubt(
            f"{quote(first)} and {quote(second)} {how}, and would be two vertices. If they are "
            "one, spell them alike.",
            names=[second],
        )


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
        source.assume("every capacity is 0, so nothing fits before an upgrade")
    if links.kind == "shared" and (unequal := np.not_equal(*links.capacities.T)).any():
        raise InputError(
            f"{rows.place(int(np.argmax(unequal)))}: this link has another capacity each way, but "
            "a shared link has one for both. Make them equal, or set network.links: duplex."
        )
