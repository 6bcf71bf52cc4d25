"""Demands or capacities as a matrix, with a label on each row and column."""

import difflib
import itertools
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pdrsim.inputs.formats.chronology import is_moment
from pdrsim.inputs.formats.coded import Coded, coded
from pdrsim.inputs.formats.demands import DemandRows, matrix_side
from pdrsim.inputs.formats.links import Links
from pdrsim.inputs.formats.names import Directory, Known, loosely, name_of
from pdrsim.inputs.formats.numbers import (
    Unsaved,
    any_number,
    any_numbers,
    is_number,
    refuse_unsaved,
)
from pdrsim.inputs.formats.source import ReadingKeys, Source
from pdrsim.inputs.formats.table.blocks import matrix_traffic
from pdrsim.inputs.formats.table.cells import (
    SAMPLE_ROWS,
    SPACES,
    UNCLEAR_BLANK,
    Grid,
    GridRow,
    uncommented,
)
from pdrsim.inputs.formats.table.columns import DataTable, cell_at
from pdrsim.inputs.formats.table.headings import (
    PLACES,
    amount_fit,
    heading_of,
    names_what,
    side_of,
    untitled,
)
from pdrsim.inputs.formats.table.listing import ROUNDED, is_total_word
from pdrsim.inputs.formats.units import is_quantity, unit_in
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError
from pdrsim.support.wording import quote

DEEPEST_HEADING = 20


class MatrixLayout(NamedTuple):
    heading: GridRow
    labels: int = 0  # This column holds the rows' labels.
    is_cornerless: bool = False  # The heading has no cell above those labels, as R writes it.


def find_matrix(grid: Grid, known: Known) -> MatrixLayout | None:
    rows = [row for row in grid.sample if not _is_comment(row.cells[0], known)]
    for index, row in enumerate(rows[: min(len(rows) - 1, DEEPEST_HEADING)]):
        if layout := _matrix_under(grid.source.keys, row, rows[index + 1 :], known):
            return layout
        if len(row.cells) > 1 and known(name_of(row.cells[0])):
            break
    return None


def _is_comment(first: Any, known: Known) -> bool:
    return str(first).startswith("# ") and not known(name_of(first))


def _matrix_under(
    keys: ReadingKeys, heading: GridRow, body: list[GridRow], known: Known
) -> MatrixLayout | None:
    names = list(map(name_of, heading.cells))
    found = [column for column, name in enumerate(names) if known(name)]
    if not found or any(amount_fit(name, "demand") > 1 and not known(name) for name in names[1:3]):
        return None

    def side(column: int) -> list[str]:
        return [name_of(cell_at(row.cells, column)) for row in body]

    if found[0] > 0:
        column = max(reversed(range(found[0])), key=lambda n: sum(map(known, side(n))))
        is_matrix = any(map(known, side(column))) and _are_labels(
            keys, names, found, column, side(column)
        )
        return MatrixLayout(heading, column) if is_matrix else None
    last = len(list(itertools.takewhile(known, names)))
    labels = side(last)  # A list whose first amount is blank has too many of these, or repeats.
    are_last = 2 * sum(map(known, labels)) > len(labels) == len(set(labels)) <= last + 1
    if last > 1 and are_last and not is_quantity(cell_at(names, last)):
        return MatrixLayout(heading, last)
    is_cornerless = len(found) == len(names) and _lacks_corner(names, body, bool(keys.rows))
    return MatrixLayout(heading, 0, is_cornerless) if is_cornerless or keys.rows else None


def _lacks_corner(top: list[str], body: Sequence[GridRow], in_any_order: bool = False) -> bool:
    side = [name_of(row.cells[0]) for row in body]
    is_longer = max((len(row.cells) for row in body), default=0) == len(top) + 1
    return len(top) > 1 and is_longer and (in_any_order or side[: len(top)] == top[: len(side)])


