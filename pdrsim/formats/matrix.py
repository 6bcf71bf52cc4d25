"""Demands as an origin-destination matrix: origins down the side, destinations along the top."""

from collections.abc import Callable
from typing import Any

from pdrsim.formats.cells import Row
from pdrsim.formats.numbers import is_number
from pdrsim.formats.records import name_of
from pdrsim.formats.source import Source

TOTALS = ("total", "totals", "sum", "all", "grand total")
NOTHING = ("", "-", "–", "0", 0)


def matrix_cells(
    source: Source, rows: list[Row], known: Callable[[str], bool]
) -> tuple[list[int], list[Any], list[Any], list[Any]] | None:
    """The line, origin, destination and value of each filled cell, if the rows are a matrix."""
    rows = [row for row in rows if known(name_of(row[1][0])) or not str(row[1][0]).startswith("#")]
    labels: list[Any] = []
    for start in range(min(len(rows) - 1, 20)):
        heading, body = rows[start][1], rows[start + 1 :]
        indent = next(index for index, cell in enumerate(body[0][1]) if cell != "")
        if labels := _labels(heading[indent:], [cells[indent:] for _, cells in body], known):
            break
        if len(heading) > 1 and known(name_of(heading[0])):
            break
    if not labels:
        _refuse_bare(source, rows)
        return None

    def total(label: Any) -> bool:
        return name_of(label).casefold() in TOTALS and not known(name_of(label))

    source.notes.append("a matrix, with origins as rows")
    found = []
    for line, cells in body:
        origin, *values = cells[indent:] or [""]
        if len(values) > len(labels):
            raise source.error("this row is longer than the heading. Label every column.", line)
        if not total(origin):
            pairs = zip(labels, values, strict=False)
            found += [
                (line, origin, label, value) for label, value in pairs if value not in NOTHING
            ]
    numeric = {label for _, _, label, value in found if is_number(value)}
    remarks = {label for label in labels if label not in numeric and not known(name_of(label))}
    aside = remarks | set(filter(total, labels))
    columns = zip(*(record for record in found if record[2] not in aside), strict=True)
    lines, origins, destinations, amounts = map(list, list(columns) or ((),) * 4)
    return lines, origins, destinations, amounts


def _labels(heading: list[Any], body: list[list[Any]], known: Callable[[str], bool]) -> list[Any]:
    names = [name_of(cell) for cell in heading]
    if len(names) < 2 or 2 * sum(map(known, names[1:])) < len(names) - 1:
        return []
    origins = [name_of(cells[0]) for cells in body if cells]
    if names[0] == "" or (not known(names[0]) and set(names[1:]) == set(origins)):
        return heading[1:]
    if not known(names[0]) and (len(names) > 4 or not is_number(heading[-1])) and len(names) > 2:
        return heading[1:] if sum(map(known, names[1:])) > 1 else []
    if names == origins and max(map(len, body)) == len(names) + 1:  # No corner cell.
        return heading
    return []


def _refuse_bare(source: Source, rows: list[Row]) -> None:
    square = len(rows) > 4 and all(len(cells) == len(rows) for _, cells in rows)
    if square and all(is_number(cell) for cell in rows[0][1]):
        raise source.error(
            "this could be a list, or a matrix with no labels. Label the matrix's rows and "
            "columns, or give the list a header of source, target, demand."
        )
