"""The General Modeling Network Specification, as it is specified and as its tools write it.

A network is a folder: link.csv, with node.csv, config.csv and use_group.csv beside it. Path4GMNS
and osm2gmns add the columns of a volume-delay function (VDF) for each period of the day.
"""

import re
from dataclasses import replace

import numpy as np

from pdrsim.inputs.formats.costs import (
    METRES,
    METRES_PER_HOUR,
    Costs,
    cost_columns,
    cost_fit,
    length_and_speed,
    read_costs,
    read_terms,
    travel_hours,
)
from pdrsim.inputs.formats.links import Links, links_in
from pdrsim.inputs.formats.names import name_of
from pdrsim.inputs.formats.numbers import any_number
from pdrsim.inputs.formats.source import Source
from pdrsim.inputs.formats.status import in_service, open_to_use
from pdrsim.inputs.formats.table.columns import DataTable
from pdrsim.inputs.formats.table.delimited import TextGrid
from pdrsim.inputs.formats.table.headings import heading_of
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError
from pdrsim.support.wording import quote, suggest

# These columns of the specification, and of its tools, describe a link or its delay.
DESCRIBING = re.compile(
    r"dirflag|grade|rowwidth|(facility|link)type|parking|(bike|ped)facility|vdf.*"
)
NARROWING = ("segment.csv", "link_tod.csv")


def is_link_table(table: DataTable) -> bool:
    return {"fromnodeid", "tonodeid"} <= {heading_of(name).joined for name in table.names}


def _periods(table: DataTable, term: str) -> list[int]:
    """The likes of VDF_cap1 and VDF_cap2, first period first."""
    titles = {n: heading_of(table.names[n]).joined for n in table.free()}
    found = [n for n, title in titles.items() if re.fullmatch(rf"vdf{term}\d*", title)]
    return sorted(found, key=lambda n: (len(titles[n]), titles[n]))


def read_links(whole: DataTable) -> Links:
    source, log = whole.source, whole.log
    listed = _table_beside(source, "use_group.csv")
    groups = {row.get("use_group", "").casefold(): row.get("uses", "") for row in listed}
    table = open_to_use(in_service(whole, "link"), groups)
    log.harmless.update(name for name in log.held if DESCRIBING.fullmatch(heading_of(name).joined))
    period, totals = _period_capacities(table)
    if period is not None and (totals > 0).all():
        table.set_aside(table.amounts("capacity"))
        table.amount = period
    name = "" if table.amount is None else table.names[table.amount]
    links = links_in(whole, table, of_lane=heading_of(name).words == ("capacity",))
    given = totals > 0
    if period not in (None, table.amount) and links.columns is not None and given.any():
        links.capacities[given], links.columns[given] = totals[given], period
        links.lanes = None if links.lanes is None else np.where(given, 1, links.lanes)
        log.used |= {"capacity": table.names[period or 0], "capacity otherwise": name}
    _check_directions(links)
    _check_stretches(table)
    return replace(links, read_costs=_costs)


def _period_capacities(table: DataTable) -> tuple[int | None, Array]:
    """VDF_cap is the whole link's, so it is not multiplied by the lanes."""
    if "capacity" in table.keys.columns or not (periods := _periods(table, "cap")):
        return None, np.zeros(0)
    if len(rivals := table.different(periods)) > 1 and table.amount not in periods:
        table.doubt("capacity", rivals, ", for its period of the day")
    totals = table.read(table.column(periods[0]), "capacity", table.place_in(periods[0]))
    return None if "lanes" in table.keys.columns else periods[0], totals


def _check_stretches(table: DataTable) -> None:
    """Other tables of the folder may narrow a link, for a part of its length or of the day."""
    for name in NARROWING if (ids := table.titled("linkid")) is not None else ():
        rows = _table_beside(table.source, name)
        places = {link: place for place, link in enumerate(table.words(ids or 0))} if rows else {}
        for row in rows:
            place = places.get(row.get("link_id", "").casefold())
            if place is not None and _narrows(row, table, place):
                cause = f"{name} narrows the link {quote(row['link_id'])}, but would be left out."
                remedy = "Give each link its narrowest lanes and capacity."
                table.source.doubt(f"{cause} {remedy}", names=[name])
                break


def _narrows(row: dict[str, str], table: DataTable, link: int) -> bool:
    for key in ("lanes", "capacity"):
        column, value = table.titled(key), any_number(row.get(key))
        whole = None if column is None else any_number(table.column(column)[link])
        if value is not None and value < (whole or 0):
            return True
    return sum(any_number(row.get(key)) or 0 for key in ("l_lanes_added", "r_lanes_added")) < 0


def _check_directions(links: Links) -> None:
    table, flag = links.table, links.table.titled("dirflag")
    is_stated = table.keys.links or "direction" in table.keys.columns
    if flag is None or links.ways is not None or is_stated:
        return
    pairs = set(zip(*table.ends, strict=True))
    marked = zip(*table.ends, table.words(flag), strict=True)
    if count := sum(word in ("0", "2") and (b, a) not in pairs for a, b, word in marked):
        table.source.doubt(
            f'every link would be one-way, but "dir_flag" may mark {count:,} as two-way.',
            {
                "To follow it": {"columns": {"direction": table.names[flag]}},
                "If all are one-way": {"links": "directed"},
            },
        )


def _costs(table: DataTable) -> Costs | None:
    source, found = table.source, cost_columns(table)
    timed, timing = _periods(table, "fftt"), length_and_speed(table)
    if "cost" in source.keys.columns or not (timed or timing) or _has_cost(table, found, timed):
        return read_costs(replace(table, own_cost=next(iter(found), None)))
    times = np.full(len(table), np.nan)
    if timed:
        if "delay" not in source.keys.needs:
            source.log.assume(f"{quote(table.names[timed[0]])} is taken for the cost")
        times = table.numbers(timed[0], "cost")
    if timing and np.isnan(times).any():
        minutes = 60 if timed else 1  # VDF_fftt is in minutes.
        hours = travel_hours(table, *timing, _unit_factor(source), np.isnan(times))
        times = np.where(np.isnan(times), minutes * hours, times)
    return read_terms(table, np.column_stack([times, times]))


def _has_cost(table: DataTable, found: list[int], timed: list[int]) -> bool:
    """Whether a column of costs comes before the free-flow time."""
    fit = cost_fit(table.names[found[0]]) if found else 0
    if fit <= 1 or found[0] in timed or (timed and "delay" in table.keys.needs):
        return False
    values = [any_number(cell) for cell in table.column(found[0])]
    if fit < 4 or (None not in values and 2 * values.count(0) <= len(values)):
        return True
    table.log.assume(f"{table.listed(found[:1])} is often blank or 0, so it is not the cost")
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
    source.log.take("config.csv")
    for key in (key for key in config if key not in ("long_length", "speed")):
        source.log.hold(f"config.csv's {key}")
    return sizes[0] / sizes[1]


def _table_beside(links: Source, name: str) -> list[dict[str, str]]:
    path = links.path.with_name(name)
    if links.table is not None or path == links.path or not path.is_file():
        return []
    rows = TextGrid(Source(path, encoding=links.encoding)).rows()
    header, *body = [list(map(name_of, row.cells)) for row in rows] or [[]]
    if name == "use_group.csv":
        links.log.take(name)
    return [dict(zip(map(str.casefold, header), row, strict=False)) for row in body]
