"""What a unit of flow costs on each link, and how its delay grows with its load."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from pdrsim.formats.names import name_of
from pdrsim.formats.numbers import NOT_GIVEN, Place, any_number, read_amounts
from pdrsim.formats.records import Costs
from pdrsim.formats.source import Source
from pdrsim.formats.table.columns import Columns, Headings
from pdrsim.formats.table.headings import FILLER, SHARES, heading_of, one_way_of
from pdrsim.formats.units import unit_in
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError, quote

FREE_FLOW = ("freeflowtime", "freeflowtraveltime", "fft", "fftt", "vdffftt")
TIMES = {"time", "latency", "delay", "weight", "metric"}
PROTOCOLS = {"ospf", "isis", "igp"}
OTHER_COSTS = {"upgrade", "setup", "fixed", "build", "install", "installation", "capacity", "cap"}
# Columns that go with a cost, by their headings.
TERMS = {
    "length": ("length", "distance"),
    "speed": ("freespeed", "speed", "freeflowspeed", "speedlimit", "maxspeed", "postedspeed"),
    "toll": ("toll", "vdftoll", "vdftoll1"),
    "b": ("b", "alpha", "vdfalpha", "vdfalpha1", "bpralpha"),
    "power": ("power", "beta", "vdfbeta", "vdfbeta1", "bprbeta"),
}
MILE = 1609.344
METRES = {
    **dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1.0),
    **dict.fromkeys(("km", "kilometer", "kilometers", "kilometre", "kilometres"), 1000.0),
    **dict.fromkeys(("ft", "foot", "feet"), 0.3048),
    **dict.fromkeys(("yd", "yard", "yards"), 0.9144),
    **dict.fromkeys(("mi", "mile", "miles"), MILE),
}
METRES_PER_HOUR = {
    **dict.fromkeys(("mph", "mi/h", "mi/hr", "miles per hour"), MILE),
    **dict.fromkeys(("kph", "kmh", "kmph", "km/h", "km/hr", "kilometers per hour"), 1000.0),
    **dict.fromkeys(("m/s", "mps"), 3600.0),
    **dict.fromkeys(("ft/s", "fps"), 0.3048 * 3600),
}


def _words(cell: Any) -> tuple[str, ...]:
    words = heading_of(cell).words
    return tuple(w for w in words[: (*words, "per").index("per")] if w not in ("ab", "ba"))


def cost_fit(cell: Any) -> float:
    """From 4 for the very word, down to 1 for a length and less for a protocol's name, or 0."""
    words = _words(cell)
    core = set(words) - FILLER - {"travel", "igp", "ms", "min", "minutes", *METRES}
    if core & (SHARES - {"free"} | OTHER_COSTS | {"module", "expansion"}):
        return 0
    if "cost" in core:
        return 4 if core <= {"cost", "unit", "routing"} else 3
    if "".join(words) in FREE_FLOW:
        return 3
    if core & PROTOCOLS and core <= PROTOCOLS | TIMES:
        return 0.5
    return 0 if len(core) != 1 else 2 if core <= TIMES else int(core <= set(TERMS["length"]))


def term_of(cell: Any) -> str | None:
    """Which of TERMS a heading names, with a unit or without. A speed in Gbit/s is none."""
    title = "".join(
        word for word in _words(cell) if word not in {*METRES, *METRES_PER_HOUR, "link"}
    )
    return None if unit_in(cell) else next((t for t in TERMS if title in TERMS[t]), None)


def find_term(headings: Headings, term: str) -> int | None:
    if term in headings.source.columns:
        return headings.stated(term)
    taken = [headings.source.used.get(end) for end in ("source", "target")]
    names = ((n, headings.names[n]) for n in headings.free())
    return next((n for n, name in names if term_of(name) == term and name not in taken), None)


def _refuse_nan(cells: Sequence[Any], what: str, place: Place) -> None:
    for index, cell in enumerate(cells):
        if cell is not None and str(cell).strip().lower() in ("nan", ".nan", "na", "n/a"):
            raise InputError(
                f"{place(index)}: the {what} {quote(cell)} is not a number. Give one that is "
                "0 or more."
            )


def _is_filled(columns: Columns, column: int) -> bool:
    """A column that is all blank or 0 is only a placeholder."""
    return any(w not in NOT_GIVEN and any_number(w) != 0 for w in columns.words(column).values)


def _candidates(columns: Columns, fit: Callable[[Any], float]) -> dict[int, float]:
    headings = columns.headings
    forward = (n for n in headings.free() if one_way_of(headings.names[n])[0] != 1)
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
    length, speed = find_term(headings, "length"), find_term(headings, "speed")
    if length is None or speed is None or not _is_filled(columns, speed):
        speed = None
    elif "cost" not in source.columns and (
        max(fits.values(), default=0) <= 1 or "speed" in source.columns
    ):
        hours = travel_hours(columns, length, speed, _heading_units(headings, length, speed))
        return read_terms(columns, np.column_stack([hours, hours]))
    if (column := headings.only("cost", _best(fits))) is None:
        return None
    if "cost" not in source.columns and not is_specified:
        _account_for_others(headings, column, fits, speed)
    return read_terms(columns, _both_ways(columns, "cost", column))


