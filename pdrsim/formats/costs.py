"""What a unit of flow costs on each link, and how its delay grows with its load."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from pdrsim.formats.names import name_of
from pdrsim.formats.numbers import NOT_GIVEN, Place, any_number, read_amounts
from pdrsim.formats.records import Costs
from pdrsim.formats.source import Source
from pdrsim.formats.table.columns import Columns, Headings
from pdrsim.formats.table.headings import FILLER, SHARES, heading_of, one_way_of
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError, counted, quote

FREE_FLOW = ("freeflowtime", "freeflowtraveltime", "fft", "fftt", "vdffftt")
TIMES = {"time", "latency", "delay", "weight", "metric"}
PROTOCOLS = {"ospf", "isis", "igp"}
OTHER_COSTS = {"upgrade", "setup", "fixed", "build", "install", "installation", "capacity", "cap"}
# Columns that go with a cost, by their headings.
TERMS = {
    "length": ("length", "distance"),
    "speed": ("freespeed",),
    "toll": ("toll", "vdftoll", "vdftoll1"),
    "b": ("b", "alpha", "vdfalpha", "vdfalpha1", "bpralpha"),
    "power": ("power", "beta", "vdfbeta", "vdfbeta1", "bprbeta"),
}


def _words(cell: Any) -> tuple[str, ...]:
    words = heading_of(cell).words
    return tuple(w for w in words[: (*words, "per").index("per")] if w not in ("ab", "ba"))


def cost_fit(cell: Any) -> float:
    """From 4 for the very word, down to 1 for a length and less for a protocol's name, or 0."""
    words = _words(cell)
    core = set(words) - FILLER - {"travel", "igp", "ms", "min", "minutes", "km", "m", "miles"}
    if core & (SHARES - {"free"} | OTHER_COSTS | {"module", "expansion"}):
        return 0
    if "cost" in core:
        return 4 if core <= {"cost", "unit", "routing"} else 3
    if "".join(words) in FREE_FLOW:
        return 3
    if core & PROTOCOLS and core <= PROTOCOLS | TIMES:
        return 0.5
    return 0 if len(core) != 1 else 2 if core <= TIMES else int(core <= set(TERMS["length"]))


def find_term(headings: Headings, term: str) -> int | None:
    taken = [headings.source.used.get(end) for end in ("source", "target")]
    names = ((n, headings.names[n]) for n in headings.free())
    return next(
        (n for n, name in names if "".join(_words(name)) in TERMS[term] and name not in taken), None
    )


def _refuse_nan(cells: Sequence[Any], what: str, place: Place) -> None:
    for index, cell in enumerate(cells):
        if cell is not None and str(cell).strip().lower() in ("nan", ".nan", "na", "n/a"):
            raise InputError(
                f"{place(index)}: the {what} {quote(cell)} is not a number. Give one that is "
                "0 or more."
            )


def _is_filled(columns: Columns, column: int) -> bool:
    """A column that is all blank or 0 is only a placeholder."""
    return any(w not in NOT_GIVEN and any_number(w) != 0 for w in set(columns.words(column)))


def _candidates(columns: Columns, fit: Callable[[Any], float]) -> dict[int, float]:
    headings = columns.headings
    forward = (n for n in headings.free() if (one_way_of(headings.names[n]) or (0,))[0] == 0)
    fits = {n: found for n in forward if (found := fit(headings.names[n]))}
    return {n: found for n, found in fits.items() if _is_filled(columns, n)} or fits


def _best(fits: dict[int, float]) -> list[int]:
    return [n for n, fit in fits.items() if fit == max(fits.values())]


def cost_columns(columns: Columns) -> list[int]:
    return _best(_candidates(columns, cost_fit))


def _both_ways(columns: Columns, role: str, column: int) -> Array:
    def numbers(role: str, place: int) -> Array:
        columns.headings.use(role, place)
        _refuse_nan(columns.cells(place), role, columns.place)
        return columns.numbers(place, role)

    forth, back = numbers(role, column), columns.headings.way_back(column)
    return np.column_stack([forth, forth if back is None else numbers(f"{role} back", back)])


