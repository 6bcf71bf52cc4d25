"""Which links the traffic may use, where a file lists the uses or modes that each allows."""

import re
from collections.abc import Mapping

import numpy as np

from pdrsim.formats.names import name_of
from pdrsim.formats.numbers import NOT_GIVEN
from pdrsim.formats.records import Rows
from pdrsim.formats.status import keep_in_service, only_rows
from pdrsim.formats.table.columns import Columns, Headings
from pdrsim.formats.table.headings import heading_of
from pdrsim.support.errors import counted, quote, suggest

HEADINGS = ("alloweduses", "alloweduse", "allowedmodes", "modes", "uses")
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
    headings, source = columns.headings, columns.headings.source
    found = [n for n in headings.free() if heading_of(headings.names[n]).joined in HEADINGS]
    source.heeded |= {"use"} if found or source.columns.get("use") else set()
    if source.use == "all" or (column := headings.only("use", found)) is None:
        return rows, columns
    texts, use = list(map(name_of, columns.cells(column))), source.use or "auto"
    lettered = _is_lettered(headings.names[column], set(texts))
    allowed = {text: _names(text, lettered) for text in set(texts)}
    present = set().union(*allowed.values())
    wanted = _allowing(use if len(use) == 1 else use.casefold(), groups, present) | {"all"}
    kept = np.array([not allowed[text] or bool(allowed[text] & wanted) for text in texts], bool)
    if present and not present & wanted:
        _check_use(headings, column, present, bool(kept.any()))
    headings.use("use", column)
    if closed := int((~kept).sum()):
        note = f"left out {counted(closed, 'link')} closed to {use} (see network.use)"
        source.note(note, is_guess=source.use is None)
    return only_rows(rows, columns, kept | (not kept.any()))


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
