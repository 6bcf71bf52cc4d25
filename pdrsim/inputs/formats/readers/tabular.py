"""Links, demands or nodes in a table: CSV, TSV, xlsx, Parquet, the paper's files, or a DataFrame.

The first rows show whether it is a list, a matrix or a block, and that layout's module reads it.
"""

import itertools
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from pdrsim.inputs.formats.demands import DemandRows, traffic_of
from pdrsim.inputs.formats.links import NO_DIRECTION, Links, links_of
from pdrsim.inputs.formats.names import Directory, Known
from pdrsim.inputs.formats.nodes import Nodes, node_header, read_node_table
from pdrsim.inputs.formats.numbers import PLAIN, is_number
from pdrsim.inputs.formats.readers import gmns
from pdrsim.inputs.formats.readers.tntp import note_placeholders
from pdrsim.inputs.formats.source import Source
from pdrsim.inputs.formats.table.blocks import (
    is_flattened,
    read_unlabelled,
    read_wide,
    refuse_square,
)
from pdrsim.inputs.formats.table.cells import SPACES, Grid, GridRow
from pdrsim.inputs.formats.table.delimited import TextGrid, sample_lines
from pdrsim.inputs.formats.table.frames import FrameGrid, table_of
from pdrsim.inputs.formats.table.headings import ENDS, OTHER_ROLE, amount_fit, heading_of, untitled
from pdrsim.inputs.formats.table.listing import Listing, find_header
from pdrsim.inputs.formats.table.matrix import find_matrix, matrix_links, read_matrix, square_labels
from pdrsim.inputs.formats.table.workbook import Fit, Workbook
from pdrsim.inputs.formats.units import is_quantity
from pdrsim.support.errors import InputError

SPACED_THOUSANDS = re.compile(r"\t.*\t\d{1,3}[^\S\t]\d{3}\b")  # As in a cell 1 500, after tabs.


def is_paper(start: str) -> bool:
    """Whether most lines are as many numbers, with any gaps between, as in the paper's files."""
    lines = sample_lines(start)
    rows = [line for line in lines if all(map(PLAIN.fullmatch, line.split()))]
    if 2 * len(rows) <= len(lines) or len({len(row.split()) for row in rows}) > 1:
        return False
    # Tabs that only align the columns vary in number. These rows have blank cells instead.
    blanks = {tuple(not cell.strip() for cell in row.split("\t")) for row in rows}
    if len(blanks) > 1 and len(set(map(len, blanks))) == 1:
        return False
    return not any(map(SPACED_THOUSANDS.search, lines))


def _grid(source: Source, known: Known, holding: str, fit: Fit, needed: bool = True) -> Grid:
    """`fit` is 2 for just the sheet that is wanted, less for one that may be, and otherwise 0."""
    if source.format in ("table", "parquet"):
        return FrameGrid(source, known, table_of(source))
    if source.format == "xlsx":
        return _workbook(source).grid(holding, fit, needed)
    grid = TextGrid(source)
    source.format = {SPACES: "paper", "\t": "tsv"}.get(grid.separator, "csv")
    return grid


def _workbook(source: Source) -> Workbook:
    if "workbook" not in source.opened:
        source.opened["workbook"] = Workbook(source)
    return source.opened["workbook"]


def _has_amounts(grid: Grid) -> bool:
    return any(is_quantity(cell) for row in grid.sample for cell in row.cells[2:9])


def _list_fit(grid: Grid, role: str) -> int:
    if (header := find_header(grid, role)) is None:
        return int(_has_amounts(grid) and not node_header(grid))
    if not (found := grid.headings(header).amounts(role)):
        return int(not any(amount_fit(cell, OTHER_ROLE[role]) > 1 for cell in header.cells))
    own, other = (amount_fit(header.cells[found[0]], r) for r in (role, OTHER_ROLE[role]))
    return 2 if role in grid.source.keys.columns or own > other else 1


@contextmanager
def _one_table(grid: Grid) -> Iterator[None]:
    """Several tables in one grid may be the cause of any other fault."""
    try:
        yield
    except InputError:
        _refuse_several_tables(grid, grid.rows())
        raise
    _refuse_several_tables(grid, grid.sample)
    grid.close()


