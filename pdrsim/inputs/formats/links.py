"""A link's capacity, lanes, name and shared risks, and what an upgrade can give it."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from pdrsim.inputs.formats.costs import read_costs, read_metrics
from pdrsim.inputs.formats.directions import read_ways
from pdrsim.inputs.formats.names import name_of, whole_id
from pdrsim.inputs.formats.numbers import NOT_GIVEN, Place
from pdrsim.inputs.formats.records import CapacityCells, Rows
from pdrsim.inputs.formats.repeats import check_links
from pdrsim.inputs.formats.source import Source
from pdrsim.inputs.formats.status import usable_links
from pdrsim.inputs.formats.table.cells import cell_at
from pdrsim.inputs.formats.table.columns import Columns
from pdrsim.inputs.formats.table.headings import (
    UPGRADE_HEADINGS,
    heading_of,
    is_lanes,
    is_named,
    is_utilisation_ceiling,
    per_lane,
    title_of,
    word_set,
)
from pdrsim.inputs.formats.units import Unit, split_units, unit_in
from pdrsim.problem.network import LinkDetails, Module
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError, counted, quote

LEAST_PERCENT = 2  # A smaller number among percentages may be a share.
NO_DIRECTION = "the file states no direction, so the links are {} (set network.links to choose)"
RISKS = word_set("srlg srlgs srg duct ducts conduit trench risk")
BESIDE_RISKS = word_set("group groups shared link id ids no number name list")
PRICES = word_set("price cost capex eur usd gbp")
SPACED = re.compile(r"\s*[\s/+&]\s*")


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
        source,
        headings,
        noun="field",
        cells=lambda column: [cell_at(record, column + 3) for record in records],
        place=lambda row: source.place(lines[row]),
        unit_row=[unit.name if unit else ""] * len(headings),
        lines=np.array(lines) if source.format == "tntp" else None,
    )
    columns.hold_all()
    columns.own_cost = headings.index(cost) if cost in headings else None
    rows = Rows(sources, targets, np.full(len(records), np.nan), columns.place)
    capacity = columns.only("capacity", columns.amounts("capacity"))
    return describe_links(*usable_links(rows, columns, {}), capacity)


def describe_links(
    rows: Rows, columns: Columns, capacity: int | None, of_lane: bool = False
) -> Rows:
    """Fill in all but the ends. `of_lane` says that the format gives one lane's capacity."""
    if capacity is not None:
        columns.use_amounts("capacity", capacity)
        rows.values = columns.quantities(capacity, "capacity")
        if (back := columns.way_back(capacity)) is not None:
            columns.use("capacity back", back)
            rows.back = columns.quantities(back, "capacity")
        rows.origin = _capacity_cells(columns, capacity, capacity if back is None else back)
    elif others := columns.listed(columns.unused()):
        columns.source.notes.append(f"none of {others} is a capacity (name one in columns:)")
    if (lanes := _lanes_column(columns, capacity, of_lane)) is not None:
        rows.lanes = _lanes(columns, lanes)
    read_ways(rows, columns)
    rows.details = replace(read_details(columns), usable=_usable_shares(columns))
    rows.costs, rows.metrics = partial(read_costs, columns), partial(read_metrics, columns)
    check_links(rows, columns)
    return rows


def _lanes_column(columns: Columns, capacity: int | None, of_lane: bool) -> int | None:
    source, found = columns.source, columns.free(is_lanes)
    if "lanes" in source.columns:
        return columns.choose("lanes", found)
    if capacity is None:
        return None
    name, without = columns.names[capacity], {"columns": {"lanes": False}}
    if per_lane(name) and not found and "capacity" not in source.columns:
        cause = f"{quote(name)} is the capacity of one lane, but no {columns.noun} counts the lanes"
        source.doubt(f"{cause}. Add one called lanes.", {"If every link has one lane": without})
    if per_lane(name) or of_lane:
        return columns.choose("lanes", found)
    source.open_roles.add("lanes")
    columns.set_aside(found)
    is_whole = {"total", "vdf"} & set(heading_of(name).words)
    for column in found:
        if set(columns.words(column)) - {"", "1", "1.0"} and not is_whole:
            lanes = columns.names[column]
            ways = {"one lane's": {"columns": {"lanes": lanes}}, "the whole link's": without}
            cause = f"beside {quote(lanes)}, {quote(name)} could be {' or '.join(ways)}."
            source.doubt(cause, {f"If it is {whose}": keys for whose, keys in ways.items()})
    return None


