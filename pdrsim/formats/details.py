"""What planners know of a link besides: its name, its shared risks, and what it can be given."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pdrsim.formats.names import name_of
from pdrsim.formats.numbers import NOT_GIVEN, Place
from pdrsim.formats.table.columns import Columns
from pdrsim.formats.table.headings import UPGRADE_HEADINGS, title_of
from pdrsim.formats.units import split_units, unit_in
from pdrsim.problem.network import LinkDetails, Module
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError, counted, quote

# A name is used only if the scenario asks, because many files have one that names nothing.
HEADINGS = {
    "group": ("group", "groups", "srlg", "srlgs", "srg", "riskgroup", "sharedriskgroup", "duct"),
    "name": (),
    **UPGRADE_HEADINGS,
}


def read_details(columns: Columns) -> LinkDetails:
    """By row. A fault that only one study cares about is kept for that study to raise."""
    headings, faults = columns.headings, dict[str, str]()

    def chosen(role: str) -> int | None:
        titled = (n for n in headings.free() if title_of(headings.names[n]) in HEADINGS[role])
        found = [n for n in titled if not headings.source.is_read(headings.names[n])]
        if len(found) > 1 and role not in headings.source.columns:
            faults[role] = str(headings.doubt(role, found))
            return None
        if (column := headings.only(role, found)) is not None:
            headings.use(role, column)
        return column

    def texts(role: str) -> list[str]:
        return [] if (column := chosen(role)) is None else list(map(name_of, columns.cells(column)))

    groups = [
        tuple(dict.fromkeys(filter(None, re.split(r"\s*[;|,]\s*", text))))
        for text in texts("group")
    ]
    details = LinkDetails(tuple(texts("name")), tuple(groups), faults=faults)
    price, ceiling, size, module_price = map(chosen, UPGRADE_HEADINGS)
    try:
        if price is not None:
            details = replace(details, upgrade_costs=columns.numbers(price, "upgrade cost"))
        if ceiling is not None:
            cells, place = columns.cells(ceiling), columns.place_in(ceiling)
            details = replace(
                details, ceilings=_sizes(columns, ceiling, cells, "max_capacity", place)
            )
        if size is not None or module_price is not None:
            details = replace(details, modules=_modules(columns, size, module_price))
    except InputError as error:
        faults["upgrade"] = str(error)
    return replace(details, columns=columns.parameters(headings.source.link_columns))


def _sizes(columns: Columns, column: int, cells: Sequence[Any], what: str, place: Place) -> Array:
    """One that states no unit has that of the capacities."""
    source, (numbers, own) = columns.headings.source, split_units(cells)
    values = columns.read(numbers, what, place)
    usual = unit_in(columns.headings.names[column]) or unit_in(source.used.get("capacity"))
    return source.units.in_target(values, own, usual, what, place)


def _modules(
    columns: Columns, size: int | None, price: int | None
) -> tuple[tuple[Module, ...], ...]:
    """A cell may list several sizes, as in 10;40, and then its prices are as many."""
    first = size if size is not None else price
    assert first is not None
    count, place = len(columns.cells(first)), columns.place_in(first)
    sizes, prices = (
        [[]] * count if n is None else list(map(_listed, columns.cells(n))) for n in (size, price)
    )

    if columns.headings.source.decimal is None and not (columns.decimal_clues or [False])[0]:
        for row, cell in ((row, c) for row, own in enumerate(sizes) for c in own if "," in str(c)):
            raise InputError(
                f"{place(row)}: the module {quote(cell)} could be one size or several. Separate "
                'sizes with a semicolon, or set decimal: "," or decimal: "." beside file:.'
            )

    def read_prices(cells: Sequence[Any], place: Place) -> Array:
        return columns.read(cells, "module cost", place)

    def read_sizes(cells: Sequence[Any], place: Place) -> Array:
        return _sizes(columns, first, cells, "module", place)

    return modules_of(sizes, prices, place, read_sizes, read_prices)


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


def modules_of(
    sizes: Sequence[Sequence[Any]],
    prices: Sequence[Sequence[Any]],
    place: Place,
    read_sizes: Callable[[Sequence[Any], Place], Array],
    read_prices: Callable[[Sequence[Any], Place], Array],
) -> tuple[tuple[Module, ...], ...]:
    """Each link has some cells of sizes, and of prices. A size that is left open is NaN."""
    rows, cells = list[int](), list[tuple[Any, Any]]()
    for row, (own, costs) in enumerate(zip(sizes, prices, strict=True)):
        if own and costs and len(own) != len(costs):
            raise InputError(
                f"{place(row)}: the link has {counted(len(own), 'size')} of module, but "
                f"{counted(len(costs), 'price')}. Give a price for each size."
            )
        cells += zip(own or [None] * len(costs), costs or [None] * len(own), strict=True)
        rows += [row] * (len(cells) - len(rows))

    def place_of_module(index: int) -> str:
        return place(rows[index])

    amounts = read_sizes([size for size, _ in cells], place_of_module)
    for index in np.flatnonzero(amounts == 0)[:1]:
        raise InputError(
            f"{place_of_module(index)}: the module has no size. Give one above 0, or none."
        )
    found: list[list[Module]] = [[] for _ in sizes]
    costs_read = read_prices([price for _, price in cells], place_of_module)
    for row, *module in zip(rows, amounts.tolist(), costs_read.tolist(), strict=True):
        found[row].append(Module(*module))
    return tuple(map(tuple, found))
