"""Long text in which every line is one row of the same width, split into columns by Arrow."""

from typing import Any

import numpy as np

from pdrsim.formats.coded import Coded, Numerals

SAMPLE = 20_000  # A sample of this many cells shows whether a column repeats itself, as names do.


def regular_columns(text: str, offset: int, separator: str, width: int) -> list[Coded] | None:
    """The rows from this place in the text on, or None if any line needs a closer look."""
    has_quotes = text.find('"', offset) >= 0
    # Arrow takes a quotation mark after a space as text, and forgives one that is not closed.
    if has_quotes and (text.find(' "', offset) >= 0 or text.count('"', offset) % 2):
        return None
    if not separator.isascii() or offset == len(text):
        return None
    import pyarrow as arrow
    from pyarrow import csv

    data = memoryview(text.encode(errors="replace"))[len(text[:offset].encode(errors="replace")) :]
    names = list(map(str, range(width)))
    try:
        table = csv.read_csv(
            arrow.BufferReader(data),
            csv.ReadOptions(column_names=names),
            csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            csv.ConvertOptions(column_types=dict.fromkeys(names, arrow.string()), check_utf8=False),
        )
    except arrow.ArrowInvalid:
        return None
    if has_quotes and len(table) != text.count("\n", offset, -1) + 1:
        return None
    del data
    return [_numerals(column) or _coded(column) for column in table.columns]


def _coded(column: Any) -> Coded:
    found = column.dictionary_encode().combine_chunks()
    return Coded(found.dictionary.to_pylist(), found.indices.to_numpy())


def _numerals(column: Any) -> Coded | None:
    """None unless the cells are plain numbers, and mostly different ones."""
    import pyarrow as arrow

    sample = column[:SAMPLE]
    if 2 * len(sample.unique()) <= len(sample):
        return None
    try:
        numbers = column.cast(arrow.float64()).to_numpy()
    except arrow.ArrowInvalid:
        return None
    return Coded(Numerals(column, numbers)) if np.isfinite(numbers).all() else None
