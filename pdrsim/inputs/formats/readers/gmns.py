"""The General Modeling Network Specification, as it is specified and as its tools write it.

A network is a folder: link.csv, with node.csv, config.csv and use_group.csv beside it. Path4GMNS
and osm2gmns add the columns of a volume-delay function (VDF) for each period of the day.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pdrsim.inputs.formats.costs import (
    METRES,
    METRES_PER_HOUR,
    cost_columns,
    cost_fit,
    length_and_speed,
    read_costs,
    read_terms,
    travel_hours,
)
from pdrsim.inputs.formats.links import describe_links
from pdrsim.inputs.formats.names import name_of
from pdrsim.inputs.formats.numbers import any_number
from pdrsim.inputs.formats.records import Costs, Rows
from pdrsim.inputs.formats.source import Source
from pdrsim.inputs.formats.status import usable_links
from pdrsim.inputs.formats.table.columns import Columns, Headings
from pdrsim.inputs.formats.table.delimited import Text
from pdrsim.inputs.formats.table.headings import heading_of
from pdrsim.support.errors import InputError, quote, suggest

# These columns of the specification, and of its tools, describe a link or its delay.
DESCRIBING = re.compile(
    r"dirflag|grade|rowwidth|(facility|link)type|parking|(bike|ped)facility|vdf.*"
)
NARROWING = ("segment.csv", "link_tod.csv")


def is_link_table(names: Sequence[Any]) -> bool:
    return {"fromnodeid", "tonodeid"} <= {heading_of(name).joined for name in names}


def _periods(headings: Headings, term: str) -> list[int]:
    """The likes of VDF_cap1 and VDF_cap2, first period first."""
    titles = {n: heading_of(headings.names[n]).joined for n in headings.free()}
    found = [n for n, title in titles.items() if re.fullmatch(rf"vdf{term}\d*", title)]
    return sorted(found, key=lambda n: (len(titles[n]), titles[n]))


def capacity_columns(headings: Headings) -> list[int]:
    """The best columns for the capacity, of which a period's is only the last resort."""
    periods, found = _periods(headings, "cap"), headings.amounts("capacity")
    return [n for n in found if n not in periods] or periods[:1]


def read_links(rows: Rows, columns: Columns, capacity: int | None) -> Rows:
    source = columns.source
    groups = {
        row.get("use_group", "").casefold(): row.get("uses", "")
        for row in _table_beside(source, "use_group.csv")
    }
    rows, columns = usable_links(rows, columns, groups)
    of_lane = capacity is not None and heading_of(columns.names[capacity]).words == ("capacity",)
    source.harmless.update(n for n in source.held if DESCRIBING.fullmatch(heading_of(n).joined))
    describe_links(rows, columns, capacity, of_lane).costs = partial(_costs, columns)
    if "capacity" not in source.columns:
        _take_period_capacity(rows, columns, capacity)
    _check_directions(rows, columns)
    _check_stretches(columns)
    return rows


def _check_stretches(columns: Columns) -> None:
    """Other tables of the folder may narrow a link, for a part of its length or of the day."""
    if (ids := columns.titled("linkid")) is None:
        return
    for name in NARROWING:
        rows = _table_beside(columns.source, name)
        places = {link: place for place, link in enumerate(columns.words(ids))} if rows else {}
        for row in (row for row in rows if row.get("link_id", "").casefold() in places):
            if _narrows(row, columns, places[row["link_id"].casefold()]):
                cause = f"{name} narrows the link {quote(row['link_id'])}, but would be left out."
                columns.source.doubt(
                    f"{cause} Give each link its narrowest lanes and capacity.", names=[name]
                )
                break


def _narrows(row: dict[str, str], columns: Columns, link: int) -> bool:
    for key in ("lanes", "capacity"):
        column, value = columns.titled(key), any_number(row.get(key))
        whole = None if column is None else any_number(columns.cells(column)[link])
        if value is not None and value < (whole or 0):
            return True
    return sum(any_number(row.get(key)) or 0 for key in ("l_lanes_added", "r_lanes_added")) < 0


