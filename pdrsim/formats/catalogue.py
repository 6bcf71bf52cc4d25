"""The list of formats, and how a file's format is told from its content and name.

A format is a module with `read_links`, and `read_demands`, `read_positions` and `recognises` where
they apply.
"""

from collections.abc import Callable
from types import ModuleType

from pdrsim.formats import gml, graphml, nodelink, repetita, sndlib, table, tntp
from pdrsim.formats.records import Positions, Rows, swapped
from pdrsim.formats.source import Source

FORMATS: dict[str, tuple[ModuleType, tuple[str, ...]]] = {
    "json": (nodelink, (".json",)),
    "tntp": (tntp, (".tntp",)),
    "sndlib": (sndlib, ()),
    "graphml": (graphml, (".graphml", ".xml")),
    "gml": (gml, (".gml",)),
    "repetita": (repetita, (".graph", ".demands")),
    "xlsx": (table, ()),
    "tsv": (table, ()),
    "paper": (table, ()),
    "csv": (table, ()),
}


def _reader(source: Source) -> ModuleType:
    source.format = source.format or _detect(source)
    return FORMATS[source.format][0]


def _detect(source: Source) -> str:
    if source.data.startswith(b"PK\x03\x04"):
        return "xlsx"
    start = source.text[:20_000]
    by_content = [
        n for n, (reader, _) in FORMATS.items() if reader is not table and reader.recognises(start)
    ]
    by_name = [name for name, (_, suffixes) in FORMATS.items() if source.suffix in suffixes]
    if source.suffix in (".csv", ".tsv") and len(start.lstrip()[:1].strip("<{?")) and "," in start:
        return "csv"
    return next(
        iter([name for name in by_name if name in by_content] + by_content + by_name), "csv"
    )


def read_links(source: Source) -> Rows:
    return _reader(source).read_links(source)


def read_demands(source: Source, known: Callable[[str], bool]) -> Rows:
    reader = _reader(source)
    if not hasattr(reader, "read_demands"):
        raise swapped(source, "a network")
    return reader.read_demands(source, known)


def read_positions(source: Source) -> Positions:
    reader = _reader(source)
    if hasattr(reader, "read_positions"):
        return reader.read_positions(source)
    return reader.read_links(source).positions
