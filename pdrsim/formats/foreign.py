"""Formats that are not read, so that a refusal can name them."""

import re

from pdrsim.formats.source import Source

OR_AS_TABLE = ", or read it yourself in Python and give its columns as table"
TABLE = f"Save it as xlsx or CSV{OR_AS_TABLE}"
GRAPH = f"Export it as CSV or GraphML{OR_AS_TABLE}"
BINARY = (
    (rb"\xd0\xcf\x11\xe0", "an old .xls workbook, or one with a password", TABLE),
    (rb"PK\x03\x04.{26}mimetypeapplication/vnd.oasis", "an OpenDocument file", TABLE),
    (rb"SQLite format 3", "an SQLite database, such as a GeoPackage or AequilibraE's", GRAPH),
    (rb"\x00\x00\x27\x0a", "a shapefile", GRAPH),
    (rb"ARROW1\0", "Arrow", TABLE),
    (rb"%PDF-", "a PDF", TABLE),
    (rb"\x93NUMPY", "a NumPy array", "Load it in Python, and give it as array"),
    (rb"MATLAB \d", "a MATLAB file", TABLE),
    (rb".{4}\n\x09OSMHeader", "OpenStreetMap's PBF", GRAPH),
    (rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|\x28\xb5\x2f\xfd", "an archive other than gzip", "Unpack it"),
)
# By the root element, and what must follow it.
MARKUP = (
    (r"gexf\b", "GEXF"),
    (
        r"network\b.*(<link\b[^>]*\bfrom\s*=|<node\b[^>]*\bx\s*=)|population\b|plans\b",
        "MATSim's XML",
    ),
    (r"net\b|edges\b|nodes\b|routes\b", "SUMO's XML"),
    (r"osm\b", "OpenStreetMap's XML"),
    (r"kml\b", "KML"),
    (r"OpenDRIVE\b", "OpenDRIVE"),
    (r"html\b", "a web page"),
    (r"Workbook\b", "Excel's XML of 2003"),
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


def _refuse(source: Source, name: str, remedy: str = GRAPH) -> None:
    raise source.error(f"this is {name}, which pdrsim does not read as data. {remedy}.")


def refuse_binary(source: Source) -> None:
    for pattern, name, remedy in BINARY:
        if re.match(pattern, source.data[:200], re.S):
            _refuse(source, name, remedy)
    if source.data.startswith(b"PK\x03\x04"):
        if b"xl/workbook.bin" in source.data:
            _refuse(source, "a binary .xlsb workbook", TABLE)
        if b"workbook" not in source.data and b"PK\x05\x06" in source.data:
            _refuse(source, "a zip archive", "Unpack it, and name the file inside")


def _from_root(start: str) -> str:
    return re.sub(r"<!--.*?(-->|\Z)|<[?!][^>]*>", "", start, flags=re.S).lstrip()


def refuse_unrecognised(source: Source, start: str) -> None:
    """No reader knows this text, so it would be taken for a table."""
    root = re.match(r"<([\w:.-]+)[^<>]*>\s*(<|\Z)", _from_root(start))
    if root or source.suffix == ".xml":
        _refuse(source, f"XML with the root <{root[1][:60]}>" if root else "XML of some kind")
    if source.suffix in (".yaml", ".yml"):
        _refuse(source, "YAML")


def refuse_text(source: Source, start: str) -> None:
    if start.lstrip().startswith("<"):
        for pattern, name in MARKUP:
            if re.match(rf"<(\w+:)?({pattern})", _from_root(start), re.S):
                _refuse(source, name)
    for pattern, name in TEXT:
        if re.search(pattern, start, re.I | re.M | re.S):
            _refuse(source, name)
