"""Which way each link runs, as GMNS, AequilibraE, Gephi and OpenStreetMap write it."""

from dataclasses import dataclass

import numpy as np

from pdrsim.inputs.formats.names import whole_id
from pdrsim.inputs.formats.records import BACK, BOTH, FORWARD, Rows
from pdrsim.inputs.formats.source import Source
from pdrsim.inputs.formats.table.columns import Columns
from pdrsim.inputs.formats.table.headings import title_of
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError, counted, quote


def _meaning(way: int, words: str) -> dict[str, int]:
    return dict.fromkeys(words.split(), way)


YES, NO = "true yes y t 1", "false no n f 0"
PLAIN_WORDS = {
    **_meaning(FORWARD, "directed oneway unidirectional simplex forward fwd ab ft -> →"),
    **_meaning(BACK, "backward back reverse reversed bwd ba tf <- ←"),
    **_meaning(BOTH, "undirected mutual twoway bidirectional duplex both bothways <-> ↔"),
}
SIGNED = {**PLAIN_WORDS, "1": FORWARD, "+1": FORWARD, "-1": BACK, "0": BOTH}
ONE_WAY = {**SIGNED, **_meaning(FORWARD, YES), **_meaning(BOTH, NO)}
TWO_WAY = {**PLAIN_WORDS, **_meaning(BOTH, YES), **_meaning(FORWARD, NO)}
# For each heading, what its values mean, and what a blank does by that format's convention.
CONVENTIONS: dict[str, tuple[dict[str, int], int | None]] = {
    "directed": (ONE_WAY, FORWARD),
    **dict.fromkeys(("oneway", "unidirectional"), (ONE_WAY, BOTH)),
    **dict.fromkeys(("twoway", "bidirectional", "undirected", "duplex"), (TWO_WAY, FORWARD)),
    **dict.fromkeys(("direction", "dir", "directionality"), (SIGNED, None)),
    "dirflag": ({**SIGNED, "2": BOTH}, FORWARD),
    "type": (PLAIN_WORDS, FORWARD),
}
FILLER = ("is", "link", "edge")
MIXED = "mixed"
GEPHI = {"directed", "undirected", "mutual"}


def _values(columns: Columns, column: int) -> list[str]:
    words = columns.words(column)
    tidy = {word: whole_id(word.replace("−", "-")) for word in words.values}
    tidy |= {word: "" for word in tidy if word == "nan"}
    tidy |= {word: "".join(filter(str.isalpha, word)) for word in tidy if tidy[word][:1].isalpha()}
    return [tidy[word] for word in words]


def _is_direction(columns: Columns, column: int) -> bool:
    """A type is often a kind of road, and a direction a point of the compass."""
    title = title_of(columns.names[column], FILLER)
    if title not in CONVENTIONS or title == "dirflag":  # In GMNS, that flag is about the geometry.
        return False
    values = set(_values(columns, column)) - {""}
    if title == "type":
        return bool(values & GEPHI)
    return bool(values & set(SIGNED) if title.startswith("dir") and title != "directed" else values)


def _ways(columns: Columns, column: int) -> Array:
    name, values = columns.names[column], _values(columns, column)
    meanings, blank = CONVENTIONS.get(title_of(name, FILLER), (ONE_WAY, None))
    if "direction" in columns.source.columns and meanings is SIGNED:
        meanings = ONE_WAY
    ways = meanings if blank is None else {**meanings, "": blank}
    if unknown := set(values) - set(ways):
        row = next(row for row, value in enumerate(values) if value in unknown)
        usual = "true or false" if meanings is not PLAIN_WORDS else "Directed or Undirected"
        usual = "0 for both ways, 1 for forward or -1 for back" if blank is None else usual
        raise InputError(
            f"{columns.place(row)}: {quote(columns.cells(column)[row])} under {quote(name)} is no "
            f"direction. Write {usual}, or leave the column out with columns: {{direction: false}}."
        )
    if blanks := values.count(""):
        columns.source.assume(
            f"{counted(blanks, 'link')} with a blank {quote(name)} taken as "
            f"{'two' if blank == BOTH else 'one'}-way"
        )
    return np.array([ways[value] for value in values], np.int8)


def read_ways(rows: Rows, columns: Columns) -> None:
    """Set `rows.ways`, if a column gives them."""
    source, found = columns.source, [n for n in columns.free() if _is_direction(columns, n)]
    if "direction" in source.columns:
        if (stated := columns.choose("direction", found)) is not None:
            rows.ways = _ways(columns, stated)
    elif found:
        try:
            _ways_by_columns(rows, columns, found)
        except InputError:
            if source.links is None:  # Otherwise the scenario has said which way they run.
                raise
    elif rows.back is not None:
        _ways_by_capacities(rows, rows.back, source)


def _ways_by_columns(rows: Rows, columns: Columns, found: list[int]) -> None:
    first, *others = (_ways(columns, column) for column in found)
    columns.set_aside(found)
    if any((ways != first).any() for ways in others):
        if columns.source.links is None:
            columns.doubt("direction", found, ", and they disagree")
    elif rows.links is not None:  # A graph has said it already.
        _check_against_graph(rows, first, columns, found[0])
    else:
        columns.use("direction", found[0])
        rows.ways = first


def _ways_by_capacities(rows: Rows, back: Array, source: Source) -> None:
    """A link runs each way for which it has a capacity."""
    if rows.links == "duplex":
        return
    rows.ways = np.where(np.isnan(rows.values), BACK, BOTH)
    rows.ways[np.isnan(back)] = FORWARD
    if blank := int(np.isnan(back).sum()):
        meaning = "one-way" if source.links in (None, "directed") else "the same both ways"
        source.assume(f"{counted(blank, 'link')} with no capacity back taken as {meaning}")