def _are_labels(
    keys: ReadingKeys, names: list[str], found: list[int], column: int, side: list[str]
) -> bool:
    """The row has vertices where they were `found`, but so may the first row of a list."""
    corner, top = names[column], [n for n in names[found[0] :] if n and not keys.ignores(n)]
    words = heading_of(corner).words
    is_titled = any(word in PLACES | {"od"} or side_of(word) is not None for word in words)
    is_ignoring = any(map(keys.ignores, filter(None, (*names, *side))))
    if not corner or keys.rows or is_ignoring or is_titled or set(top) == set(side):
        return 3 * len(found) >= len(top)
    is_listlike = len(names) < 5 and is_number(names[-1])
    among_numbers = not is_number(corner) and all(map(str.isdigit, side))
    return len(found) > 1 and 2 * len(found) >= len(top) and (among_numbers or not is_listlike)


def square_labels(sample: Sequence[GridRow]) -> list[str]:
    """The labels along the top, if they are those down the side."""
    for index, heading in enumerate(sample[:5]):
        corner, *top = names = list(map(name_of, heading.cells))
        if len(body := sample[index + 1 :]) > 1 and _lacks_corner(names, body):
            return names
        side = [name_of(row.cells[0]) for row in body]
        is_square = min(len(top), len(side)) > 1 and not is_number(corner) and corner not in top
        if is_square and (labels := _shared(corner, top, side, len(sample) < SAMPLE_ROWS)):
            return list(dict.fromkeys(labels))
    return []


def _shared(corner: str, top: list[str], side: list[str], is_whole: bool) -> list[str]:
    """The labels of both axes, if enough agree. `is_whole` says that `side` has every row."""
    down = set(map(loosely, side))
    both = [name for name in top if loosely(name) in down]
    if top[: len(side)] == side[: len(top)] and not (corner and any(map(is_number, top))):
        return both if is_whole else top
    # A matrix with a misspelt label must still be recognised, so that its reader names it.
    is_most = not corner and len(both) > max(1, len(top) / 2)
    return both if is_most or len(both) == len(top) == len(side) else []


def read_matrix(grid: Grid, layout: MatrixLayout, known: Known, role: str) -> DemandRows:
    heading, column, _ = layout
    refuse_unsaved(heading.cells, grid.place(heading.line))
    table, titles = _labelled_rows(grid, layout, known)
    table.names = [*table.names, *[""] * (len(table.columns) - len(table.names))]
    corner, labels = cell_at(table.names, column), table.column(column).mapped(name_of)
    before = range(0 if known(table.names[0]) else column)  # These columns may hold times.
    top = {n: name for n, name in enumerate(table.names) if n != column and n not in before}
    table.log.labels.update(top.values(), labels.values)

    def is_vertex(name: str) -> bool:
        return known(name) and not table.keys.ignores(name)

    kept = labels.where(is_vertex)
    _account_for_others(table, [*top], kept, labels, [*map(is_vertex, top.values())], known)
    top = {n: name for n, name in top.items() if is_vertex(name)}
    if len(set(top.values())) < len(top):
        raise table.error("two columns have one label. Put a series' matrices one below the other.")
    beside = [cell for n in before for cell in itertools.islice(table.column(n), 2)]
    side = _side(grid, heading.line, corner, beside, len(before) + 1, role)
    table, labels = table.without(~kept), labels.take(np.flatnonzero(kept))
    times = _intervals(table, labels, before, list(itertools.compress(titles, kept)))
    above = [cell for row in grid.sample if row.line < heading.line for cell in row.cells]
    title = next(filter(unit_in, map(str, [corner, *above])), "")
    found = matrix_traffic(table, labels, top, side, times, role, title)
    return replace(found, names=names_what(corner))


