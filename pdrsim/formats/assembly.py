"""Turn rows of names into a network and its demands."""

import itertools
from functools import cached_property

import numpy as np

from pdrsim.formats.records import WHOLE_AS_DECIMAL, Rows
from pdrsim.problem.demands import Demands
from pdrsim.problem.network import Network
from pdrsim.support.arrays import Array, number_by_appearance
from pdrsim.support.errors import InputError, counted, quote, suggest


class Directory:
    """Finds a vertex by its name, or by another spelling that can mean only that vertex."""

    def __init__(self, network: Network) -> None:
        self.network, self.notes = network, set[str]()

    @cached_property
    def _folded(self) -> dict[str, int | None]:
        folded: dict[str, int | None] = {}
        for number, name in enumerate(self.network.vertex_names):
            folded[name.casefold()] = None if name.casefold() in folded else number
        return folded

    def find(self, name: str) -> int | None:
        numbers = self.network.vertex_numbers
        if name not in numbers and (whole := WHOLE_AS_DECIMAL.fullmatch(name)):
            name = whole[1]
        return numbers[name] if name in numbers else self._folded.get(name.casefold())

    def knows(self, name: str) -> bool:
        return self.find(name) is not None

    def number(self, name: str, place: str) -> int:
        found = self.find(name)
        if found is None:
            names = self.network.vertex_names
            raise InputError(f"{place}: no vertex is called {quote(name)}. {suggest(name, names)}")
        return found


def build_network(rows: Rows, links: str, capacity: float | None, notes: list[str]) -> Network:
    ends = list(itertools.chain.from_iterable(zip(rows.sources, rows.targets, strict=True)))
    numbers = {name: number for number, name in enumerate(dict.fromkeys([*rows.vertices, *ends]))}
    if "" in ends:
        raise InputError(f"{rows.place(ends.index('') // 2)}: a link lacks an end. Name both.")
    if rows.vertices and len(numbers) > len(set(rows.vertices)):
        name = list(numbers)[len(set(rows.vertices))]
        place = rows.place(ends.index(name) // 2)
        raise InputError(
            f"{place}: no node is called {quote(name)}. {suggest(name, rows.vertices)}"
        )

    missing = np.flatnonzero(np.isnan(rows.values))
    if len(missing) and capacity is None:
        raise InputError(
            f"{rows.place(int(missing[0]))}: {len(missing):,} of "
            f"{counted(len(rows.values), 'link')} "
            f"{'has' if len(missing) == 1 else 'have'} no capacity, starting here"
            f"{''.join(f'; {note}' for note in notes if 'capacity' in note)}. "
            "Set network.capacity to give them one."
        )
    if len(missing):
        notes.append(f"{counted(len(missing), 'link')} given capacity {capacity:g}")
    unknown = (np.nan, np.nan)
    return Network.from_links(
        tuple(numbers),
        np.array([numbers[name] for name in ends], np.int64),
        np.where(np.isnan(rows.values), capacity or 0, rows.values),
        links,
        np.array([rows.zones(name) for name in numbers], bool),
        np.array([rows.positions.get(name, unknown) for name in numbers], float).reshape(-1, 2),
    )


def demand_ends(rows: Rows, directory: Directory, notes: list[str]) -> tuple[Array, Array]:
    names = directory.network.vertex_names
    places = {str(number): number for number in range(len(names) * rows.by_position)}
    find = places.get if rows.by_position else directory.find
    numbers = {name: find(name) for name in {*rows.sources, *rows.targets}}
    if None in numbers.values():
        for index, pair in enumerate(zip(rows.sources, rows.targets, strict=True)):
            for name in (name for name in pair if numbers[name] is None):
                if rows.by_position:
                    raise InputError(
                        f"{rows.place(index)}: there is no node {quote(name)}. "
                        f"Count the network's {len(names)} nodes from 0."
                    )
                directory.number(name, rows.place(index))
    spellings = (name for name, number in numbers.items() if names[number or 0] != name)
    if not rows.by_position and any(not WHOLE_AS_DECIMAL.fullmatch(name) for name in spellings):
        notes.append("names matched regardless of letter case")
    sources, targets = ([numbers[name] for name in side] for side in (rows.sources, rows.targets))
    return np.array(sources, np.int64), np.array(targets, np.int64)


def build_demands(
    sources: Array, targets: Array, amounts: Array, merge: str, notes: list[str]
) -> Demands:
    """Drop the demands that need no routing, and add up those of the same pair."""
    needed = (amounts > 0) & (sources != targets)
    if not needed.all():
        notes.append(f"skipped {(~needed).sum():,} that are zero or stay at their vertex")
    sources, targets, amounts = sources[needed], targets[needed], amounts[needed]
    pairs, first = number_by_appearance(sources * (targets.max(initial=0) + 1) + targets)
    if len(first) < len(pairs):
        notes.append(f"added up {counted(len(pairs) - len(first), 'repeated pair')}")
    totals = np.bincount(pairs, amounts, len(first)).astype(float)
    return Demands(sources[first], targets[first], totals, merge)
