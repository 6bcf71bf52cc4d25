"""A link's capacity, lanes and direction, from the columns or attributes that hold them."""

from functools import partial

import numpy as np

from pdrsim.formats.costs import read_costs
from pdrsim.formats.details import read_details
from pdrsim.formats.directions import read_ways
from pdrsim.formats.records import Rows
from pdrsim.formats.table.columns import Columns
from pdrsim.formats.table.headings import heading_of, is_lanes, per_lane
from pdrsim.support.arrays import Array
from pdrsim.support.errors import counted, quote


def describe_links(rows: Rows, columns: Columns, capacity: int | None, gmns: bool = False) -> None:
    """Fill in all but the ends. In GMNS, the column called capacity is that of one lane."""
    headings, source = columns.headings, columns.headings.source
    if capacity is not None:
        headings.use("capacity", capacity)
        rows.values = columns.numbers(capacity, "capacity")
        columns.refuse_mixed_units("capacity")
        if (back := headings.way_back(capacity)) is not None:
            headings.use("capacity back", back)
            rows.back = columns.numbers(back, "capacity")
    elif others := [n for n in headings.free() if headings.names[n] not in source.used.values()]:
        source.notes.append(
            f"none of {headings.listed(others)} is a capacity (name one in columns:)"
        )
    if (lanes := _lanes_column(columns, capacity, gmns)) is not None:
        headings.use("lanes", lanes)
        rows.lanes = _lanes(columns, lanes)
    read_ways(rows, columns)
    rows.details = read_details(columns)
    rows.costs = partial(read_costs, columns, gmns)
    if source.goal != "fit":
        rows.costs = partial(lambda found: found, rows.costs())
    columns.list_unused()


def _lanes_column(columns: Columns, capacity: int | None, gmns: bool) -> int | None:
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
    if per_lane(name) or (gmns and heading_of(name).words == ("capacity",)):
        return headings.only("lanes", found)
    several = found and not set(columns.words(found[0])) <= {"", "1", "1.0"}
    if several and "capacity" not in source.columns and "total" not in heading_of(name).words:
        source.warn(
            f"{quote(name)} is taken as the whole link's. If it is one lane's, set columns: "
            f"{{lanes: {headings.names[found[0]]}}}, and otherwise columns: {{lanes: false}}.",
            headings.line,
        )
    return None


def _lanes(columns: Columns, column: int) -> Array:
    lanes, notes = columns.numbers(column, "number of lanes"), columns.headings.source.notes
    notes.append("capacity per lane × lanes")
    if unknown := int(np.isnan(lanes).sum()):
        notes.append(f"{counted(unknown, 'link')} with blank lanes taken to have 1")
    return np.where(np.isnan(lanes), 1, lanes)
