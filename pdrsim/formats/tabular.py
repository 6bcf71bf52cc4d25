"""Links, demands or nodes in CSV, TSV, xlsx or the paper's text files."""

from bisect import bisect
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from pdrsim.formats import gmns, repeats
from pdrsim.formats.costs import plain_costs
from pdrsim.formats.links import describe_links
from pdrsim.formats.names import Directory
from pdrsim.formats.numbers import is_number
from pdrsim.formats.records import Known, Nodes, Rows, worth_of
from pdrsim.formats.restrictions import warn_of_restrictions
from pdrsim.formats.source import Source
from pdrsim.formats.table.capacities import matrix_links, square_labels
from pdrsim.formats.table.cells import SPACES, Grid, Row, best_separator, text_rows
from pdrsim.formats.table.columns import Columns, Headings
from pdrsim.formats.table.headerless import check_other_readings
from pdrsim.formats.table.headings import amount_fit, heading_of, names_what
from pdrsim.formats.table.listing import Listing, find_header
from pdrsim.formats.table.matrix import Matrix, find_layout, labels_first
from pdrsim.formats.table.nodes import node_header, read_node_table
from pdrsim.formats.table.unlabelled import is_flattened, read_unlabelled, refuse_square
from pdrsim.formats.table.wide import read_wide
from pdrsim.formats.table.workbook import Workbook
from pdrsim.formats.tntp import note_placeholders
from pdrsim.formats.units import is_quantity
from pdrsim.formats.uses import keep_allowed
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError

ROLES = ("capacity", "demand")


def _numeric_rows(sample: list[Row]) -> int:
    return sum(len(row.cells) > 2 and any(map(is_quantity, row.cells[2:9])) for row in sample)


def _workbook(source: Source) -> Workbook:
    if "workbook" not in source.opened:
        source.opened["workbook"] = Workbook(source)
    return source.opened["workbook"]


def _grid(
    source: Source, holding: str, fit: Callable[[list[Row]], float], needed: bool = True
) -> Grid:
    """`fit` is 2 for just the table that is wanted, less for one that may be, and otherwise 0."""
    if source.format == "xlsx":
        return _workbook(source).grid(holding, fit, needed)

    def merit(sample: list[Row]) -> float:
        split = sum(len(row.cells) > 1 for row in sample)
        return 1000 * headed(sample) + _numeric_rows(sample) + split / 2

    def headed(sample: list[Row]) -> bool:
        role = {"links": "capacity", "demands": "demand"}.get(holding)
        header = find_header(source, sample, role) if role else node_header(source, sample)
        below = [len(row.cells) for row in sample if header and row.line > header.line]
        return header is not None and max(below, default=2) > 1

    separator = SPACES if source.format == "paper" else best_separator(source, merit)
    source.format = {SPACES: "paper", "\t": "tsv"}.get(separator, "csv")
    return Grid(source, partial(text_rows, source, separator), separator)


def _fit(source: Source, role: str, sample: list[Row]) -> int:
    if (header := find_header(source, sample, role)) is None:
        return int(bool(_numeric_rows(sample)) and not node_header(source, sample))
    found = Headings(source, header.cells).amounts(role)
    other = "demand" if role == "capacity" else "capacity"
    if not found:
        return int(not any(amount_fit(cell, other) > 1 for cell in header.cells))
    name = header.cells[found[0]]
    return 2 if role in source.columns or amount_fit(name, role) > amount_fit(name, other) else 1


def _several_tables(grid: Grid, rows: Iterable[Row]) -> str:
    """A complaint, if different headers follow gaps or titles."""
    plain, last = Source(grid.source.path), Row(-1, [], 0)
    headers: dict[tuple[object, ...], int] = {}
    for row in rows:
        apart, last = row.line > last.line + 1 or len(last.cells) == 1, row
        if (apart and not any(map(is_number, row.cells))) and (
            node_header(plain, [row]) or any(find_header(plain, [row], r) for r in ROLES)
        ):
            headers.setdefault(tuple(row.cells), row.line)
    if len(headers) < 2:
        return ""
    lines = " and ".join(map(str, list(headers.values())[:5]))
    return f"it holds several tables, with headers on lines {lines}. Give each a file or a sheet."


@contextmanager
def _one_table(grid: Grid) -> Iterator[None]:
    try:
        yield
    except InputError:
        if complaint := _several_tables(grid, grid.rows()):
            raise grid.source.error(complaint) from None
        raise
    if complaint := _several_tables(grid, grid.sample):
        grid.source.warn(complaint)


def _rows(listing: Listing) -> Rows:
    rows = Rows(
        listing.names(0), listing.names(1), np.full(len(listing.lines), np.nan), listing.place
    )
    if listing.grid.separator == SPACES and listing.header is None and listing.grid.sample:
        rows.bare_columns = len(listing.grid.sample[-1].cells)
    return rows


def _names_columns(source: Source) -> bool:
    return any(map(source.columns.get, ("source", "target", *ROLES)))


