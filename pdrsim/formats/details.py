"""What planners know of a link besides: its name, its shared risks, and what it can be given."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from pdrsim.formats.names import name_of, whole_id
from pdrsim.formats.numbers import NOT_GIVEN, Place
from pdrsim.formats.table.columns import Columns
from pdrsim.formats.table.headings import UPGRADE_HEADINGS, heading_of, title_of, word_set
from pdrsim.formats.units import split_units, unit_in
from pdrsim.problem.network import LinkDetails, Module
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError, counted, quote

RISKS = word_set("srlg srlgs srg duct ducts conduit trench risk")
BESIDE_RISKS = word_set("group groups shared link id ids no number name list")
PRICES = word_set("price cost capex eur usd gbp")
SPACED = re.compile(r"\s*[\s/+&]\s*")


def read_details(columns: Columns) -> LinkDetails:
    """By row. A fault that only an upgrade cares about is kept for it to raise."""
    headings, source = columns.headings, columns.headings.source

    def chosen(role: str) -> int | None:
        found = [
            n for n in headings.free() if title_of(headings.names[n]) in UPGRADE_HEADINGS[role]
        ]
        if role == "upgrade_cost" and not found:
            found = [n for n in headings.free() if _is_unit_price(headings.names[n])]
        found = [n for n in found if not source.is_read(headings.names[n])]
        if (column := headings.only(role, found, "price")) is not None:
            headings.use(role, column)
        return column

    names: tuple[str, ...] = ()
    # A name is used only if the scenario asks, because many files have one that names nothing.
    if (column := headings.stated("name")) is not None:
        headings.use("name", column)
        names = tuple(map(name_of, columns.cells(column)))
    details = LinkDetails(names, _groups(columns), columns=columns.parameters(source.link_columns))
    price, ceiling, size, module_price = map(chosen, UPGRADE_HEADINGS)
    try:
        if price is not None:
            details = replace(details, upgrade_costs=_unit_prices(columns, price))
        if ceiling is not None:
            cells, place = columns.cells(ceiling), columns.place_in(ceiling)
            details = replace(
                details, ceilings=_sizes(columns, ceiling, cells, "max_capacity", place)
            )
        if size is not None or module_price is not None:
            details = replace(details, modules=_modules(columns, size, module_price))
    except InputError as error:
        details = replace(details, faults={"upgrade": str(error)})
    return details


def _is_unit_price(name: object) -> bool:
    """As in price per Gbps."""
    heading = heading_of(name)
    is_per_unit = "per" in heading.words and (unit_in(name) or heading.words[-1] == "capacity")
    return bool(is_per_unit and PRICES & heading.everything)


def _unit_prices(columns: Columns, column: int) -> Array:
    units, unit = columns.headings.source.units, unit_in(columns.headings.names[column])
    return columns.numbers(column, "upgrade cost") / units.sizes((), unit)


def _groups(columns: Columns) -> tuple[tuple[str, ...], ...]:
    """Each link's shared risks, from all the columns that list some."""
    headings, source = columns.headings, columns.headings.source
    words = {
        n: {w for w in heading_of(headings.names[n]).words if not w.isdigit()}
        for n in headings.free()
    }
    found = [n for n in words if words[n] & RISKS and words[n] <= RISKS | BESIDE_RISKS]
    found = [n for n in found if words[n] != {"risk"}]
    found = found or [n for n in words if words[n] in ({"group"}, {"groups"})]
    if "group" in source.columns:
        found = [n for n in [headings.only("group", found)] if n is not None]
    for count, column in enumerate(found):
        headings.use(f"group {count + 1}" if count else "group", column)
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
    for name in (
        name for name, own in split.items() if re.search(r"\D\D \D\D", own[0] if own else "")
    ):
        columns.headings.source.assume(
            f"a name such as {quote(name)} is one group, and not several"
        )
        break
    return [[group for name in own for group in split.get(name, ())] for own in parts]


def _sizes(columns: Columns, column: int, cells: Sequence[Any], what: str, place: Place) -> Array:
    """One that states no unit has that of the capacities."""
    source, (numbers, own) = columns.headings.source, split_units(cells)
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
    if not (columns.headings.source.decimal or (columns.decimal_clues or [False])[0]):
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
