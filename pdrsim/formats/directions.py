"""Which way each link runs, as GMNS, AequilibraE, Gephi and OpenStreetMap write it."""

from dataclasses import dataclass

import numpy as np

from pdrsim.formats.names import name_of, whole_id
from pdrsim.formats.records import BACK, BOTH, FORWARD, Rows
from pdrsim.formats.source import Source
from pdrsim.formats.table.columns import Columns
from pdrsim.formats.table.headings import heading_of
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
GEPHI = {"directed", "undirected", "mutual"}


def _title(name: object) -> str:
    return "".join(w for w in heading_of(name).words if w not in ("is", "link", "edge"))


def _values(columns: Columns, column: int) -> list[str]:
    words = columns.words(column)
    tidy = {word: whole_id(word.replace("−", "-")) for word in set(words)}
    tidy |= {word: "" for word in tidy if word == "nan"}
    tidy |= {word: "".join(filter(str.isalpha, word)) for word in tidy if tidy[word][:1].isalpha()}
    return [tidy[word] for word in words]


def _is_direction(columns: Columns, column: int) -> bool:
    """A type is often a kind of road, and a direction a point of the compass."""
    if (title := _title(columns.headings.names[column])) not in CONVENTIONS:
        return False
    if title == "dirflag":  # In GMNS's specification it is about the geometry.
        return False
    values = set(_values(columns, column)) - {""}
    if title == "type":
        return bool(values & GEPHI)
    return bool(values & set(SIGNED) if title.startswith("dir") and title != "directed" else values)


def _ways(columns: Columns, column: int) -> Array:
    name, values = columns.headings.names[column], _values(columns, column)
    meanings, blank = CONVENTIONS.get(_title(name), (ONE_WAY, None))
    if "direction" in columns.headings.source.columns and meanings is SIGNED:
        meanings = ONE_WAY
    if blank is not None:
        meanings = {**meanings, "": blank}
    if unknown := set(values) - set(meanings):
        row = next(row for row, value in enumerate(values) if value in unknown)
        usual = (
            "0 for both ways, 1 for forward or -1 for back" if blank is None else "true or false"
        )
        raise InputError(
            f"{columns.place(row)}: {quote(columns.cells(column)[row])} under {quote(name)} is no "
            f"direction. Write {'Directed or Undirected' if _title(name) == 'type' else usual}, or "
            "leave the column out with columns: {direction: false}."
        )
    if blanks := values.count(""):
        columns.headings.source.assume(
            f"{counted(blanks, 'link')} with a blank {quote(name)} taken as "
            f"{'two' if blank == BOTH else 'one'}-way"
        )
    return np.array([meanings[value] for value in values], np.int8)


def read_ways(rows: Rows, columns: Columns) -> None:
    """Set `rows.ways`, if a column gives them."""
    headings, source = columns.headings, columns.headings.source
    stated = "direction" in source.columns
    titled = [n for n in headings.free() if _title(headings.names[n]) in CONVENTIONS]
    if stated or source.links is not None or rows.links is not None:
        source.harmless.update(
            name_of(headings.names[n]) for n in titled if _is_direction(columns, n)
        )
    if stated:
        found = [n for n in [headings.stated("direction")] if n is not None]
    else:
        found = [n for n in headings.free() if _is_direction(columns, n)]
    try:
        readings = [_ways(columns, column) for column in found]
        if any((ways != readings[0]).any() for ways in readings):
            raise headings.doubt("direction", found, ", and they disagree")
    except InputError:
        if stated or source.links is None:
            raise
        return
    if found and not stated and rows.links is not None:  # A graph has said it already.
        _check_against_graph(rows, readings[0], columns, found[0])
    elif found:
        headings.use("direction", found[0])
        source.harmless.update(name_of(headings.names[n]) for n in found)  # They all agree.
        rows.ways = readings[0]
    elif rows.back is not None and not stated and rows.links is None:
        rows.ways = np.where(np.isnan(rows.values), BACK, BOTH)
        rows.ways[np.isnan(rows.back)] = FORWARD