def _check_against_graph(rows: Rows, ways: Array, columns: Columns, column: int) -> None:
    own = rows.ways if rows.ways is not None else FORWARD if rows.links == "directed" else BOTH
    differing = np.flatnonzero(ways != own)
    if not len(differing) or columns.source.links is not None:
        return
    two_way = {(rows.sources[n], rows.targets[n]) for n in differing.tolist() if ways[n] == BOTH}
    if any(pair[::-1] in two_way for pair in two_way):  # As OSMnx writes a two-way street.
        return
    name = columns.names[column]
    columns.source.doubt(
        f"{quote(name)} and the graph itself disagree on whether a link is one-way, such as "
        f"{rows.sources[differing[0]]} → {rows.targets[differing[0]]}.",
        {
            "To follow the attribute": {"columns": {"direction": name}},
            "To follow the graph": {"columns": {"direction": False}},
        },
    )


@dataclass
class Links:
    """Rows of a file, as the network's links."""

    kind: str
    ends: Array
    capacities: Array  # Forward and back.
    rows: Array
    backwards: Array  # Whether a link runs against its row.

    def by_edge(self, both_ways: Array) -> Array:
        """From each row's values, forward and back, to a row for each link's edges."""
        values = both_ways[self.rows]
        values = np.where(self.backwards[:, np.newaxis], values[:, ::-1], values)
        return values[:, : 1 if self.kind == "directed" else 2]


def orient(source: Source, rows: Rows, ends: Array, capacities: Array) -> Links:
    """What the scenario states wins. With one-way and two-way rows, every link is directed."""
    ways = np.full(len(ends), FORWARD) if rows.ways is None else rows.ways
    flipped, both = (ways == BACK)[:, np.newaxis], ways == BOTH
    ends, capacities = (np.where(flipped, pair[:, ::-1], pair) for pair in (ends, capacities))
    if rows.ways is not None:
        capacities[~both, 1] = capacities[~both, 0]
    kind = _kind(source, rows, ends, both)
    two_way = both if kind == MIXED else np.full(len(ends), kind != "directed")
    _doubt_mirrors(source, rows, ends[two_way], np.flatnonzero(two_way))
    if kind != MIXED:
        return Links(kind, ends, capacities, np.arange(len(ends)), ways == BACK)
    if both.any():
        source.notes.append(f"{counted(int(both.sum()), 'two-way link')} as one each way")
    numbers = np.repeat(np.arange(len(ends)), 1 + both)
    second = (np.diff(numbers, prepend=-1) == 0)[:, np.newaxis]
    ends, capacities = (np.where(second, a[numbers, ::-1], a[numbers]) for a in (ends, capacities))
    return Links("directed", ends, capacities, numbers, (ways == BACK)[numbers] | second[:, 0])


def _kind(source: Source, rows: Rows, ends: Array, both: Array) -> str:
    """The kind of link that each row is, or MIXED if each two-way row is two directed links."""
    stated = source.links
    if rows.ways is None:
        return stated or rows.links or "directed"
    one_each = rows.back is None and rows.links is None and are_mirrored(ends[both])
    if stated is not None and source.columns.get("direction") is None:
        return _stated_kind(source, rows, both, one_each)
    if stated not in (None, "directed") and not both.all():
        raise InputError(
            f"{rows.place(int(np.argmin(both)))}: this link is one-way, but network.links is "
            f"{stated}. Remove either network.links or columns.direction."
        )
    if one_each and stated in (None, "directed"):
        source.note("every two-way link's reverse is listed, so they are directed", not stated)
        return "directed"
    return (stated or "duplex") if both.all() and len(both) and stated != "directed" else MIXED


def _stated_kind(source: Source, rows: Rows, both: Array, one_each: bool) -> str:
    is_directed = source.links == "directed"
    if is_directed and rows.back is not None and "direction" not in source.used:
        return MIXED  # A capacity back is a link back.
    differs = (both == is_directed).any() and not (one_each and is_directed)
    if differs and "direction" in source.used:
        source.assume(f"links: {source.links} overrides the directions in the file")
    return str(source.links)


def _doubt_mirrors(source: Source, rows: Rows, ends: Array, places: Array) -> None:
    """Two-way rows from a to b and from b to a may be one link, listed for each direction."""
    if rows.links == "duplex" or not (twice := mirrored(ends)).any():
        return
    contents = map(rows.content or rows.values.item, places[twice].tolist())
    listed = set(zip(*ends[twice].T.tolist(), map(str, contents), strict=True))
    is_copied = any((b, a, content) in listed for a, b, content in listed)
    cause = (
        f"{twice.sum():,} of {counted(len(twice), 'two-way link')} are also listed the other way"
    )
    if not source.format or "direction" in source.columns or not (is_copied or are_mirrored(ends)):
        source.note(f"{cause}, as parallel links", is_guess="direction" not in source.columns)
        return
    source.doubt(
        f"{cause}, and would count twice. Delete any row that is a copy.",
        {
            "If each row is one direction": {"links": "directed"},
            "If they are parallel links": {"columns": {"direction": source.used.get("direction")}},
        },
    )


def mirrored(ends: Array) -> Array:
    """Whether each pair's reverse is listed too. That of a loop is not."""
    size = ends.max(initial=0) + 1
    found = np.isin(ends[:, 1] * size + ends[:, 0], ends[:, 0] * size + ends[:, 1])
    return found & (ends[:, 0] != ends[:, 1])


def are_mirrored(ends: Array) -> bool:
    twice = mirrored(ends)
    return bool(twice.any() and (twice | (ends[:, 0] == ends[:, 1])).all())
