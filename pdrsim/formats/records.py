"""What readers return: rows as a file gave them, with the place of each."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from pdrsim.formats.numbers import read_amounts
from pdrsim.formats.source import Source
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError

Positions: TypeAlias = dict[str, tuple[float, float]]
Place: TypeAlias = Callable[[int], str]

WHOLE_AS_DECIMAL = re.compile(r"(-?\d+)[.,]0+")


@dataclass
class Rows:
    """Links with their capacities, NaN where there is none, or demands with their amounts."""

    sources: Sequence[str]
    targets: Sequence[str]
    values: Array
    place: Place
    # For a network:
    vertices: Sequence[str] = ()  # Where the file lists them.
    links: str | None = None  # Where the format implies a kind.
    zones: Callable[[str], bool] = lambda name: False
    positions: Positions = field(default_factory=dict)
    # For demands:
    by_position: bool = False  # The names are places in the network's list of vertices.
    bare_columns: int = 0  # The width of a file in the paper's format.


def rows_of(source: Source, what: str, records: Iterable[tuple[Any, ...]]) -> Rows:
    """From records of line, source, target and value."""
    lines, sources, targets, cells = list(zip(*records, strict=True)) or ((),) * 4

    def place(index: int) -> str:
        return source.place(lines[index])

    return Rows(sources, targets, read_amounts(cells, what, place), place)


def name_of(value: Any) -> str:
    """A vertex name as text. The number 12.0 is the vertex 12."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    text = "" if value is None else str(value).strip().replace("\0", "")
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", text.encode(errors="replace").decode())


def swapped(source: Source, holds: str) -> InputError:
    wanted = "network" if holds == "demands" else "demands"
    return source.error(
        f"this file holds {holds}, but the scenario names it under {wanted}. "
        "Are the network and demand files swapped?"
    )
