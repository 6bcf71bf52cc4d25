"""The table that every reader yields: named columns, each row's place, and which column holds what.

A column is used if the scenario names it, or if the file leaves no doubt. Otherwise the file is
refused, with the candidates and the setting that chooses.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, SupportsInt

import numpy as np

from pdrsim.inputs.formats.coded import Coded, coded
from pdrsim.inputs.formats.names import name_of
from pdrsim.inputs.formats.numbers import Place, RowTest, any_numbers, decimal_mark, read_amounts
from pdrsim.inputs.formats.source import ReadingLog, Source
from pdrsim.inputs.formats.table.headings import (
    ROLE_HEADINGS,
    amount_fit,
    heading_of,
    is_about_upgrades,
    is_named,
    one_way_of,
    per_lane,
    untitled,
)
from pdrsim.inputs.formats.units import (
    Choices,
    Unit,
    is_quantity,
    split_units,
    unit_called,
    unit_in,
)
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError
from pdrsim.support.wording import quote, suggest


@dataclass
class DataTable:
    source: Source
    names: Sequence[Any]
    columns: Sequence[Coded] = ()  # A row of headings alone has none.
    place: Place = str
    header: str = ""  # The place of the headings.
    noun: str = "column"
    ends: Sequence[Coded] = ()  # Each row's source and target, as names.
    amount: int | None = None  # The column of capacities or demands.
    own_cost: int | None = None  # The column that the format itself keeps the cost in.
    ways: Any = None  # Each row's direction, where the format keeps it apart from the columns.
    unit_row: Sequence[Any] = ()  # The unit that the file states for each column.
    # Only text, sheets and frames have the rest.
    lines: Any = None  # Each row's line, at which it can be written again.
    widths: Any = None  # Each row has so many cells, blank ones included.
    separator: str = ""  # Of text.
    clues: Sequence[Any] | None = None  # Other cells, which may show the decimal mark.
    names_columns: bool = False  # The place of a bad cell names its column too.

    def __post_init__(self) -> None:
        self.names, self.keys = list(map(name_of, self.names)), self.source.keys

    @property
    def log(self) -> ReadingLog:
        return self.source.log

    def __len__(self) -> int:
        columns = self.ends or self.columns
        return len(columns[0]) if columns else 0

    def column(self, number: int) -> Coded:
        if number < len(self.columns):
            return self.columns[number]
        return Coded([""][: len(self)], np.zeros(len(self), np.int32))

    def cells(self, row: int) -> list[Any]:
        """A row, with no blank cells at its end."""
        cells = [column[row] for column in self.columns]
        while cells and cells[-1] == "":
            cells.pop()
        return cells

    def words(self, column: int) -> Coded:
        """The cells as text in small letters."""
        return self.column(column).mapped(lambda x: name_of(x).casefold() if x == x else "")

    def without(self, dropped: Array) -> "DataTable":
        """`dropped` has a flag for each row."""
        if not dropped.any():
            return self
        rows, place = np.flatnonzero(~dropped), self.place
        return replace(
            self,
            columns=[column.take(rows) for column in self.columns],
            ends=[end.take(rows) for end in self.ends],
            place=lambda row: place(rows[row]),
            ways=None if self.ways is None else self.ways[rows],
            lines=None if self.lines is None else self.lines[rows],
            widths=None if self.widths is None else self.widths[rows],
        )

    def place_in(self, column: int) -> Place:
        named = f", column {quote(self.names[column])}" if self.names_columns else ""
        place = self.place
        return lambda row: place(row) + named

    def error(self, message: str, row: SupportsInt | None = None) -> InputError:
        """An error about a row, or else about the headings."""
        place = (self.header or self.source.place()) if row is None else self.place(int(row))
        return InputError(f"{place}: {message}")

    # Which column has which role.

    def matching(self, role: str) -> list[int]:
        """The columns with the name that the scenario gives for a role."""
        return self._called(wanted) if (wanted := self.keys.columns.get(role)) else []

    def _called(self, wanted: str) -> list[int]:
        names = [name.strip("# ") for name in self.names]
        exact = [n for n, name in enumerate(names) if name == wanted.strip("# ")]
        return exact or [n for n, name in enumerate(names) if name.casefold() == wanted.casefold()]

    def stated(self, role: str) -> int | None:
        if not (wanted := self.keys.columns.get(role)):
            return None
        self.log.heeded.add(f"columns.{role}")
        return self._asked_for(wanted, f"columns.{role} is")

    def _asked_for(self, wanted: str, asker: str) -> int:
        if not (found := self._called(wanted)):
            raise self.error(
                f"{asker} {quote(wanted)}, but no {self.noun} has that name. "
                f"{suggest(wanted, filter(None, self.names))}"
            )
        if len(found) > 1:
            raise self.error(f"{len(found)} {self.noun}s are called {quote(wanted)}. Rename one.")
        return found[0]

    def free(self, fits: Callable[[str], object] = lambda name: True) -> list[int]:
        """The columns whose names fit, and that the scenario neither gives a role nor ignores."""
        taken = {n for role in self.keys.columns for n in self.matching(role)}
        untaken = (n for n, name in enumerate(self.names[:500]) if n not in taken and fits(name))
        return [n for n in untaken if not self.keys.ignores(self.names[n])]

    def unused(self) -> list[int]:
        return self.free(lambda name: name in self.log.held and not self.log.is_read(name))

    def titled(self, title: str) -> int | None:
        return next(iter(self.free(lambda name: heading_of(name).joined == title)), None)

    def amounts(self, role: str) -> list[int]:
        """The best columns for the capacity or the demand. A pair for two ways counts as one."""
        if role in self.keys.columns:
            return self.matching(role)
        fits = {n: fit for n in self.free() if (fit := amount_fit(self.names[n], role))}
        fits = {n: fit for n, fit in fits.items() if not is_about_upgrades(self.names[n])} or fits
        for n in list(fits) if role == "capacity" else ():
            if (back := self.way_back(n)) is not None:
                fits[n], fits[back] = 4, 0
        return best_of(fits)

    def way_back(self, column: int) -> int | None:
        """The capacity_ba that goes with a capacity_ab, or the reverse_capacity with a capacity."""
        side, words = one_way_of(self.names[column])
        backs = self.free(lambda name: one_way_of(name) == (1, words))
        return backs[0] if backs and side != 1 else None

    def different(self, found: list[int]) -> list[int]:
        """The first of these columns, and those that are no copy of it."""
        return found[:1] + [n for n in found[1:] if [*self.words(n)] != [*self.words(found[0])]]

    def only(self, role: str, found: Sequence[int], question: str = "") -> int | None:
        """The scenario's column for a role, or else the first found. Several are a doubt."""
        self.log.open_roles.add(role)
        if role in self.keys.columns:
            self.set_aside(found)
            return self.stated(role)
        if len(found) > 1:
            self.doubt(role, found, question=question)
        return found[0] if found else None

    def choose(self, role: str, found: list[int] | None = None, question: str = "") -> int | None:
        """As `only`, and the column counts as used. By default, the headings decide."""
        found = self.free(ROLE_HEADINGS[role]) if found is None else found
        if (column := self.only(role, found, question)) is not None:
            self.use(role, column)
        return column

    def use(self, role: str, column: int) -> None:
        self.log.used[role] = self.names[column]

    def set_aside(self, found: Iterable[int]) -> None:
        """These columns are accounted for, and need no doubt of their own."""
        self.log.harmless.update(self.names[n] for n in found)

    def doubt(self, role: str, found: Sequence[int], why: str = "", question: str = "") -> None:
        """Each of these columns could have the role."""
        self.set_aside(found)
        self.source.doubt(
            f"{'both' if len(found) == 2 else 'each of'} {self.listed(found, ' and ')} could be "
            f"the {role}{why}. Rename one, or choose.",
            choices_of(role, [self.names[n] for n in found]),
            place=self.header,
            question=question,
        )

    def listed(self, columns: Iterable[int], separator: str = ", ") -> str:
        return separator.join([quote(self.names[n]) for n in columns][:12])

    def use_amounts(self, role: str, column: int) -> None:
        """Take the capacity or the demand. Another column that could be it is a doubt."""
        self.use(role, column)
        name, back = self.names[column], self.way_back(column) if role == "capacity" else None
        rivals = [n for n in self.free(partial(self._is_rival, role)) if n != back]
        self.set_aside(rivals)
        if role in self.keys.columns:
            return
        if len(found := self.different([column, *rivals])) > 1:
            self.doubt(role, found)
        elif amount_fit(name, role) < 2 and name not in (untitled(column), *self.log.harmless):
            self.log.assume(f"{quote(name)} is taken for the {role}")

    def _is_rival(self, role: str, name: str) -> bool:
        if not amount_fit(name, role) or is_about_upgrades(name) or self.log.is_read(name):
            return False
        if per_lane(name) and not per_lane(self.log.used[role]):
            self.log.harmless.add(name)  # The whole link's is given too.
        if name in self.log.harmless or heading_of(name).joined == "value":
            return False
        return any(map(is_quantity, self.log.held.get(name, ())))

    def hold_all(self) -> None:
        for number, name in enumerate(self.names):
            self.log.hold(name, self.column(number).values)

    # The numbers in a column.

    def read(self, cells: Coded, what: str, place: Place, optional: RowTest | None = None) -> Array:
        decimal = self.keys.decimal
        if decimal is None and self.clues is not None:
            decimal = decimal_mark(cells, place, self.separator == ";", self.clues)
        if decimal == ",":
            self.log.note("decimal commas")
        return read_amounts(cells, what, place, decimal or ".", optional)

    def numbers(self, column: int, role: str) -> Array:
        """The column counts as used for this role."""
        self.use(role, column)
        return self.read(self.column(column), role, self.place_in(column))

    def parameters(self, wanted: Sequence[str]) -> dict[str, Array]:
        """The columns that a function's parameters name. A blank is NaN, and any sign will do."""
        found = {}
        for name in wanted:
            cells = self.column(column := self._asked_for(name, "a parameter asks for"))
            negative = any_numbers(cells) < 0
            sizes = [str(c).strip()[1:] if n else c for c, n in zip(cells, negative, strict=True)]
            values = self.read(Coded(sizes), name, self.place_in(column))
            found[name] = np.where(negative, -values, values)
            self.use(f"parameter {name}", column)
        return found

    def quantities(self, column: int, role: str, optional: RowTest | None = None) -> Array:
        """Capacities or demands, in the scenario's unit. A blank is 0 in `optional` rows."""
        cells, own, usual = self.with_units(column, role)
        units, place = self.source.units, self.place_in(column)
        units.headings.setdefault(role, self.names[column])
        return units.convert(self.read(cells, role, place, optional), own, usual, role, place)

    def with_units(self, column: int, role: str) -> tuple[Coded, Sequence[Any], Unit | None]:
        """The cells' numbers, their own units if any has one, and the unit of the rest."""
        cells, own = split_units(self.column(column))
        beside = self._unit_column(column, role)
        if self.keys.columns.get("unit", "") is None:
            return cells, own, None
        if len(set(beside)) == 1 and not own:
            return cells, (), beside[0]
        if own and beside:
            own = [a or b for a, b in zip(own, beside, strict=True)]
        return cells, own or beside, self.unit_of(column, role)

    def unit_of(self, column: int, role: str) -> Unit | None:
        """By the row of units, or its heading, or else that of the column with this role."""
        stated = unit_called(str(cell_at(self.unit_row, column)))
        return stated or unit_in(self.names[column]) or unit_in(self.log.used.get(role))

    def _unit_column(self, column: int, role: str) -> list[Unit | None]:
        about = {"unit", "units", role, "bandwidth", "cap", *heading_of(self.names[column]).words}
        found = self.free(lambda name: is_named(name, {"unit", "units"}, about))
        is_next_bare = len(self) and cell_at(self.names, column + 1) == untitled(column + 1)
        if is_next_bare and unit_called(str(self.column(column + 1)[0])):  # As in: a b 2 Gbps.
            found.append(column + 1)
        if (chosen := self.only("unit", [n for n in found if n != column][:1])) is None:
            return []
        texts = self.column(chosen).mapped(name_of)
        named = [text for text in texts.values if text[:1].isalpha()]
        if named and all(map(unit_called, named)):
            self.use("unit", chosen)
            return list(texts.mapped(unit_called))
        if len(set(map(str.casefold, named))) > 1:
            self.source.doubt(
                f"{self.listed([chosen])} holds both {quote(named[0])} and {quote(named[1])}, "
                f"which are not converted. Write every {role} in one unit.",
                {"To take the numbers as they are": {"columns": {"unit": False}}},
                place=self.header,
            )
        elif named:  # The other input may have another unit.
            self.source.units.headings[role] = f"{role} ({named[0]})"
        return []


