"""A DataFrame, a mapping of columns or a Parquet file, as a grid. pandas is never imported."""

from collections.abc import Iterator, Mapping, Sequence, Set
from os import PathLike
from typing import Any

import numpy as np

from pdrsim.inputs.formats.coded import Coded, coded
from pdrsim.inputs.formats.names import Known, name_of
from pdrsim.inputs.formats.source import Source
from pdrsim.inputs.formats.table.cells import MOST_CELLS, Grid, GridRow, trimmed
from pdrsim.support.arrays import Array
from pdrsim.support.wording import quote

HEADER_LINE = 1  # The table's first row has the line after it.
WANTED = 'Give a DataFrame, or a mapping of columns such as {"source": ["a", "b"], ...}.'


class FrameGrid(Grid):
    """The grid's rows go by the DataFrame's own index, or else count from 0."""

    names_columns = True

    def __init__(self, source: Source, known: Known, given: Any) -> None:
        super().__init__(source)
        table: Any = given.to_frame() if hasattr(given, "to_frame") else given
        self._index = table.index if hasattr(table, "reset_index") else None
        self._headings, self._columns = _columns_of(source, table)
        counted = self._headings == list(range(len(self._headings)))
        is_matrix = self._is_matrix(known, counted)
        if is_matrix:
            self._put_first(_corner(table), self._index)
        elif self._index is not None:
            for level in reversed(range(self._index.nlevels)):
                labels = self._index.get_level_values(level)
                name = labels.name if counted else _index_heading(labels)
                if name not in (None, *self._headings):
                    self._put_first(name, labels)
        self._has_header = is_matrix or not counted

    def _put_first(self, heading: Any, cells: Any) -> None:
        self._headings, self._columns = [heading, *self._headings], [_column(cells), *self._columns]

    def _is_matrix(self, known: Known, counted: bool) -> bool:
        """Headings that count 0, 1, 2 could be a list's, so the index must then match them."""
        if self._index is None or self._index.nlevels > 1:
            return False
        top = set(map(name_of, self._headings))
        side = set(map(name_of, self._index[: 2 * len(top)]))
        if counted and top != side:
            return False
        if known.names:
            return 2 * sum(map(known, top)) > len(top) and any(map(known, side))
        hollow = all(column[n] in (0, "") for n, column in enumerate(self._columns[: len(side)]))
        return hollow if counted else 2 * len(top & side) >= len(top)

    def rows(self) -> Iterator[GridRow]:
        if self._has_header:
            yield trimmed(HEADER_LINE, map(_cell, self._headings))
        for row in range(len(self._columns[0])):
            found = trimmed(HEADER_LINE + 1 + row, (_cell(column[row]) for column in self._columns))
            if found.cells:
                yield found

    def place(self, line: int) -> str:
        if line == HEADER_LINE:
            return self.source.place("its headings")
        row = line - HEADER_LINE - 1
        label = row if self._index is None else self._index[row]
        return self.source.place(f"row {quote(label) if isinstance(label, str) else label}")

    def _whole_columns(self, start: int) -> tuple[Array, list[Coded]]:
        lines = HEADER_LINE + 1 + np.arange(len(self._columns[0]))
        if start <= HEADER_LINE + 1:
            return lines, self._columns
        rows = np.flatnonzero(lines >= start)
        return lines[rows], [column.take(rows) for column in self._columns]


def table_of(source: Source) -> Any:
    """A Parquet file's columns start with any that pandas has made of an index."""
    if source.format != "parquet":
        return source.table
    import pyarrow as arrow
    from pyarrow import parquet

    with source.parsing("Parquet"):
        file = parquet.ParquetFile(arrow.BufferReader(source.data))
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        size = sum(group.total_byte_size for group in groups)
        if size > source.largest or file.metadata.num_rows * len(file.schema) > MOST_CELLS:
            raise source.error("it unpacks to more than the limit. Make it smaller.")
        table = file.read()
        index = (table.schema.pandas_metadata or {}).get("index_columns", ())
        names = sorted(table.column_names, key=lambda name: name not in index)
        return {name.replace("__index_level_0__", ""): _arrow_column(table[name]) for name in names}


