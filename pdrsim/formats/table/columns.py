"""The columns of a table, or the attributes of a graph's edges, and which one holds what.

A column is used if the scenario names it, or if the file leaves no doubt. Otherwise the file is
refused, with the candidates and the setting that chooses.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from pdrsim.formats.names import name_of
from pdrsim.formats.numbers import Place, decimal_mark, read_amounts
from pdrsim.formats.source import Source
from pdrsim.formats.table.headings import amount_fit, heading_of, matters, one_way_of
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError, quote, suggest


@dataclass
class Headings:
    source: Source
    names: Sequence[Any]
    line: int | str | None = None
    noun: str = "column"

    def matching(self, role: str) -> list[int]:
        """The columns with the name that the scenario gives for a role."""
        wanted = self.source.columns.get(role) or ""
        names = [name_of(name).strip("# ") for name in self.names]
        exact = [n for n, name in enumerate(names) if name == wanted.strip("# ")]
        loose = [n for n, name in enumerate(names) if name.casefold() == wanted.casefold()]
        return (exact or loose) if wanted else []

    def stated(self, role: str) -> int | None:
        if not (wanted := self.source.columns.get(role)):
            return None
        if not (found := self.matching(role)):
            names = filter(None, map(name_of, self.names))
            raise self.error(
                f"columns.{role} is {quote(wanted)}, but no {self.noun} has that name. "
                f"{suggest(wanted, names)}"
            )
        if len(found) > 1:
            raise self.error(f"{len(found)} {self.noun}s are called {quote(wanted)}. Rename one.")
        return found[0]

    def free(self) -> list[int]:
        """The columns that the scenario has not given a role."""
        taken = {n for role in self.source.columns for n in self.matching(role)}
        return [n for n in range(min(len(self.names), 500)) if n not in taken]

    def amounts(self, role: str) -> list[int]:
        """The best columns for the capacity or the demand. A pair for two ways counts as one."""
        if role in self.source.columns:
            return self.matching(role)
        fits = {n: amount_fit(self.names[n], role) for n in self.free()}
        for n in [n for n, fit in fits.items() if fit and role == "capacity"]:
            if (back := self.way_back(n)) is not None:
                fits[n], fits[back] = 4, 0
        best = max(fits.values(), default=0)
        return [n for n, fit in fits.items() if fit == best > 0]

    def way_back(self, column: int) -> int | None:
        """The capacity_ba that goes with a capacity_ab."""
        if (way := one_way_of(self.names[column])) is None or way[0] == 1:
            return None
        return next((n for n in self.free() if one_way_of(self.names[n]) == (1, way[1])), None)

    def only(self, role: str, found: Sequence[int]) -> int | None:
        if role in self.source.columns:
            return self.stated(role)
        if len(found) > 1:
            raise self.doubt(role, found)
        return found[0] if found else None

    def doubt(self, role: str, found: Sequence[int], why: str = "") -> InputError:
        return self.error(
            f"{'both' if len(found) == 2 else 'each of'} {self.listed(found, ' and ')} could be "
            f"the {role}{why}. Rename one, or choose with columns: {{{role}: ...}}."
        )

    def listed(self, columns: Iterable[int], separator: str = ", ") -> str:
        return separator.join([quote(self.names[n]) for n in columns][:12])

    def use(self, role: str, column: int) -> None:
        self.source.used[role] = name_of(self.names[column])

    def error(self, message: str) -> InputError:
        return self.source.error(message, self.line)


@dataclass
class Columns:
    headings: Headings
    cells: Callable[[int], Sequence[Any]]
    place: Place
    # For a table, where 1,5 and 1.5 are both usual: whether commas are likely, and other cells.
    decimal_clues: tuple[bool, Sequence[Any]] | None = None

    def numbers(self, column: int, what: str) -> Array:
        source, cells = self.headings.source, self.cells(column)
        decimal = source.decimal
        if decimal is None and self.decimal_clues is not None:
            decimal = decimal_mark(cells, self.place, *self.decimal_clues)
        if decimal == ",":
            source.notes.append("decimal commas")
        return read_amounts(cells, what, self.place, decimal or ".")

    def words(self, column: int) -> list[str]:
        cells = self.cells(column)
        texts = {text: name_of(text).casefold() for text in set(map(str, cells))}
        return ["" if cell is None or cell != cell else texts[str(cell)] for cell in cells]

    def refuse_mixed_units(self, role: str) -> None:
        for column in self.headings.free() if role not in self.headings.source.columns else ():
            words = set(heading_of(self.headings.names[column]).words)
            if words & {"unit", "units"} and words <= {"unit", "units", role, "bandwidth"}:
                units = [unit for unit in dict.fromkeys(self.words(column)) if unit[:1].isalpha()]
                if len(units) > 1:
                    raise self.headings.error(
                        f"{self.headings.listed([column])} holds both {quote(units[0])} and "
                        f"{quote(units[1])}, and units are not converted. Write every {role} in "
                        f"one unit, or take the numbers as they are with columns: {{{role}: ...}}."
                    )

    def list_unused(self) -> None:
        source = self.headings.source
        names = filter(None, map(name_of, self.headings.names))
        source.unused = [name for name in names if name not in source.used.values()]
        if notable := [name for name in source.unused if matters(name)]:
            source.notes.append(f"not used: {', '.join(map(quote, notable[:8]))}")