def read_links(source: Source) -> Rows:
    grid = _grid(
        source, "links", lambda s: 0.5 if square_labels(s) else _fit(source, "capacity", s)
    )
    with _one_table(grid):
        if source.order is not None:
            entries = read_unlabelled(grid, "capacity", Known())
            return matrix_links(source, entries, Directory(entries.vertices))
        if not _names_columns(source) and (labels := square_labels(grid.sample)):
            known = Known(Directory(labels).knows)
            if layout := find_layout(source, grid.sample, known):
                entries = Matrix(grid, layout, known).rows("capacity")
                return matrix_links(source, entries, Directory(list(dict.fromkeys(labels))))
        header = find_header(source, grid.sample, "capacity")
        return _bare_links(grid) if header is None else _listed_links(grid, header)


def _bare_links(grid: Grid) -> Rows:
    source = grid.source
    if not _names_columns(source):
        refuse_square(source, grid.sample, "capacity")
    listing = Listing(grid, None, "capacity", Known())
    rows, columns, value = _rows(listing), listing.columns, listing.value or 0
    check_other_readings(listing, Known())
    rows.values = columns.quantities(value, "capacity")
    cost = listing.headings.stated("cost") if "cost" in source.columns else value + 1
    if cost is not None and (source.columns.get("cost") or cost in columns.unused()):
        name = "fourth value" if cost == 3 else listing.headings.names[cost]
        rows.costs = partial(plain_costs, source, columns.cells(cost), name, listing.place)
        source.take(listing.headings.names[cost] if "costs" in source.needs else "")
    return rows


def _listed_links(grid: Grid, header: Row) -> Rows:
    source = grid.source
    if gmns.is_link_table(header.cells):
        listing = Listing(grid, header, "capacity", Known(), gmns.capacity_columns)
        return gmns.read_links(_rows(listing), listing.columns, listing.value)
    listing = Listing(grid, header, "capacity", Known())
    rows, columns = keep_allowed(_rows(listing), listing.columns, {})
    describe_links(rows, columns, listing.value)
    tail = heading_of(listing.headings.names[listing.ends[0]])
    if tail.joined == "initnode":
        note_placeholders(source, rows)
    if {"a", "1"} & set(tail.words) and rows.ways is None and source.links is None:
        source.notes.append("the file states no direction (set network.links to choose)")
    return rows


def _demand_fit(source: Source, known: Known, sample: list[Row]) -> int:
    matrix = not _names_columns(source) and find_layout(source, sample, known)
    return 2 if matrix else _fit(source, "demand", sample)


def demand_sheets(source: Source, known: Known) -> list[str]:
    return _workbook(source).series(partial(_demand_fit, source, known))


def read_demands(source: Source, known: Known) -> Rows:
    grid = _grid(source, "demands", partial(_demand_fit, source, known))
    with _one_table(grid):
        header = find_header(source, grid.sample, "demand")
        if not _names_columns(source) and (rows := _matrices(grid, header, known)):
            return rows
        if source.rows or source.ignore:
            raise source.error(
                f"demands.{'rows' if source.rows else 'ignore'} is for a matrix, but no row here "
                "has vertices as its labels. Label the matrix's rows and columns, or remove the "
                "key."
            )
        return _listed_demands(Listing(grid, header, "demand", known), known)


def _matrices(grid: Grid, header: Row | None, known: Known) -> Rows | None:
    """The demands, in any layout but a list."""
    source = grid.source
    if source.order is not None or (header is None and is_flattened(source, grid.sample, known)):
        return read_unlabelled(grid, "demand", known)
    turned = labels_first(grid, known)
    layout = find_layout(source, turned.sample, known)
    if layout and (header is None or _is_lettered(header, layout.heading, known)):
        return Matrix(turned, layout, known).rows("demand")
    if header is None:
        refuse_square(source, grid.sample, "demand")
    return read_wide(grid, known)


def _listed_demands(listing: Listing, known: Known) -> Rows:
    rows, columns, value = _rows(listing), listing.columns, listing.value or 0
    if listing.header is None:
        check_other_readings(listing, known)
    else:
        listing.headings.use("demand", value)
        tail = listing.headings.names[listing.ends[0]]
        plain = heading_of(tail).joined in ("source", "src", "from")
        rows.names = "vertices" if plain else names_what(tail)
    rows.values = columns.quantities(value, "demand", rows.staying)
    rows.worth = _worth(columns)
    repeats.check_demands(rows, columns)
    if rows.times is None:
        repeats.check_blocks(rows, [bisect(listing.repeated_headers, n) for n in listing.lines])
    warn_of_restrictions(columns, "demand")
    return rows


def _worth(columns: Columns) -> Array | None:
    """Only the heading "value" is taken unaided. A priority of 1 may be the highest or lowest."""
    headings = columns.headings
    named = [n for n in columns.unused() if heading_of(headings.names[n]).joined == "value"]
    if "values" not in headings.source.needs or (column := headings.only("value", named)) is None:
        return None
    headings.use("value", column)
    return worth_of(headings.source, columns.numbers(column, "value"))


def _is_lettered(header: Row, heading: Row, known: Known) -> bool:
    """The heading "from, A, B, C" looks like a list's header too."""
    labels = [cell for cell in header.cells[1:] if known(str(cell))]
    return heading.line < header.line or 2 * len(labels) >= len(header.cells) - 1 > 0


def read_nodes(source: Source, known: Known, needed: bool = True) -> Nodes:
    def fit(sample: list[Row]) -> int:
        return 2 if node_header(source, sample) else int(bool(_numeric_rows(sample)))

    grid = _grid(source, "nodes", fit, needed)
    if not needed and not node_header(source, grid.sample):
        return Nodes({})
    return read_node_table(grid, known)
