"""Answers, tables and rounds in words, and the two layouts that they share."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from pdrsim.support.wording import aligned, printable


class TextColumn(NamedTuple):
    title: str
    cells: Sequence[str]
    side: str = ">"  # Numbers keep to the right, and words, with "<", to the left.


def columns_of(
    titles: Sequence[str], rows: Iterable[Sequence[str]], sides: str
) -> list[TextColumn]:
    return list(map(TextColumn, titles, zip(*rows, strict=True), sides))


def table_lines(columns: Iterable[TextColumn]) -> list[str]:
    """The titles, and then each row. A column with nothing in it is left out."""
    shown = [column for column in columns if any(column.cells)]
    rows = list(zip(*([title, *cells] for title, cells, _ in shown), strict=True))
    return aligned(rows, "".join(column.side for column in shown))


def labelled(rows: Iterable[tuple[str, str]]) -> list[str]:
    """A line for each label that has a text."""
    return [printable(f"{label:<17} {text}") for label, text in rows if text]


def assumed_lines(sentences: Iterable[str]) -> list[str]:
    return labelled(("Assumed", sentence) for sentence in dict.fromkeys(sentences))
