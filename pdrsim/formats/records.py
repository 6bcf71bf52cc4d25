"""What readers return: rows as a file gave them, with the place of each."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

from pdrsim.formats.numbers import Place, read_amounts
from pdrsim.formats.source import Source
from pdrsim.problem.network import LinkDetails
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError

Positions: TypeAlias = dict[str, tuple[float, float]]
Known: TypeAlias = Callable[[str], bool]  # Whether the network has a vertex or zone of that name.

BACK, BOTH, FORWARD = -1, 0, 1


class Costs(NamedTuple):
    """For each row. What the file does not give is NaN."""

    free_flow: Array  # Forward and back.
    extra: Array  # Weighted tolls and lengths, which do not grow with the load.
    b: Array  # BPR's two terms.
    power: Array


@dataclass
class Rows:
    """Links with their capacities, NaN where there is none, or demands with their amounts."""

    sources: Sequence[str]
    targets: Sequence[str]
    values: Array
    place: Place
    # For a network:
    vertices: Sequence[str] = ()  # Where the file lists them.
    aliases: dict[str, list[str]] = field(default_factory=dict)  # Other names for all of those.
    links: str | None = None  # Where the format implies a kind.
    ways: Array | None = None  # BACK, BOTH or FORWARD, where each link has its own.
    back: Array | None = None  # The capacity from target to source, where it is given apart.
    lanes: Array | None = None
    costs: Callable[[], Costs | None] = lambda: None  # Only some goals need them to be sound.
    details: LinkDetails = field(default_factory=LinkDetails)
    zones: Known = lambda name: False
    positions: Positions = field(default_factory=dict)
    # For demands:
    names: str | None = None  # "zones" or "vertices", if the file says which its names are.
    by_position: bool = False  # The names are places in the network's list of vertices.
    bare_columns: int = 0  # The width of a file in the paper's format.


@dataclass
class Nodes:
    """A table of vertices."""

    positions: Positions
    zones: dict[str, list[str]] = field(default_factory=dict)  # The vertices of each zone id.
    centroids: frozenset[str] = frozenset()


def rows_of(source: Source, what: str, records: Iterable[tuple[Any, ...]]) -> Rows:
    """From records of line, source, target and value."""
    lines, sources, targets, cells = list(zip(*records, strict=True)) or ((),) * 4

    def place(index: int) -> str:
        return source.place(lines[index])

    return Rows(sources, targets, read_amounts(cells, what, place, source.decimal or "."), place)


def swapped(source: Source, holds: str) -> InputError:
    wanted = "network" if holds == "demands" else "demands"
    return source.error(
        f"this file holds {holds}, but the scenario names it under {wanted}. "
        "Are the network and demand files swapped?"
    )
