"""The list of formats, and how a file's format is told from its content and name.

A format is a module with `read_links`, and `read_demands`, `read_nodes` and `recognises` where they
apply.
"""

from types import ModuleType

from pdrsim.formats import foreign
from pdrsim.formats.neighbours import is_folder_format, node_tables
from pdrsim.formats.readers import (
    arrays,
    gml,
    graphml,
    nodelink,
    omx,
    repetita,
    sndlib,
    tabular,
    tntp,
    totem,
)
from pdrsim.formats.records import Known, Nodes, Rows, misplaced
from pdrsim.formats.source import Source
from pdrsim.support.errors import InputError

FORMATS: dict[str, tuple[ModuleType, tuple[str, ...]]] = {
    "json": (nodelink, (".json",)),
    "tntp": (tntp, (".tntp",)),
    "sndlib": (sndlib, ()),
    "totem": (totem, ()),
    "graphml": (graphml, (".graphml",)),
    "gml": (gml, (".gml",)),
    "repetita": (repetita, (".graph", ".demands")),
    "omx": (omx, (".omx",)),
    "xlsx": (tabular, ()),
    "parquet": (tabular, ()),
    "tsv": (tabular, ()),
    "paper": (tabular, ()),
    "gmns": (tabular, ()),
    "csv": (tabular, ()),
}
FROM_PYTHON = {"table": tabular, "array": arrays}


def format_of(source: Source) -> str:
    source.format = source.format or _detect(source)
    return source.format


def _reader(source: Source) -> ModuleType:
    return FROM_PYTHON.get(format_of(source)) or FORMATS[format_of(source)][0]


def _detect(source: Source) -> str:
    foreign.refuse_binary(source)
    if source.data.startswith(b"PK\x03\x04"):
        return "xlsx"
    if source.data.startswith(omx.SIGNATURE):
        return "omx"
    if source.data.startswith(b"PAR1\x15"):
        return "parquet"
    start = source.text[:20_000]
    if source.suffix in (".csv", ".tsv") and len(start.lstrip()[:1].strip("<{?")) and "," in start:
        return "csv"
    foreign.refuse_text(source, start)
    by_content = [
        n
        for n, (reader, _) in FORMATS.items()
        if hasattr(reader, "recognises") and reader.recognises(start)
    ]
    by_name = [name for name, (_, suffixes) in FORMATS.items() if source.suffix in suffixes]
    if found := [name for name in by_name if name in by_content] + by_content + by_name:
        return found[0]
    foreign.refuse_unrecognised(source, start)
    return "paper" if source.suffix not in (".csv", ".tsv") and tabular.is_paper(start) else "csv"


def read_links(source: Source) -> Rows:
    return _reader(source).read_links(source)


def read_demands(source: Source, known: Known) -> Rows:
    reader = _reader(source)
    if not hasattr(reader, "read_demands"):
        raise misplaced(source, "a network")
    return reader.read_demands(source, known)


def read_nodes(source: Source, known: Known) -> Nodes:
    reader = _reader(source)
    if hasattr(reader, "read_nodes"):
        return reader.read_nodes(source, known)
    source.links = "directed"  # Only its nodes are wanted.
    rows = reader.read_links(source)
    return Nodes(rows.positions, columns=rows.node_columns)


def companion_nodes(links: Source, known: Known) -> tuple[Source, Nodes] | None:
    """The node table that comes with the links: another sheet, or GMNS's node.csv beside them."""
    if links.format == "xlsx" and links.sheet is not None:
        source = Source(links.path, "xlsx", ignore=links.ignore, node_columns=links.node_columns)
        return source, tabular.read_nodes(source, known, needed=False)
    for path in node_tables(links) if is_folder_format(links) else ():
        links.labels.add(path.name)
        source = Source(
            path, encoding=links.encoding, ignore=links.ignore, node_columns=links.node_columns
        )
        try:
            if not links.ignores(path.name) and _reader(source) is tabular:
                return source, tabular.read_nodes(source, known, needed=False)
        except InputError as error:
            links.doubt(f"its table of nodes cannot be read. {error}", names=[path.name])
    return None
