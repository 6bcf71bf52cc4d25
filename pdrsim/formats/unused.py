"""Which of the columns and attributes that nothing has used could change the answer.

Any that holds numbers or a state could, unless its heading is known to be harmless.
"""

import re
from collections.abc import Collection, Sequence
from typing import Any

from pdrsim.formats.costs import TERMS, cost_fit
from pdrsim.formats.numbers import is_number
from pdrsim.formats.source import Source, plain_title
from pdrsim.formats.table.headings import heading_of
from pdrsim.formats.table.nodes import AXES
from pdrsim.formats.times import is_moment
from pdrsim.formats.units import unit_in


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


IDS = _words(
    "id ids uid uuid fid osmid objectid # index idx seq row key ref code name label unnamed version"
)
# These are ids after one of the things below. After another word, they may count something.
NUMBERS = _words("no nr num number")
NUMBERED = _words("link edge arc node row line record serial order item demand zone id")
COORDINATES = _words("z coord coordinates pos position geometry geom wkt elevation altitude")
COORDINATES |= {*AXES["x"], *AXES["y"]}
BESIDE_COORDINATES = _words("from to source target src dst origin dest start end o d a b node")
# These headings describe a link's cost, so they are harmless where the goal has no costs.
OF_COSTS = _words("cost price toll length distance dist speed maxspeed fftt latency delay metric")
OF_VALUES = _words("value cost price revenue length distance dist")  # The same holds for a demand.
PRICES = _words("cost price")
LIMITS = _words("max maximum min minimum limit bound budget sla factor multiplier scale")
OUT_OF_USE = _words(
    "down closed inactive disabled failed offline planned proposed decommissioned retired removed "
    "cancelled maintenance blocked"
)
STATES = OUT_OF_USE | _words(
    "true false yes no y n t f on off up open active enabled online ok operational"
)
# A column with one of these headings could change the answer, whatever text it holds.
RESTRICTING = _words("status state via avoid exclude waypoint waypoints")
AMOUNT = re.compile(r"[<>~=≤≥$€£ ]*[-+−]?\d[\d.,' ]*(?:%|[^\W\d][\w/]{0,6})?")


def could_matter(source: Source, name: str, holds_demands: bool) -> bool:
    cells = source.held[name]
    if not cells or name in source.harmless or source.ignores(name):
        return False
    if plain_title(name) in map(plain_title, source.columns.values()):  # Another question reads it.
        return False
    if unit_in(name) and _holds_numbers(cells):  # A speed in Mbit/s may well be the capacity.
        return True
    heading = heading_of(name)
    words = [word for word in heading.words if not word.isdigit()]
    if "module" in source.used and "module_cost" not in source.used and PRICES & set(words):
        return True  # It may well be the price of a module.
    if _is_harmless(words, holds_demands, source.held) or (cost_fit(name) and not holds_demands):
        return False
    return bool(RESTRICTING & set(words)) or _holds_numbers(cells) or _holds_state(cells)


def _is_harmless(words: list[str], holds_demands: bool, beside: Collection[str]) -> bool:
    if not words or words[-1] in IDS or words[0] == "id":
        return bool(words)
    if words[-1] in NUMBERS and set(words[-2:-1]) <= NUMBERED:
        return True
    if COORDINATES & set(words) and set(words) <= COORDINATES | BESIDE_COORDINATES:
        return True
    if holds_demands:
        return words[-1] in OF_VALUES and not LIMITS & set(words)
    if words == ["b"] or words == ["power"]:  # One of these alone may be anything.
        return {"b", "power"} <= {name.casefold() for name in beside}
    is_term = any("".join(words) in titles for titles in TERMS.values())
    return is_term or bool(OF_COSTS & set(words) and not LIMITS & set(words) - {"min", "limit"})


def _holds_numbers(cells: Sequence[Any]) -> bool:
    """A column of remarks may have a number here and there, so a third of the cells must be."""

    def is_amount(cell: Any) -> bool:
        return is_number(cell) or bool(AMOUNT.fullmatch(str(cell)) and not is_moment(cell))

    return 3 * sum(map(is_amount, cells)) >= len(cells)


def _holds_state(cells: Sequence[Any]) -> bool:
    words = {str(cell).casefold() for cell in cells}
    return words <= STATES or bool(words & OUT_OF_USE) or "out of service" in words
