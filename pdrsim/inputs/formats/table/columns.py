"""The columns of a table, or the attributes of a graph's edges, and which one holds what.

A column is used if the scenario names it, or if the file leaves no doubt. Otherwise the file is
refused, with the candidates and the setting that chooses.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pdrsim.inputs.formats.coded import Coded, as_coded
from pdrsim.inputs.formats.names import name_of
from pdrsim.inputs.formats.numbers import Place, any_numbers, decimal_mark, read_amounts
from pdrsim.inputs.formats.source import Source
from pdrsim.inputs.formats.table.cells import Body, Grid, Row, cell_at
from pdrsim.inputs.formats.table.headings import (
    amount_fit,
    heading_of,
    is_about_upgrades,
    is_named,
    one_way_of,
    per_lane,
    untitled,
)
from pdrsim.inputs.formats.units import Unit, is_quantity, split_units, unit_called, unit_in
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError, quote, suggest


@dataclass
class Headings:
    source: Source
    names: Sequence[Any]
    line: int | str | None = None
    noun: str = "column"

    def __post_init__(self) -> None:
        self.names = list(map(name_of, self.names))

    def called(self, wanted: str) -> list[int]:
        exact = [n for n, name in enumerate(self.names) if name.strip("# ") == wanted.strip("# ")]
        folded = (name.strip("# ").casefold() for name in self.names)
        return exact or [n for n, name in enumerate(folded) if name == wanted.casefold()]

    def matching(self, role: str) -> list[int]:
        """The columns with the name that the scenario gives for a role."""
        return self.called(wanted) if (wanted := self.source.columns.get(role)) else []

    def stated(self, role: str) -> int | None:
        if not (wanted := self.source.columns.get(role)):
            return None
        self.source.heeded.add(f"columns.{role}")
        return self._asked_for(wanted, f"columns.{role} is")

    def _asked_for(self, wanted: str, asker: str) -> int:
        if not (found := self.called(wanted)):
            raise self.error(
                f"{asker} {quote(wanted)}, but no {self.noun} has that name. "
                f"{suggest(wanted, filter(None, self.names))}"
            )
        if len(found) > 1:
            raise self.error(f"{len(found)} {self.noun}s are called {quote(wanted)}. Rename one.")
        return found[0]

    def free(self, fits: Callable[[str], object] = lambda name: True) -> list[int]:
        """The columns whose names fit, and that the scenario neither gives a role nor ignores."""
        taken = {n for role in self.source.columns for n in self.matching(role)}
        untaken = (n for n, name in enumerate(self.names[:500]) if n not in taken and fits(name))
        return [n for n in untaken if not self.source.ignores(self.names[n])]

    def unused(self) -> list[int]:
        return self.free(lambda name: name in self.source.held and not self.source.is_read(name))

    def amounts(self, role: str) -> list[int]:
        """The best columns for the capacity or the demand. A pair for two ways counts as one."""
        if role in self.source.columns:
            return self.matching(role)
        fits = {n: amount_fit(self.names[n], role) for n in self.free()}
        present = {n: fit for n, fit in fits.items() if not is_about_upgrades(self.names[n])}
        fits = present if any(present.values()) else fits
        for n in [n for n, fit in fits.items() if fit and role == "capacity"]:
            if (back := self.way_back(n)) is not None:
                fits[n], fits[back] = 4, 0
        best = max(fits.values(), default=0)
        return [n for n, fit in fits.items() if fit == best > 0]

    def titled(self, *titles: str) -> int | None:
        return next((n for n in self.free() if heading_of(self.names[n]).joined in titles), None)

    def way_back(self, column: int) -> int | None:
        """The capacity_ba that goes with a capacity_ab, or the reverse_capacity with a capacity."""
        side, words = one_way_of(self.names[column])
        backs = (n for n in self.free() if one_way_of(self.names[n]) == (1, words))
        return None if side == 1 else next(backs, None)

    def only(self, role: str, found: Sequence[int], question: str = "") -> int | None:
        """The scenario's column for a role, or else the first found. Several are a doubt."""
        self.source.open_roles.add(role)
        if role in self.source.columns:
            self.set_aside(found)
            return self.stated(role)
        if len(found) > 1:
            self.doubt(role, found, question=question)
        return found[0] if found else None

    def choose(self, role: str, found: Sequence[int], question: str = "") -> int | None:
        """As `only`, and the column counts as used."""
        if (column := self.only(role, found, question)) is not None:
            self.use(role, column)
        return column

    def set_aside(self, found: Iterable[int]) -> None:
        """These columns are accounted for, and need no doubt of their own."""
        self.source.harmless.update(self.names[n] for n in found)

    def doubt(self, role: str, found: Sequence[int], why: str = "", question: str = "") -> None:
        """Each of these columns could have the role."""
        names = [self.names[n] for n in found]
        self.set_aside(found)
        self.source.doubt(
            f"{'both' if len(found) == 2 else 'each of'} {self.listed(found, ' and ')} could be "
            f"the {role}{why}. Rename one, or choose.",
            {f"For {quote(name)}": {"columns": {role: name}} for name in names[:12]},
            line=self.line,
            question=question,
        )

    def listed(self, columns: Iterable[int], separator: str = ", ") -> str:
        return separator.join([quote(self.names[n]) for n in columns][:12])

    def use(self, role: str, column: int) -> None:
        self.source.used[role] = self.names[column]

    def error(self, message: str) -> InputError:
        return self.source.error(message, self.line)