def _account_for_others(
    headings: Headings, column: int, fits: dict[int, float], speed: int | None
) -> None:
    """Two kinds of cost are rivals. So are a cost and a time, where travellers go by the delay."""
    source, name = headings.source, headings.names[column]
    is_timed = "delay" in source.needs
    others = [n for n in fits if n != column and "cost" in _words(name) and fits[n] < fits[column]]
    if rivals := [
        n for n in others if "cost" in _words(headings.names[n]) or (is_timed and fits[n] > 1)
    ]:
        headings.doubt("cost", [column, *rivals])
    elif is_timed and speed is not None and "cost" in _words(name):
        source.doubt(
            f"travellers could go by {quote(name)}, or by length / speed.",
            {
                "For the cost": {"columns": {"cost": name_of(name)}},
                "For the travel time": {"columns": {"speed": name_of(headings.names[speed])}},
            },
        )
    elif not (is_timed and "".join(_words(name)) in FREE_FLOW) and (
        len(fits) > 1 or fits[column] < 4
    ):
        source.assume(f"{quote(name)} is taken for the cost")


def _heading_units(headings: Headings, length: int, speed: int) -> float | None:
    """What turns length / speed into hours, if both headings have a unit."""
    sizes = []
    for column, known in ((length, METRES), (speed, METRES_PER_HOUR)):
        words = re.findall(r"[a-z]+(?:/[a-z]+)?", str(headings.names[column]).casefold())
        sizes += [known[word] for word in words if word in known][:1]
    return sizes[0] / sizes[1] if len(sizes) == 2 else None


def travel_hours(
    columns: Columns, length: int, speed: int, factor: float | None, needed: Array | bool = True
) -> Array:
    """Length over speed. `needed` flags the links that must have both."""
    headings, source = columns.headings, columns.headings.source
    headings.use("length", length)
    headings.use("speed", speed)
    lengths, speeds = columns.numbers(length, "length"), columns.numbers(speed, "speed")
    if (lacking := needed & ~((speeds > 0) & (lengths >= 0))).any():
        raise InputError(
            f"{columns.place(int(np.argmax(lacking)))}: the length is blank, or the speed is 0 or "
            "blank, so the link has no travel time. Give both, or choose with columns: {cost: ...}."
        )
    unit = "in hours" if factor else "in no known unit of time"
    source.note(f"the cost is length / speed, {unit}", is_guess=not factor)
    return lengths / np.where(speeds > 0, speeds, 1) * (factor or 1)


def metric_fit(cell: Any) -> float:
    """3 if a heading names a routing protocol, 2 for a metric, 1 for a weight, and otherwise 0."""
    words = set(_words(cell)) - FILLER
    if words & PROTOCOLS and words <= PROTOCOLS | {"cost", "metric", "weight"}:
        return 3
    return 2 if words == {"metric"} else int(words == {"weight"})


def read_metrics(columns: Columns) -> Array | None:
    """Routers go by the IGP's metric, and know no price, latency or length."""
    headings, source = columns.headings, columns.headings.source
    fits = {
        n: metric_fit(name) for n, name in enumerate(headings.names) if not source.ignores(name)
    }
    fits = {n: fit for n, fit in fits.items() if fit and one_way_of(headings.names[n])[0] != 1}
    found = _best({n: fit for n, fit in fits.items() if _is_filled(columns, n)})
    if (column := headings.only("metric", found, "metric")) is not None:
        if "metric" not in source.columns and fits[column] < 2:
            source.assume(f"even splits go by {quote(headings.names[column])}")
        return _both_ways(columns, "metric", column)
    costs = [*headings.matching("cost"), *_candidates(columns, cost_fit)]
    if "metric" not in source.columns and (costs := [n for n in costs if _is_filled(columns, n)]):
        names = [name_of(headings.names[n]) for n in costs]
        source.doubt(
            f"no {headings.noun} is a routing metric, which even splits go by.",
            {f"To go by {quote(name)}": {"columns": {"metric": name}} for name in names}
            | {"To go by hops": {"columns": {"metric": False}}},
            question="metric",
        )
    return None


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
    if all(cell is None or cell == "" for cell in cells) or source.columns.get("cost", "") is None:
        return None
    source.note(f"the cost is the {name}", is_guess)
    source.take(name)
    _refuse_nan(cells, "cost", place)
    base = read_amounts(cells, "cost", place, source.decimal or ".")
    return with_terms(source, np.column_stack([base, base]), {})
