"""What a unit of flow costs on each link, and how its delay grows with its load."""

import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from pdrsim.inputs.formats.numbers import NOT_GIVEN, any_number
from pdrsim.inputs.formats.records import Costs
from pdrsim.inputs.formats.table.columns import Columns, Headings
from pdrsim.inputs.formats.table.headings import ENDS, FILLER, SHARES, heading_of, one_way_of
from pdrsim.inputs.formats.units import unit_in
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
    ends = list(map(headings.source.used.get, ENDS))
    return next(iter(headings.free(lambda name: term_of(name) == term and name not in ends)), None)


def _is_filled(columns: Columns, column: int) -> bool:
    """A column that is all blank or 0 is only a placeholder."""
    return any(w not in NOT_GIVEN and any_number(w) != 0 for w in columns.words(column).values)


def _candidates(
    columns: Columns, fit: Callable[[Any], float], among: Iterable[int] = ()
) -> dict[int, float]:
    forward = (n for n in among or columns.free() if one_way_of(columns.names[n])[0] != 1)
    fits = {n: found for n in forward if (found := fit(columns.names[n]))}
    return {n: found for n, found in fits.items() if _is_filled(columns, n)} or fits


def _best(fits: dict[int, float]) -> list[int]:
    return [n for n, fit in fits.items() if fit == max(fits.values())]


def cost_columns(columns: Columns) -> list[int]:
    return _best(_candidates(columns, cost_fit))


def _both_ways(columns: Columns, role: str, column: int) -> Array:
    back = columns.way_back(column)
    for own in (n for n in (column, back) if n is not None):
        for row, cell in enumerate(columns.cells(own)):
            if str(cell).strip().lower() in ("nan", ".nan", "na", "n/a"):
                cause = f"the {role} {quote(cell)} is not a number. Give one that is 0 or more."
                raise InputError(f"{columns.place(row)}: {cause}")
    forth = columns.numbers(column, role)
    if back is None:
        return np.column_stack([forth, forth])
    return np.column_stack([forth, columns.numbers(back, f"{role} back")])


def read_costs(columns: Columns) -> Costs | None:
    source = columns.source
    if (own := _own_cost(columns, "cost")) is not None:
        return read_terms(columns, _both_ways(columns, "cost", own))
    if columns.own_cost is not None and "cost" not in source.columns:
        return None  # The cell is blank.
    fits, timing = _candidates(columns, cost_fit), length_and_speed(columns)
    is_best = max(fits.values(), default=0) <= 1 or "speed" in source.columns
    if timing and is_best and "cost" not in source.columns:
        hours = travel_hours(columns, *timing, _heading_units(columns, *timing))
        return read_terms(columns, np.column_stack([hours, hours]))
    if (column := columns.only("cost", _best(fits))) is None:
        return None
    if "cost" not in source.columns:
        _account_for_others(columns, column, fits, timing)
    return read_terms(columns, _both_ways(columns, "cost", column))


def length_and_speed(columns: Columns) -> tuple[int, int] | None:
    length, speed = (find_term(columns, term) for term in ("length", "speed"))
    if length is None or speed is None or not _is_filled(columns, speed):
        return None
    return length, speed


def _own_cost(columns: Columns, role: str) -> int | None:
    """The format's own, unless the scenario chooses. With no header, that is an assumption."""
    source, own = columns.source, columns.own_cost
    if own is None or role in source.columns or not any(columns.words(own).values):
        return None
    name = columns.names[own]
    is_guess = name.startswith("column ") or (role == "metric" and not metric_fit(name))
    source.note(f"the {role} is the {'fourth value' if name == 'column 4' else name}", is_guess)
    return own


