"""Units of capacity and demand, and their conversion to one of them."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from pdrsim.formats.coded import values_of
from pdrsim.formats.numbers import Place, all_text, is_number
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError, quote, warn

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
WITH_UNIT = re.compile(r"(.*[\d.])\s*([^\W\d][\w /]{0,20})")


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
    return re.sub(r"\Ain |/(lane|ln)\b|(?<=\w{3})s\b", "", words)


def split_unit(cell: Any) -> tuple[Any, Unit | None]:
    if not isinstance(cell, str) or not cell[-1:].isalpha():
        return cell, None
    match = WITH_UNIT.fullmatch(cell)
    if match and (unit := unit_called(match[2])) and is_number(match[1]):
        return match[1], unit
    return cell, None


def split_units(cells: Sequence[Any]) -> tuple[Sequence[Any], Sequence[Unit | None]]:
    """The numbers, and their units if any has one."""
    letters = all_text(cells).encode(errors="replace").translate(None, b"0123456789.,+-\n")
    if not letters or not any(split_unit(cell)[1] for cell in values_of(cells)):
        return cells, ()
    numbers, units = zip(*map(split_unit, cells), strict=True)
    return numbers, units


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
        if units:
            self.in_values.add(what)
            bare = np.array([unit is None for unit in own]) & (values > 0) & np.isfinite(values)
            if bare.any() and usual is None and not self.chosen:
                raise InputError(
                    f"{place(int(np.argmax(bare)))}: this {what} has no unit, though others are in "
                    f"{units[0].name}. Give it one, or set network.unit for those that have none."
                )
            units += [usual] if usual and bare.any() else []
        elif usual:
            units = [usual]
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
        sizes = np.array([(unit or usual or target).size for unit in own or [usual]])
        return values * sizes / target.size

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

    @property
    def between_headings(self) -> float:
        """The factor that the demands were converted by, if only headings called for it."""
        if self.chosen or self.in_values or len(self.found) < 2:
            return 1.0
        ours, theirs = self.found["demand"][0], self.found["capacity"][0]
        return ours.size / theirs.size if ours.kind == theirs.kind else 1.0

    def unlike_headings(self) -> str:
        """A doubt, if the two headings name different units of which one is not known."""
        headings = [self.headings.get(what, "") for what in ("capacity", "demand")]
        first, second = map(unit_words, headings)
        if not (first and second) or first == second or len(self.found) == 2:
            return ""
        return (
            f"{quote(headings[0])} and {quote(headings[1])} name different units, which are not "
            "converted. Convert the demands with demands.scale, and say so with "
            "demands.columns: {unit: false}."
        )

    def check(self, place: str) -> None:
        """Once both are read: whether capacities and demands are surely in one unit."""
        if self.target is None:
            return
        for what, units in self.found.items():
            if units[0].kind != self.target.kind:
                warn(
                    f"{place}: each {what} is in {units[0].name}, which cannot be converted to "
                    f"{self.target.name}, so it is taken as it is. Convert with demands.scale."
                )
        if self.chosen or len(self.found) > 1 or not self.in_values:
            return
        ((what, units),) = self.found.items()
        other = "demand" if what == "capacity" else "capacity"
        if len(units) > 1:
            raise InputError(
                f"{place}: no {other} states a unit, so they could be in {units[0].name} or in "
                f"{units[1].name}, as each {what} is. Say which with network.unit."
            )
        warn(
            f"{place}: no {other} states a unit, so they are taken to be in {units[0].name}, as "
            f"each {what} is. Confirm that or choose another with network.unit."
        )
