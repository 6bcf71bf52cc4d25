"""Which links the traffic may use, where a file lists the uses or modes that each allows."""

import re
from collections.abc import Mapping
from dataclasses import replace

from pdrsim.formats.names import name_of
from pdrsim.formats.numbers import NOT_GIVEN
from pdrsim.formats.records import Rows
from pdrsim.formats.table.columns import Columns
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


def keep_allowed(rows: Rows, columns: Columns, groups: Mapping[str, str]) -> tuple[Rows, Columns]:
    """The links that allow `network.use`. The others' numbers are never read."""
    headings, source = columns.headings, columns.headings.source
    found = [n for n in headings.free() if heading_of(headings.names[n]).joined in HEADINGS]
    source.heeded |= {"use"} if found or source.columns.get("use") else set()
    if source.use == "all" or (column := headings.only("use", found)) is None:
        return rows, columns
    texts = list(map(name_of, columns.cells(column)))
    distinct = {text for text in texts if text.casefold() not in EVERY_USE}
    words = {word for names in USES.values() for word in names if len(word) > 1}
    lettered = all(text.isalpha() and text.casefold() not in words for text in distinct) and (
        heading_of(headings.names[column]).joined == "modes" or all(len(t) < 4 for t in distinct)
    )
    allowed = {text: _names(text, lettered) for text in set(texts)}
    present = set().union(*allowed.values())
    use = source.use or "auto"
    wanted = _allowing(use if len(use) == 1 else use.casefold(), groups, present) | {"all"}
    keep = [n for n, text in enumerate(texts) if not allowed[text] or allowed[text] & wanted]
    title = quote(headings.names[column])
    if distinct and not present & wanted:
        choices = suggest(use, sorted({*present, "all"}))
        if source.use is not None and not (keep and use in USES):
            raise headings.error(f"no link has the network.use {quote(use)} in {title}. {choices}")
        if source.use is None and (not keep or not present <= OTHER_USES.union(*USES.values())):
            source.warn(
                f"no link lists cars in {title}, so every link is kept. Choose the traffic's use "
                f"with network.use. {choices}"
            )
            return rows, columns
    headings.use("use", column)
    if len(keep) == len(texts):
        return rows, columns
    source.note(
        f"left out {counted(len(texts) - len(keep), 'link')} closed to {use} (see network.use)",
        is_guess=source.use is None,
    )
    columns = columns.of_rows(keep)
    kept = replace(
        rows,
        sources=[rows.sources[n] for n in keep],
        targets=[rows.targets[n] for n in keep],
        values=rows.values[keep],
        place=columns.place,
        end_places=(),
        ways=None if rows.ways is None else rows.ways[keep],
        unlinked=[name for name in (*rows.sources, *rows.targets) if name],
    )
    return kept, columns