def _labelled_rows(grid: Grid, layout: MatrixLayout, known: Known) -> tuple[DataTable, list[str]]:
    """All rows but comments, titles and headings, and the title of the matrix that each is in."""
    heading, column, is_cornerless = layout
    top = ["", *heading.cells] if is_cornerless else heading.cells
    table = replace(grid.body(heading.line + 1), names=top, header=grid.place(heading.line))
    table = table.without(table.column(0).where_text(lambda cell: _is_comment(cell, known)))
    start = 0 if is_cornerless or (column and known(name_of(top[0]))) else column + 1
    above = [row.cells for row in uncommented(grid.sample) if row.line < heading.line]
    title, titles = _title(heading.cells, above[-1] if above else []), []
    dropped = np.zeros(len(table), bool)
    for row, label in enumerate(table.column(column)):
        is_vertex = known(name_of(label))
        if not is_vertex or (is_cornerless and label == top[1]):
            refuse_unsaved([label], table.place(row))
            cells = table.cells(row)
            dropped[row] = len(cells) == 1 and not is_vertex
            if cells[start:] == heading.cells[start:]:
                dropped[row] = True
                title = _title(cells, table.cells(row - 1) if row else []) or f"#{row}"
        if not dropped[row]:
            titles.append(title)
    table = table.without(dropped)
    if grid.separator == SPACES:
        for row in np.flatnonzero((table.widths > 1) & (table.widths < len(top))).tolist():
            raise table.error(f"this row is short. {UNCLEAR_BLANK}.", row)
    return table, titles


def _title(heading: list[Any], above: list[Any]) -> str:
    """The time in a matrix's corner, or else the title above it."""
    if is_moment(heading[0]):
        return name_of(heading[0])
    return name_of(above[0]) if len(above) == 1 or any(map(is_moment, above[:1])) else ""


def _side(grid: Grid, line: int, corner: str, beside: list[Any], start: int, role: str) -> int:
    """1 if the rows are the destinations, by the corner or else by the titles around it."""
    source, near = grid.source, {row.line - line: row.cells for row in grid.sample}
    above, below = near.get(-1, []), near.get(1, [])
    beside = beside + (above[:start] if above[start:] else []) + (below if len(below) == 1 else [])
    own = _sides(corner)  # With one word, a title beside the rows says more.
    votes = own[:1] if len(own) == 2 else []
    votes += [found[0] for found in map(_sides, beside) if len(found) == 1] + own[:1]
    votes += [1 - found[0] for found in map(_sides, above[start:]) if len(found) == 1]
    if source.keys.rows is None and re.search("[→↓]", corner):
        rows = {f"For {ends} as rows": {"rows": ends} for ends in ("origins", "destinations")}
        source.doubt(f"the arrows in {quote(corner)} are not read.", rows)
    return matrix_side(source, next(iter(votes), 0), is_guess=not votes and role == "demand")


def _sides(text: Any) -> list[int]:
    """0 for each word that means the origin and 1 for the destination, if there is little else."""
    words = re.findall(r"[^\W\d_]+", str(text).casefold())
    found = [side for side in map(side_of, words) if side is not None]
    return found if len(words) <= len(found) + 2 else []


def _intervals(table: DataTable, labels: Coded, before: range, titles: list[str]) -> list[str]:
    """Which matrix each row belongs to, by the cells before it, its title, or else a count."""
    names, parts = [table.names[n] or untitled(n) for n in before], list[list[str]]()
    for column, name in zip(before, names, strict=True):
        table.log.hold(name, table.column(column).values)
        cells = [""]  # A label is often written only beside a matrix's first row.
        for cell in table.column(column):
            cells.append(name_of(cell) or cells[-1])
        parts.append(cells[1:])
    if len(labels.values) == len(labels):
        return []
    written = list(map(" ".join, zip(*parts, strict=True)))
    if len(set(zip(written, labels, strict=False))) == len(labels):
        table.log.take(*names)
        return written
    if len(set(zip(titles, labels, strict=True))) == len(labels):
        are_titled = all(title and not title.startswith("#") for title in titles)
        return titles if are_titled else [str(code + 1) for code in coded(titles).codes]
    seen, count, rounds = set[str](), 1, []
    for label in labels:  # A matrix ends where a label comes again.
        if label in seen:
            count, seen = count + 1, set()
        seen.add(label)
        rounds.append(str(count))
    return rounds