def _arrow_column(column: Any) -> Any:
    from pyarrow import types

    is_number = types.is_integer(column.type) or types.is_floating(column.type)
    if is_number and len(column) and not column.null_count:
        return np.from_dlpack(column.combine_chunks())
    return column.to_pylist()


def _index_heading(labels: Any) -> Any:
    """An index with no name may hold times, or tell alternatives apart. Integers count rows."""
    if labels.name is not None or labels.dtype.kind in "iu":
        return labels.name
    is_time = labels.dtype.kind in "mM" or str(labels.dtype).startswith("period")
    return "time index" if is_time else "row labels"


def _corner(table: Any) -> str:
    """The names of the two axes may say which holds the origins."""
    names = filter(None, (table.index.name, table.columns.name))
    return " \\ ".join(map(str, names)) if table.index.name else ""


def _columns_of(source: Source, table: Any) -> tuple[list[Any], list[Coded]]:
    if hasattr(table, "items"):
        pairs = list(table.items())
    else:
        kinds = getattr(table, "dtype", None)
        names = getattr(table, "column_names", None) or getattr(table, "columns", None)
        if not (names := names or getattr(kinds, "names", None)):
            other = " For a matrix with no labels, use array." if hasattr(table, "shape") else ""
            if isinstance(table, str | PathLike):
                other = " For a path, use file."
            raise source.error(f"this {type(table).__name__} is no table. {WANTED}{other}")
        pairs = [(name, table[name]) for name in names]
    if not pairs:
        raise source.error(f"it has no columns. {WANTED}")
    for name, cells in pairs:
        is_flat = hasattr(cells, "__len__") and getattr(cells, "ndim", 1) == 1
        if isinstance(cells, str | bytes | Mapping | Set) or not is_flat:
            raise source.error(f"{quote(name)} is no column of cells. {WANTED}")
        if len(cells) != len(pairs[0][1]):
            raise source.error(
                f"the column {quote(name)} has {len(cells):,} cells, but {quote(pairs[0][0])} has "
                f"{len(pairs[0][1]):,}. Make them equally long."
            )
    return [name for name, _ in pairs], [_column(cells) for cells in _aligned(source, pairs)]


def _aligned(source: Source, pairs: list[tuple[Any, Any]]) -> Iterator[Any]:
    """Among columns that are Series, cells with one label belong to one row."""
    first = None
    for name, cells in pairs:
        if hasattr(cells, "iloc"):
            first = cells.index if first is None else first
            if not cells.index.equals(first):
                if not first.is_unique or not first.isin(cells.index).all():
                    raise source.error(
                        f"the column {quote(name)} has other labels than the columns before it. "
                        "Give them one index or, to go by position, give each one's .to_numpy()."
                    )
                cells = cells.reindex(first)
        yield cells


def _column(cells: Any) -> Coded:
    if not isinstance(cells, Sequence):
        array = np.asanyarray(cells)
        if array.dtype.kind in "iuf" and not (np.ma.is_masked(array) or np.isnan(array).any()):
            return Coded(np.asarray(array, float if array.dtype.kind == "f" else None))
        in_seconds = array.astype("M8[s]") if array.dtype.kind == "M" else array
        cells = in_seconds.tolist()
    if set(map(type, cells)) <= {str}:
        return coded(cells).mapped(str.strip)
    return Coded(list(map(_cell, cells)))


def _cell(value: Any) -> Any:
    """Whatever stands for a missing value is a blank, and a list, dict, set or array is text."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, str | list | dict | set | np.ndarray):
        return str(value).strip()
    if value is None or type(value).__name__ == "NAType" or value != value:
        return ""
    return float(value) if type(value).__name__ in ("Decimal", "Fraction") else value