def read_costs(columns: Columns, is_specified: bool = False) -> Costs | None:
    """`is_specified` is True if the format itself says which of its columns is the cost."""
    headings, source = columns.headings, columns.headings.source
    fits = _candidates(columns, cost_fit)
    if (column := headings.only("cost", _best(fits))) is None:
        return None
    if "cost" not in source.columns:
        name = headings.names[column]
        if len(fits) > 1 or cost_fit(name) < 4:
            source.assume(f"{quote(name)} is taken for the cost")
        if not is_specified:
            source.rivals |= {name_of(headings.names[n]): "cost" for n in fits if n != column}
    return read_terms(columns, _both_ways(columns, "cost", column))


def metric_fit(cell: Any) -> float:
    """3 if a heading names a routing protocol, 2 for a metric, 1 for a weight, and otherwise 0."""
    words = set(_words(cell)) - FILLER
    if words & PROTOCOLS and words <= PROTOCOLS | {"cost", "metric", "weight"}:
        return 3
    return 2 if words == {"metric"} else int(words == {"weight"})


def read_metrics(columns: Columns) -> Array | None:
    """Routers go by the IGP's metric, and know no price or length. A stated cost wins."""
    headings, source = columns.headings, columns.headings.source
    fits = {} if source.columns.get("cost") else _candidates(columns, metric_fit)
    found = [n for n in _best(fits) if _is_filled(columns, n)]
    if (column := headings.only("metric", found)) is None:
        return None
    if "metric" not in source.columns:
        source.assume(f"even splits go by {quote(headings.names[column])}")
    return _both_ways(columns, "metric", column)


def read_terms(columns: Columns, base: Array) -> Costs:
    """With the tolls, lengths and terms of the delay that the scenario needs. NaN is a blank."""
    headings, source, terms = columns.headings, columns.headings.source, {}
    weighted = [term for term, weight in source.weights.items() if weight]
    for term in weighted + ["b", "power"] * ("delay" in source.needs):
        if (column := find_term(headings, term)) is not None:
            headings.use(term, column)
            terms[term] = columns.numbers(column, term)
    return with_terms(source, base, terms)


def with_terms(source: Source, base: Array, terms: Mapping[str, Array]) -> Costs:
    """`base` is the free-flow cost of each row, forward and back. Tolls and lengths add to it."""
    extra, blank = np.zeros(len(base)), np.full(len(base), np.nan)
    for term, weight in ((term, weight) for term, weight in source.weights.items() if weight):
        if term not in terms:
            key = "toll_weight" if term == "toll" else "distance_weight"
            raise source.error(f"network.{key} is set, but the links have no {term}. Remove it.")
        extra += weight * np.nan_to_num(terms[term])
        source.notes.append(f"{weight:g} × {term} added to each cost")
    if ("b" in terms) != ("power" in terms):  # A lone column called b may be anything.
        source.used.pop("b" if "b" in terms else "power")
        return Costs(base, extra, blank, blank)
    return Costs(base, extra, terms.get("b", blank), terms.get("power", blank))


def plain_costs(
    source: Source, cells: Sequence[Any], name: str, place: Place, is_guess: bool = False
) -> Costs | None:
    """From a format that has one place for the cost."""
    if all(cell is None or cell == "" for cell in cells):
        return None
    source.note(f"the cost is the {name}", is_guess)
    source.take(name)
    _refuse_nan(cells, "cost", place)
    base = read_amounts(cells, "cost", place, source.decimal or ".")
    return with_terms(source, np.column_stack([base, base]), {})


def note_blanks(source: Source, blank: int, links: int) -> None:
    if blank:
        which = "every link" if blank == links else counted(blank, "link")
        source.assume(f"{which} with no cost counts 1 for each unit of flow")
