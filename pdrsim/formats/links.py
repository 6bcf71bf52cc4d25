"""A link's capacity, lanes and direction, from the columns or attributes that hold them."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pdrsim.formats.costs import read_costs
from pdrsim.formats.details import read_details
from pdrsim.formats.directions import read_ways
from pdrsim.formats.records import Costs, Rows
from pdrsim.formats.repeats import check_links
from pdrsim.formats.restrictions import warn_of_restrictions
from pdrsim.formats.table.columns import Columns
from pdrsim.formats.table.headings import heading_of, is_lanes, per_lane
from pdrsim.support.arrays import Array
from pdrsim.support.errors import counted, quote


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
        headings.use("capacity", capacity)
        rows.values = columns.quantities(capacity, "capacity")
        if (back := headings.way_back(capacity)) is not None:
            headings.use("capacity back", back)
            rows.back = columns.quantities(back, "capacity")
    elif others := columns.unused():
        source.notes.append(
            f"none of {headings.listed(others)} is a capacity (name one in columns:)"
        )
    if (lanes := _lanes_column(columns, capacity, of_lane)) is not None:
        headings.use("lanes", lanes)
        rows.lanes = _lanes(columns, lanes)
    read_ways(rows, columns)
    rows.details = read_details(columns)
    rows.costs = costs or partial(read_costs, columns)
    warn_of_restrictions(columns, "link")
    check_links(rows, columns)


def _lanes_column(columns: Columns, capacity: int | None, of_lane: bool) -> int | None:
    headings, source = columns.headings, columns.headings.source
    if "lanes" in source.columns or capacity is None:
        return headings.stated("lanes")
    found, name = (
        [n for n in headings.free() if is_lanes(headings.names[n])],
        headings.names[capacity],
    )
    if per_lane(name) and not found and "capacity" not in source.columns:
        raise headings.error(
            f"{quote(name)} is the capacity of one lane, but no {headings.noun} counts the lanes. "
            f"Name one with columns: {{lanes: ...}}, or take it as the whole link's with "
            f"columns: {{capacity: {name}}}."
        )
    if per_lane(name) or of_lane:
        return headings.only("lanes", found)
    several = found and not set(columns.words(found[0])) <= {"", "1", "1.0"}
    if several and "capacity" not in source.columns and "total" not in heading_of(name).words:
        source.warn(
            f"{quote(name)} is taken as the whole link's. If it is one lane's, set columns: "
            f"{{lanes: {headings.names[found[0]]}}}, and otherwise columns: {{lanes: false}}.",
            headings.line,
        )
    return None


def _narrowest(cell: Any) -> Any:
    """OSMnx lists the lanes of each stretch that it joins into one link, as in ['3', '2']."""
    listed = isinstance(cell, list | tuple) or (isinstance(cell, str) and re.match(r"\[|\d;", cell))
    counts = re.findall(r"\d+(?:\.\d+)?", str(cell)) if listed else ()
    return min(map(float, counts), default=cell)


def _lanes(columns: Columns, column: int) -> Array:
    cells, notes = columns.cells(column), columns.headings.source.notes
    narrowest = list(map(_narrowest, cells))
    if any(new is not old for new, old in zip(narrowest, cells, strict=True)):
        notes.append("a link with several counts of lanes has the least")
    lanes = replace(columns, cells=lambda _: narrowest).numbers(column, "number of lanes")
    notes.append("capacity per lane × lanes")
    if unknown := int(np.isnan(lanes).sum()):
        notes.append(f"{counted(unknown, 'link')} with blank lanes taken to have 1")
    return np.where(np.isnan(lanes), 1, lanes)
