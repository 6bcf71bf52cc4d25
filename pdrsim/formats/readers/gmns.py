"""The General Modeling Network Specification, as it is specified and as its tools write it.

A network is a folder: link.csv, with node.csv, config.csv and use_group.csv beside it. Path4GMNS
and osm2gmns add the columns of a volume-delay function (VDF) for each period of the day.
"""

import re
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from pdrsim.formats.costs import cost_columns, cost_fit, find_term, read_costs, read_terms
from pdrsim.formats.links import describe_links
from pdrsim.formats.names import name_of
from pdrsim.formats.numbers import any_number
from pdrsim.formats.records import FORWARD, Costs, Rows
from pdrsim.formats.source import Source
from pdrsim.formats.table.cells import best_separator, text_rows
from pdrsim.formats.table.columns import Columns, Headings
from pdrsim.formats.table.headings import heading_of
from pdrsim.formats.uses import keep_allowed
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError, counted, quote, suggest

MILE = 1609.344
METRES = {
    **dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1.0),
    **dict.fromkeys(("km", "kilometer", "kilometers", "kilometre", "kilometres"), 1000.0),
    **dict.fromkeys(("ft", "foot", "feet"), 0.3048),
    **dict.fromkeys(("yd", "yard", "yards"), 0.9144),
    **dict.fromkeys(("mi", "mile", "miles"), MILE),
}
METRES_PER_HOUR = {
    **dict.fromkeys(("mph", "mi/h", "mi/hr", "miles per hour"), MILE),
    **dict.fromkeys(("kph", "kmh", "kmph", "km/h", "km/hr", "kilometers per hour"), 1000.0),
    **dict.fromkeys(("m/s", "mps"), 3600.0),
    **dict.fromkeys(("ft/s", "fps"), 0.3048 * 3600),
}
# These columns of the specification, and of its tools, describe a link or its delay.
DESCRIBING = re.compile(
    r"dirflag|grade|rowwidth|(facility|link)type|parking|(bike|ped)facility|vdf.*"
)
LONGEST_LINK = 1.0  # Hours. If a typical link takes longer, its length is in feet or metres.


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
    headings, source = columns.headings, columns.headings.source
    groups = {
        row.get("use_group", "").casefold(): row.get("uses", "")
        for row in _table_beside(source, "use_group.csv")
    }
    rows, columns = keep_allowed(rows, columns, groups)
    of_lane = capacity is not None and heading_of(headings.names[capacity]).words == ("capacity",)
    describe_links(rows, columns, capacity, of_lane, partial(_costs, columns))
    if "capacity" not in source.columns:
        _take_period_capacity(rows, columns, capacity)
    _check_directions(rows, columns)
    source.harmless.update(n for n in source.held if DESCRIBING.fullmatch(heading_of(n).joined))
    return rows


def _take_period_capacity(rows: Rows, columns: Columns, capacity: int | None) -> None:
    """VDF_cap is the whole link's, so it is not multiplied by the lanes."""
    headings, source = columns.headings, columns.headings.source
    if not (periods := _periods(headings, "cap")):
        return
    whole, name = columns.numbers(periods[0], "capacity"), headings.names[periods[0]]
    for other in periods:
        source.rivals.pop(name_of(headings.names[other]), None)
    if others := [n for n in periods[1:] if columns.words(n) != columns.words(periods[0])]:
        source.warn(
            f"{quote(name)} is used, but {headings.listed(others)} differs from it. Choose the "
            "period with columns: {capacity: ...}."
        )
    given = whole > 0
    if capacity == periods[0] or "lanes" in source.columns or not given.any():
        return
    rows.values = np.where(given, whole, rows.values)
    if given.all():
        lanes = source.used.pop("lanes", "")
        source.harmless.add(source.used["capacity"])
        source.harmless.add(lanes)
        for notes in (source.notes, source.assumed):
            notes[:] = [note for note in notes if "lanes" not in note]
        rows.lanes = None
    else:
        source.used["capacity otherwise"] = source.used["capacity"]
        rows.lanes = None if rows.lanes is None else np.where(given, 1, rows.lanes)
    headings.use("capacity", periods[0])


