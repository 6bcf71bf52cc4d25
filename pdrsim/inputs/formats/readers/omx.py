"""Open Matrix: an HDF5 file with matrices under /data, and their zones' names under /lookup."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from pdrsim.inputs.formats.coded import Coded, coded
from pdrsim.inputs.formats.demands import DemandRows, matrix_side
from pdrsim.inputs.formats.names import Known, name_of
from pdrsim.inputs.formats.numbers import read_amounts
from pdrsim.inputs.formats.source import CELLS_HELD, Source
from pdrsim.support.arrays import Array, slab_spans
from pdrsim.support.files import outside_reference
from pdrsim.support.memory import require_memory
from pdrsim.support.wording import listed, quote, suggest

MOST_ZONES = 30_000
BYTES_PER_DEMAND = 150
# The attributes that are read, and those that PyTables gives every file.
BOOKKEEPING = {"OMX_VERSION", "OMX_CREATED_WITH", "SHAPE", "NA", "CLASS", "TITLE", "VERSION"}
BOOKKEEPING |= {"FLAVOR", "FILTERS", "PYTABLES_FORMAT_VERSION"}


def matrix_names(source: Source) -> list[str]:
    with _opened(source) as file:
        return _names(source, file)


def _names(source: Source, file: Any) -> list[str]:
    """The first look at a file also checks it, and lists what it holds."""
    if "matrices" not in source.opened:
        if fault := outside_reference(file):
            raise source.error(f"{fault}. Save the matrix as an ordinary OMX file.")
        source.opened["matrices"] = names = list(file.get("data", ()))
        for name in (*names, *set(file) - {"data", "lookup"}):
            source.log.hold(name)
        for name, lookup in file.get("lookup", {}).items():
            source.log.hold(name, lookup[:CELLS_HELD].tolist() if lookup.ndim == 1 else ())
    return list(source.opened["matrices"])


@contextmanager
def _opened(source: Source) -> Iterator[Any]:
    import h5py

    with source.parsing("OMX file"), h5py.File(io.BytesIO(source.data)) as file:
        yield file


def read_demands(source: Source, known: Known) -> DemandRows:
    with _opened(source) as file:
        return _read(source, file, known)


def _read(source: Source, file: Any, known: Known) -> DemandRows:
    name = _matrix_name(source, _names(source, file))
    matrix = file["data"][name]
    if matrix.ndim != 2 or matrix.dtype.kind not in "iuf" or max(matrix.shape) > MOST_ZONES:
        raise source.error(
            f"{quote(name)} is not a matrix of numbers for at most {MOST_ZONES:,} zones. Name one "
            "that is with demands.matrix."
        )
    source.log.used["matrix"] = name
    for item in (file, matrix):
        for key in (key for key in item.attrs if key not in BOOKKEEPING):
            source.log.hold(key, np.ravel(item.attrs[key])[:CELLS_HELD].tolist())
    *indices, amounts = _entries(source, matrix)
    labels, kept = [], np.ones(len(amounts), bool)
    for axis, (size, index) in enumerate(zip(matrix.shape, indices, strict=True)):
        own = _lookups(source, file, size, axis)
        names = _labels(source, own, index, known) if own else _counted_zones(source, size, known)
        kept &= ~np.array(list(map(source.keys.ignores, names)), bool)[index]
        labels.append(names)
    source.log.labels.update(*labels)
    if not kept.all():
        source.log.note(f"ignored {', '.join(map(quote, source.keys.ignore))}")
    ends = [coded(names).take(index[kept]) for names, index in zip(labels, indices, strict=True)]

    def place(index: int) -> str:
        return source.place(f"{name}, row {ends[0][index]}, column {ends[1][index]}")

    amounts, side = read_amounts(Coded(amounts[kept]), "demand", place), matrix_side(source)
    return DemandRows((ends[side], ends[1 - side]), amounts, place, names="zones")


def _matrix_name(source: Source, names: list[str]) -> str:
    if not names:
        raise source.error("this is HDF5, but no OMX file: it has no matrix under /data. Name one.")
    if (stated := source.keys.matrix) is None and len(names) > 1:
        raise source.error(
            f"it holds the matrices {', '.join(map(quote, names[:20]))}. Choose one with "
            "demands.matrix, or read them as a series with demands.matrix: all."
        )
    if stated is not None and stated not in names:
        raise source.error(f"no matrix is called {quote(stated)}. {suggest(stated, names)}")
    return stated or names[0]


def _entries(source: Source, matrix: Any) -> Iterator[Array]:
    """The row, column and value of each cell that is neither 0 nor marked as not available."""
    absent = np.ravel(matrix.attrs.get("NA", 0))[:1]
    parts, count, is_square = [], 0, matrix.shape[0] == matrix.shape[1]
    for first, last in slab_spans(*matrix.shape):
        rows, columns = np.nonzero(slab := matrix[first:last])
        rows, values = rows + first, slab[rows, columns].astype(float)
        kept = ~(np.isnan(values) & (rows == columns) & is_square)  # Trips within a zone.
        if absent.dtype.kind in "iuf":  # The mark may have another precision than the matrix.
            kept &= ~np.isclose(values, absent, np.finfo(np.float32).eps, 0, equal_nan=True)
        parts.append((rows[kept], columns[kept], values[kept]))
        count += int(kept.sum())
        require_memory(count * BYTES_PER_DEMAND, f"{source.path}", "Use fewer zones.")
    return map(np.concatenate, zip(*parts, strict=True))


def _lookups(source: Source, file: Any, size: int, axis: int) -> dict[str, list[str]]:
    """The lookups that could name one axis. One with repeats puts the zones in districts."""
    lookups, stated = file.get("lookup", {}), source.keys.columns.get("vertex")
    found = {}
    for name, data in lookups.items():
        if data.shape == (size,) and np.ravel(data.attrs.get("DIM", axis))[0] == axis:
            cells = data.asstr("utf-8", "replace") if data.dtype.kind in "SO" else data
            found[name] = list(map(name_of, cells[:].tolist()))
    unique = {name: names for name, names in found.items() if len(set(names)) == size}
    if not stated or (stated in lookups and stated not in found):  # The lookup is the other axis's.
        return unique
    if stated not in unique:
        cause = f"no lookup called {quote(stated)} gives each zone a name of its own."
        raise source.error(f"{cause} {suggest(stated, unique)}")
    source.log.heeded.add("columns.vertex")
    return {stated: unique[stated]}


def _labels(source: Source, lookups: dict[str, list[str]], used: Array, known: Known) -> list[str]:
    """The names along one axis, from the one lookup that fits the network."""
    wanted = np.unique(used).tolist()
    fitting = {
        name: names
        for name, names in lookups.items()
        if all(known(names[n]) or source.keys.ignores(names[n]) for n in wanted)
    }
    found = fitting or lookups
    if len(set(map(tuple, found.values()))) != 1:
        raise source.error(
            f"{'each' if fitting else 'none'} of the lookups {', '.join(map(quote, found))} could "
            "name the zones. Choose one with columns: {vertex: ...}."
        )
    source.log.used.setdefault("lookup", name := next(iter(found)))
    source.log.harmless.update(lookups)  # Another name for each zone is an id.
    return found[name]


def _counted_zones(source: Source, size: int, known: Known) -> list[str]:
    numbers = [str(number) for number in range(1, size + 1)]
    zones = sorted((zone for zone in known.zones if zone != "0"), key=lambda z: (len(z), z))
    source.log.heeded |= {"names"} if zones else set()
    if zones and not set(numbers) <= set(zones) and source.keys.names != "vertices":
        if len(zones) == size and source.keys.names == "zones":
            source.log.note("no lookup, so the zones are the node table's, in rising order")
            return zones
        choices = {"For the nodes": {"names": "vertices"}}
        source.doubt(
            f"no lookup names its {size} zones, so they could be the nodes 1 to {size}, or the "
            f"node table's zones {listed(zones, 3)}. Add a lookup.",
            choices | ({"For the zones": {"names": "zones"}} if len(zones) == size else {}),
        )
    if known("0") and not any(map(str.isdigit, source.keys.ignore)):
        raise source.error(
            "it has no zone lookup, so its zones could count from 0 or from 1. Add a lookup."
        )
    source.log.assume("no lookup names the zones, so they count from 1")
    return numbers
