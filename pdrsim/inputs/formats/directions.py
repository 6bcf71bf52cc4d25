"""Which way each link runs, as GMNS, AequilibraE, Gephi and OpenStreetMap write it."""

import numpy as np

from pdrsim.inputs.formats.names import whole_id
from pdrsim.inputs.formats.table.columns import DataTable
from pdrsim.inputs.formats.table.headings import title_of
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError
from pdrsim.support.wording import counted, quote


def _meaning(way: int, words: str) -> dict[str, int]:
    return dict.fromkeys(words.split(), way)


BACK, BOTH, FORWARD = -1, 0, 1
TRUE, FALSE = "true yes y t 1", "false no n f 0"
PLAIN_WORDS = {
    **_meaning(FORWARD, "directed oneway unidirectional simplex forward fwd ab ft -> →"),
    **_meaning(BACK, "backward back reverse reversed bwd ba tf <- ←"),
    **_meaning(BOTH, "undirected mutual twoway bidirectional duplex both bothways <-> ↔"),
}
SIGNED = {**PLAIN_WORDS, "1": FORWARD, "+1": FORWARD, "-1": BACK, "0": BOTH}
ONE_WAY = {**SIGNED, **_meaning(FORWARD, TRUE), **_meaning(BOTH, FALSE)}
TWO_WAY = {**PLAIN_WORDS, **_meaning(BOTH, TRUE), **_meaning(FORWARD, FALSE)}
# For each heading, what its values mean, and what a blank does by that format's convention.
CONVENTIONS: dict[str, tuple[dict[str, int], int | None]] = {
    "directed": (ONE_WAY, FORWARD),
    **dict.fromkeys(("oneway", "unidirectional"), (ONE_WAY, BOTH)),
    **dict.fromkeys(("twoway", "bidirectional", "undirected", "duplex"), (TWO_WAY, FORWARD)),
    **dict.fromkeys(("direction", "dir", "directionality"), (SIGNED, None)),
    "dirflag": ({**SIGNED, "2": BOTH}, FORWARD),
    "type": (PLAIN_WORDS, FORWARD),
}
BESIDE_DIRECTION = ("is", "link", "edge")
GEPHI = {"directed", "undirected", "mutual"}


def _values(table: DataTable, column: int) -> list[str]:
    def tidy(word: str) -> str:
        if word[:1].isalpha():
            return "" if word == "nan" else "".join(filter(str.isalpha, word))
        return whole_id(word.replace("−", "-"))

    return list(table.words(column).mapped(tidy))


def _is_direction(table: DataTable, column: int) -> bool:
    """A type is often a kind of road, and a direction a point of the compass."""
    title = title_of(table.names[column], BESIDE_DIRECTION)
    if title not in CONVENTIONS or title == "dirflag":  # In GMNS, that flag is about the geometry.
        return False
    values = set(_values(table, column)) - {""}
    if title == "type":
        return bool(values & GEPHI)
    return bool(values & set(SIGNED) if title.startswith("dir") and title != "directed" else values)


def _ways(table: DataTable, column: int) -> Array:
    name, values = table.names[column], _values(table, column)
    meanings, blank = CONVENTIONS.get(title_of(name, BESIDE_DIRECTION), (ONE_WAY, None))
    if "direction" in table.keys.columns and meanings is SIGNED:
        meanings = ONE_WAY
    ways = meanings if blank is None else {**meanings, "": blank}
    if unknown := set(values) - set(ways):
        row = next(row for row, value in enumerate(values) if value in unknown)
        usual = "true or false" if meanings is not PLAIN_WORDS else "Directed or Undirected"
        usual = "0 for both ways, 1 for forward or -1 for back" if blank is None else usual
        raise InputError(
            f"{table.place(row)}: {quote(table.column(column)[row])} under {quote(name)} is no "
            f"direction. Write {usual}, or leave the column out with columns: {{direction: false}}."
        )
    if blanks := values.count(""):
        table.log.assume(
            f"{counted(blanks, 'link')} with a blank {quote(name)} taken as "
            f"{'two' if blank == BOTH else 'one'}-way"
        )
    return np.array([ways[value] for value in values], np.int8)


def read_ways(table: DataTable, kind: str | None) -> Array | None:
    """BACK, BOTH or FORWARD for each row, if a column gives them. `kind` is a graph's own."""
    found = [n for n in table.free() if _is_direction(table, n)]
    if "direction" in table.keys.columns:
        stated = table.choose("direction", found)
        return table.ways if stated is None else _ways(table, stated)
    try:
        ways = [_ways(table, column) for column in found]
    except InputError:
        if table.keys.links is None:
            raise
        return table.ways  # The scenario has said which way they run.
    table.set_aside(found)
    if any((other != ways[0]).any() for other in ways):
        if table.keys.links is None:
            table.doubt("direction", found, ", and they disagree")
    elif found and kind is None:
        table.use("direction", found[0])
        return ways[0]
    elif found and table.keys.links is None:
        _check_against_graph(table, found[0], ways[0], FORWARD if kind == "directed" else BOTH)
    return table.ways


def _check_against_graph(table: DataTable, column: int, ways: Array, usual: int) -> None:
    (sources, targets), name = table.ends, table.names[column]
    differing = np.flatnonzero(ways != (usual if table.ways is None else table.ways)).tolist()
    two_way = {(sources[n], targets[n]) for n in differing if ways[n] == BOTH}
    # OSMnx writes a two-way street once for each direction.
    if differing and not any(pair[::-1] in two_way for pair in two_way):
        table.source.doubt(
            f"{quote(name)} and the graph itself disagree on whether a link is one-way, such as "
            f"{sources[differing[0]]} → {targets[differing[0]]}.",
            {
                "To follow the attribute": {"columns": {"direction": name}},
                "To follow the graph": {"columns": {"direction": False}},
            },
        )


def ways_by_capacities(table: DataTable, forward: Array, back: Array) -> Array:
    """A link runs each way for which it has a capacity."""
    if blank := int(np.isnan(back).sum()):
        meaning = "one-way" if table.keys.links in (None, "directed") else "the same both ways"
        table.log.assume(f"{counted(blank, 'link')} with no capacity back taken as {meaning}")
    return np.where(np.isnan(back), FORWARD, np.where(np.isnan(forward), BACK, BOTH))


def mirrored(ends: Array) -> Array:
    """Whether each pair's reverse is listed too. That of a loop is not."""
    size = ends.max(initial=0) + 1
    found = np.isin(ends[:, 1] * size + ends[:, 0], ends[:, 0] * size + ends[:, 1])
    return found & (ends[:, 0] != ends[:, 1])