def _check_directions(rows: Rows, columns: Columns) -> None:
    headings, source = columns.headings, columns.headings.source
    if source.links is not None or "direction" in source.columns:
        return
    if rows.ways is None and (flag := headings.titled("dirflag")) is not None:
        pairs = set(zip(rows.sources, rows.targets, strict=True))
        marked = zip(rows.targets, rows.sources, columns.words(flag), strict=True)
        if count := sum(word in ("0", "2") and (a, b) not in pairs for a, b, word in marked):
            source.warn(
                f'every link is taken as one-way, but "dir_flag" may mark {count:,} as two-way. '
                "Follow it with columns: {direction: dir_flag}, or set network.links: directed."
            )
    if rows.ways is not None and (column := headings.titled("linkid")) is not None:
        # AequilibraE exports a two-way link as two rows with one id, each marked undirected.
        links = list(zip(columns.words(column), rows.sources, rows.targets, strict=True))
        listed = set(links)
        twice = np.array([bool(link) and a != b and (link, b, a) in listed for link, a, b in links])
        if (twice & (rows.ways != FORWARD)).any():
            rows.ways = np.where(twice, FORWARD, rows.ways)
            source.notes.append("rows that share an id are one direction each")


def _costs(columns: Columns) -> Costs | None:
    headings, source = columns.headings, columns.headings.source
    found, timed = cost_columns(columns), _periods(headings, "fftt")
    length, speed = find_term(headings, "length"), find_term(headings, "speed")
    fit = cost_fit(headings.names[found[0]]) if found else 0
    has_time = bool(timed) or (length is not None and speed is not None)
    if "cost" in source.columns or not has_time:
        return read_costs(columns, is_specified=True)
    if fit > 1 and found[0] not in timed and not (timed and "delay" in source.needs):
        values = [any_number(cell) for cell in columns.cells(found[0])]
        if fit < 4 or (None not in values and 2 * values.count(0) <= len(values)):
            return read_costs(columns, is_specified=True)
        name = headings.names[found[0]]
        source.warn(
            f"{quote(name)} is blank or 0 for "
            f"{counted(values.count(0) + values.count(None), 'link')}, so the travel time is the "
            f"cost. To use it, set columns: {{cost: {name}}}."
        )
    times = np.full(len(columns.cells(0)), np.nan)
    if timed:
        headings.use("cost", timed[0])
        source.assume(f"{quote(headings.names[timed[0]])} is taken for the cost")
        times = columns.numbers(timed[0], "free-flow time")
    if length is not None and speed is not None and np.isnan(times).any():
        minutes = 60 if timed else 1  # VDF_fftt is in minutes.
        times = np.where(np.isnan(times), minutes * _hours(columns, length, speed, times), times)
    return read_terms(columns, np.column_stack([times, times]))


def _hours(columns: Columns, length: int, speed: int, times: Array) -> Array:
    """Length over speed, which only the links that have no `times` need."""
    headings, source = columns.headings, columns.headings.source
    headings.use("length" if "cost" in source.used else "cost", length)
    headings.use("speed", speed)
    lengths, speeds = columns.numbers(length, "length"), columns.numbers(speed, "speed")
    if (lacking := np.isnan(times) & ~((speeds > 0) & (lengths >= 0))).any():
        raise InputError(
            f"{columns.place(int(np.argmax(lacking)))}: the length is blank, or the speed is 0 or "
            "blank, so the link has no travel time. Give both, or choose with columns: {cost: ...}."
        )
    hours = lengths / np.where(speeds > 0, speeds, 1)
    if (factor := _unit_factor(source)) is not None:
        source.assume("the cost is length / speed, in hours by config.csv's units")
        return hours * factor
    source.assume("the cost is length / speed")
    if len(hours) and (typical := np.nanmedian(hours)) > LONGEST_LINK:
        source.warn(
            f"length / speed is {typical:.3g} for a typical link, which can hardly be hours. State "
            "the units as long_length and speed in a config.csv beside it."
        )
    return hours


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
    if (
        links.table is not None
        or not (path := links.path.with_name(name)).is_file()
        or path == links.path
    ):
        return []
    source = Source(path, encoding=links.encoding)
    separator = best_separator(source, lambda sample: len(sample[0].cells) if sample else 0)
    header, *body = [list(map(name_of, row.cells)) for row in text_rows(source, separator)] or [[]]
    if name != "config.csv":
        links.take(name)
    return [dict(zip(map(str.casefold, header), row, strict=False)) for row in body]
