"""What readers return: rows as a file gave them, with the place of each."""

from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pdrsim.inputs.formats.coded import coded, values_of
from pdrsim.inputs.formats.numbers import Place, read_amounts
from pdrsim.inputs.formats.source import Source
from pdrsim.inputs.formats.units import Unit, split_units
from pdrsim.problem.network import LinkDetails
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError, counted

Positions: TypeAlias = dict[str, tuple[float, float]]

BACK, BOTH, FORWARD = -1, 0, 1
OR_AS_TABLE = ", or read it yourself in Python and give its columns as table"


@dataclass(frozen=True)
class Known:
    """What a reader of demands or nodes may know of the network."""

    knows: Callable[[str], bool] = lambda name: False  # Whether a vertex or zone has that name.
    names: Sequence[str] = ()  # Of the vertices.
    zones: Sequence[str] = ()  # As a node table gives them.
    path: Path | None = None

    def __call__(self, name: str) -> bool:
        return self.knows(name)


class Costs(NamedTuple):
    """For each row. What the file does not give is NaN."""

    free_flow: Array  # Forward and back.
    extra: Array  # Weighted tolls and lengths, which do not grow with the load.
    b: Array  # BPR's two terms.
    power: Array


class CapacityCells(NamedTuple):
    """Where a table has its capacities, by row of data or by edge."""

    lines: Array
    columns: Array  # By row, this has a column for forward and one for back, and so has the next.
    sizes: Array  # The capacity that a 1 in the cell stands for.
    has_decimal_commas: bool
    capacities: Array | None = None  # By edge, as they were read.


@dataclass
class Rows:
    """Links with their capacities, NaN where there is none, or demands with their amounts."""

    sources: Sequence[str]
    targets: Sequence[str]
    values: Array
    place: Place
    # These places may name the columns.
    end_places: tuple[Place, ...] = field(default=(), kw_only=True)
    is_headerless: bool = field(default=False, kw_only=True)
    # For a network:
    vertices: Sequence[str] = ()  # Where the file lists them.
    aliases: dict[str, list[str]] = field(default_factory=dict)  # Other names for all of those.
    links: str | None = None  # Where the format implies a kind.
    ways: Array | None = None  # BACK, BOTH or FORWARD, where each link has its own.
    back: Array | None = None  # The capacity from target to source, where it is given apart.
    lanes: Array | None = None
    origin: CapacityCells | None = None
    content: Callable[[int], object] | None = None  # All that a row holds, but for its ends.
    costs: Callable[[], Costs | None] = lambda: None  # Only some goals need them to be sound.
    metrics: Callable[[], Array | None] = lambda: None  # The IGP's, forward and back.
    details: LinkDetails = field(default_factory=LinkDetails)
    unlinked: Sequence[str] = ()  # Vertices whose links may all have been left out.
    zones: Callable[[str], bool] = lambda name: False  # Which vertices routes may not cross.
    centroids: Callable[[str], bool] = lambda name: False  # Which ones trips start and end at.
    positions: Positions = field(default_factory=dict)
    node_columns: dict[str, dict[str, float]] = field(default_factory=dict)
    # For demands:
    names: str | None = None  # "zones" or "vertices", if the file says which its names are.
    by_position: bool = False  # The names are places in the network's list of vertices.
    bare_columns: int = 0  # The width of a file in the paper's format.
    worth: Array | None = None  # The value of a unit, where a goal reads one.
    has_classes: bool = False  # A column shows that rows for one pair flow together.
    # For a series of demands:
    series: str = ""  # Why these are several matrices.
    intervals: Sequence[str] = ()  # The intervals' labels, where some may have no rows.
    times: Sequence[str] | None = None  # Each row's interval,
    table: Any = None  # or else a sparse array of intervals × rows.

    def end_names(self) -> list[str]:
        """Each name of an end, once."""
        return list(dict.fromkeys([*values_of(self.sources), *values_of(self.targets)]))

    def first_use(self, names: Container[str]) -> tuple[str, str]:
        """The first end that has one of these names, and its place."""
        found = np.array([coded(e).where(names.__contains__) for e in (self.sources, self.targets)])
        row, side = divmod(int(found.T.argmax()), 2)
        place = self.end_places[side] if self.end_places else self.place
        return (self.sources, self.targets)[side][row], place(row)

    def staying(self, row: int) -> bool:
        return self.sources[row] == self.targets[row]


@dataclass
class Nodes:
    """A table of vertices."""

    positions: Positions
    zones: dict[str, list[str]] = field(default_factory=dict)  # The vertices of each zone id.
    centroids: frozenset[str] = frozenset()
    columns: dict[str, dict[str, float]] = field(default_factory=dict)  # Each by vertex.


def rows_of(
    source: Source, what: str, records: Iterable[tuple[Any, ...]], unit: Unit | None = None
) -> Rows:
    """From records of line, source, target and value. `unit` is the one that the file states."""
    lines, sources, targets, cells = list(zip(*records, strict=True)) or ((),) * 4

    def place(index: int) -> str:
        return source.place(lines[index])

    return Rows(sources, targets, read_quantities(source, cells, what, place, unit), place)


def read_quantities(
    source: Source, cells: Sequence[Any], what: str, place: Place, unit: Unit | None = None
) -> Array:
    numbers, own = split_units(cells)
    values = read_amounts(numbers, what, place, source.decimal or ".")
    return source.units.convert(values, own, unit, what, place)


class MisplacedError(InputError):
    """A file of demands is named as the network, or the other way round."""


def misplaced(source: Source, holds: str) -> MisplacedError:
    wanted = "network" if holds == "demands" else "demands"
    return MisplacedError(
        f"{source.place()}: this file holds {holds}, but the scenario names it under {wanted}."
    )


def worth_of(source: Source, values: Array) -> Array:
    """The value of each demand, which is NaN where the input gives none."""
    if blanks := int(np.isnan(values).sum()):
        source.assume(f"{counted(blanks, 'demand')} given the value 1")
    if len(values) and not values.any():
        source.assume("every value is 0, so nothing is worth carrying")
    return np.where(np.isnan(values), 1, values)
