"""The list of formats, how a file's format is told, and the parts and companions of a file."""

import glob
import os
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from pdrsim.inputs.formats.chronology import by_numbers
from pdrsim.inputs.formats.demands import DemandRows
from pdrsim.inputs.formats.files import InputFile
from pdrsim.inputs.formats.links import Links
from pdrsim.inputs.formats.names import Known
from pdrsim.inputs.formats.nodes import Nodes
from pdrsim.inputs.formats.readers import arrays, omx, repetita, sndlib, tabular, tntp, totem
from pdrsim.inputs.formats.readers.graphs import (
    read_gml,
    read_graphml,
    read_json,
    read_json_demands,
)
from pdrsim.inputs.formats.source import OR_AS_TABLE, ReadingKeys, Source
from pdrsim.inputs.formats.table.headings import heading_of
from pdrsim.support.errors import InputError
from pdrsim.support.wording import counted

ALL = "all"
# The formats below are not read, and are listed so that a refusal can name them.
AS_SHEET = f"Save it as xlsx or CSV{OR_AS_TABLE}"
AS_GRAPH = f"Export it as CSV or GraphML{OR_AS_TABLE}"
BINARY = (
    (rb"\xd0\xcf\x11\xe0", "an old .xls workbook, or one with a password", AS_SHEET),
    (rb"PK\x03\x04.{26}mimetypeapplication/vnd.oasis", "an OpenDocument file", AS_SHEET),
    (rb"SQLite format 3", "an SQLite database, such as a GeoPackage or AequilibraE's", AS_GRAPH),
    (rb"\x00\x00\x27\x0a", "a shapefile", AS_GRAPH),
    (rb"ARROW1\0", "Arrow", AS_SHEET),
    (rb"%PDF-", "a PDF", AS_SHEET),
    (rb"\x93NUMPY", "a NumPy array", "Load it in Python, and give it as array"),
    (rb"MATLAB \d", "a MATLAB file", AS_SHEET),
    (rb".{4}\n\x09OSMHeader", "OpenStreetMap's PBF", AS_GRAPH),
    (rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|\x28\xb5\x2f\xfd", "an archive other than gzip", "Unpack it"),
)
# An XML format that is not read is known by its root element, and by what must follow that.
MARKUP = (
    (r"gexf\b", "GEXF"),
    (r"network\b.*<(link\b[^>]*\bfrom|node\b[^>]*\bx)\s*=|population\b|plans\b", "MATSim's XML"),
    (r"net\b|edges\b|nodes\b|routes\b", "SUMO's XML"),
    (r"html\b", "a web page"),
)
TEXT = (
    (r"\A\s*\{.{0,2000}?\"type\"\s*:\s*\"FeatureCollection\"", "GeoJSON"),
    (r"\A\s*\{.{0,2000}?\"elements\"\s*:\s*[\[{]", "Cytoscape's JSON"),
    (r"\A\s*(strict\s+)?(di)?graph\b[^\[\n,;]{0,80}\{", "Graphviz's DOT"),
    (r"^\*vertices\s+\d", "Pajek's format"),
    (r"^p\s+(min|max|sp|edge)\s+\d+\s+\d+\s*$", "DIMACS"),
    (r"\A\$(VISION|[OV][MNR]*\s*(;|$))", "PTV Visum's format"),
    (r"^t\s+(nodes|links|matrices)\b", "Emme's format"),
    (r"\A%%MatrixMarket", "Matrix Market"),
    (r"\A(\s*(#[^\n]*|---)\n)*\s*\w+:[ ]*\n +(- +)?\w+:(\s|$)", "YAML"),
)
DATA = (".csv", ".tsv", ".omx", ".tntp", ".xlsx", ".graph", ".demands")
COMPANIONS = re.compile(
    r"nodes?|zones?|centroids?|config|movements?|turns?|lane|segment|use_(group|definition)"
    r"|(link|lane|segment|movement)_tod|signal_\w+|settings"
)


class Format(NamedTuple):
    links: Callable[[Source], Links] | None
    demands: Callable[[Source, Known], DemandRows] | None = None
    nodes: Callable[[Source, Known], Nodes] | None = None
    signs: str = ""  # This pattern is found in the start of such a text.
    suffixes: tuple[str, ...] = ()


TABLE = Format(tabular.read_links, tabular.read_demands, tabular.read_nodes)
FORMATS = {
    "json": Format(read_json, read_json_demands, None, r"\A\s*\{", (".json",)),
    "tntp": Format(tntp.read_links, tntp.read_demands, tntp.read_nodes, tntp.SIGNS, (".tntp",)),
    "sndlib": Format(sndlib.read_links, sndlib.read_demands, None, sndlib.SIGNS),
    "totem": Format(totem.read_links, totem.read_demands, None, totem.SIGNS),
    "graphml": Format(read_graphml, None, None, r"<(\w+:)?graphml[\s>]|<!DOCTYPE", (".graphml",)),
    "gml": Format(read_gml, signs=r"^[ \t]*graph\s*\[", suffixes=(".gml",)),
    "repetita": Format(
        repetita.read_links, repetita.read_demands, None, repetita.SIGNS, (".graph", ".demands")
    ),
    "omx": Format(None, omx.read_demands, suffixes=(".omx",)),
    **dict.fromkeys(("xlsx", "parquet", "tsv", "paper", "gmns", "csv"), TABLE),
}
FROM_PYTHON = {"table": TABLE, "array": Format(arrays.read_links, arrays.read_demands)}
BINARY_SIGNS = {"xlsx": b"PK\x03\x04", "omx": b"\x89HDF\r\n\x1a\n", "parquet": b"PAR1\x15"}


def format_of(source: Source) -> str:
    source.format = source.format or _detect(source)
    return source.format


def _reader(source: Source) -> Format:
    return (FORMATS | FROM_PYTHON)[format_of(source)]


def _detect(source: Source) -> str:
    for pattern, name, remedy in BINARY:
        if re.match(pattern, source.data[:200], re.S):
            raise _foreign(source, name, remedy)
    for name, sign in BINARY_SIGNS.items():
        if source.data.startswith(sign):
            return name
    start, is_table = source.text[:20_000], source.suffix in (".csv", ".tsv")
    if is_table and start.lstrip()[:1].strip("<{?") and "," in start:
        return "csv"
    markup = re.sub(r"<!--.*?(-->|\Z)|<[?!][^>]*>", "", start, flags=re.S).lstrip()
    _refuse_foreign(source, markup, start)
    if found := _text_format(start, source.suffix):
        return found
    if root := re.match(r"<([\w:.-]+)[^<>]*>\s*(<|\Z)", markup):
        raise _foreign(source, f"XML with the root <{root[1][:60]}>")
    if source.suffix in (".xml", ".yaml", ".yml"):
        raise _foreign(source, f"some kind of {source.suffix[1:].upper()}")
    return "paper" if not is_table and tabular.is_paper(source.text) else "csv"


def _text_format(start: str, suffix: str) -> str | None:
    by_content = [n for n, f in FORMATS.items() if f.signs and re.search(f"(?im){f.signs}", start)]
    by_name = [name for name, own in FORMATS.items() if suffix in own.suffixes]
    return next(iter([name for name in by_name if name in by_content] + by_content + by_name), None)


def _refuse_foreign(source: Source, markup: str, start: str) -> None:
    for root, name in MARKUP:
        if re.match(rf"(?s)<(\w+:)?({root})", markup):
            raise _foreign(source, name)
    for pattern, name in TEXT:
        if re.search(f"(?ims){pattern}", start):
            raise _foreign(source, name)


def _foreign(source: Source, name: str, remedy: str = AS_GRAPH) -> InputError:
    return source.error(f"this is {name}, which pdrsim does not read as data. {remedy}.")


def read_links(source: Source) -> Links:
    if (read := _reader(source).links) is None:
        raise source.misplaced("demands")
    return read(source)


def read_demands(source: Source, known: Known) -> DemandRows:
    if (read := _reader(source).demands) is None:
        raise source.misplaced("a network")
    return read(source, known)


def read_nodes(source: Source, known: Known) -> Nodes:
    if read := _reader(source).nodes:
        return read(source, known)
    source.keys.links = "directed"  # Only its nodes are wanted.
    return read_links(source).nodes


def companion_nodes(links: Source, known: Known) -> tuple[Source, Nodes] | None:
    """The node table that comes with the links: another sheet, or GMNS's node.csv beside them."""
    keys = ReadingKeys(ignore=links.keys.ignore, node_columns=links.keys.node_columns)
    if links.format == "xlsx" and links.sheet is not None:
        source = Source(links.path, format="xlsx", keys=keys)
        return source, tabular.read_nodes(source, known, needed=False)
    for path in node_tables(links) if is_folder_format(links) else ():
        links.log.labels.add(path.name)
        source = Source(path, links.encoding, keys=keys)
        try:
            if not links.keys.ignores(path.name) and _reader(source) is TABLE:
                return source, tabular.read_nodes(source, known, needed=False)
        except InputError as error:
            links.doubt(f"its table of nodes cannot be read. {error}", names=[path.name])
    return None


def matching_files(pattern: str, folder: Path) -> list[Path]:
    """The files that a pattern such as tm/*.xml matches. A plain name gives none."""
    if glob.escape(pattern) == pattern:
        return []
    names = glob.glob(os.path.expanduser(pattern), root_dir=folder, recursive=True)
    return [folder / name for name in by_numbers(names) if (folder / name).is_file()]


def parts_of(source: Source, known: Known) -> Iterator[tuple[str, Source]]:
    """Each file, sheet or matrix of the demands, with its name. A whole file's name is blank.

    The parts share the source's account of what was used.
    """
    if not source.files:
        yield from _within(source, known)
        return
    network = known.path if known.path and known.path.exists() else None
    files = [path for path in source.files if not (network and path.samefile(network))]
    if not files:
        raise source.error("it matches only the network's file. Name the files of the traffic.")
    if len(files) < len(source.files):
        source.log.note("left out the network's own file")
    names = [Path(path.name.removesuffix(".gz")).stem for path in files]
    if len(set(names)) < len(names):
        names = [os.path.relpath(path, os.path.commonpath(files)) for path in files]
    stated = source.format
    for name, path in zip(names, files, strict=True):
        for inner, part in _within(file := replace(source, path=path, format=stated), known):
            yield f"{name} {inner}".strip(), part
        source.format = file.format
    source.log.note(f"from {counted(len(files), 'file')}")


def _within(source: Source, known: Known) -> Iterator[tuple[str, Source]]:
    if source.table is None and (not source.data or source.data.isspace()):
        raise source.error("it is empty. Give rows of source, target and demand.")
    kind = format_of(source) if source.keys.matrix == ALL else None
    if kind == "omx" and ALL not in (names := omx.matrix_names(source)) and names:
        for name in by_numbers(names):
            source.keys.matrix = name
            yield name, source
        source.log.take(*names)
        source.keys.matrix = source.log.used["matrix"] = ALL
    elif kind == "xlsx" and source.sheet is None:
        for title in (titles := tabular.demand_sheets(source, known)):
            source.sheet = title
            yield title, source
        source.sheet = None
        source.log.sheets[:] = [title for title in source.log.sheets if title not in titles]
    else:
        yield "", source


def is_folder_format(links: Source) -> bool:
    """GMNS and AequilibraE keep a network as a folder of tables."""
    tail = heading_of(links.log.used.get("source")).joined
    return links.format != "table" and tail in ("fromnodeid", "anode")


def node_tables(links: Source) -> list[Path]:
    last = r"(?i)(link|edge)s?(?!.*(link|edge))"
    names = [re.sub(last, word, links.path.name) for word in ("node", "nodes")]
    paths = (links.path.with_name(name) for name in (*names, "node.csv", "nodes.csv"))
    return [path for path in paths if path != links.path and path.is_file()]


def neighbours(links: Source) -> list[Path]:
    """The files beside the links that may belong to the same network."""
    if not links.path.is_file():
        return []
    try:
        paths = sorted(path for path in links.path.parent.iterdir() if path != links.path)
    except OSError:
        return []
    paths = [
        path for path in paths if InputFile(path).suffix in DATA or path.name == "settings.yml"
    ]
    if is_folder_format(links):
        return paths
    if links.format in ("tntp", "repetita"):
        stem = re.sub(r"(?i)_net$", "", links.path.name.partition(".")[0])
        return [path for path in paths if re.match(rf"{re.escape(stem)}[_.]", path.name)]
    return [path for path in paths if COMPANIONS.fullmatch(path.name.partition(".")[0].lower())]
