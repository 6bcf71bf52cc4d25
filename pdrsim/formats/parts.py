"""The files of a pattern, the sheets of a workbook or the matrices of an OMX file, one by one."""

import glob
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from pdrsim.formats import catalogue
from pdrsim.formats.chronology import by_numbers
from pdrsim.formats.readers import omx, tabular
from pdrsim.formats.records import Known
from pdrsim.formats.source import Source
from pdrsim.support.errors import counted

ALL = "all"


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
    kind = catalogue.format_of(source) if source.matrix == ALL else None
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
