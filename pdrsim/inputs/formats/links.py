"""From a table of links, in any format, to each link's capacity, lanes and direction."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pdrsim.inputs.formats.coded import Coded, in_common
from pdrsim.inputs.formats.costs import Costs, read_costs
from pdrsim.inputs.formats.details import read_details
from pdrsim.inputs.formats.directions import read_ways, ways_by_capacities
from pdrsim.inputs.formats.nodes import Nodes
from pdrsim.inputs.formats.repeats import check_links
from pdrsim.inputs.formats.status import in_service, open_to_use
from pdrsim.inputs.formats.table.columns import DataTable
from pdrsim.inputs.formats.table.headings import ROLE_HEADINGS, heading_of, per_lane
from pdrsim.problem.network import LinkDetails
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError, counted, quote

LEAST_PERCENT = 2  # A smaller number among percentages may be a share.
NO_DIRECTION = "the file states no direction, so the links are {} (set network.links to choose)"


@dataclass
class Links:
    """A table's links that count. Each array has an entry for each row."""

    table: DataTable
    capacities: Array  # NaN where there is none.
    kind: str | None = None  # Where the format implies one.
    back: Array | None = None  # The capacity from target to source, where it is given apart.
    lanes: Array | None = None
    ways: Array | None = None  # BACK, BOTH or FORWARD, where each link has its own.
    columns: Array | None = None  # The columns that the capacities forward and back are from.
    details: LinkDetails = field(default_factory=LinkDetails)
    read_costs: Callable[[DataTable], Costs | None] = read_costs
    has_ids: bool = False  # The format gives each link one, so that none is a copy.
    # The rest is about the vertices.
    vertices: Sequence[str] = ()  # Where the file lists them.
    aliases: dict[str, list[str]] = field(default_factory=dict)  # Other names for all of those.
    unlinked: Sequence[str] = ()  # Vertices whose links may all have been left out.
    nodes: Nodes = field(default_factory=Nodes)
    zones: Callable[[str], bool] = lambda name: False  # Which vertices routes may not cross.
    centroids: Callable[[str], bool] = lambda name: False  # Which ones trips start and end at.


def find_capacity(table: DataTable) -> DataTable:
    """For a table of fields or attributes, all of which are accounted for."""
    table.hold_all()
    table.amount = table.only("capacity", table.different(table.amounts("capacity")))
    return table


def links_of(whole: DataTable, kind: str | None = None) -> Links:
    return described(whole, open_to_use(in_service(whole, "link"), {}), kind)


def described(
    whole: DataTable, table: DataTable, kind: str | None = None, of_lane: bool = False
) -> Links:
    """`table` has those rows of the `whole` that count. With `of_lane`, a capacity is a lane's."""
    links = Links(table, np.full(len(table), np.nan), kind)
    if len(table) < len(whole):
        links.unlinked = list(filter(None, in_common(whole.ends)[0]))
    if (capacity := table.amount) is not None:
        table.use_amounts("capacity", capacity)
        links.capacities = table.quantities(capacity, "capacity")
        if (back := table.way_back(capacity)) is not None:
            table.use("capacity back", back)
            links.back = table.quantities(back, "capacity")
        links.columns = np.tile((capacity, capacity if back is None else back), (len(table), 1))
    elif others := table.listed(table.unused()):
        table.log.note(f"none of {others} is a capacity (name one in columns:)")
    if (lanes := _lanes_column(table, of_lane)) is not None:
        links.lanes = _lanes(table, lanes)
    links.ways = read_ways(table, kind)
    has_ways = links.ways is not None or kind == "duplex" or "direction" in table.keys.columns
    if links.back is not None and not has_ways:
        links.ways = ways_by_capacities(table, links.capacities, links.back)
    links.details = replace(read_details(table), usable=_usable_shares(table))
    check_links(table)
    return links


def _lanes_column(table: DataTable, of_lane: bool) -> int | None:
    if "lanes" in table.keys.columns:
        return table.choose("lanes")
    if table.amount is None:
        return None
    name, without = table.names[table.amount], {"columns": {"lanes": False}}
    found, source = table.free(ROLE_HEADINGS["lanes"]), table.source
    if per_lane(name) and not found and "capacity" not in table.keys.columns:
        cause = f"{quote(name)} is the capacity of one lane, but no {table.noun} counts the lanes"
        source.doubt(f"{cause}. Add one called lanes.", {"If every link has one lane": without})
    if per_lane(name) or of_lane:
        return table.choose("lanes")
    table.log.open_roles.add("lanes")
    table.set_aside(found)
    for column in () if {"total", "vdf"} & set(heading_of(name).words) else found:
        if set(table.words(column).values) - {"", "1", "1.0"}:
            lanes = table.names[column]
            ways = {"one lane's": {"columns": {"lanes": lanes}}, "the whole link's": without}
            cause = f"beside {quote(lanes)}, {quote(name)} could be {' or '.join(ways)}."
            source.doubt(cause, {f"If it is {whose}": keys for whose, keys in ways.items()})
    return None


def _lanes(table: DataTable, column: int) -> Array:
    def narrowest(cell: Any) -> Any:
        """OSMnx lists the lanes of each stretch that it joins into one link, as in ['3', '2']."""
        if not re.match(r"[\[(]|\d;", str(cell)):
            return cell
        table.log.assume("a link with several counts of lanes has the least")
        return min(map(float, re.findall(r"\d+(?:\.\d+)?", str(cell))), default=cell)

    cells = Coded(list(map(narrowest, table.column(column))))
    lanes = table.read(cells, "number of lanes", table.place_in(column))
    table.log.note("capacity per lane × lanes")
    if unknown := int(np.isnan(lanes).sum()):
        table.log.assume(f"{counted(unknown, 'link')} with blank lanes taken to have 1")
    return np.where(np.isnan(lanes), 1, lanes)


def _usable_shares(table: DataTable) -> Array | None:
    """The share of each link's capacity that traffic may take, from 80%, 80 or 0.8."""
    if (column := table.choose("max_utilisation")) is None:
        return None
    texts, place = table.words(column), table.place_in(column)
    shares = table.read(texts.mapped(lambda text: text.rstrip("% ")), "max_utilisation", place)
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
    table.log.note("each capacity × its max_utilisation")
    if blank := int(np.isnan(shares).sum()):
        table.log.assume(f"{counted(blank, 'link')} with no max_utilisation may be filled")
    return np.nan_to_num(shares, nan=1)