def _take_period_capacity(rows: Rows, columns: Columns, capacity: int | None) -> None:
    """VDF_cap is the whole link's, so it is not multiplied by the lanes."""
    source = columns.source
    if not (periods := _periods(columns, "cap")):
        return
    whole = columns.read(columns.cells(periods[0]), "capacity", columns.place_in(periods[0]))
    if len(rivals := columns.different(periods)) > 1:
        columns.doubt("capacity", rivals, ", for its period of the day")
    given = whole > 0
    if capacity == periods[0] or "lanes" in source.columns or not given.any():
        return
    rows.values = np.where(given, whole, rows.values)
    if rows.origin is not None:
        rows.origin.columns[given], rows.origin.sizes[given] = periods[0], 1
    if given.all():
        source.harmless |= {source.used["capacity"], source.used.pop("lanes", "")}
        for notes in (source.notes, source.assumed):
            notes[:] = [note for note in notes if "lanes" not in note]
        rows.lanes = None
    else:
        source.used["capacity otherwise"] = source.used["capacity"]
        rows.lanes = None if rows.lanes is None else np.where(given, 1, rows.lanes)
    columns.use("capacity", periods[0])


def _check_directions(rows: Rows, columns: Columns) -> None:
    if columns.source.links is not None or "direction" in columns.source.columns:
        return
    if rows.ways is None and (flag := columns.titled("dirflag")) is not None:
        pairs = set(zip(rows.sources, rows.targets, strict=True))
        marked = zip(rows.targets, rows.sources, columns.words(flag), strict=True)
        if count := sum(word in ("0", "2") and (a, b) not in pairs for a, b, word in marked):
            columns.source.doubt(
                f'every link would be one-way, but "dir_flag" may mark {count:,} as two-way.',
                {
                    "To follow it": {"columns": {"direction": columns.names[flag]}},
                    "If all are one-way": {"links": "directed"},
                },
            )


def _costs(columns: Columns) -> Costs | None:
    source, found = columns.source, cost_columns(columns)
    timed, timing = _periods(columns, "fftt"), length_and_speed(columns)
    if "cost" in source.columns or not (timed or timing) or _has_cost(columns, found, timed):
        return read_costs(replace(columns, own_cost=next(iter(found), None)))
    times = np.full(len(columns.cells(0)), np.nan)
    if timed:
        if "delay" not in source.needs:
            source.assume(f"{quote(columns.names[timed[0]])} is taken for the cost")
        times = columns.numbers(timed[0], "cost")
    if timing and np.isnan(times).any():
        minutes = 60 if timed else 1  # VDF_fftt is in minutes.
        hours = travel_hours(columns, *timing, _unit_factor(source), np.isnan(times))
        times = np.where(np.isnan(times), minutes * hours, times)
    return read_terms(columns, np.column_stack([times, times]))


def _has_cost(columns: Columns, found: list[int], timed: list[int]) -> bool:
    """Whether a column of costs comes before the free-flow time."""
    fit = cost_fit(columns.names[found[0]]) if found else 0
    if fit <= 1 or found[0] in timed or (timed and "delay" in columns.source.needs):
        return False
    values = [any_number(cell) for cell in columns.cells(found[0])]
    if fit < 4 or (None not in values and 2 * values.count(0) <= len(values)):
        return True
    columns.source.assume(f"{columns.listed(found[:1])} is often blank or 0, so it is not the cost")
    return False


def _unit_factor(source: Source) -> float | None:
    config = next(iter(_table_beside(source, "config.csv")), {})
    sizes = []
    for key, known in (("long_length", METRES), ("speed", METRES_PER_HOUR)):
        if not (name := config.get(key, "").casefold()):
            return None
        if name not in known:
            raise InputError(
                f"{source.path.with_name('config.csv')}: the {key} {quote(name)} is no known unit. "
                f"{suggest(name, known)}"
            )
        sizes.append(known[name])
    source.take("config.csv")
    for key in (key for key in config if key not in ("long_length", "speed")):
        source.hold(f"config.csv's {key}")
    return sizes[0] / sizes[1]


def _table_beside(links: Source, name: str) -> list[dict[str, str]]:
    path = links.path.with_name(name)
    if links.table is not None or path == links.path or not path.is_file():
        return []
    rows = Text(Source(path, encoding=links.encoding)).rows()
    header, *body = [list(map(name_of, row.cells)) for row in rows] or [[]]
    if name == "use_group.csv":
        links.take(name)
    return [dict(zip(map(str.casefold, header), row, strict=False)) for row in body]
