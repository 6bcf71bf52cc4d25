"""The list of formats, how a file's format is told, and the parts and companions of a file."""

import glob
import os
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from pdrsim.formats import foreign
from pdrsim.formats.chronology import by_numbers
from pdrsim.formats.neighbours import is_folder_format, node_tables
from pdrsim.formats.readers import arrays, nodelink, omx, repetita, sndlib, tabular, tntp, totem
from pdrsim.formats.readers.graphs import read_gml, read_graphml
from pdrsim.formats.records import Known, Nodes, Rows, misplaced
from pdrsim.formats.source import Source
from pdrsim.support.errors import InputError, counted

ALL = "all"


class Format(NamedTuple):
    links: Callable[[Source], Rows] | None
    demands: Callable[[Source, Known], Rows] | None = None
    nodes: Callable[[Source, Known], Nodes] | None = None
    signs: str = ""  # This pattern is found in the start of such a text.
    suffixes: tuple[str, ...] = ()


TABLE = Format(tabular.read_links, tabular.read_demands, tabular.read_nodes)
FORMATS = {
    "json": Format(nodelink.read_links, nodelink.read_demands, None, r"\A\s*\{", (".json",)),
    "tntp": Format(tntp.read_links, tntp.read_demands, tntp.read_nodes, tntp.SIGNS, (".tntp",)),
    "sndlib": Format(sndlib.read_links, sndlib.read_demands, None, sndlib.SIGNS),
    "totem": Format(totem.read_links, totem.read_demands, None, totem.SIGNS),
    "graphml": Format(
        read_graphml, signs=r"<(\w+:)?graphml[\s>]|<!DOCTYPE", suffixes=(".graphml",)
    ),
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
    foreign.refuse_binary(source)
    for name in (name for name, sign in BINARY_SIGNS.items() if source.data.startswith(sign)):
        return name
    start = source.text[:20_000]
    if source.suffix in (".csv", ".tsv") and len(start.lstrip()[:1].strip("<{?")) and "," in start:
        return "csv"
    foreign.refuse_text(source, start)
    by_content = [n for n, f in FORMATS.items() if f.signs and re.search(f"(?im){f.signs}", start)]
    by_name = [name for name, own in FORMATS.items() if source.suffix in own.suffixes]
    if found := [name for name in by_name if name in by_content] + by_content + by_name:
        return found[0]
    foreign.refuse_unrecognised(source, start)
    return "paper" if source.suffix not in (".csv", ".tsv") and tabular.is_paper(start) else "csv"


def read_links(source: Source) -> Rows:
    if (read := _reader(source).links) is None:
        raise misplaced(source, "demands")
    return read(source)


def read_demands(source: Source, known: Known) -> Rows:
    if (read := _reader(source).demands) is None:
        raise misplaced(source, "a network")
    return read(source, known)


def read_nodes(source: Source, known: Known) -> Nodes:
    if read := _reader(source).nodes:
        return read(source, known)
    source.links = "directed"  # Only its nodes are wanted.
    rows = read_links(source)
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
            if not links.ignores(path.name) and _reader(source) is TABLE:
                return source, tabular.read_nodes(source, known, needed=False)
        except InputError as error:
            links.doubt(f"its table of nodes cannot be read. {error}", names=[path.name])
    return None


def matching_files(pattern: str, folder: Path) -> list[Path]:
    """Nothing, unless it is a pattern."""
    if glob.escape(pattern) == pattern:
        return []
    names = glob.glob(os.path.expanduser(pattern), root_dir=folder, recursive=True)
    return [folder / name for name in by_numbers(names) if (folder / name).is_file()]


def parts_of(source: Source, known: Known) -> Iterator[tuple[str, Source]]:
    """Each with its name, which is blank for a file that is read as a whole.

    The parts share the source's account of what was used.
    """
    if not source.files:
        yield from _within(source, known)
        return
    files = [
        path
        for path in source.files
        if not (known.path and known.path.exists() and path.samefile(known.path))
    ]
    if not files:
        raise source.error("it matches only the network's file. Name the files of the traffic.")
    source.notes += ["left out the network's own file"] * (len(files) < len(source.files))
    names = [Path(path.name.removesuffix(".gz")).stem for path in files]
    if len(set(names)) < len(names):
        names = [os.path.relpath(path, os.path.commonpath(files)) for path in files]
    stated = source.format
    for name, path in zip(names, files, strict=True):
        for inner, part in _within(file := replace(source, path=path, format=stated), known):
            yield f"{name} {inner}".strip(), part
        source.format = file.format
    source.notes.append(f"from {counted(len(files), 'file')}")


def _within(source: Source, known: Known) -> Iterator[tuple[str, Source]]:
    if source.table is None and (not source.data or source.data.isspace()):
        raise source.error("it is empty. Give rows of source, target and demand.")
    kind = format_of(source) if source.matrix == ALL else None
    if kind == "omx" and ALL not in (names := omx.matrix_names(source)) and names:
        for source.matrix in by_numbers(names):
            yield source.matrix, source
        source.take(*names)
        source.matrix = source.used["matrix"] = ALL
    elif kind == "xlsx" and source.sheet is None:
        for title in (titles := tabular.demand_sheets(source, known)):
            source.sheet = title
            yield title, source
        source.sheet, source.sheets = None, [s for s in source.sheets if s not in titles]
    else:
        yield "", source