def _refuse_several_tables(grid: Grid, rows: Iterable[GridRow]) -> None:
    """Different headers follow gaps or titles."""
    plain, headers = Source(grid.source.path), dict[tuple[object, ...], int]()
    for last, row in itertools.pairwise(itertools.chain([GridRow(-1, [], 0)], rows)):
        is_apart = row.line > last.line + 1 or len(last.cells) == 1
        if is_apart and not any(map(is_number, row.cells)):
            alone = Grid(plain, [row])
            if node_header(alone) or find_header(alone, "capacity"):
                headers.setdefault(tuple(row.cells), row.line)
    if len(headers) > 1:
        lines = " and ".join(map(str, list(headers.values())[:5]))
        raise grid.source.error(
            f"it holds several tables, with headers on lines {lines}. Give each a file or a sheet."
        )


def _is_stated_list(source: Source) -> bool:
    return any(map(source.keys.columns.get, (*ENDS, "capacity", "demand")))


def read_links(source: Source) -> Links:
    def fit(grid: Grid) -> float:
        return 0.5 if square_labels(grid.sample) else _list_fit(grid, "capacity")

    with _one_table(grid := _grid(source, Known(), "links", fit)):
        if source.keys.order is not None:
            return matrix_links(source, read_unlabelled(grid, "capacity", Known()))
        header = find_header(grid, "capacity")
        if not _is_stated_list(source) and not (
            header and grid.headings(header).amounts("capacity")
        ):
            known = Known(Directory(labels := square_labels(grid.sample)).knows)
            if layout := find_matrix(grid, known):
                entries = read_matrix(grid, layout, known, "capacity")
                return matrix_links(source, replace(entries, vertices=labels))
            if header is None:
                refuse_square(grid, "capacity")
        return _listed_links(Listing(grid, header, "capacity", Known()))


def _listed_links(listing: Listing) -> Links:
    table, value = listing.table, listing.value
    if gmns.is_link_table(table):
        return gmns.read_links(table)
    if not listing.header and value is not None and untitled(value + 1) in table.log.held:
        table.own_cost = value + 1  # As in the paper's files.
        table.set_aside([value + 1])
    links, tail = links_of(table), heading_of(table.log.used.get("source"))
    if tail.joined == "initnode":
        note_placeholders(links)
    if {"a", "1"} & set(tail.words) and links.ways is None and table.keys.links is None:
        table.log.assume(NO_DIRECTION.format("one-way"))
    return links


def _demand_fit(known: Known, grid: Grid) -> int:
    is_matrix = not _is_stated_list(grid.source) and find_matrix(grid, known)
    return 2 if is_matrix else _list_fit(grid, "demand")


def demand_sheets(source: Source, known: Known) -> list[str]:
    return _workbook(source).series(partial(_demand_fit, known))


def read_demands(source: Source, known: Known) -> DemandRows:
    return demands_in(_grid(source, known, "demands", partial(_demand_fit, known)), known)


def demands_in(grid: Grid, known: Known) -> DemandRows:
    with _one_table(grid):
        header = find_header(grid, "demand")
        if not _is_stated_list(grid.source) and (found := _in_a_block(grid, header, known)):
            return found
        if grid.source.keys.rows:
            raise grid.source.error(
                "demands.rows is for a matrix, but no row here has vertices as its labels. Label "
                "the matrix's rows and columns, or remove the key."
            )
        listing = Listing(grid, header, "demand", known)
        return traffic_of(listing.table, listing.ends, listing.repeated_headers)


def _in_a_block(grid: Grid, header: GridRow | None, known: Known) -> DemandRows | None:
    """None if the table is a list."""
    if grid.source.keys.order is not None or (header is None and is_flattened(grid, known)):
        return read_unlabelled(grid, "demand", known)
    if layout := find_matrix(grid, known):
        # The heading "from, A, B, C" looks like a list's header too.
        top = header.cells[1:] if header and header.line <= layout.heading.line else []
        if 2 * sum(known(str(cell)) for cell in top) >= len(top):
            return read_matrix(grid, layout, known, "demand")
    if header is None:
        refuse_square(grid, "demand")
    return read_wide(grid, known)


def read_nodes(source: Source, known: Known, needed: bool = True) -> Nodes:
    def fit(grid: Grid) -> int:
        return 2 if node_header(grid) else int(_has_amounts(grid))

    grid = _grid(source, Known(), "nodes", fit, needed)
    return read_node_table(grid, known) if needed or node_header(grid) else Nodes()
