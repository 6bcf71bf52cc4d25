"""Numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from pdrsim.inputs.formats.coded import Coded, Numerals, values_of
from pdrsim.inputs.formats.names import plain_letters
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError, quote

Place: TypeAlias = Callable[[int], str]  # Where a row stands in its file.

PLAIN = re.compile(r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf|infinity)", re.I | re.A)
SPACED = {
    mark: re.compile(rf"[+-]?\d{{1,3}}(?:[ \u00a0\u202f\u2009'’]\d{{3}})+(?:[{mark}]\d*)?")
    for mark in ".,"
}
EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
}
SPELLINGS = {"∞": "inf", ".inf": "inf", "+.inf": "inf", "-.inf": "-inf"}
NOT_GIVEN = ("", "nan", "na", "n/a", "null", "none")


@dataclass(frozen=True)
class Unsaved:
    """A workbook's formula that no program has calculated."""

    cell: str


def refuse_unsaved(cells: Iterable[Any], place: str) -> None:
    for cell in (cell for cell in cells if isinstance(cell, Unsaved)):
        raise InputError(
            f"{place}: cell {cell.cell} is a formula with no saved value. Open the workbook in a "
            "spreadsheet program and save it, or type the value."
        )


def to_number(cell: Any, decimal: str = ".") -> float | None:
    """None unless the cell is a number. NaN is not one."""
    if not isinstance(cell, str):
        if isinstance(cell, bool) or not isinstance(cell, int | float | np.integer | np.floating):
            return None
        number = math.inf if cell > 1e308 else -math.inf if cell < -1e308 else float(cell)
        return None if math.isnan(number) else number
    if (decimal == "." or "." not in cell) and PLAIN.fullmatch(text := cell.replace(decimal, ".")):
        return float(text)
    text = plain_letters(cell).strip().replace("−", "-")
    text = SPELLINGS.get(text.lower(), text)
    if SPACED[decimal].fullmatch(text) or GROUPED[decimal].fullmatch(text):
        text = re.sub(rf"[^\d+\-{decimal}]", "", text)
    if decimal == "," and "." in text:
        return None
    text = text.replace(decimal, ".")
    return float(text) if PLAIN.fullmatch(text) else None


def to_numbers(cells: Sequence[Any], decimal: str = ".") -> Array:
    """As `to_number` for each cell, with NaN for None."""
    if isinstance(cells, Coded):
        return to_numbers(cells.values, decimal)[cells.codes]
    if isinstance(cells, Numerals) and decimal == ".":
        return cells.numbers
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "iuf":
        return cells.astype(float)
    return np.array([to_number(cell, decimal) for cell in cells], float)


def all_text(cells: Sequence[Any]) -> str:
    """A line for each cell of text, so that one search for marks and units sees all of them."""
    values = values_of(cells)
    if isinstance(values, Numerals):  # Numerals have no unit, and at most a decimal point.
        return "."
    if isinstance(values, np.ndarray) and values.dtype.kind in "iuf":
        return ""
    try:
        return "\n".join(values)
    except TypeError:
        return "\n".join(cell for cell in values if isinstance(cell, str))


def any_numbers(cells: Sequence[Any]) -> Array:
    """A cell may have a decimal point or a decimal comma."""
    values = to_numbers(cells)
    others = np.flatnonzero(np.isnan(values))
    values[others] = to_numbers([cells[row] for row in others.tolist()], ",")
    return values


def any_number(cell: Any) -> float | None:
    """A cell may have a decimal point or a decimal comma."""
    number = to_number(cell)
    return to_number(cell, ",") if number is None else number


def is_number(cell: Any) -> bool:
    return any_number(cell) is not None


def _only_mark(cell: Any) -> str:
    marks = [mark for mark in ".," if to_number(cell, mark) is not None]
    return marks[0] if len(marks) == 1 else ""


def decimal_mark(
    cells: Sequence[Any], place: Place, commas_likely: bool, clues: Iterable[Any] = ()
) -> str:
    """Tell 1,5 from 1.5 by the cells, or else by `clues`. 1,500 alone is never guessed."""
    text = all_text(cells)
    if "," not in text and not (commas_likely and "." in text):
        return "."
    unclear = ""
    for cell in (c for c in values_of(cells) if isinstance(c, str) and ("," in c or "." in c)):
        if mark := _only_mark(cell):
            return mark
        unclear = unclear or cell * bool(EITHER_WAY.fullmatch(cell))
    if unclear:
        if mark := next(filter(None, map(_only_mark, clues)), ""):
            return mark
        value, row = unclear, next(row for row, cell in enumerate(cells) if cell == unclear)
        raise InputError(
            f"{place(row)}: {quote(value)} is ambiguous: it could be {to_number(value):g} "
            f'or {to_number(value, ","):g}. Set decimal: "." or decimal: "," beside file:, or '
            "write it another way."
        )
    return "."


def read_amounts(
    cells: Sequence[Any],
    what: str,
    place: Place,
    decimal: str = ".",
    optional: Callable[[int], bool] = lambda row: False,
) -> Array:
    """Only a capacity may be infinite.

    A blank is 0 in `optional` rows. Elsewhere a demand is needed, and any other blank is NaN.
    """
    values = to_numbers(cells, decimal)
    largest = math.inf if what in ("capacity", "max_capacity") else 1e300
    for index in np.flatnonzero(~((values >= 0) & (values <= largest))).tolist():
        if str(cells[index]).lower() in (*NOT_GIVEN, "-") and optional(index):
            values[index] = 0
            continue
        blank = cells[index] is None or (isinstance(cells[index], str) and not cells[index].strip())
        if what != "demand" and str(cells[index]).strip().lower() in NOT_GIVEN:
            continue
        refuse_unsaved([cells[index]], place(index))
        fault = "is not a number" if np.isnan(values[index]) else "is not finite"
        fault = "is negative" if values[index] < 0 else fault
        if np.isnan(values[index]) and is_number(cells[index]):
            fault = f'does not use the decimal mark "{decimal}" of the other rows'
        found = "is missing" if blank else f"{quote(cells[index])} {fault}"
        no_limit = ", or leave it blank for no limit" * (what == "max_capacity")
        raise InputError(
            f"{place(index)}: the {what} {found}. Give a number that is 0 or more{no_limit}."
        )
    values += 0.0  # This turns -0.0 into 0.0.
    return values


def read_points(places: Iterable[Sequence[Any]]) -> dict[str, tuple[float, float]]:
    """From names with x and y. They only decorate, so ones that cannot be read are left out."""
    points = {}
    for name, *cells in places:
        for mark in ",.":
            x, y = (to_number(cell, mark) for cell in cells)
            if x is not None and y is not None and math.isfinite(x + y):
                points[name] = x, y
    return points
