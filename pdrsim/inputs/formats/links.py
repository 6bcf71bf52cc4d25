"""From a table of links, in any format, to each link's capacity, lanes, risks and upgrades."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

import numpy as np

from pdrsim.inputs.formats.coded import Coded, in_common
from pdrsim.inputs.formats.costs import Costs, read_costs
from pdrsim.inputs.formats.directions import read_ways, ways_by_capacities
from pdrsim.inputs.formats.names import name_of, whole_id
from pdrsim.inputs.formats.nodes import Nodes
from pdrsim.inputs.formats.numbers import NOT_GIVEN, Place
from pdrsim.inputs.formats.repeats import check_links
from pdrsim.inputs.formats.status import in_service, open_to_use
from pdrsim.inputs.formats.table.columns import DataTable
from pdrsim.inputs.formats.table.headings import (
    ROLE_HEADINGS,
    UPGRADE_HEADINGS,
    heading_of,
    is_named,
    per_lane,
    title_of,
    word_set,
)
from pdrsim.inputs.formats.units import split_units, unit_in
from pdrsim.problem.network import LinkDetails, Module
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError
from pdrsim.support.wording import counted, quote

LEAST_PERCENT = 2  # A smaller number among percentages may be a share.
NO_DIRECTION = "the file states no direction, so the links are {} (set network.links to choose)"
RISKS = word_set("srlg srlgs srg duct ducts conduit trench risk")
BESIDE_RISKS = word_set("group groups shared link id ids no number name list")
PRICES = word_set("price cost capex eur usd gbp")
SPACED = re.compile(r"\s*[\s/+&]\s*")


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


def links_of_fields(table: DataTable, kind: str | None = None, cost: str = "") -> Links:
    """For fixed fields or a graph's attributes. `cost` is the heading of the format's own cost."""
    table.hold_all()
    table.amount = table.only("capacity", table.different(table.amounts("capacity")))
    table.own_cost = table.names.index(cost) if cost and cost in table.names else None
    return links_of(table, kind)


def links_of(whole: DataTable, kind: str | None = None) -> Links:
    return links_in(whole, open_to_use(in_service(whole, "link"), {}), kind)


def links_in(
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
    links.details = replace(_details(table), usable=_usable_shares(table))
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


def _details(table: DataTable) -> LinkDetails:
    """Each row's name, risks and prices. A fault in the prices is raised only by an upgrade."""
    named = table.choose("name") if "name" in table.keys.columns else None
    names = () if named is None else tuple(map(name_of, table.column(named)))
    parameters = table.parameters(table.keys.link_columns)
    details = LinkDetails(names, _groups(table), columns=parameters)
    price, ceiling, size, module_price = (_for_upgrades(table, role) for role in UPGRADE_HEADINGS)
    try:
        if price is not None:
            unit = table.source.units.sizes((), unit_in(table.names[price]))
            prices = table.read(table.column(price), "upgrade cost", table.place_in(price))
            details = replace(details, upgrade_costs=prices / unit)
        if ceiling is not None:
            cells, place = table.column(ceiling), table.place_in(ceiling)
            details = replace(
                details, ceilings=_sizes(table, ceiling, cells, "max_capacity", place)
            )
        if size is not None or module_price is not None:
            details = replace(details, modules=_modules(table, size, module_price))
    except InputError as error:
        details = replace(details, faults={"upgrade": str(error)})
    return details


def _for_upgrades(table: DataTable, role: str) -> int | None:
    found = table.free(ROLE_HEADINGS[role])
    if role == "upgrade_cost" and not found:
        found = table.free(_is_unit_price)
    unread = [n for n in found if not table.log.is_read(table.names[n])]
    return table.choose(role, unread, "price")


def _is_unit_price(name: object) -> bool:
    """As in price per Gbps."""
    heading = heading_of(name)
    is_per_unit = "per" in heading.words and (unit_in(name) or heading.words[-1] == "capacity")
    return bool(is_per_unit and PRICES & heading.everything)


