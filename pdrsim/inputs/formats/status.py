"""Which links and demands count: those that are in service, and open to the traffic."""

import re
from collections.abc import Mapping

import numpy as np

from pdrsim.inputs.formats.names import loosely, name_of
from pdrsim.inputs.formats.numbers import NOT_GIVEN
from pdrsim.inputs.formats.table.columns import DataTable
from pdrsim.inputs.formats.table.headings import (
    REMARKS,
    ROLE_HEADINGS,
    heading_of,
    title_of,
    word_set,
)
from pdrsim.support.wording import counted, quote, suggest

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


def in_service(table: DataTable, noun: str) -> DataTable:
    """The numbers of the other rows are never read."""
    log, found = table.log, table.unused()
    if is_stated := "status" in table.keys.columns:
        table.set_aside(table.free(names_status))
        found = [n for n in [table.stated("status")] if n is not None]
    is_down = np.zeros(len(table), bool)
    for column in found:
        cells = log.held.get(name := table.names[column])
        if not (cells and (down := _words_for_down(name, cells, is_stated))):
            continue
        table.use("status too" if "status" in log.used else "status", column)
        log.take(name)
        words = table.words(column).mapped(status_word)
        is_down |= words.where(down.__contains__)
        is_known = words.where({*NOT_GIVEN, *UP, *DOWN, *YES, *NO}.__contains__)
        for row in np.flatnonzero(~is_known)[:1]:  # To ignore the column would revive the others.
            cause = f"{quote(table.column(column)[row])} under {quote(name)} is no known status."
            table.source.doubt(f"{cause} Write up or down.", place=table.place(row))
        for word in sorted(NOT_YET.intersection(words.values)):
            log.assume(f"a {noun} that is {quote(word)} is not in service")
        if "" in words.values:
            log.assume(f"a {noun} with a blank {quote(name)} is in service")
    if is_down.any():
        log.note(f"left out {counted(int(is_down.sum()), noun)} not in service")
    return table.without(is_down)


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


def open_to_use(table: DataTable, groups: Mapping[str, str]) -> DataTable:
    """The links that allow `network.use`. Each of GMNS's `groups` lists some uses."""
    stated = table.keys.use
    if table.free(ROLE_HEADINGS["use"]) or table.keys.columns.get("use"):
        table.log.heeded.add("use")
    if stated == "all" or (column := table.choose("use")) is None:
        return table
    texts, use = table.column(column).mapped(name_of), stated or "auto"
    lettered = _is_lettered(table.names[column], set(texts.values))
    allowed = {text: _names(text, lettered) for text in texts.values}
    present = set().union(*allowed.values())
    wanted = _allowing(use if len(use) == 1 else use.casefold(), groups, present) | {"all"}
    closed = texts.where(lambda text: allowed[text] and not allowed[text] & wanted)
    if present and not present & wanted:
        _check_use(table, column, present, not closed.all())
    if count := int(closed.sum()):
        note = f"left out {counted(count, 'link')} closed to {use} (see network.use)"
        table.log.note(note, is_guess=stated is None)
    return table if closed.all() else table.without(closed)


def _is_lettered(name: object, texts: set[str]) -> bool:
    """Whether each letter of a cell is a mode, as AequilibraE writes them."""
    texts = {text for text in texts if text.casefold() not in EVERY_USE}
    words = {word for names in USES.values() for word in names if len(word) > 1}
    return all(text.isalpha() and text.casefold() not in words for text in texts) and (
        heading_of(name).joined == "modes" or all(len(text) < 4 for text in texts)
    )


def _check_use(table: DataTable, column: int, present: set[str], has_open_links: bool) -> None:
    """No link lists the traffic's use, which is fine if the others are open to every use."""
    use, title = table.keys.use, quote(table.names[column])
    if use is not None and not (has_open_links and use in USES):
        choices = suggest(use, sorted({*present, "all"}))
        raise table.error(f"no link has the network.use {quote(use)} in {title}. {choices}")
    if use is None and not (has_open_links and present <= OTHER_USES.union(*USES.values())):
        uses = {f"If it is {name}": {"use": name} for name in sorted(present)[:6]}
        cause = f"no link lists cars in {title}, so the traffic's use is not known."
        table.source.doubt(cause, uses | {"To keep every link": {"use": "all"}})
