"""Units of capacity and demand, and their conversion to one of them."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import chain
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pdrsim.inputs.formats.coded import Coded
from pdrsim.inputs.formats.numbers import Place, all_text, is_number
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError
from pdrsim.support.wording import quote

PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}
PER = r"\s*(?:/|[ _]?per[ _]?|p|_)\s*"
DATA_RATE = rf"([kmgt]?)(?:(bits?)(?:{PER}s(?:ec|econd)?)?|(bytes?|b){PER}s(?:ec|econd)?)"
ROAD_RATE = rf"(veh(?:icles)?|v(?=p)|pcu|pce){PER}(h|hr|hour|d|day)"
RATE = re.compile(rf"(?<![a-z])(?:{DATA_RATE}|{ROAD_RATE})(?![a-z])", re.I)
PORT_SPEED = re.compile(r"([kmgt])(?:b|be|e|ig|ige)?", re.I)  # As in 10G and 100GbE.
OTHER_UNIT = re.compile(
    r"(?<= )((?:(?:[kmgt]?(?:wh?|va|b|bits?|bytes?|pps|t|l)|tonnes?|tons?|kg|lbs?|teu|m3|litres?|"
    r"liters?|gallons?|bbl|barrels?|pallets?|trucks?|vehicles?|veh|pax|persons?|passengers?|"
    r"thousands?|millions?|erlangs?)\b ?)?(?:(?:/|per\b).*)?)(?<=\w)$",
    re.I,
)
PERIODS = {"hourly": "/h", "daily": "/day", "weekly": "/week", "monthly": "/month"}
PERIODS |= {"annual": "/year", "yearly": "/year"}
DAILY = "the demands are for a day, but the capacities state no period, and may be for an hour."
WITH_UNIT = re.compile(r"(.*[\d.])\s*([^\W\d][\w /]{0,20})")
# For each reading, such as "If it is one lane's", the scenario's keys that choose it.
Choices: TypeAlias = Mapping[str, Mapping[str, Any]]


class Unit(NamedTuple):
    kind: str  # Only units of one kind are converted.
    size: float
    name: str


def _data_rate(prefix: str, in_bytes: bool = False) -> Unit:
    name = prefix.upper().replace("K", "k") + ("B/s" if in_bytes else "bit/s")
    return Unit("bit/s", PREFIXES[prefix.lower()] * (8 if in_bytes else 1), name)


def _rate(match: re.Match[str]) -> Unit:
    if match[4]:
        name = f"{'veh' if match[4][0] in 'vV' else 'pcu'}/{'h' if match[5][0] in 'hH' else 'day'}"
        return Unit(name, 1.0, name)
    # MB/s counts bytes, but a heading that is all in capitals says nothing by its B.
    in_bytes = len(match[3] or "") > 1 or (match[3] == "B" and not match[0].isupper())
    return _data_rate(match[1], in_bytes)


@lru_cache(256)
def unit_called(text: str) -> Unit | None:
    text = text.strip("[]() ")
    if match := RATE.fullmatch(text):
        return _rate(match)
    match = PORT_SPEED.fullmatch(text)
    # Small letters alone, as in 5 t and 5 m, are more often tonnes and metres.
    return _data_rate(match[1]) if match and text not in ("t", "m") else None


def unit_in(heading: Any) -> Unit | None:
    """The unit in a heading such as Capacity (Gbit/s) or demandMbps."""
    text = str(heading)
    if text.casefold() == "linkspeedraw":  # The Internet Topology Zoo's capacity.
        return _data_rate("")
    match = RATE.search(re.sub(r"(?<=[a-z]{3})(?=[KMGT][bB])", " ", text))
    return match and _rate(match)


def unit_words(heading: Any) -> str:
    """What looks like a unit in a heading such as capacity_GW or Demand (pallets), known or not."""
    text = re.sub(r"(?<=[a-z]{3})(?=[A-Z])|_", " ", str(heading))
    found = re.search(r"[(\[]([^)\]]*[^\W\d][^)\]]*)", text) or OTHER_UNIT.search(text)
    words = re.sub(r"\s*(/|\bper\b)\s*", "/", found[1].strip().casefold()) if found else ""
    words = re.sub(r"\Ain |/(lane|ln)\b|(?<=\w{3})s\b", "", words)
    if period := re.search(r"(?i)\b(hourly|daily|weekly|monthly|annual|yearly)\b", text):
        words = words or PERIODS[period[1].casefold()]
    return re.sub(r"/(hr|hour)\Z", "/h", re.sub(r"\A(veh|vehicle|trip)(?=/|\Z)", "", words))


def split_unit(cell: Any) -> tuple[Any, Unit | None]:
    if not isinstance(cell, str) or not cell[-1:].isalpha():
        return cell, None
    match = WITH_UNIT.fullmatch(cell)
    if match and (unit := unit_called(match[2])) and is_number(match[1]):
        return match[1], unit
    return cell, None


def split_units(cells: Coded) -> tuple[Coded, Sequence[Unit | None]]:
    """The numbers, and their units if any has one."""
    letters = all_text(cells).encode(errors="replace").translate(None, b"0123456789.,+-\n")
    if not letters or not any(split_unit(cell)[1] for cell in cells.values):
        return cells, ()
    numbers, units = zip(*map(split_unit, cells), strict=True)
    return Coded(numbers), units


def is_quantity(cell: Any) -> bool:
    """A number, with a unit or without."""
    return is_number(split_unit(cell)[0])


@dataclass
class Units:
    """One scenario's unit: `network.unit`, or else the first that its inputs state."""

    target: Unit | None = None
    chosen: bool = False  # By the scenario.
    # For "capacity" and "demand":
    found: dict[str, list[Unit]] = field(default_factory=dict)
    in_values: set[str] = field(default_factory=set)
    headings: dict[str, str] = field(default_factory=dict)

    def convert(
        self, values: Array, own: Sequence[Unit | None], usual: Unit | None, what: str, place: Place
    ) -> Array:
        """`own` has each value's unit, if any has one, and `usual` is that of the rest."""
        units = [unit for unit, _ in Counter(filter(None, own)).most_common()]
        if not units or self._has_bare_values(values, own, usual, what, place):
            units += filter(None, [usual])
        if not units:
            return values
        if len({unit.kind for unit in units}) > 1:
            names = " and ".join(unit.name for unit in units)
            raise InputError(f"{place(0)}: {names} cannot be converted. Use one of them.")
        self.found[what] = list(dict.fromkeys([*self.found.get(what, ()), *units]))
        self.target = self.target or units[0]
        target = self.target if self.target.kind == units[0].kind else units[0]
        if set(units) == {target}:
            return values
        return values * [(unit or usual or target).size for unit in own or [usual]] / target.size

    def _has_bare_values(
        self, values: Array, own: Sequence[Unit | None], usual: Unit | None, what: str, place: Place
    ) -> bool:
        self.in_values.add(what)
        bare = np.array([unit is None for unit in own]) & (values > 0) & np.isfinite(values)
        if bare.any() and usual is None and not self.chosen:
            raise InputError(
                f"{place(int(np.argmax(bare)))}: this {what} has no unit, though others are in "
                f"{next(filter(None, own)).name}. Give it one, or set network.unit for the rest."
            )
        return bool(bare.any())

    def in_target(
        self, values: Array, own: Sequence[Unit | None], usual: Unit | None, what: str, place: Place
    ) -> Array:
        """As `convert`, for modules and ceilings, which have no say in the scenario's unit."""
        if self.target is None and any(own):
            raise InputError(
                f"{place(next(n for n, unit in enumerate(own) if unit))}: this {what} has a unit, "
                "but the capacities have none. Say what they are in with network.unit."
            )
        if self.target is None:
            return values
        return Units(self.target, chosen=True).convert(values, own, usual, what, place)

    def note(self, what: str) -> list[str]:
        others = [unit for unit in self.found.get(what, ()) if unit != self.target]
        if self.target and others and others[0].kind == self.target.kind:
            return [f"{', '.join(unit.name for unit in others)} converted to {self.target.name}"]
        return [f"in {self.target.name}"] if self.target and what in self.in_values else []

    def sizes(self, own: Sequence[Unit | None], usual: Unit | None) -> Array:
        """What a 1 in each of these units is in the scenario's."""
        target, units = self.target, [unit or usual for unit in own or [usual]]
        return np.array(
            [u.size / target.size if u and target and u.kind == target.kind else 1 for u in units]
        )

    def doubt(self, are_alike: bool) -> tuple[str, Choices]:
        """Once both are read: why capacities and demands may not be in one unit, if they may not.

        `are_alike` says that demands with no unit may be taken to have the capacities'.
        """
        as_they_are = {"To convert with demands.scale alone": {"columns": {"unit": False}}}
        first, second = self._name("capacity"), self._name("demand")
        kinds = {unit.kind for unit in (self.target, *chain(*self.found.values())) if unit}
        if len(kinds) > 1 or (first and second and first != second and len(self.found) < 2):
            names = (quote(self.headings.get(w) or self._name(w)) for w in ("capacity", "demand"))
            return f"{' and '.join(names)} are in units that cannot be converted.", as_they_are
        if self.chosen or (first and second) or not (self.found or second == "/day"):
            return "", {}
        return self._one_sided(are_alike) if self.found else (DAILY, as_they_are)

    def _one_sided(self, are_alike: bool) -> tuple[str, Choices]:
        what, units = next(iter(self.found.items()))
        other = "demand" if what == "capacity" else "capacity"
        if len(units) == 1 and (units[0].kind.endswith("/h") or (what == "capacity" and are_alike)):
            return "", {}
        units = units + ([_data_rate("m"), _data_rate("g")] if units[0].kind == "bit/s" else [])
        choices = {f"If each {other} is in {u.name}": {"network.unit": u.name} for u in units}
        return f"each {what} has a unit, but no {other} has, so they cannot be compared.", choices

    def _name(self, what: str) -> str:
        found = self.found.get(what)
        return unit_words(f"({found[0].name})" if found else self.headings.get(what, ""))