def _groups(table: DataTable) -> tuple[tuple[str, ...], ...]:
    """Each link's shared risks, from all the columns that list some."""
    titles = {n: re.sub(r"\d", "", table.names[n]) for n in table.free()}
    found = [n for n, title in titles.items() if is_named(title, RISKS, BESIDE_RISKS)]
    found = [n for n in found if title_of(titles[n]) != "risk"]
    found = found or [n for n, title in titles.items() if title_of(title) in ("group", "groups")]
    if "group" in table.keys.columns:
        found = [n for n in [table.only("group", found)] if n is not None]
    for count, column in enumerate(found):
        table.use(f"group {count + 1}" if count else "group", column)
    listed = [_groups_in(table, column) for column in found]
    return tuple(tuple(dict.fromkeys(chain(*own))) for own in zip(*listed, strict=True))


def _groups_in(table: DataTable, column: int) -> list[list[str]]:
    """Spaces part 101 102 and D1 D2, but not Duct 7."""
    cells = (name_of(cell).strip("[]{}()") for cell in table.column(column))
    parts = [[part.strip("'\" ") for part in re.split(r"[;|,]", text)] for text in cells]
    names = {name for own in parts for name in own if name.casefold() not in (*NOT_GIVEN, "-")}

    def groups(name: str) -> list[str]:
        words = [word for word in SPACED.split(name) if word]
        are_codes = all(len(word) == 1 or any(map(str.isdigit, word)) for word in words)
        return words if are_codes or names.issuperset(words) else [name]

    split = {name: list(map(whole_id, groups(name))) for name in sorted(names)}
    if spaced := [name for name, own in split.items() if own and re.search(r"\D\D \D\D", own[0])]:
        table.log.assume(f"a name such as {quote(spaced[0])} is one group, and not several")
    return [[group for name in own for group in split.get(name, ())] for own in parts]


def _sizes(table: DataTable, column: int, cells: Coded, what: str, place: Place) -> Array:
    """Sizes of modules, or ceilings. A size that states no unit has that of the capacities."""
    numbers, own = split_units(cells)
    values, usual = table.read(numbers, what, place), table.unit_of(column, "capacity")
    return table.source.units.in_target(values, own, usual, what, place)


def _modules(
    table: DataTable, size: int | None, price: int | None
) -> tuple[tuple[Module, ...], ...]:
    """A cell may list several sizes, as in 10;40, and then its prices are as many."""
    first = size if size is not None else price or 0
    lists = (
        [[]] * len(table) if n is None else map(_listed, table.column(n)) for n in (size, price)
    )
    rows, sizes, prices, place = list[int](), list[Any](), list[Any](), table.place_in(first)
    for row, (own, costs) in enumerate(zip(*lists, strict=True)):
        if own and costs and len(own) != len(costs):
            raise InputError(
                f"{place(row)}: the link has {counted(len(own), 'size')} of module, but "
                f"{counted(len(costs), 'price')}. Give a price for each size."
            )
        if not (table.keys.decimal or table.separator == ";") and "," in "".join(map(str, own)):
            raise InputError(
                f"{place(row)}: the module {quote(table.column(first)[row])} could be one size or "
                'several. Separate sizes with a semicolon, or set decimal: "," or decimal: "." '
                "beside file:."
            )
        sizes += own or [None] * len(costs)
        prices += costs or [None] * len(own)
        rows += [row] * (len(sizes) - len(rows))
    amounts = _sizes(table, first, Coded(sizes), "module", lambda n: place(rows[n]))
    for row in (rows[n] for n in np.flatnonzero(amounts == 0)):
        raise InputError(f"{place(row)}: the module has no size. Give one above 0, or none.")
    found: list[list[Module]] = [[] for _ in range(len(table))]
    costs_read = table.read(Coded(prices), "module cost", lambda n: place(rows[n]))
    for row, *module in zip(rows, amounts.tolist(), costs_read.tolist(), strict=True):
        found[row].append(Module(*module))
    return tuple(map(tuple, found))


def _listed(cell: Any) -> list[Any]:
    if isinstance(cell, list | tuple):
        return list(cell)
    if name_of(cell).casefold() in (*NOT_GIVEN, "[]"):
        return []
    if not isinstance(cell, str):
        return [cell]
    if cell[0] + cell[-1] == "[]":  # A list from Python arrives as text.
        return re.split(r"[,\s]+", cell[1:-1].strip())
    return re.split(r"\s*[;|]\s*", cell)
