"""What a unit of flow costs on each link, and how its delay grows with its load."""

import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from pdrsim.inputs.formats.numbers import NOT_GIVEN, any_number
from pdrsim.inputs.formats.table.columns import DataTable, best_of
from pdrsim.inputs.formats.table.headings import ENDS, FILLER, SHARES, heading_of, one_way_of
from pdrsim.inputs.formats.units import unit_in
from pdrsim.support.arrays import Array
from pdrsim.support.wording import quote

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


class Costs(NamedTuple):
    """The terms of each row's cost. What the file does not give is NaN."""

    free_flow: Array  # Forward and back.
    extra: Array  # Weighted tolls and lengths, which do not grow with the load.
    b: Array  # BPR's two terms.
    power: Array


def _words(cell: Any) -> tuple[str, ...]:
    words = heading_of(cell).words
    return tuple(w for w in words[: (*words, "per").index("per")] if w not in ("ab", "ba"))


def cost_fit(cell: Any) -> float:
    """Score how surely a heading names the links' cost.

    The word cost itself scores 4, a length 1, a protocol's name less, and any other heading 0.
    """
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
    if len(core) != 1:
        return 0
    return 2 if core <= TIMES else int(core <= set(TERMS["length"]))


def term_of(cell: Any) -> str | None:
    """Which of TERMS a heading names, with a unit or without. A speed in Gbit/s is none."""
    title = "".join(
        word for word in _words(cell) if word not in {*METRES, *METRES_PER_HOUR, "link"}
    )
    return None if unit_in(cell) else next((t for t in TERMS if title in TERMS[t]), None)


def find_term(table: DataTable, term: str) -> int | None:
    if term in table.keys.columns:
        return table.stated(term)
    ends = list(map(table.log.used.get, ENDS))
    return next(iter(table.free(lambda name: term_of(name) == term and name not in ends)), None)


def _is_filled(table: DataTable, column: int) -> bool:
    """A column that is all blank or 0 is only a placeholder."""
    return any(w not in NOT_GIVEN and any_number(w) != 0 for w in table.words(column).values)


def _candidates(
    table: DataTable, fit: Callable[[Any], float], among: Iterable[int] = ()
) -> dict[int, float]:
    forward = (n for n in among or table.free() if one_way_of(table.names[n])[0] != 1)
    fits = {n: found for n in forward if (found := fit(table.names[n]))}
    return {n: found for n, found in fits.items() if _is_filled(table, n)} or fits


def cost_columns(table: DataTable) -> list[int]:
    return best_of(_candidates(table, cost_fit))


def _both_ways(table: DataTable, role: str, column: int) -> Array:
    back = table.way_back(column)
    for own in (n for n in (column, back) if n is not None):
        for row, cell in enumerate(table.column(own)):
            if str(cell).strip().lower() in ("nan", ".nan", "na", "n/a"):
                cause = f"the {role} {quote(cell)} is not a number. Give one that is 0 or more."
                raise table.error(cause, row)
    forth = table.numbers(column, role)
    if back is None:
        return np.column_stack([forth, forth])
    return np.column_stack([forth, table.numbers(back, f"{role} back")])


def read_costs(table: DataTable) -> Costs | None:
    if (own := _own_cost(table, "cost")) is not None:
        return read_terms(table, _both_ways(table, "cost", own))
    if table.own_cost is not None and "cost" not in table.keys.columns:
        return None  # The cell is blank.
    fits, timing = _candidates(table, cost_fit), length_and_speed(table)
    is_best = max(fits.values(), default=0) <= 1 or "speed" in table.keys.columns
    if timing and is_best and "cost" not in table.keys.columns:
        hours = travel_hours(table, *timing, _heading_units(table, *timing))
        return read_terms(table, np.column_stack([hours, hours]))
    if (column := table.only("cost", best_of(fits))) is None:
        return None
    if "cost" not in table.keys.columns:
        _account_for_others(table, column, fits, timing)
    return read_terms(table, _both_ways(table, "cost", column))


def length_and_speed(table: DataTable) -> tuple[int, int] | None:
    length, speed = (find_term(table, term) for term in ("length", "speed"))
    if length is None or speed is None or not _is_filled(table, speed):
        return None
    return length, speed


def _own_cost(table: DataTable, role: str) -> int | None:
    """The column that the format keeps its cost in, unless the scenario chooses another."""
    own = table.own_cost
    if own is None or role in table.keys.columns or not any(table.words(own).values):
        return None
    name = table.names[own]
    is_guess = name.startswith("column ") or (role == "metric" and not metric_fit(name))
    table.log.note(f"the {role} is the {'fourth value' if name == 'column 4' else name}", is_guess)
    return own