def cell_at(cells: Sequence[Any], column: int) -> Any:
    return cells[column] if column < len(cells) else ""


def best_of(fits: Mapping[int, float]) -> list[int]:
    return [column for column, fit in fits.items() if fit == max(fits.values())]


def choices_of(role: str, names: Sequence[str]) -> Choices:
    return {f"For {quote(name)}": {"columns": {role: name}} for name in names[:12] if name}


def records_table(
    source: Source, headings: Sequence[str], records: Sequence[Sequence[Any]], unit: str = ""
) -> DataTable:
    """For a format with fixed fields. A record is a line, two ends, and a cell for each heading."""
    lines = [record[0] for record in records]
    cells = [[cell_at(record, n) for record in records] for n in range(1, len(headings) + 3)]
    table = DataTable(
        source, headings, list(map(Coded, cells[2:])), lambda n: source.place(lines[n])
    )
    return replace(table, noun="field", ends=[*map(coded, cells[:2])], unit_row=[unit] * len(cells))


def quantities_of(source: Source, cells: Coded, role: str, place: Place, unit: str = "") -> Array:
    """Capacities or demands that stand in no table. `unit` is the one that the file states."""
    numbers, own = split_units(cells)
    values = read_amounts(numbers, role, place, source.keys.decimal or ".")
    return source.units.convert(values, own, unit_called(unit), role, place)
