"""Links, demands or nodes in a table: CSV, TSV, xlsx, the paper's text files, or a DataFrame."""

import itertools
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from pdrsim.inputs.formats import repeats
from pdrsim.inputs.formats.links import NO_DIRECTION, describe_links
from pdrsim.inputs.formats.names import Directory
from pdrsim.inputs.formats.nodes import node_header, read_node_table
from pdrsim.inputs.formats.numbers import PLAIN, is_number
from pdrsim.inputs.formats.readers import gmns
from pdrsim.inputs.formats.readers.tntp import note_placeholders
from pdrsim.inputs.formats.records import Known, Nodes, Rows, worth_of
from pdrsim.inputs.formats.source import Source
from pdrsim.inputs.formats.status import keep_in_service, usable_links
from pdrsim.inputs.formats.table.blocks import (
    is_flattened,
    read_unlabelled,
    read_wide,
    refuse_square,
)
from pdrsim.inputs.formats.table.cells import SPACES, Grid, Row, cell_at
from pdrsim.inputs.formats.table.columns import Columns, Headings
from pdrsim.inputs.formats.table.delimited import Text, first_lines
from pdrsim.inputs.formats.table.frames import Frame, table_of
from pdrsim.inputs.formats.table.headings import ENDS, amount_fit, heading_of, names_what
from pdrsim.inputs.formats.table.listing import Listing, find_header
from pdrsim.inputs.formats.table.matrix import (
    Matrix,
    find_matrix,
    is_lettered,
    labels_first,
    matrix_links,
    square_labels,
)
from pdrsim.inputs.formats.table.workbook import Fit, Workbook
from pdrsim.inputs.formats.units import is_quantity
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError


def _numeric_rows(sample: list[Row]) -> int:
    return sum(len(row.cells) > 2 and any(map(is_quantity, row.cells[2:9])) for row in sample)


def _workbook(source: Source) -> Workbook:
    if "workbook" not in source.opened:
        source.opened["workbook"] = Workbook(source)
    return source.opened["workbook"]


def is_paper(start: str) -> bool:
    """Whether most lines are as many numbers, with any gaps between, as in the paper's files."""
    lines = first_lines(start)
    rows = [cells for cells in map(str.split, lines) if all(map(PLAIN.fullmatch, cells))]
    has_thousands = any(re.search(r"\t.*\t\d{1,3} \d{3}\b", line) for line in lines)  # As in 1 500.
    return 2 * len(rows) > len(lines) and len(set(map(len, rows))) == 1 and not has_thousands


def _grid(source: Source, known: Known, holding: str, fit: Fit, needed: bool = True) -> Grid:
    """`fit` is 2 for just the sheet that is wanted, less for one that may be, and otherwise 0."""
    if source.format in ("table", "parquet"):
        return Frame(source, known, table_of(source))
    if source.format == "xlsx":
        return _workbook(source).grid(holding, fit, needed)
    source.separator = (grid := Text(source)).separator
    source.format = {SPACES: "paper", "\t": "tsv"}.get(grid.separator, "csv")
    return grid


def _fit(source: Source, role: str, sample: list[Row]) -> int:
    if (header := find_header(source, sample, role)) is None:
        return int(bool(_numeric_rows(sample)) and not node_header(source, sample))
    found = Headings(source, header.cells).amounts(role)
    other = "demand" if role == "capacity" else "capacity"
    if not found:
        return int(not any(amount_fit(cell, other) > 1 for cell in header.cells))
    name = header.cells[found[0]]
    return 2 if role in source.columns or amount_fit(name, role) > amount_fit(name, other) else 1


def _refuse_several_tables(grid: Grid, rows: Iterable[Row]) -> None:
    """Different headers follow gaps or titles."""
    plain, headers = Source(grid.source.path), dict[tuple[object, ...], int]()
    for last, row in itertools.pairwise(itertools.chain([Row(-1, [], 0)], rows)):
        is_apart = row.line > last.line + 1 or len(last.cells) == 1
        if not is_apart or any(map(is_number, row.cells)):
            continue
        if node_header(plain, [row]) or find_header(plain, [row], "capacity"):
            headers.setdefault(tuple(row.cells), row.line)
    if len(headers) > 1:
        lines = " and ".join(map(str, list(headers.values())[:5]))
        raise grid.source.error(
            f"it holds several tables, with headers on lines {lines}. Give each a file or a sheet."
        )


@contextmanager
def _one_table(grid: Grid) -> Iterator[None]:
    try:
        yield
    except InputError:
        _refuse_several_tables(grid, grid.rows())
        raise
    _refuse_several_tables(grid, grid.sample)
    grid.close()


def _is_stated_list(source: Source) -> bool:
    return any(map(source.columns.get, (*ENDS, "capacity", "demand")))


