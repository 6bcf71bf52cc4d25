"""Numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from pdrsim.inputs.formats.coded import Coded, Numerals
from pdrsim.inputs.formats.names import plain_letters
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError
from pdrsim.support.wording import quote

Place: TypeAlias = Callable[[int], str]  # Where a row stands in its file.
RowTest: TypeAlias = Callable[[int], bool]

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


def to_numbers(cells: Coded, decimal: str = ".") -> Array:
    """As `to_number` for each cell, with NaN for None."""
    values = cells.values
    if isinstance(values, Numerals) and values.mark == decimal:
        return values.numbers[cells.codes]
    if isinstance(values, np.ndarray) and values.dtype.kind in "iuf":
        return values.astype(float)[cells.codes]
    with suppress(TypeError, ValueError):  # NumPy is quicker, if there are only digits and marks.
        if re.fullmatch(rf"[0-9{decimal}]*", "".join(values)):
            return np.array([v.replace(",", ".") or "nan" for v in values], float)[cells.codes]
    return np.array([to_number(value, decimal) for value in values], float)[cells.codes]


def all_text(cells: Coded) -> str:
    """All the text in a column, so that one search for marks and units sees all of it."""
    if isinstance(cells.values, Numerals):
        return cells.values.mark
    if isinstance(cells.values, np.ndarray) and cells.values.dtype.kind in "iuf":
        return ""
    return "\n".join([cell for cell in cells.values if isinstance(cell, str)])


def any_numbers(cells: Coded) -> Array:
    """A cell may have a decimal point or a decimal comma."""
    values = to_numbers(cells)
    others = np.flatnonzero(np.isnan(values))
    values[others] = to_numbers(cells.take(others), ",")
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


def decimal_mark(cells: Coded, place: Place, commas_likely: bool, clues: Iterable[Any]) -> str:
    """Tell 1,5 from 1.5 by the cells, or else by `clues`. 1,500 alone is never guessed."""
    text = all_text(cells)
    if "," not in text and not (commas_likely and "." in text):
        return "."
    if mark := next(filter(None, map(_only_mark, cells.values)), ""):
        return mark
    unclear = cells.where(lambda cell: isinstance(cell, str) and EITHER_WAY.fullmatch(cell))
    for row in np.flatnonzero(unclear)[:1]:
        if mark := next(filter(None, map(_only_mark, clues)), ""):
            return mark
        raise InputError(
            f"{place(row)}: {quote(cells[row])} is ambiguous: it could be "
            f'{to_number(cells[row]):g} or {to_number(cells[row], ","):g}. Set decimal: "." or '
            'decimal: "," beside file:, or write it another way.'
        )
    return "."


def read_amounts(
    cells: Coded, what: str, place: Place, decimal: str = ".", optional: RowTest | None = None
) -> Array:
    """Only a capacity may be infinite.

    A blank is 0 in `optional` rows. Elsewhere a demand is needed, and any other blank is NaN.
    """
    values = to_numbers(cells, decimal)
    largest = math.inf if what in ("capacity", "max_capacity") else 1e300
    for row in np.flatnonzero(~((values >= 0) & (values <= largest))).tolist():
        text = str(cells[row]).strip().lower()
        if text in (*NOT_GIVEN, "-") and optional and optional(row):
            values[row] = 0
        elif what == "demand" or text not in NOT_GIVEN:
            refuse_unsaved([cells[row]], place(row))
            fault = _fault(cells[row], values[row], decimal)
            blank = ", or leave it blank for no limit" if what == "max_capacity" else ""
            raise InputError(
                f"{place(row)}: the {what} {fault}. Give a number that is 0 or more{blank}."
            )
    values += 0.0  # This turns -0.0 into 0.0.
    return values


def _fault(cell: Any, value: float, decimal: str) -> str:
    if cell is None or not str(cell).strip():
        return "is missing"
    if not np.isnan(value):
        return f"{quote(cell)} is {'negative' if value < 0 else 'not finite'}"
    if is_number(cell):
        return f'{quote(cell)} does not use the decimal mark "{decimal}" of the other rows'
    return f"{quote(cell)} is not a number"


def read_points(places: Iterable[Sequence[Any]]) -> dict[str, tuple[float, float]]:
    """From names with x and y. They only decorate, so ones that cannot be read are left out."""
    points = {}
    for name, *cells in places:
        for mark in ",.":
            x, y = (to_number(cell, mark) for cell in cells)
            if x is not None and y is not None and math.isfinite(x + y):
                points[name] = x, y
    return points
