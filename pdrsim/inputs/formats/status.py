"""Which links and demands count: those that are in service, and open to the traffic."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pdrsim.inputs.formats.coded import coded
from pdrsim.inputs.formats.names import loosely, name_of
from pdrsim.inputs.formats.numbers import NOT_GIVEN
from pdrsim.inputs.formats.records import Rows
from pdrsim.inputs.formats.table.columns import Columns, Headings
from pdrsim.inputs.formats.table.headings import REMARKS, heading_of, title_of, word_set
from pdrsim.support.arrays import Array
from pdrsim.support.errors import counted, quote, suggest

UP = word_set(
    "up active enabled online ok open operational operating inservice inuse live lit working "
    "running existing installed built available connected commissioned production usable "
    "exists include included"
)
NOT_YET = word_set("planned proposed future maintenance undermaintenance underconstruction")
DOWN = NOT_YET | word_set(
    "down admindown shutdown inactive disabled offline closed outofservice notinservice outofuse "
    "notinuse failed broken cut decommissioned retired removed cancelled canceled blocked "
    "unavailable disconnected outage excluded"
)
UNSURE = word_set("degraded standby suspended faulty testing pending ordered mothballed")
BESIDE_STATUS = ("is", "link", "node")
YES, NO = word_set("true yes y t on 1"), word_set("false no n f off 0")
USE_HEADINGS = ("alloweduses", "alloweduse", "allowedmodes", "modes", "uses")
EVERY_USE = {*NOT_GIVEN, "all", "any"}
# Each use, with the names and the one-letter modes that allow it.
USES = {
    "auto": {"auto", "car", "cars", "sov", "drive", "driving", "motorcar", "c", "a"},
    "bike": {"bike", "bicycle", "cycle", "b"},
    "walk": {"walk", "walking", "pedestrian", "foot", "w"},
    "transit": {"transit", "bus", "rail", "railway", "tram", "t"},
    "truck": {"truck", "trucks", "hgv", "T"},
}
OTHER_USES = {"hov", "hov2", "hov3", "hov2+", "hov3+", "aeroway", "ferry"}


def status_word(cell: str) -> str:
    return re.sub(r"[\s_-]+|[.!]$", "", loosely(cell))


def names_status(name: object) -> bool:
    titles = {"state", "operstate", "adminstate", *UP, *DOWN}
    return "status" in heading_of(name).words or title_of(name, BESIDE_STATUS) in titles


def _words_for_down(name: object, cells: list[str], is_stated: bool) -> frozenset[str] | None:
    """None unless the column is a status. Its words are all known, or some clearly mean down."""
    words, is_titled = set(map(status_word, cells)), is_stated or names_status(name)
    down = DOWN | (YES if title_of(name, BESIDE_STATUS) in DOWN else NO)
    if is_titled and words <= UP | DOWN | YES | NO:
        return down
    if REMARKS & heading_of(name).everything:
        return None
    if is_titled:  # A 0 among other numbers may be a year or a code.
        return down if words & down - {"0", "1"} else None
    return DOWN if words & DOWN and words <= UP | DOWN | UNSURE else None


def keep_in_service(rows: Rows, columns: Columns, noun: str) -> tuple[Rows, Columns]:
    """The numbers of the other rows are never read."""
    source, found = columns.source, columns.unused()
    if is_stated := "status" in source.columns:
        columns.set_aside(columns.free(names_status))
        found = [n for n in [columns.stated("status")] if n is not None]
    is_down = np.zeros(len(rows.values), bool)
    for column in found:
        name = columns.names[column]
        cells = source.held.get(name, [])
        if not (cells and (down := _words_for_down(name, cells, is_stated))):
            continue
        columns.use("status too" if "status" in source.used else "status", column)
        source.take(name)
        words = columns.words(column).mapped(status_word)
        is_down |= words.where(down.__contains__)
        is_known = words.where({"", *NOT_GIVEN, *UP, *DOWN, *YES, *NO}.__contains__)
        for row in np.flatnonzero(~is_known)[:1]:  # To ignore the column would revive the others.
            cause = f"{quote(columns.cells(column)[row])} under {quote(name)} is no known status."
            source.doubt(f"{cause} Write up or down.", line=source.within(columns.place(row)))
        for word in sorted(NOT_YET.intersection(words.values)):
            source.assume(f"a {noun} that is {quote(word)} is not in service")
        if "" in words.values:
            source.assume(f"a {noun} with a blank {quote(name)} is in service")
    if is_down.any():
        source.notes.append(f"left out {counted(int(is_down.sum()), noun)} not in service")
    return _only_rows(rows, columns, ~is_down)


def _only_rows(rows: Rows, columns: Columns, kept: Array) -> tuple[Rows, Columns]:
    """`kept` has a flag for each row. The vertices of the others stay in the network."""
    if kept.all():
        return rows, columns
    columns = columns.of_rows(places := np.flatnonzero(kept))
    return replace(
        rows,
        sources=coded(rows.sources).take(places),
        targets=coded(rows.targets).take(places),
        values=rows.values[places],
        place=columns.place,
        end_places=(),
        ways=None if rows.ways is None else rows.ways[places],
        unlinked=list(filter(None, [*rows.unlinked, *rows.end_names()])),
    ), columns


def _names(text: str, lettered: bool) -> set[str]:
    if text.casefold() in EVERY_USE:
        return set()
    return set(text) if lettered else set(re.findall(r"[\w+]+", text.casefold()))


def _allowing(use: str, groups: Mapping[str, str], present: set[str]) -> set[str]:
    """The use itself, its other names, and the groups that hold any of those."""
    usual = next((names for names in USES.values() if use in names), set())
    found = {use} | (usual if len(use) > 1 or use not in present else set())
    found -= {"a"} if "c" in present and use != "a" else set()
    for _ in groups:  # A group may hold other groups.
        found |= {name for name, held in groups.items() if _names(held, False) & found}
    return found


def usable_links(rows: Rows, columns: Columns, groups: Mapping[str, str]) -> tuple[Rows, Columns]:
    """The links that are in service, and allow `network.use`. The others' numbers are not read."""
    rows, columns = keep_in_service(rows, columns, "link")
    source = columns.source
    found = columns.free(lambda name: heading_of(name).joined in USE_HEADINGS)
    source.heeded |= {"use"} if found or source.columns.get("use") else set()
    if source.use == "all" or (column := columns.choose("use", found)) is None:
        return rows, columns
    texts, use = list(map(name_of, columns.cells(column))), source.use or "auto"
    lettered = _is_lettered(columns.names[column], set(texts))
    allowed = {text: _names(text, lettered) for text in set(texts)}
    present = set().union(*allowed.values())
    wanted = _allowing(use if len(use) == 1 else use.casefold(), groups, present) | {"all"}
    kept = np.array([not allowed[text] or bool(allowed[text] & wanted) for text in texts], bool)
    if present and not present & wanted:
        _check_use(columns, column, present, bool(kept.any()))
    if closed := int((~kept).sum()):
        note = f"left out {counted(closed, 'link')} closed to {use} (see network.use)"
        source.note(note, is_guess=source.use is None)
    return _only_rows(rows, columns, kept | (not kept.any()))


def _is_lettered(name: object, texts: set[str]) -> bool:
    """Whether each letter of a cell is a mode, as AequilibraE writes them."""
    texts = {text for text in texts if text.casefold() not in EVERY_USE}
    words = {word for names in USES.values() for word in names if len(word) > 1}
    return all(text.isalpha() and text.casefold() not in words for text in texts) and (
        heading_of(name).joined == "modes" or all(len(text) < 4 for text in texts)
    )


def _check_use(headings: Headings, column: int, present: set[str], has_open_links: bool) -> None:
    """No link lists the traffic's use, which is fine if the others are open to every use."""
    source, title = headings.source, quote(headings.names[column])
    if source.use is not None and not (has_open_links and source.use in USES):
        choices = suggest(source.use, sorted({*present, "all"}))
        raise headings.error(
            f"no link has the network.use {quote(source.use)} in {title}. {choices}"
        )
    if source.use is None and not (has_open_links and present <= OTHER_USES.union(*USES.values())):
        uses = {f"If it is {use}": {"use": use} for use in sorted(present)[:6]}
        source.doubt(
            f"no link lists cars in {title}, so the traffic's use is not known.",
            uses | {"To keep every link": {"use": "all"}},
        )
