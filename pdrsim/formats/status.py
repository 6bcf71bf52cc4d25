"""Which links and demands count, where a column says whether each is in service."""

import re
from dataclasses import replace

import numpy as np

from pdrsim.formats.coded import coded
from pdrsim.formats.names import loosely, name_of
from pdrsim.formats.records import Rows
from pdrsim.formats.table.columns import Columns
from pdrsim.formats.table.headings import REMARKS, heading_of, word_set
from pdrsim.support.arrays import Array
from pdrsim.support.errors import counted, quote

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
YES, NO = word_set("true yes y t on 1"), word_set("false no n f off 0")


def status_word(cell: str) -> str:
    return re.sub(r"[\s_-]+|[.!]$", "", loosely(cell))


def _title(name: object) -> str:
    return "".join(word for word in heading_of(name).words if word not in ("is", "link", "node"))


def names_status(name: object) -> bool:
    words = heading_of(name).words
    return "status" in words or _title(name) in {"state", "operstate", "adminstate", *UP, *DOWN}


def _words_for_down(name: object, cells: list[str], is_stated: bool) -> frozenset[str] | None:
    """None unless the column is a status, all of whose words are known."""
    words, title = set(map(status_word, cells)), _title(name)
    if title in DOWN and words <= YES | NO:
        return YES
    is_titled = is_stated or names_status(name)
    if is_titled and words <= UP | DOWN | YES | NO:
        return DOWN | NO
    is_remark = REMARKS & heading_of(name).everything
    return DOWN if words & DOWN and words <= UP | DOWN and not is_remark else None


def keep_in_service(rows: Rows, columns: Columns, noun: str) -> tuple[Rows, Columns]:
    """The numbers of the other rows are never read. A status with other words stays unused."""
    headings, source = columns.headings, columns.headings.source
    found = [n for n in columns.unused() if n in headings.free()]
    if is_stated := "status" in source.columns:
        headings.set_aside("status", [n for n in found if names_status(headings.names[n])])
        found = [n for n in [headings.stated("status")] if n is not None]
    is_down = np.zeros(len(rows.values), bool)
    for column in found:
        name = headings.names[column]
        cells = source.held.get(name_of(name), [])
        if not (cells and (down := _words_for_down(name, cells, is_stated))):
            continue
        headings.use("status too" if "status" in source.used else "status", column)
        source.take(name)
        words = columns.words(column).mapped(status_word)
        is_down |= words.where(down.__contains__)
        for word in sorted(NOT_YET.intersection(words.values)):
            source.assume(f"a {noun} that is {quote(word)} is not in service")
        if "" in words.values:
            source.assume(f"a {noun} with a blank {quote(name)} is in service")
    if is_down.any():
        source.notes.append(f"left out {counted(int(is_down.sum()), noun)} not in service")
    return only_rows(rows, columns, ~is_down)


def only_rows(rows: Rows, columns: Columns, kept: Array) -> tuple[Rows, Columns]:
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