def _account_for_others(
    headings: Headings, column: int, fits: dict[int, float], timing: tuple[int, int] | None
) -> None:
    """Two kinds of cost are rivals. So are a cost and a time, where travellers go by the delay."""
    source, name = headings.source, headings.names[column]
    is_timed, is_cost = "delay" in source.needs, "cost" in _words(name)
    lesser = [n for n in fits if is_cost and fits[n] < fits[column]]
    rivals = [
        n for n in lesser if "cost" in _words(headings.names[n]) or (is_timed and fits[n] > 1)
    ]
    is_plain = (is_timed and "".join(_words(name)) in FREE_FLOW) or list(fits.values()) == [4]
    if rivals:
        headings.doubt("cost", [column, *rivals])
    elif is_timed and is_cost and timing:
        choices = {"For the cost": {"columns": {"cost": name}}}
        choices["For the travel time"] = {"columns": {"speed": headings.names[timing[1]]}}
        source.doubt(f"travellers could go by {quote(name)}, or by length / speed.", choices)
    elif not is_plain:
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
    lengths, speeds = columns.numbers(length, "length"), columns.numbers(speed, "speed")
    if (lacking := needed & ~((speeds > 0) & (lengths >= 0))).any():
        raise InputError(
            f"{columns.place(int(np.argmax(lacking)))}: the length is blank, or the speed is 0 or "
            "blank, so the link has no travel time. Give both, or choose with columns: {cost: ...}."
        )
    unit = "in hours" if factor else "in no known unit of time"
    columns.source.note(f"the cost is length / speed, {unit}", is_guess=not factor)
    return lengths / np.where(speeds > 0, speeds, 1) * (factor or 1)


def metric_fit(cell: Any) -> float:
    """3 if a heading names a routing protocol, 2 for a metric, 1 for a weight, and otherwise 0."""
    words = set(_words(cell)) - FILLER
    if words & PROTOCOLS and words <= PROTOCOLS | {"cost", "metric", "weight"}:
        return 3
    return 2 if words == {"metric"} else int(words == {"weight"})


def read_metrics(columns: Columns) -> Array | None:
    """Routers go by the IGP's metric, and know no price, latency or length."""
    source = columns.source
    named = (n for n, name in enumerate(columns.names) if not source.ignores(name))
    fits = _candidates(columns, metric_fit, named)
    found = [n for n in _best(fits) if _is_filled(columns, n)]
    if not found and (own := _own_cost(columns, "metric")) is not None:
        return _both_ways(columns, "metric", own)
    if (column := columns.only("metric", found, "metric")) is not None:
        if "metric" not in source.columns and fits[column] < 2:
            source.assume(f"even splits go by {quote(columns.names[column])}")
        return _both_ways(columns, "metric", column)
    costs = [*columns.matching("cost"), *_candidates(columns, cost_fit)]
    if "metric" not in source.columns and (costs := [n for n in costs if _is_filled(columns, n)]):
        names = [columns.names[n] for n in costs]
        source.doubt(
            f"no {columns.noun} is a routing metric, which even splits go by.",
            {f"To go by {quote(name)}": {"columns": {"metric": name}} for name in names}
            | {"To go by hops": {"columns": {"metric": False}}},
            question="metric",
        )
    return None


def read_terms(columns: Columns, base: Array) -> Costs:
    """`base` is each row's free-flow cost, forward and back. Tolls and lengths add to it."""
    source = columns.source
    extra, blank = np.zeros(len(base)), np.full(len(base), np.nan)
    for term, weight in ((term, weight) for term, weight in source.weights.items() if weight):
        if (column := find_term(columns, term)) is None:
            key = "toll_weight" if term == "toll" else "distance_weight"
            raise source.error(f"network.{key} is set, but the links have no {term}. Remove it.")
        extra += weight * np.nan_to_num(columns.numbers(column, term))
        source.notes.append(f"{weight:g} × {term} added to each cost")
    b, power = find_term(columns, "b"), find_term(columns, "power")
    if b is None or power is None or "delay" not in source.needs:  # A lone b may be anything.
        return Costs(base, extra, blank, blank)
    return Costs(base, extra, columns.numbers(b, "b"), columns.numbers(power, "power"))