def _usable_shares(columns: Columns) -> Array | None:
    """The share of each link's capacity that traffic may take, from 80%, 80 or 0.8."""
    if (column := columns.choose("max_utilisation", columns.free(is_utilisation_ceiling))) is None:
        return None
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
    columns.source.notes.append("each capacity × its max_utilisation")
    if blank := int(np.isnan(shares).sum()):
        columns.source.assume(f"{counted(blank, 'link')} with no max_utilisation may be filled")
    return np.nan_to_num(shares, nan=1)


def _capacity_cells(columns: Columns, forward: int, back: int) -> CapacityCells | None:
    if columns.lines is None:
        return None
    units, sizes = columns.source.units, np.ones((len(columns.lines), 2))
    for side, column in enumerate((forward, back)):
        sizes[:, side] = units.sizes(*columns.with_units(column, "capacity")[1:])
    has_commas = "decimal commas" in columns.source.notes
    places = np.tile((forward, back), (len(sizes), 1))
    return CapacityCells(columns.lines, places, sizes, has_commas)


def _narrowest(cell: Any) -> Any:
    """OSMnx lists the lanes of each stretch that it joins into one link, as in ['3', '2']."""
    listed = isinstance(cell, list | tuple) or (isinstance(cell, str) and re.match(r"\[|\d;", cell))
    counts = re.findall(r"\d+(?:\.\d+)?", str(cell)) if listed else ()
    return min(map(float, counts), default=cell)


def _lanes(columns: Columns, column: int) -> Array:
    cells, source = columns.cells(column), columns.source
    narrowest = list(map(_narrowest, cells))
    if any(new is not old and new != old for new, old in zip(narrowest, cells, strict=True)):
        source.assume("a link with several counts of lanes has the least")
    lanes = columns.read(narrowest, "number of lanes", columns.place_in(column))
    source.notes.append("capacity per lane × lanes")
    if unknown := int(np.isnan(lanes).sum()):
        source.assume(f"{counted(unknown, 'link')} with blank lanes taken to have 1")
    return np.where(np.isnan(lanes), 1, lanes)


def read_details(columns: Columns) -> LinkDetails:
    """By row. A fault that only an upgrade cares about is kept for it to raise."""
    # A name is used only if the scenario asks, because many files have one that names nothing.
    named = columns.choose("name", []) if "name" in columns.source.columns else None
    names = () if named is None else tuple(map(name_of, columns.cells(named)))
    parameters = columns.parameters(columns.source.link_columns)
    details = LinkDetails(names, _groups(columns), columns=parameters)
    price, ceiling, size, module_price = (_for_upgrades(columns, role) for role in UPGRADE_HEADINGS)
    try:
        if price is not None:
            prices = columns.read(columns.cells(price), "upgrade cost", columns.place_in(price))
            unit = columns.source.units.sizes((), unit_in(columns.names[price]))
            details = replace(details, upgrade_costs=prices / unit)
        if ceiling is not None:
            cells, place = columns.cells(ceiling), columns.place_in(ceiling)
            ceilings = _sizes(columns, ceiling, cells, "max_capacity", place)
            details = replace(details, ceilings=ceilings)
        if size is not None or module_price is not None:
            details = replace(details, modules=_modules(columns, size, module_price))
    except InputError as error:
        details = replace(details, faults={"upgrade": str(error)})
    return details


def _for_upgrades(columns: Columns, role: str) -> int | None:
    found = columns.free(lambda name: title_of(name) in UPGRADE_HEADINGS[role])
    if role == "upgrade_cost" and not found:
        found = columns.free(_is_unit_price)
    unread = [n for n in found if not columns.source.is_read(columns.names[n])]
    return columns.choose(role, unread, "price")


def _is_unit_price(name: object) -> bool:
    """As in price per Gbps."""
    heading = heading_of(name)
    is_per_unit = "per" in heading.words and (unit_in(name) or heading.words[-1] == "capacity")
    return bool(is_per_unit and PRICES & heading.everything)


