"""A link's capacity, lanes and direction, from the columns or attributes that hold them."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pdrsim.formats.costs import read_costs, read_metrics
from pdrsim.formats.details import read_details
from pdrsim.formats.directions import read_ways
from pdrsim.formats.records import Costs, Rows
from pdrsim.formats.repeats import check_links
from pdrsim.formats.table.columns import Columns
from pdrsim.formats.table.headings import heading_of, is_lanes, per_lane
from pdrsim.support.arrays import Array
from pdrsim.support.errors import counted, quote

NO_DIRECTION = "the file states no direction, so the links are {} (set network.links to choose)"


def describe_links(
    rows: Rows,
    columns: Columns,
    capacity: int | None,
    of_lane: bool = False,
    costs: Callable[[], Costs | None] | None = None,
) -> None:
    """Fill in all but the ends. `of_lane` says that the format gives one lane's capacity."""
    headings, source = columns.headings, columns.headings.source
    if capacity is not None:
        headings.use_amounts("capacity", capacity)
        rows.values = columns.quantities(capacity, "capacity")
        if (back := headings.way_back(capacity)) is not None:
            headings.use("capacity back", back)
            rows.back = columns.quantities(back, "capacity")
    elif others := columns.unused():
        source.notes.append(
            f"none of {headings.listed(others)} is a capacity (name one in columns:)"
        )
    read_lanes(rows, columns, capacity, of_lane)
    read_ways(rows, columns)
    rows.details = read_details(columns)
    rows.costs = costs or partial(read_costs, columns)
    rows.metrics = partial(read_metrics, columns)
    check_links(rows, columns)


def read_lanes(rows: Rows, columns: Columns, capacity: int | None, of_lane: bool) -> None:
    if (lanes := _lanes_column(columns, capacity, of_lane)) is not None:
        columns.headings.use("lanes", lanes)
        rows.lanes = _lanes(columns, lanes)


def _lanes_column(columns: Columns, capacity: int | None, of_lane: bool) -> int | None:
    headings, source = columns.headings, columns.headings.source
    found = [n for n in headings.free() if is_lanes(headings.names[n])]
    if "lanes" in source.columns:
        return headings.only("lanes", found)
    if capacity is None:
        return None
    name = headings.names[capacity]
    if per_lane(name) and not found and "capacity" not in source.columns:
        raise headings.error(
            f"{quote(name)} is the capacity of one lane, but no {headings.noun} counts the lanes. "
            f"Name one with columns: {{lanes: ...}}, or take it as the whole link's with "
            f"columns: {{capacity: {name}}}."
        )
    if per_lane(name) or of_lane:
        return headings.only("lanes", found)
    for column in found[:1]:
        lanes = headings.names[column]
        if set(columns.words(column)) <= {"", "1", "1.0"} or "total" in heading_of(name).words:
            source.harmless.add(lanes)
        else:
            source.doubt(
                f"{quote(name)} is taken as the whole link's. If it is one lane's, set columns: "
                f"{{lanes: {lanes}}}.",
                lanes,
            )
    return None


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
