"""A long column as its values and a code for each row, so that a check looks at each value once."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from pdrsim.support.arrays import Array


class Numerals(Sequence[str]):
    """Cells of text that are all plain numbers. They stay in Arrow until a message quotes one."""

    def __init__(self, texts: Any, numbers: Array, mark: str) -> None:
        self.texts, self.numbers, self.mark = texts, numbers, mark

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, row: Any) -> Any:
        return self.texts[row].as_py()

    def __iter__(self) -> Iterator[str]:
        return (text for chunk in self.texts.chunks for text in chunk.to_pylist())


class Coded(Sequence[Any]):
    """A categorical column: row n holds values[codes[n]]. All are used, but may be equal."""

    def __init__(self, values: Sequence[Any] | Array, codes: Array | None = None) -> None:
        self.values: Any = values
        self.codes = np.arange(len(values), dtype=np.int32) if codes is None else codes

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, row: Any) -> Any:
        return self.values[self.codes[row]]

    def __iter__(self) -> Iterator[Any]:
        values, codes = self._distinct()
        return map(values.__getitem__, codes.tolist())

    def _distinct(self) -> tuple[Sequence[Any], Array]:
        if not isinstance(self.values, np.ndarray):
            return list(self.values), self.codes
        values = np.unique(self.values)
        return values.tolist(), np.searchsorted(values, self.values)[self.codes]

    def where(self, test: Callable[[Any], object]) -> Array:
        """Whether each row's cell passes the test."""
        values, codes = self._distinct()
        passed = np.fromiter(map(bool, map(test, values)), bool, len(values))
        return passed[codes] if passed.any() else np.zeros(len(self), bool)

    def equals(self, text: object) -> Array:
        return self.where_text(lambda cell: cell == text)

    def where_text(self, test: Callable[[str], object]) -> Array:
        """As `where`, for a test that no number passes."""
        if isinstance(self.values, np.ndarray | Numerals):
            return np.zeros(len(self), bool)
        return self.where(lambda cell: isinstance(cell, str) and test(cell))

    def mapped(self, function: Callable[[Any], Any]) -> "Coded":
        """What the function makes of each cell. No two of the new values are equal."""
        values, codes = self._distinct()
        new = coded(list(map(function, values)))
        return Coded(new.values, codes if len(new.values) == len(values) else new.codes[codes])

    def take(self, rows: Array) -> "Coded":
        codes, used = self.codes[rows], np.zeros(len(self.values), bool)
        used[codes] = True
        if isinstance(self.values, np.ndarray):
            values: Any = self.values[used]
        elif isinstance(self.values, Numerals):
            values = Numerals(
                self.values.texts.filter(used), self.values.numbers[used], self.values.mark
            )
        else:
            values = list(itertools.compress(self.values, used.tolist()))
        return Coded(values, (np.cumsum(used, dtype=np.int32) - 1)[codes])


def coded(cells: Sequence[Any]) -> Coded:
    """Cells that are not coded yet must be hashable."""
    if isinstance(cells, Coded):
        return cells
    code_of: dict[Any, int] = defaultdict(itertools.count().__next__)
    codes = np.fromiter(map(code_of.__getitem__, cells), np.int32, len(cells))
    return Coded(list(code_of), codes)


def in_common(columns: Iterable[Sequence[str]]) -> tuple[list[str], list[Array]]:
    """All the names in these columns, and each column as places in that list."""
    own = list(map(coded, columns))
    place = {name: n for n, name in enumerate(dict.fromkeys(v for c in own for v in c.values))}
    places = (np.array([place[name] for name in c.values], np.int32)[c.codes] for c in own)
    return list(place), list(places)
