"""What a unit of flow costs on each link, and how its delay grows with its load."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pdrsim.formats.numbers import Place, read_amounts
from pdrsim.formats.records import Costs
from pdrsim.formats.source import Source
from pdrsim.formats.table.columns import Columns, Headings
from pdrsim.formats.table.headings import FILLER, SHARES, heading_of, one_way_of
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError, counted, quote

FREE_FLOW = ("freeflowtime", "freeflowtraveltime", "fft", "fftt", "vdffftt")
TIMES = {"time", "latency", "delay", "weight", "metric"}
OTHER_COSTS = {"upgrade", "setup", "fixed", "build", "install", "installation", "capacity", "cap"}
# Columns that go with a cost, by their headings.
TERMS = {
    "length": ("length", "distance"),
    "speed": ("freespeed",),
    "toll": ("toll",),
    "b": ("b", "alpha", "vdfalpha", "bpralpha"),
    "power": ("power", "beta", "vdfbeta", "bprbeta"),
}


def _words(cell: Any) -> tuple[str, ...]:
    words = heading_of(cell).words
    return tuple(w for w in words[: (*words, "per").index("per")] if w not in ("ab", "ba"))


def cost_fit(cell: Any) -> int:
    """From 4 for the very word, down to 1 for a length, or 0."""
    words = _words(cell)
    core = set(words) - FILLER - {"travel", "igp", "ms", "min", "minutes", "km", "m", "miles"}
    if core & (SHARES - {"free"} | OTHER_COSTS):
        return 0
    if "cost" in core:
        return 4 if core <= {"cost", "unit", "routing"} else 3
    if "".join(words) in FREE_FLOW:
        return 3
    return 0 if len(core) != 1 else 2 if core <= TIMES else int(core <= set(TERMS["length"]))


def bears_on_cost(cell: Any) -> bool:
    return bool(cost_fit(cell)) or any("".join(_words(cell)) in names for names in TERMS.values())


def _term(headings: Headings, term: str) -> int | None:
    taken = [headings.source.used.get(end) for end in ("source", "target")]
    names = ((n, headings.names[n]) for n in headings.free())
    return next(
        (n for n, name in names if "".join(_words(name)) in TERMS[term] and name not in taken), None
    )


def costs_in(cells: Sequence[Any], what: str, place: Place, decimal: str | None = None) -> Array:
    """A blank is NaN. The word NaN is no number."""
    _refuse_nan(cells, what, place)
    return read_amounts(cells, what, place, decimal or ".")


def _refuse_nan(cells: Sequence[Any], what: str, place: Place) -> None:
    for index, cell in enumerate(cells):
        if cell is not None and str(cell).strip().lower() in ("nan", ".nan", "na", "n/a"):
            raise InputError(
                f"{place(index)}: the {what} {quote(cell)} is not a number. Give one that is "
                "0 or more."
            )


def read_costs(columns: Columns, gmns: bool) -> Costs | None:
    headings, source = columns.headings, columns.headings.source
    fits = {n: cost_fit(headings.names[n]) for n in headings.free()}
    fits = {n: fit for n, fit in fits.items() if (one_way_of(headings.names[n]) or (0,))[0] == 0}
    best = max(fits.values(), default=0)
    column = headings.only("cost", [n for n, fit in fits.items() if fit == best > 0])
    if column is None:
        return None

    def numbers(role: str, place: int) -> Array:
        headings.use(role, place)
        _refuse_nan(columns.cells(place), role, columns.place)
        return columns.numbers(place, role)

    base = numbers("cost", column)
    back = headings.way_back(column)
    base = np.column_stack([base, base if back is None else numbers("cost back", back)])
    if (
        gmns
        and best == 1
        and "cost" not in source.columns
        and (speed := _term(headings, "speed")) is not None
    ):
        speeds = numbers("speed", speed)
        if not (speeds > 0).all():
            raise InputError(
                f"{columns.place(int(np.argmin(speeds > 0)))}: the speed is 0 or blank, so the "
                "link has no travel time. Give it one, or choose with columns: {cost: ...}."
            )
        base = base / speeds[:, np.newaxis]
        source.notes.append("the cost is length / speed")
    wanted = needed_terms(source)
    places = {term: place for term in wanted if (place := _term(headings, term)) is not None}
    return with_terms(source, base, {term: numbers(term, place) for term, place in places.items()})


def needed_terms(source: Source) -> list[str]:
    weighted = [term for term, weight in source.weights.items() if weight]
    return weighted + ["b", "power"] * (source.goal == "equilibrium")


def with_terms(source: Source, base: Array, terms: Mapping[str, Array]) -> Costs:
    """`base` is the free-flow cost of each row, forward and back. Tolls and lengths add to it."""
    extra, blank = np.zeros(len(base)), np.full(len(base), np.nan)
    for term, weight in ((term, weight) for term, weight in source.weights.items() if weight):
        if term not in terms:
            key = "toll_weight" if term == "toll" else "distance_weight"
            raise source.error(f"network.{key} is set, but the links have no {term}. Remove it.")
        extra += weight * np.nan_to_num(terms[term])
        source.notes.append(f"{weight:g} × {term} added to each cost")
    own = "b" in terms and "power" in terms
    return Costs(base, extra, terms["b"] if own else blank, terms["power"] if own else blank)


def plain_costs(source: Source, cells: Sequence[Any], name: str, place: Place) -> Costs | None:
    """From a format that has one place for the cost."""
    if all(cell is None or cell == "" for cell in cells):
        return None
    source.notes.append(f"the cost is the {name}")
    base = costs_in(cells, "cost", place, source.decimal)
    return with_terms(source, np.column_stack([base, base]), {})


def note_blanks(source: Source, blank: int, links: int) -> None:
    if blank:
        which = "every link" if blank == links else counted(blank, "link")
        source.notes.append(f"{which} with no cost counts 1 for each unit of flow")