def read_links(source: Source) -> Rows:
    def fit(sample: list[Row]) -> float:
        return 0.5 if square_labels(sample) else _fit(source, "capacity", sample)

    with _one_table(grid := _grid(source, Known(), "links", fit)):
        if source.order is not None:
            return matrix_links(source, read_unlabelled(grid, "capacity", Known()))
        header = find_header(source, grid.sample, "capacity")
        if _is_stated_list(source) or (
            header and Headings(source, header.cells).amounts("capacity")
        ):
            return _listed_links(grid, header)
        labels = list(dict.fromkeys(square_labels(grid.sample)))
        if layout := find_matrix(grid, known := Known(Directory(labels).knows)):
            entries = Matrix(layout, known).rows("capacity")
            return matrix_links(source, replace(entries, vertices=labels))
        if header is None:
            refuse_square(source, grid.sample, "capacity")
        return _listed_links(grid, header)


def _listed_links(grid: Grid, header: Row | None) -> Rows:
    source = grid.source
    if header and gmns.is_link_table(header.cells):
        listing = Listing(grid, header, "capacity", Known(), gmns.capacity_columns)
        return gmns.read_links(listing.rows(), listing.columns, listing.value)
    listing = Listing(grid, header, "capacity", Known())
    value, names = listing.value, listing.headings.names
    if header is None and value is not None and cell_at(names, value + 1) in source.held:
        listing.columns.own_cost = value + 1  # As in the paper's files.
        source.harmless.add(names[value + 1])
    rows = describe_links(*usable_links(listing.rows(), listing.columns, {}), value)
    if (tail := heading_of(names[listing.ends[0]])).joined == "initnode":
        note_placeholders(source, rows)
    if header and {"a", "1"} & set(tail.words) and rows.ways is None and source.links is None:
        source.assume(NO_DIRECTION.format("one-way"))
    return rows


def _demand_fit(source: Source, known: Known, sample: list[Row]) -> int:
    grid = Grid(source, lambda: iter(sample))
    matrix = not _is_stated_list(source) and find_matrix(grid, known)
    return 2 if matrix else _fit(source, "demand", sample)


def demand_sheets(source: Source, known: Known) -> list[str]:
    return _workbook(source).series(partial(_demand_fit, source, known))


def read_demands(source: Source, known: Known) -> Rows:
    return demands_in(_grid(source, known, "demands", partial(_demand_fit, source, known)), known)


def demands_in(grid: Grid, known: Known) -> Rows:
    with _one_table(grid):
        header = find_header(grid.source, grid.sample, "demand")
        if not _is_stated_list(grid.source) and (rows := _in_a_block(grid, header, known)):
            return rows
        if grid.source.rows:
            raise grid.source.error(
                "demands.rows is for a matrix, but no row here has vertices as its labels. Label "
                "the matrix's rows and columns, or remove the key."
            )
        return _listed_demands(Listing(grid, header, "demand", known))


def _in_a_block(grid: Grid, header: Row | None, known: Known) -> Rows | None:
    """None if the table is a list."""
    if grid.source.order is not None or (header is None and is_flattened(grid.sample, known)):
        return read_unlabelled(grid, "demand", known)
    layout = find_matrix(labels_first(grid, known), known)
    if layout and (header is None or is_lettered(header, layout.heading, known)):
        return Matrix(layout, known).rows("demand")
    if header is None:
        refuse_square(grid.source, grid.sample, "demand")
    return read_wide(grid, known)


def _listed_demands(listing: Listing) -> Rows:
    rows, columns, value = listing.rows(), listing.columns, listing.value or 0
    if listing.header is not None:
        columns.use_amounts("demand", value)
        rows, columns = keep_in_service(rows, columns, "demand")
        tail = listing.headings.names[listing.ends[0]]
        plain = heading_of(tail).joined in ("source", "src", "from")
        rows.names = "vertices" if plain else names_what(tail)
    rows.values = columns.quantities(value, "demand", rows.staying)
    rows.worth = _worth(columns)
    repeats.check_demands(rows, columns)
    if rows.times is None and len(listing.repeated_headers) and columns.lines is not None:
        repeats.check_blocks(rows, np.searchsorted(listing.repeated_headers, columns.lines))
    return rows


def _worth(columns: Columns) -> Array | None:
    """Only the heading "value" is taken unaided. A priority of 1 may be the highest or lowest."""
    named = [n for n in columns.unused() if heading_of(columns.names[n]).joined == "value"]
    if "values" not in columns.source.needs:
        columns.set_aside(columns.matching("value"))
        columns.source.heeded.add("columns.value")
        return None
    column = columns.only("value", named)
    return None if column is None else worth_of(columns.source, columns.numbers(column, "value"))


def read_nodes(source: Source, known: Known, needed: bool = True) -> Nodes:
    def fit(sample: list[Row]) -> int:
        return 2 if node_header(source, sample) else int(bool(_numeric_rows(sample)))

    grid = _grid(source, Known(), "nodes", fit, needed)
    if not needed and not node_header(source, grid.sample):
        return Nodes({})
    return read_node_table(grid, known)
