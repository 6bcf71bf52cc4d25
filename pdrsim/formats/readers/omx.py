"""Open Matrix: an HDF5 file with matrices under /data, and their zones' names under /lookup."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from pdrsim.formats.coded import coded
from pdrsim.formats.names import loosely, name_of
from pdrsim.formats.numbers import read_amounts
from pdrsim.formats.records import Known, Rows, misplaced
from pdrsim.formats.source import CELLS_HELD, Source
from pdrsim.support.arrays import Array, slab_spans
from pdrsim.support.errors import InputError, quote, suggest
from pdrsim.support.hdf5 import outside_reference
from pdrsim.support.memory import require_memory

SIGNATURE = b"\x89HDF\r\n\x1a\n"
MOST_ZONES = 30_000
BYTES_PER_DEMAND = 150
# The attributes that are read, and those that PyTables gives every file.
BOOKKEEPING = {"OMX_VERSION", "OMX_CREATED_WITH", "SHAPE", "NA", "CLASS", "TITLE", "VERSION"}
BOOKKEEPING |= {"FLAVOR", "FILTERS", "PYTABLES_FORMAT_VERSION"}


def read_links(source: Source) -> Rows:
    raise misplaced(source, "demands")


def read_demands(source: Source, known: Known) -> Rows:
    with _opened(source) as file:
        return _read(source, file, known)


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
            source.hold(name)
        for name, lookup in file.get("lookup", {}).items():
            source.hold(name, lookup[:CELLS_HELD].tolist() if lookup.ndim == 1 else ())
    return list(source.opened["matrices"])


@contextmanager
def _opened(source: Source) -> Iterator[Any]:
    import h5py

    try:
        with h5py.File(io.BytesIO(source.data)) as file:
            yield file
    except InputError:
        raise
    except Exception as error:  # A damaged file can raise nearly anything.
        raise source.error(
            f"this is not a readable OMX file ({quote(error)}). Export it again."
        ) from None


def _read(source: Source, file: Any, known: Known) -> Rows:
    name = _matrix_name(source, _names(source, file))
    matrix = file["data"][name]
    if matrix.ndim != 2 or matrix.dtype.kind not in "iuf" or max(matrix.shape) > MOST_ZONES:
        raise source.error(
            f"{quote(name)} is not a matrix of numbers for at most {MOST_ZONES:,} zones. Name one "
            "that is with demands.matrix."
        )
    source.used["matrix"] = name
    for item in (file, matrix):
        for key in (key for key in item.attrs if key not in BOOKKEEPING):
            source.hold(key, np.ravel(item.attrs[key])[:CELLS_HELD].tolist())
    *indices, amounts = _entries(source, matrix)
    labels = [_labels(source, file, matrix.shape, axis, indices[axis], known) for axis in (0, 1)]
    ignored = set(map(loosely, source.ignore))
    kept = np.ones(len(amounts), bool)
    for names, index in zip(labels, indices, strict=True):
        kept &= np.array([loosely(label) not in ignored for label in names], bool)[index]
    source.labels.update(*labels)
    if not kept.all():
        source.notes.append(f"ignored {', '.join(map(quote, source.ignore))}")
    ends = [coded(names).take(index[kept]) for names, index in zip(labels, indices, strict=True)]

    def place(index: int) -> str:
        return source.place(f"{name}, row {ends[0][index]}, column {ends[1][index]}")

    amounts = amounts[kept]
    if not (np.isfinite(amounts) & (amounts >= 0)).all():
        read_amounts(amounts.tolist(), "demand", place)
    side = int(source.rows == "destinations")
    source.note_matrix(side, is_guess=False)
    return Rows(ends[side], ends[1 - side], amounts, place, names="zones")


def _matrix_name(source: Source, names: list[str]) -> str:
    if not names:
        raise source.error("this is HDF5, but no OMX file: it has no matrix under /data. Name one.")
    if source.matrix is None and len(names) > 1:
        raise source.error(
            f"it holds the matrices {', '.join(map(quote, names[:20]))}. Choose one with "
            "demands.matrix, or read them as a series with demands.matrix: all."
        )
    if source.matrix is not None and source.matrix not in names:
        raise source.error(
            f"no matrix is called {quote(source.matrix)}. {suggest(source.matrix, names)}"
        )
    return source.matrix or names[0]


def _entries(source: Source, matrix: Any) -> tuple[Array, Array, Array]:
    """The row, column and value of each cell that is neither 0 nor marked as not available."""
    absent = np.ravel(matrix.attrs.get("NA", 0))[:1]
    if absent.dtype.kind in "iuf" and matrix.dtype.kind == "f":
        with np.errstate(over="ignore"):  # The two are compared in the lower of their precisions.
            absent = absent.astype(
                min(matrix.dtype, absent.dtype) if absent.dtype.kind == "f" else matrix.dtype
            )
    parts, count = [], 0
    for first, last in slab_spans(*matrix.shape):
        slab = matrix[first:last]
        if absent.dtype.kind in "iuf":
            marked = np.isin(
                slab.astype(np.float32) if absent.dtype == np.float32 else slab, absent
            )
            slab[marked | (np.isnan(slab) & np.isnan(absent).any())] = 0
        if matrix.shape[0] == matrix.shape[1]:  # Trips within a zone are often left as NaN.
            own = np.arange(len(slab)), np.arange(first, first + len(slab))
            slab[own] = np.nan_to_num(slab[own])
        rows, columns = np.nonzero(slab)
        parts.append((rows + first, columns, slab[rows, columns].astype(float)))
        count += len(rows)
        require_memory(count * BYTES_PER_DEMAND, f"{source.path}", "Use fewer zones.")
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    return rows, columns, values


def _labels(
    source: Source, file: Any, shape: tuple[int, int], axis: int, used: Array, known: Known
) -> list[str]:
    """The names along one axis, from the one lookup that fits the network."""
    size, stated = shape[axis], source.columns.get("vertex")
    source.heeded |= {"columns.vertex"} if stated in list(file.get("lookup", ())) else set()
    lookups = {
        name: [
            name_of(v.decode(errors="replace") if isinstance(v, bytes) else v)
            for v in data[:].tolist()
        ]
        for name, data in file.get("lookup", {}).items()
        if data.shape == (size,) and np.ravel(data.attrs.get("DIM", axis))[0] == axis
    }
    if stated and (stated in lookups or stated not in file.get("lookup", ())):
        if stated not in lookups:
            raise source.error(f"no lookup is called {quote(stated)}. {suggest(stated, lookups)}")
        lookups = {stated: lookups[stated]}
    # A lookup with repeats puts the zones in districts, and names none of them.
    unique = {name: names for name, names in lookups.items() if len(set(names)) == size}
    if stated and lookups and not unique:
        source.notes.append(f"zones with one label in {quote(stated)} are added up")
        unique = lookups
    if not unique:
        return _counted_zones(source, size, known)
    wanted, ignored = np.unique(used).tolist(), set(map(loosely, source.ignore))
    fitting = {
        name: names
        for name, names in unique.items()
        if all(known(names[n]) or loosely(names[n]) in ignored for n in wanted)
    }
    found = fitting or unique
    if len(set(map(tuple, found.values()))) != 1:
        listed = ", ".join(map(quote, found))
        raise source.error(
            f"{'each' if fitting else 'none'} of the lookups {listed} could name the zones. "
            "Choose one with columns: {vertex: ...}."
        )
    source.used.setdefault("lookup", name := next(iter(found)))
    source.harmless.update(unique)  # Another name for each zone is an id.
    return found[name]


def _counted_zones(source: Source, size: int, known: Known) -> list[str]:
    numbers = [str(number) for number in range(1, size + 1)]
    zones = sorted((zone for zone in known.zones if zone != "0"), key=lambda z: (len(z), z))
    source.heeded |= {"names"} if zones else set()
    if zones and not set(numbers) <= set(zones) and source.names != "vertices":
        if len(zones) == size and source.names == "zones":
            source.notes.append("no lookup, so the zones are the node table's, in rising order")
            return zones
        choices = {"For the nodes": {"names": "vertices"}}
        source.doubt(
            f"no lookup names its {size} zones, so they could be the nodes 1 to {size}, or the "
            f"node table's zones {', '.join(zones[:3])}{', ...' * (len(zones) > 3)}. Add a lookup.",
            choices | ({"For the zones": {"names": "zones"}} if len(zones) == size else {}),
        )
    if known("0") and not any(map(str.isdigit, source.ignore)):
        raise source.error(
            "it has no zone lookup, so its zones could count from 0 or from 1. Add a lookup."
        )
    source.assume("no lookup names the zones, so they count from 1")
    return numbers
