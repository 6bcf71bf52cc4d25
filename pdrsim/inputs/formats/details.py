"""A link's name and shared risks, and what an upgrade can give it."""

import re
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from pdrsim.inputs.formats.coded import Coded
from pdrsim.inputs.formats.names import name_of, whole_id
from pdrsim.inputs.formats.numbers import NOT_GIVEN, Place
from pdrsim.inputs.formats.table.columns import DataTable
from pdrsim.inputs.formats.table.headings import (
    ROLE_HEADINGS,
    UPGRADE_HEADINGS,
    heading_of,
    is_named,
    title_of,
    word_set,
)
from pdrsim.inputs.formats.units import split_units, unit_in
from pdrsim.problem.network import LinkDetails, Module
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError, counted, quote

RISKS = word_set("srlg srlgs srg duct ducts conduit trench risk")
BESIDE_RISKS = word_set("group groups shared link id ids no number name list")
PRICES = word_set("price cost capex eur usd gbp")
SPACED = re.compile(r"\s*[\s/+&]\s*")


def read_details(table: DataTable) -> LinkDetails:
    """By row. A fault that only an upgrade cares about is kept for it to raise."""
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
    """One that states no unit has that of the capacities."""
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