def _check_against_graph(rows: Rows, ways: Array, columns: Columns, column: int) -> None:
    own = rows.ways if rows.ways is not None else FORWARD if rows.links == "directed" else BOTH
    differing = np.flatnonzero(ways != own)
    if not len(differing) or columns.headings.source.links is not None:
        return
    two_way = {(rows.sources[n], rows.targets[n]) for n in differing.tolist() if ways[n] == BOTH}
    if any(pair[::-1] in two_way for pair in two_way):  # As OSMnx writes a two-way street.
        return
    name = columns.headings.names[column]
    raise InputError(
        f"{columns.place(int(differing[0]))}: {quote(name)} and the graph itself disagree on "
        f"whether this link is one-way. Follow the attribute with columns: {{direction: {name}}}, "
        "or the graph with columns: {direction: false}."
    )


@dataclass
class Links:
    """Rows of a file, as the network's links."""

    kind: str
    ends: Array
    capacities: Array  # Forward and back.
    rows: Array
    backwards: Array  # Whether a link runs against its row.


def orient(source: Source, rows: Rows, ends: Array, capacities: Array) -> Links:
    """What the scenario states wins. With one-way and two-way rows, every link is directed."""
    stated, ways, numbers = source.links, rows.ways, np.arange(len(ends))
    if ways is None:
        kind = stated or rows.links or "directed"
        if kind != "directed" and len(ends) and _mirrored(ends).all() and _has_pairs(ends):
            source.notes.append(
                "every link is also listed the other way, so each pair is joined twice (set "
                "links: directed if a row is one direction)"
            )
        return Links(kind, ends, capacities, numbers, np.zeros(len(ends), bool))

    flipped, both = (ways == BACK)[:, np.newaxis], ways == BOTH
    ends, capacities = (np.where(flipped, pair[:, ::-1], pair) for pair in (ends, capacities))
    capacities[~both, 1] = capacities[~both, 0]
    mirrored = _mirrored(ends[both])
    one_each = (
        rows.back is None and rows.links is None and mirrored.all() and _has_pairs(ends[both])
    )
    if stated is not None and source.columns.get("direction") is None:
        differs = (both != (stated != "directed")).any() and not (one_each and stated == "directed")
        if differs and ("direction" in source.used or not both.all() or rows.back is not None):
            source.notes.append(f"links: {stated} overrides the directions in the file")
        return Links(stated, ends, capacities, numbers, ways == BACK)
    if stated not in (None, "directed") and not both.all():
        raise InputError(
            f"{rows.place(int(np.argmin(both)))}: this link is one-way, but network.links is "
            f"{stated}. Remove either network.links or columns.direction."
        )
    if one_each and stated in (None, "directed"):
        source.note("every two-way link's reverse is listed, so they are directed", not stated)
        return Links("directed", ends, capacities, numbers, ways == BACK)
    twice = mirrored & (ends[both, 0] != ends[both, 1])
    if twice.any() and rows.back is None and "direction" in source.used:
        source.warn(
            f"{twice.sum():,} of {counted(len(twice), 'two-way link')} are also listed the other "
            "way, and count twice. If each row is one direction, set network.links: directed."
        )
    if both.all() and len(both) and stated != "directed":
        return Links(stated or "duplex", ends, capacities, numbers, ways == BACK)
    if both.any():
        source.notes.append(f"{counted(int(both.sum()), 'two-way link')} as one each way")
    numbers = np.repeat(numbers, 1 + both)
    second = (np.diff(numbers, prepend=-1) == 0)[:, np.newaxis]
    ends, capacities = (np.where(second, a[numbers, ::-1], a[numbers]) for a in (ends, capacities))
    return Links("directed", ends, capacities, numbers, (ways == BACK)[numbers] | second[:, 0])


def _has_pairs(ends: Array) -> bool:
    return bool((ends[:, 0] != ends[:, 1]).any())


def _mirrored(ends: Array) -> Array:
    """Whether each link's reverse is listed too."""
    size = ends.max(initial=0) + 1
    return np.isin(ends[:, 1] * size + ends[:, 0], ends[:, 0] * size + ends[:, 1])