def _groups(columns: Columns) -> tuple[tuple[str, ...], ...]:
    """Each link's shared risks, from all the columns that list some."""
    titles = {n: re.sub(r"\d", "", columns.names[n]) for n in columns.free()}
    found = [n for n, title in titles.items() if is_named(title, RISKS, BESIDE_RISKS)]
    found = [n for n in found if title_of(titles[n]) != "risk"]
    found = found or [n for n, title in titles.items() if title_of(title) in ("group", "groups")]
    if "group" in columns.source.columns:
        found = [n for n in [columns.only("group", found)] if n is not None]
    for count, column in enumerate(found):
        columns.use(f"group {count + 1}" if count else "group", column)
    listed = [_groups_in(columns, column) for column in found]
    return tuple(tuple(dict.fromkeys(chain(*own))) for own in zip(*listed, strict=True))


def _groups_in(columns: Columns, column: int) -> list[list[str]]:
    """Spaces part 101 102 and D1 D2, but not Duct 7."""
    cells = (name_of(cell).strip("[]{}()") for cell in columns.cells(column))
    parts = [[part.strip("'\" ") for part in re.split(r"[;|,]", text)] for text in cells]
    names = {name for own in parts for name in own if name.casefold() not in (*NOT_GIVEN, "-")}

    def groups(name: str) -> list[str]:
        words = [word for word in SPACED.split(name) if word]
        are_codes = all(len(word) == 1 or any(map(str.isdigit, word)) for word in words)
        return words if are_codes or names.issuperset(words) else [name]

    split = {name: list(map(whole_id, groups(name))) for name in sorted(names)}
    if spaced := [name for name, own in split.items() if own and re.search(r"\D\D \D\D", own[0])]:
        columns.source.assume(f"a name such as {quote(spaced[0])} is one group, and not several")
    return [[group for name in own for group in split.get(name, ())] for own in parts]


def _sizes(columns: Columns, column: int, cells: Sequence[Any], what: str, place: Place) -> Array:
    """One that states no unit has that of the capacities."""
    source, (numbers, own) = columns.source, split_units(cells)
    values = columns.read(numbers, what, place)
    usual = columns.unit_of(column, "capacity")
    return source.units.in_target(values, own, usual, what, place)


def _modules(
    columns: Columns, size: int | None, price: int | None
) -> tuple[tuple[Module, ...], ...]:
    """A cell may list several sizes, as in 10;40, and then its prices are as many."""
    first = size if size is not None else price
    assert first is not None
    count, place = len(columns.cells(first)), columns.place_in(first)
    lists = ([[]] * count if n is None else map(_listed, columns.cells(n)) for n in (size, price))
    rows, sizes, prices = list[int](), list[Any](), list[Any]()
    for row, (own, costs) in enumerate(zip(*lists, strict=True)):
        if own and costs and len(own) != len(costs):
            raise InputError(
                f"{place(row)}: the link has {counted(len(own), 'size')} of module, but "
                f"{counted(len(costs), 'price')}. Give a price for each size."
            )
        sizes += own or [None] * len(costs)
        prices += costs or [None] * len(own)
        rows += [row] * (len(sizes) - len(rows))
    _refuse_commas(columns, sizes, lambda n: place(rows[n]))
    amounts = _sizes(columns, first, sizes, "module", lambda n: place(rows[n]))
    for row in (rows[n] for n in np.flatnonzero(amounts == 0)):
        raise InputError(f"{place(row)}: the module has no size. Give one above 0, or none.")
    found: list[list[Module]] = [[] for _ in range(count)]
    costs_read = columns.read(prices, "module cost", lambda n: place(rows[n]))
    for row, *module in zip(rows, amounts.tolist(), costs_read.tolist(), strict=True):
        found[row].append(Module(*module))
    return tuple(map(tuple, found))


def _refuse_commas(columns: Columns, sizes: list[Any], place: Place) -> None:
    if not (columns.source.decimal or (columns.decimal_clues or [False])[0]):
        for index in (index for index, cell in enumerate(sizes) if "," in str(cell)):
            raise InputError(
                f"{place(index)}: the module {quote(sizes[index])} could be one size or several. "
                'Separate sizes with a semicolon, or set decimal: "," or decimal: "." beside file:.'
            )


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