def _account_for_others(
    table: DataTable, column: int, fits: dict[int, float], timing: tuple[int, int] | None
) -> None:
    """Two kinds of cost are rivals. So are a cost and a time, where travellers go by the delay."""
    name = table.names[column]
    is_timed, is_cost = "delay" in table.keys.needs, "cost" in _words(name)
    lesser = [n for n in fits if is_cost and fits[n] < fits[column]]
    rivals = [n for n in lesser if "cost" in _words(table.names[n]) or (is_timed and fits[n] > 1)]
    is_plain = (is_timed and "".join(_words(name)) in FREE_FLOW) or list(fits.values()) == [4]
    if rivals:
        table.doubt("cost", [column, *rivals])
    elif is_timed and is_cost and timing:
        choices = {"For the cost": {"columns": {"cost": name}}}
        choices["For the travel time"] = {"columns": {"speed": table.names[timing[1]]}}
        table.source.doubt(f"travellers could go by {quote(name)}, or by length / speed.", choices)
    elif not is_plain:
        table.log.assume(f"{quote(name)} is taken for the cost")


def _heading_units(table: DataTable, length: int, speed: int) -> float | None:
    """What turns length / speed into hours, if both headings have a unit."""
    sizes = []
    for column, known in ((length, METRES), (speed, METRES_PER_HOUR)):
        words = re.findall(r"[a-z]+(?:/[a-z]+)?", str(table.names[column]).casefold())
        sizes += [known[word] for word in words if word in known][:1]
    return sizes[0] / sizes[1] if len(sizes) == 2 else None


def travel_hours(
    table: DataTable, length: int, speed: int, factor: float | None, needed: Array | bool = True
) -> Array:
    """Length over speed. `needed` flags the links that must have both."""
    lengths, speeds = table.numbers(length, "length"), table.numbers(speed, "speed")
    if (lacking := needed & ~((speeds > 0) & (lengths >= 0))).any():
        cause = "the length is blank, or the speed is 0 or blank, so the link has no travel time."
        remedy = "Give both, or choose with columns: {cost: ...}."
        raise table.error(f"{cause} {remedy}", int(lacking.argmax()))
    unit = "in hours" if factor else "in no known unit of time"
    table.log.note(f"the cost is length / speed, {unit}", is_guess=not factor)
    return lengths / np.where(speeds > 0, speeds, 1) * (factor or 1)


def metric_fit(cell: Any) -> float:
    """3 if a heading names a routing protocol, 2 for a metric, 1 for a weight, and otherwise 0."""
    words = set(_words(cell)) - FILLER
    if words & PROTOCOLS and words <= PROTOCOLS | {"cost", "metric", "weight"}:
        return 3
    return 2 if words == {"metric"} else int(words == {"weight"})


def read_metrics(table: DataTable) -> Array | None:
    """Routers go by the IGP's metric, and know no price, latency or length."""
    named = (n for n, name in enumerate(table.names) if not table.keys.ignores(name))
    fits = _candidates(table, metric_fit, named)
    found = [n for n in best_of(fits) if _is_filled(table, n)]
    if not found and (own := _own_cost(table, "metric")) is not None:
        return _both_ways(table, "metric", own)
    if (column := table.only("metric", found, "metric")) is not None:
        if "metric" not in table.keys.columns and fits[column] < 2:
            table.log.assume(f"even splits go by {quote(table.names[column])}")
        return _both_ways(table, "metric", column)
    costs = [*table.matching("cost"), *_candidates(table, cost_fit)]
    if "metric" not in table.keys.columns and (costs := [n for n in costs if _is_filled(table, n)]):
        names = [table.names[n] for n in costs]
        table.source.doubt(
            f"no {table.noun} is a routing metric, which even splits go by.",
            {f"To go by {quote(name)}": {"columns": {"metric": name}} for name in names}
            | {"To go by hops": {"columns": {"metric": False}}},
            question="metric",
        )
    return None


def read_terms(table: DataTable, base: Array) -> Costs:
    """`base` is each row's free-flow cost, forward and back. Tolls and lengths add to it."""
    extra, blank = np.zeros(len(base)), np.full(len(base), np.nan)
    for term, weight in ((term, weight) for term, weight in table.keys.weights.items() if weight):
        if (column := find_term(table, term)) is None:
            key = "toll_weight" if term == "toll" else "distance_weight"
            raise table.source.error(
                f"network.{key} is set, but the links have no {term}. Remove it."
            )
        extra += weight * np.nan_to_num(table.numbers(column, term))
        table.log.note(f"{weight:g} × {term} added to each cost")
    b, power = find_term(table, "b"), find_term(table, "power")
    if b is None or power is None or "delay" not in table.keys.needs:  # A lone b may be anything.
        return Costs(base, extra, blank, blank)
    return Costs(base, extra, table.numbers(b, "b"), table.numbers(power, "power"))
