"""Links, demands or nodes in CSV, TSV, xlsx or the paper's text files."""

from collections.abc import Callable
from functools import partial

import numpy as np

from pdrsim.formats.costs import plain_costs
from pdrsim.formats.links import describe_links
from pdrsim.formats.numbers import is_number
from pdrsim.formats.records import Known, Nodes, Rows, swapped
from pdrsim.formats.source import Source
from pdrsim.formats.table.cells import SPACES, Grid, Row, best_separator, text_rows
from pdrsim.formats.table.columns import Headings
from pdrsim.formats.table.headings import amount_fit, heading_of, names_what
from pdrsim.formats.table.listing import Listing, find_header
from pdrsim.formats.table.matrix import Matrix, find_layout, refuse_bare
from pdrsim.formats.table.nodes import node_header, read_node_table
from pdrsim.formats.table.workbook import Workbook
from pdrsim.formats.tntp import note_placeholders


def _numeric_rows(sample: list[Row]) -> int:
    return sum(len(row.cells) > 2 and any(map(is_number, row.cells[2:9])) for row in sample)


def _grid(
    source: Source, holding: str, fit: Callable[[list[Row]], int], needed: bool = True
) -> Grid:
    """`fit` is 2 for just the table that is wanted, 1 for one that may be, and otherwise 0."""
    if source.format == "xlsx":
        return Workbook(source).grid(holding, fit, needed)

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


def _rows(listing: Listing) -> Rows:
    rows = Rows(
        listing.names(0), listing.names(1), np.full(len(listing.lines), np.nan), listing.place
    )
    if listing.grid.separator == SPACES and listing.header is None and listing.grid.sample:
        rows.bare_columns = len(listing.grid.sample[-1].cells)
    return rows


def read_links(source: Source) -> Rows:
    grid = _grid(source, "links", lambda s: 0 if _square(s) else _fit(source, "capacity", s))
    if _square(grid.sample):
        raise swapped(source, "demands")
    header = find_header(source, grid.sample, "capacity")
    listing = Listing(grid, header, "capacity", lambda name: False)
    rows = _rows(listing)
    if header is None:
        rows.values = listing.columns.numbers(listing.value or 0, "capacity")
        fourth = listing.columns.cells((listing.value or 0) + 1)
        rows.costs = partial(plain_costs, source, fourth, "fourth value", listing.place)
        return rows
    tail = heading_of(listing.headings.names[listing.ends[0]])
    describe_links(rows, listing.columns, listing.value, gmns=tail.joined == "fromnodeid")
    if tail.joined == "initnode":
        note_placeholders(source, rows)
    if {"a", "1"} & set(tail.words) and rows.ways is None and source.links is None:
        source.notes.append("the file states no direction (set network.links to choose)")
    return rows


def _square(sample: list[Row]) -> bool:
    """Whether the labels along the top are those down the side."""
    top, side = sample[0].cells[1:] if sample else [], [row.cells[0] for row in sample[1:]]
    if (
        len(sample) < 3
        or len(top) < 2
        or is_number(sample[0].cells[0])
        or sample[0].cells[0] in top
    ):
        return False
    corner = sample[0].cells[0]
    return (corner == "" or not any(map(is_number, top))) and top[: len(side)] == side[: len(top)]


def read_demands(source: Source, known: Known) -> Rows:
    def layout(sample: list[Row]) -> object:
        return not any(source.columns.values()) and find_layout(source, sample, known)

    grid = _grid(source, "demands", lambda s: 2 if layout(s) else _fit(source, "demand", s))
    header = find_header(source, grid.sample, "demand")
    found = None if any(source.columns.values()) else find_layout(source, grid.sample, known)
    if found and (header is None or _is_lettered(header, found.heading, known)):
        return Matrix(grid, found, known).rows()
    if source.rows or source.ignore:
        raise source.error(
            f"demands.{'rows' if source.rows else 'ignore'} is for a matrix, but no row here has "
            "vertices as its labels. Label the matrix's rows and columns, or remove the key."
        )
    if header is None:
        refuse_bare(source, grid.sample)
    listing = Listing(grid, header, "demand", known)
    rows = _rows(listing)
    rows.values = listing.columns.numbers(listing.value or 0, "demand")
    if header is not None:
        listing.headings.use("demand", listing.value or 0)
        listing.columns.refuse_mixed_units("demand")
        listing.columns.list_unused()
        tail = listing.headings.names[listing.ends[0]]
        plain = heading_of(tail).joined in ("source", "src", "from")
        rows.names = "vertices" if plain else names_what(tail)
    return rows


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
