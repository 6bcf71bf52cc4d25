"""Links, demands or nodes in a table: CSV, TSV, xlsx, the paper's text files, or a DataFrame."""

import itertools
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from pdrsim.formats import repeats
from pdrsim.formats.links import NO_DIRECTION, describe_links
from pdrsim.formats.names import Directory
from pdrsim.formats.numbers import PLAIN, is_number
from pdrsim.formats.readers import gmns
from pdrsim.formats.readers.tntp import note_placeholders
from pdrsim.formats.records import Known, Nodes, Rows, worth_of
from pdrsim.formats.source import Source
from pdrsim.formats.status import keep_in_service
from pdrsim.formats.table import layouts
from pdrsim.formats.table.blocks import read_by_pair, read_by_time, read_unlabelled
from pdrsim.formats.table.cells import SPACES, Grid, Row
from pdrsim.formats.table.columns import Columns, Headings
from pdrsim.formats.table.delimited import Text, first_lines
from pdrsim.formats.table.frames import Frame
from pdrsim.formats.table.headings import amount_fit, heading_of, names_what
from pdrsim.formats.table.layouts import find_header, square_labels
from pdrsim.formats.table.listing import Listing
from pdrsim.formats.table.matrix import Matrix, matrix_links
from pdrsim.formats.table.nodes import node_header, read_node_table
from pdrsim.formats.table.workbook import Fit, Workbook
from pdrsim.formats.units import is_quantity
from pdrsim.formats.uses import usable_links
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
        return Frame(source, known)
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


def read_links(source: Source) -> Rows:
    def fit(sample: list[Row]) -> float:
        return 0.5 if square_labels(sample) else _fit(source, "capacity", sample)

    with _one_table(grid := _grid(source, Known(), "links", fit)):
        match layout := layouts.layout_of_links(grid):
            case layouts.ListLayout(header):
                return _listed_links(grid, header)
            case layouts.MatrixLayout():
                labels = Directory(list(dict.fromkeys(square_labels(grid.sample))))
                entries = Matrix(layout, Known(labels.knows)).rows("capacity")
            case _:
                entries = read_unlabelled(grid, "capacity", Known())
                labels = Directory(entries.vertices)
        return matrix_links(source, entries, labels)


def _listed_links(grid: Grid, header: Row | None) -> Rows:
    source = grid.source
    if header and gmns.is_link_table(header.cells):
        listing = Listing(grid, header, "capacity", Known(), gmns.capacity_columns)
        return gmns.read_links(listing.rows(), listing.columns, listing.value)
    listing = Listing(grid, header, "capacity", Known())
    value, names = listing.value, listing.headings.names
    if header is None and value is not None and value + 1 in listing.columns.unused():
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
    matrix = not layouts.names_columns(source) and layouts.find_matrix(grid, known)
    return 2 if matrix else _fit(source, "demand", sample)


def demand_sheets(source: Source, known: Known) -> list[str]:
    return _workbook(source).series(partial(_demand_fit, source, known))


def read_demands(source: Source, known: Known) -> Rows:
    with _one_table(grid := _grid(source, known, "demands", partial(_demand_fit, source, known))):
        match layout := layouts.layout_of_demands(grid, known):
            case layouts.MatrixLayout():
                return Matrix(layout, known).rows("demand")
            case layouts.UnlabelledLayout():
                return read_unlabelled(grid, "demand", known)
            case layouts.ColumnForEachTime():
                return read_by_time(grid, layout)
            case layouts.ColumnForEachPair():
                return read_by_pair(grid, layout)
        if source.rows:
            raise source.error(
                "demands.rows is for a matrix, but no row here has vertices as its labels. Label "
                "the matrix's rows and columns, or remove the key."
            )
        return _listed_demands(Listing(grid, layout.header, "demand", known))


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
    headings = columns.headings
    named = [n for n in columns.unused() if heading_of(headings.names[n]).joined == "value"]
    if "values" not in headings.source.needs:
        headings.source.harmless.update(headings.names[n] for n in headings.matching("value"))
        headings.source.heeded.add("columns.value")
        return None
    if (column := headings.only("value", named)) is None:
        return None
    headings.use("value", column)
    return worth_of(headings.source, columns.numbers(column, "value"))


def read_nodes(source: Source, known: Known, needed: bool = True) -> Nodes:
    def fit(sample: list[Row]) -> int:
        return 2 if node_header(source, sample) else int(bool(_numeric_rows(sample)))

    grid = _grid(source, Known(), "nodes", fit, needed)
    if not needed and not node_header(source, grid.sample):
        return Nodes({})
    return read_node_table(grid, known)