@dataclass(kw_only=True)
class Columns(Headings):
    cells: Callable[[int], Sequence[Any]]
    place: Place
    # For a table, where 1,5 and 1.5 are both usual: whether commas are likely, and other cells.
    decimal_clues: tuple[bool, Sequence[Any]] | None = None
    unit_row: Sequence[Any] = ()  # Where one stands under the headings.
    names_columns: bool = False  # The place of a bad cell names its column too.
    own_cost: int | None = None  # The column that the format itself keeps the cost in.
    lines: Array | None = None  # Each row's line, where it can be written again.

    def of_rows(self, rows: Array) -> "Columns":
        return replace(
            self,
            cells=lambda column: as_coded(self.cells(column)).take(rows),
            place=lambda index: self.place(rows[index]),
            lines=None if self.lines is None else self.lines[rows],
        )

    def use_amounts(self, role: str, column: int) -> None:
        """Take the capacity or the demand. Another column that could be it is a doubt."""
        self.use(role, column)
        name, back = self.names[column], self.way_back(column) if role == "capacity" else None
        rivals = [n for n in self.free() if n not in (column, back) and self._rivals(role, n)]
        self.set_aside(rivals)
        if role in self.source.columns:
            return
        if len(found := self.different([column, *rivals])) > 1:
            self.doubt(role, found)
        elif amount_fit(name, role) < 2 and name != untitled(column):
            self.source.assume(f"{quote(name)} is taken for the {role}")

    def _rivals(self, role: str, column: int) -> bool:
        name, source = self.names[column], self.source
        if not amount_fit(name, role) or is_about_upgrades(name) or source.is_read(name):
            return False
        if per_lane(name) and not per_lane(source.used[role]):
            source.harmless.add(name)  # The whole link's is given too.
        if name in source.harmless or heading_of(name).joined == "value":
            return False
        return any(map(is_quantity, source.held.get(name, ())))

    def numbers(self, column: int, role: str) -> Array:
        """The column counts as used for this role."""
        self.use(role, column)
        return self.read(self.cells(column), role, self.place_in(column))

    def place_in(self, column: int) -> Place:
        named = f", column {quote(self.names[column])}" * self.names_columns
        return lambda row: self.place(row) + named

    def parameters(self, wanted: Sequence[str]) -> dict[str, Array]:
        """The columns that a function's parameters name. A blank is NaN, and any sign will do."""
        found = {}
        for name in wanted:
            cells = self.cells(column := self._asked_for(name, "a parameter asks for"))
            negative = any_numbers(cells) < 0
            sizes = [str(c).strip()[1:] if n else c for c, n in zip(cells, negative, strict=True)]
            found[name] = np.where(negative, -1, 1) * self.read(sizes, name, self.place_in(column))
            self.use(f"parameter {name}", column)
        return found

    def read(
        self,
        cells: Sequence[Any],
        what: str,
        place: Place,
        optional: Callable[[int], bool] = lambda row: False,
    ) -> Array:
        decimal = self.source.decimal
        if decimal is None and self.decimal_clues is not None:
            decimal = decimal_mark(cells, place, *self.decimal_clues)
        if decimal == ",":
            self.source.notes.append("decimal commas")
        return read_amounts(cells, what, place, decimal or ".", optional)

    def quantities(
        self, column: int, role: str, optional: Callable[[int], bool] = lambda row: False
    ) -> Array:
        """Capacities or demands, in the scenario's unit. A blank is 0 in `optional` rows."""
        cells, own, usual = self.with_units(column, role)
        units, place = self.source.units, self.place_in(column)
        units.headings.setdefault(role, self.names[column])
        return units.convert(self.read(cells, role, place, optional), own, usual, role, place)

    def with_units(
        self, column: int, role: str
    ) -> tuple[Sequence[Any], Sequence[Unit | None], Unit | None]:
        """The cells' numbers, their own units if any has one, and the unit of the rest."""
        cells, own = split_units(self.cells(column))
        beside = self._unit_column(column, role)
        if self.source.columns.get("unit", "") is None:
            return cells, own, None
        usual = self.unit_of(column, role)
        if len(set(beside)) == 1 and not own:
            return cells, (), beside[0]
        if own and beside:
            own = [a or b for a, b in zip(own, beside, strict=True)]
        return cells, own or beside, usual

    def unit_of(self, column: int, role: str) -> Unit | None:
        """By the row of units, or its heading, or else that of the column with this role."""
        stated = unit_called(str(self.unit_row[column])) if column < len(self.unit_row) else None
        names = self.names[column], self.source.used.get(role)
        return stated or unit_in(names[0]) or unit_in(names[1])

    def _unit_column(self, column: int, role: str) -> list[Unit | None]:
        about = {"unit", "units", role, "bandwidth", "cap", *heading_of(self.names[column]).words}
        found = self.free(lambda name: is_named(name, {"unit", "units"}, about))
        if cell_at(self.names, column + 1) == untitled(column + 1):  # As in: a b 2 Gbps.
            found += [column + 1 for cell in self.cells(column + 1)[:1] if unit_called(str(cell))]
        if (chosen := self.only("unit", [n for n in found if n != column][:1])) is None:
            return []
        texts = list(map(name_of, self.cells(chosen)))
        named = [text for text in dict.fromkeys(texts) if text[:1].isalpha()]
        if named and all(map(unit_called, named)):
            self.use("unit", chosen)
            return list(map(unit_called, texts))
        if len(set(map(str.casefold, named))) > 1:
            self.source.doubt(
                f"{self.listed([chosen])} holds both {quote(named[0])} and {quote(named[1])}, "
                f"which are not converted. Write every {role} in one unit.",
                {"To take the numbers as they are": {"columns": {"unit": False}}},
                line=self.line,
            )
        elif named:  # The other input may have another unit.
            self.source.units.headings[role] = f"{role} ({named[0]})"
        return []

    def words(self, column: int) -> Coded:
        """The cells as text in small letters."""
        cells = as_coded(self.cells(column))
        return cells.mapped(lambda cell: name_of(cell).casefold() if cell == cell else "")

    def different(self, found: list[int]) -> list[int]:
        """The first of these columns, and those that are no copy of it."""
        return found[:1] + [n for n in found[1:] if [*self.words(n)] != [*self.words(found[0])]]

    def hold_all(self) -> None:
        for column, name in enumerate(self.names):
            self.source.hold(name, self.cells(column))


def columns_of(grid: Grid, body: Body, names: Sequence[Any], header: Row | None) -> Columns:
    return Columns(
        grid.source,
        names,
        header and grid.line(header.line),
        cells=body.column,
        place=lambda row: grid.place(body.lines[row]),
        decimal_clues=grid.decimal_clues,
        names_columns=grid.names_columns,
        lines=body.lines,
    )