def _account_for_others(
    table: DataTable, columns: list[int], rows: Array, labels: Coded, kept: list[bool], known: Known
) -> None:
    """Say why each row or column that is no vertex can be left out, or doubt it.

    `rows` flags the rows that are vertices, and `kept` those of the `columns`.
    """
    if rows.all() and all(kept):
        return
    numbers = np.array([any_numbers(table.column(n)) for n in columns]).reshape(len(columns), -1)
    top, side = [table.names[n] for n in columns], list(labels)
    axes = (("column", top, side, numbers, kept, rows), ("row", side, top, numbers.T, rows, kept))
    for kind, names, others, values, along, across in axes:
        lacking = list(filter(known, set(others) - set(names)))
        inner, sums = np.flatnonzero(along), np.nansum(values[along], axis=0)[across]
        for index in np.flatnonzero(np.logical_not(along)).tolist():
            if kind == "column":
                cells, place = list(table.column(columns[index])), table.header
            else:
                cells, place = [table.column(n)[index] for n in columns], table.place(index)
            amounts = list(filter(_is_amount, itertools.compress(cells, across)))
            adds_up = np.allclose(np.nan_to_num(values[index][across]), sums, ROUNDED, 0)
            is_outside = not len(inner) or not inner[0] < index < inner[-1]
            is_sum = adds_up and is_outside and all(map(is_number, amounts))
            _skip(table.source, kind, names[index], place, bool(amounts), is_sum, lacking)


def _skip(
    source: Source,
    kind: str,
    label: str,
    place: str,
    has_amounts: bool,
    is_sum: bool,
    lacking: list[str],
) -> None:
    """`lacking` has the vertices that only the other axis has, of which the label may be one."""
    misspelt = difflib.get_close_matches(label[:60], lacking, 1, 0.6)
    if source.keys.ignores(label) or not has_amounts:
        if label:
            source.log.note(f"skipped the {kind} {quote(label)}")
    elif is_total_word(label) or (is_sum and not misspelt and not is_number(label)):
        source.log.note(f"skipped the {kind} of totals {quote(label)}", not is_total_word(label))
    elif not label:
        raise InputError(f"{place}: a {kind} has amounts but no label. Label every {kind}.")
    else:
        guess = f" Did you mean {quote(misspelt[0])}?" if misspelt else ""
        cause = f"no vertex is called {quote(label)}, so that {kind}'s amounts would be left out."
        source.doubt(cause + guess, names=[label], place=place)


def _is_amount(cell: Any) -> bool:
    """A cell such as 70 Gb counts, so that it is never skipped as a remark."""
    starts_as_one = str(cell)[:1].isdigit() and not is_number(cell) and not is_moment(cell)
    return bool(any_number(cell)) or isinstance(cell, Unsaved) or starts_as_one


def matrix_links(source: Source, entries: DemandRows) -> Links:
    """In a matrix of capacities, 0 is no link. A symmetric one lists each two-way link twice."""
    if entries.series:
        raise source.error(f"{entries.series}. Keep one matrix of capacities.")
    labels = Directory(entries.vertices)
    ends = [end.mapped(lambda name: labels.names[labels.number(name, "")]) for end in entries.ends]
    pairs = list(zip(*(map(labels.find, end) for end in ends), strict=True))
    index = {pair: n for n, pair in enumerate(pairs) if pair[0] != pair[1] and entries.values[n]}
    capacity = {pair: entries.values[n] for pair, n in index.items()}
    is_half = len({a < b for a, b in index}) == 1
    kind = _kind_of_links(source, capacity, is_half)
    kept = [n for pair, n in index.items() if kind == "directed" or index.get(pair[::-1], n) >= n]
    table = DataTable(source, (), (), lambda row: entries.place(kept[row]))
    table.ends = [end.take(np.array(kept, int)) for end in ends]
    links = Links(table, entries.values[kept], kind)
    if kind != "directed" and not is_half:
        links.back = np.array([capacity.get(pairs[n][::-1], 0.0) for n in kept])
    return replace(links, vertices=labels.names)


def _kind_of_links(source: Source, capacity: dict[Any, float], is_half: bool) -> str:
    if set(capacity.values()) == {1}:
        source.log.assume("every capacity is 1, so the matrix may only say which are joined")
    if source.keys.links is not None:
        return "directed" if source.keys.links == "directed" else "duplex"
    if is_half:
        choices = {f"For {kind} links": {"links": kind} for kind in ("directed", "duplex")}
        source.doubt("only half of the matrix is filled in.", choices)
    is_symmetric = all(capacity.get(pair[::-1]) == value for pair, value in capacity.items())
    return "duplex" if is_symmetric else "directed"
