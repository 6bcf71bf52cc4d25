"""Find a table's columns by their usual names."""

import re
from typing import Any

from pdrsim.formats.numbers import is_number
from pdrsim.formats.source import Source
from pdrsim.support.errors import quote

USUAL_NAMES = {
    "source": ("source", "from", "origin", "src", "tail", "start", "init", "orig", *"oua"),
    "target": ("target", "to", "destination", "dst", "dest", "head", "end", "term", "sink", *"dvb"),
    "capacity": ("capacity", "bandwidth", "cap", "bw", "capacities", "linkspeedraw"),
    "demand": ("demand", "amount", "volume", "trips", "traffic", "demands", "flow", "value"),
    "vertex": ("vertex", "node", "name", "id", "label"),
    "x": ("x", "longitude", "lon", "lng", "long", "easting"),
    "y": ("y", "latitude", "lat", "northing"),
}
FILLER = {"node", "vertex", "zone", "id", "name", "link", "edge", "coord", "taz"}
NUMERIC_ROLES = ("capacity", "demand")


def _closeness(cell: Any, role: str) -> int:
    """3 for a usual name, 2 for one with a unit or a filler word, 1 for a weak hint, or 0."""
    if not isinstance(cell, str) or len(cell) > 200:
        return 0
    names, plain = USUAL_NAMES[role], re.sub(r"[(\[].*", "", cell)
    words = re.findall(r"[^\W_]+", plain.casefold())
    parts = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).casefold())
    core = [word for word in parts if word not in FILLER] or parts
    for found, closeness in ((words, 3), (core, 2)):
        if len(found) == 1 and found[0] in names:
            return 1 if names.index(found[0]) > 3 else closeness
    return 1 if role in NUMERIC_ROLES and len(core) > 1 and core[0] in names[:4] else 0


def candidates(source: Source, cells: list[Any], role: str) -> list[int]:
    """The columns that fit a role best."""
    if role in source.columns:
        wanted = source.columns[role].strip().casefold()
        return [i for i, cell in enumerate(cells) if str(cell).strip("# ").casefold() == wanted]
    closeness = [_closeness(cell, role) for cell in cells[:500]]
    best = max(closeness, default=0)
    return [index for index, value in enumerate(closeness) if value == best > 0]


def is_header(source: Source, cells: list[Any], roles: tuple[str, ...]) -> bool:
    found = {role: candidates(source, cells, role) for role in roles}
    if not (found[roles[0]] and found[roles[1]]):
        return False
    if source.columns or found[roles[2]]:
        return True
    # A row such as "a, b, 10" or "from, to, 10" is data.
    letters = sum(map(str.isalpha, str(cells[found[roles[0]][0]]))) == 1
    return not letters and not any(map(is_number, cells))


def find_column(source: Source, line: int, cells: list[Any], role: str) -> int | None:
    found = candidates(source, cells, role)
    if len(found) > 1:
        names = " and ".join(quote(cells[index]) for index in found[:2])
        raise source.error(
            f"both {names} could be the {role}. Rename one, or choose with columns: "
            f"{{{role}: ...}}.",
            line,
        )
    return found[0] if found else None
