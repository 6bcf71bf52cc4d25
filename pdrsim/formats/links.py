"""A link's capacity, lanes and utilisation ceiling, from the columns that hold them."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pdrsim.formats.costs import read_costs, read_metrics
from pdrsim.formats.details import read_details
from pdrsim.formats.directions import read_ways
from pdrsim.formats.names import name_of
from pdrsim.formats.records import CapacityCells, Rows
from pdrsim.formats.repeats import check_links
from pdrsim.formats.source import Source
from pdrsim.formats.table.cells import cell_at
from pdrsim.formats.table.columns import Columns, Headings
from pdrsim.formats.table.headings import heading_of, is_lanes, is_utilisation_ceiling, per_lane
from pdrsim.formats.units import Unit
from pdrsim.formats.uses import usable_links
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError, counted, quote

LEAST_PERCENT = 2  # A smaller number among percentages may be a share.
NO_DIRECTION = "the file states no direction, so the links are {} (set network.links to choose)"


def links_of(
    source: Source,
    headings: Sequence[str],
    records: Sequence[Sequence[Any]],
    unit: Unit | None = None,
    cost: str = "",
) -> Rows:
    """For a format with fixed fields. A record is a line, two ends, and a cell for each heading.

    `unit` is the one that the file states, and `cost` the heading of the format's own cost.
    """
    lines, sources, targets = ([record[n] for record in records] for n in range(3))
    columns = Columns(
        Headings(source, headings, noun="field"),
        lambda column: [cell_at(record, column + 3) for record in records],
        lambda row: source.place(lines[row]),
        unit_row=[unit.name if unit else ""] * len(headings),
        lines=np.array(lines) if source.format == "tntp" else None,
    )
    columns.hold_all()
    columns.own_cost = headings.index(cost) if cost in headings else None
    rows = Rows(sources, targets, np.full(len(records), np.nan), columns.place)
    capacity = columns.headings.only("capacity", columns.headings.amounts("capacity"))
    return describe_links(*usable_links(rows, columns, {}), capacity)


def describe_links(
    rows: Rows, columns: Columns, capacity: int | None, of_lane: bool = False
) -> Rows:
    """Fill in all but the ends. `of_lane` says that the format gives one lane's capacity."""
    headings, source = columns.headings, columns.headings.source
    if capacity is not None:
        columns.use_amounts("capacity", capacity)
        rows.values = columns.quantities(capacity, "capacity")
        if (back := headings.way_back(capacity)) is not None:
            headings.use("capacity back", back)
            rows.back = columns.quantities(back, "capacity")
        rows.origin = _capacity_cells(columns, capacity, capacity if back is None else back)
    elif others := headings.listed(columns.unused()):
        source.notes.append(f"none of {others} is a capacity (name one in columns:)")
    if (lanes := _lanes_column(columns, capacity, of_lane)) is not None:
        headings.use("lanes", lanes)
        rows.lanes = _lanes(columns, lanes)
    read_ways(rows, columns)
    rows.details = replace(read_details(columns), usable=_usable_shares(columns))
    rows.costs, rows.metrics = partial(read_costs, columns), partial(read_metrics, columns)
    check_links(rows, columns)
    return rows


def _lanes_column(columns: Columns, capacity: int | None, of_lane: bool) -> int | None:
    headings, source = columns.headings, columns.headings.source
    found = [n for n in headings.free() if is_lanes(headings.names[n])]
    if "lanes" in source.columns:
        return headings.only("lanes", found)
    if capacity is None:
        return None
    name = headings.names[capacity]
    if per_lane(name) and not found and "capacity" not in source.columns:
        source.doubt(
            f"{quote(name)} is the capacity of one lane, but no {headings.noun} counts the lanes. "
            "Add one called lanes.",
            {"If every link has one lane": {"columns": {"lanes": False}}},
        )
    if per_lane(name) or of_lane:
        return headings.only("lanes", found)
    source.open_roles.add("lanes")
    for column in found:
        source.harmless.add(lanes := name_of(headings.names[column]))
        if set(columns.words(column)) - {"", "1", "1.0"} and not {"total", "vdf"} & set(
            heading_of(name).words
        ):
            source.doubt(
                f"beside {quote(lanes)}, {quote(name)} could be one lane's or the whole link's.",
                {
                    "If it is one lane's": {"columns": {"lanes": lanes}},
                    "If it is the whole link's": {"columns": {"lanes": False}},
                },
            )
    return None


def _usable_shares(columns: Columns) -> Array | None:
    """The share of each link's capacity that traffic may take, from 80%, 80 or 0.8."""
    headings, source = columns.headings, columns.headings.source
    found = [n for n in headings.free() if is_utilisation_ceiling(headings.names[n])]
    if (column := headings.only("max_utilisation", found)) is None:
        return None
    headings.use("max_utilisation", column)
    texts, place = columns.words(column), columns.place_in(column)
    shares = columns.read(texts.mapped(lambda text: text.rstrip("% ")), "max_utilisation", place)
    is_percent = texts.where(lambda text: text.endswith("%"))
    if (shares[~is_percent] > 1).any():
        for row in np.flatnonzero(~is_percent & (shares > 0) & (shares < LEAST_PERCENT))[:1]:
            raise InputError(
                f"{place(row)}: the max_utilisation {quote(texts[row])} could be a share or a "
                "percentage. Write each with its sign, as in 80%."
            )
        is_percent[:] = True
    shares = np.where(is_percent, shares / 100, shares)
    for row in np.flatnonzero((shares > 1) | (shares == 0))[:1]:
        raise InputError(
            f"{place(row)}: the max_utilisation is {shares[row]:.0%}. Give one above 0 and at most "
            "100%, or mark the link as down in a column called status."
        )
    source.notes.append("each capacity × its max_utilisation")
    if blank := int(np.isnan(shares).sum()):
        source.assume(f"{counted(blank, 'link')} with no max_utilisation may be filled")
    return np.nan_to_num(shares, nan=1)


def _capacity_cells(columns: Columns, forward: int, back: int) -> CapacityCells | None:
    if columns.lines is None:
        return None
    units, sizes = columns.headings.source.units, np.ones((len(columns.lines), 2))
    for side, column in enumerate((forward, back)):
        sizes[:, side] = units.sizes(*columns.with_units(column, "capacity")[1:])
    has_commas = "decimal commas" in columns.headings.source.notes
    return CapacityCells(
        columns.lines, np.tile((forward, back), (len(sizes), 1)), sizes, has_commas
    )


def _narrowest(cell: Any) -> Any:
    """OSMnx lists the lanes of each stretch that it joins into one link, as in ['3', '2']."""
    listed = isinstance(cell, list | tuple) or (isinstance(cell, str) and re.match(r"\[|\d;", cell))
    counts = re.findall(r"\d+(?:\.\d+)?", str(cell)) if listed else ()
    return min(map(float, counts), default=cell)


def _lanes(columns: Columns, column: int) -> Array:
    cells, source = columns.cells(column), columns.headings.source
    narrowest = list(map(_narrowest, cells))
    if any(new is not old and new != old for new, old in zip(narrowest, cells, strict=True)):
        source.assume("a link with several counts of lanes has the least")
    lanes = replace(columns, cells=lambda _: narrowest).numbers(column, "number of lanes")
    source.notes.append("capacity per lane × lanes")
    if unknown := int(np.isnan(lanes).sum()):
        source.assume(f"{counted(unknown, 'link')} with blank lanes taken to have 1")
    return np.where(np.isnan(lanes), 1, lanes)
