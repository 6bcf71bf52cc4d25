"""The sheets of an xlsx workbook, and which of them holds a table."""

import io
import itertools
import re
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, TypeAlias

from pdrsim.inputs.formats.numbers import Unsaved
from pdrsim.inputs.formats.source import Source
from pdrsim.inputs.formats.table.cells import MOST_CELLS, SAMPLE_ROWS, Grid, GridRow, trimmed
from pdrsim.inputs.formats.table.columns import cell_at
from pdrsim.inputs.formats.table.headings import heading_of
from pdrsim.inputs.formats.table.listing import is_total_word
from pdrsim.support.timing import show_progress
from pdrsim.support.wording import quote, suggest

Fit: TypeAlias = Callable[[Grid], float]  # How well a sheet's first rows suit what is wanted.
SAMPLE_DEPTH = 1000  # Rows, blank ones included.
ROWS_BETWEEN_REPORTS = 1000
TITLES = {
    "links": {"network", "links", "link", "edges", "arcs", "topology", "capacities", "roads"},
    "demands": {"demands", "demand", "traffic", "trips", "od", "flows"},
    "nodes": {"positions", "nodes", "node", "vertices", "sites", "coordinates", "locations"},
    "other": {"distance", "distances", "cost", "costs", "time", "times", "skim", "notes", "cover"},
}
MERGED = re.compile(rb"<(?:\w+:)?mergeCell\s+ref=[\"']([A-Z]+)(\d+):[A-Z]+(\d+)")
FORMULA = re.compile(rb"<(\w+:)?f[\s>/]")


class Workbook:
    def __init__(self, source: Source) -> None:
        self.source = source
        with (
            self.source.parsing("xlsx workbook"),
            zipfile.ZipFile(io.BytesIO(source.data)) as archive,
        ):
            size = sum(member.file_size for member in archive.infolist())
            if size > source.unpacking_limit(len(source.data)):
                raise source.error("it unpacks to more than the limit. Save the sheet as CSV.")
            parts = [name for name in archive.namelist() if "worksheets/" in name]
            self._has_formulas = any(FORMULA.search(archive.read(name)) for name in parts)
            if not (books := [n for n in archive.namelist() if n.endswith("workbook.xml")]):
                raise source.error("this is a zip or an .xlsb. Unpack it, or save it as xlsx.")
            # A program that cannot calculate may save 0 for each formula, and set this flag.
            self._uncalculated = re.search(rb'fullCalcOnLoad="(1|true)"', archive.read(books[0]))
            self._values = self._open(data_only=True)
            self._merged = {
                title: MERGED.findall(archive.read(sheet._worksheet_path))
                for title, sheet in self._values.items()
            }

    def _open(self, data_only: bool) -> dict[str, Any]:
        import openpyxl

        book = openpyxl.load_workbook(io.BytesIO(self.source.data), True, data_only=data_only)
        for sheet in book.worksheets:
            sheet.reset_dimensions()
        return {sheet.title: sheet for sheet in book.worksheets}

    @cached_property
    def _formulas(self) -> dict[str, Any]:
        return self._open(data_only=False)

    def _cells(self, title: str) -> Iterator[Any]:
        if not self._has_formulas:
            yield from self._values[title].iter_rows(values_only=True)
            return
        for pair in zip(self._values[title].rows, self._formulas[title].rows, strict=True):
            yield [self._value(saved, typed) for saved, typed in zip(*pair, strict=True)]

    def _unmerged(self, title: str) -> Iterator[Any]:
        """A merged cell holds for all its rows, but is saved only in the first."""
        from openpyxl.utils import column_index_from_string

        starting, held = defaultdict(list), dict[int, tuple[int, Any]]()
        for letters, top, bottom in self._merged[title]:
            starting[int(top)].append((column_index_from_string(letters.decode()) - 1, int(bottom)))
        for number, raw in enumerate(self._cells(title), 1):
            held = {column: found for column, found in held.items() if found[0] >= number}
            if held and any(cell is not None for cell in raw):
                raw = [*raw, *[None] * (max(held) + 1 - len(raw))]
                for column, (_, value) in held.items():
                    raw[column] = value
            held |= {column: (last, cell_at(raw, column)) for column, last in starting[number]}
            yield raw

    def _value(self, saved: Any, typed: Any) -> Any:
        blank = saved.value is None and saved.data_type != "str"
        if typed.data_type == "f" and (blank or (saved.value == 0 and self._uncalculated)):
            return Unsaved(typed.coordinate)
        return saved.value

    def _rows(self, title: str, depth: int | None = None) -> list[GridRow]:
        rows, seen = [], 0
        with self.source.parsing("xlsx workbook"):
            for number, raw in enumerate(itertools.islice(self._unmerged(title), depth), 1):
                if (seen := seen + len(raw) + 8) > MOST_CELLS:
                    raise self.source.error("the sheet has too many cells. Save it as CSV.")
                if (row := trimmed(number, raw)).cells:
                    rows.append(row)
                if number % ROWS_BETWEEN_REPORTS == 0:
                    show_progress(f"Reading row {number:,} of {quote(title)}", 0, 0)
                if depth and len(rows) == SAMPLE_ROWS:
                    break
        return rows

    def grid(self, holding: str, fit: Fit, needed: bool = True) -> Grid:
        """The sheet that holds links, demands or nodes. `fit` is 2 for such a table, 1 for any
        other, and 0 for none. If none is `needed`, the grid may be empty."""
        source, sheet = self.source, self.source.sheet
        if sheet is not None and sheet not in self._values:
            raise source.error(f"no sheet is called {quote(sheet)}. {suggest(sheet, self._values)}")
        title = source.sheet or self._choose(holding, fit, needed)
        rows = self._rows(title) if title else []
        source.sheet = title if len(self._values) > 1 else None
        source.log.sheets = list(self._values) if len(self._values) > 1 else []
        return Grid(source, rows)

    def _fitness(self, fit: Fit) -> dict[str, float]:
        """How well each sheet fits, if it is in view and not blank."""
        shown = (title for title, sheet in self._values.items() if sheet.sheet_state == "visible")
        samples = {title: self._rows(title, SAMPLE_DEPTH) for title in shown}
        return {title: fit(Grid(self.source, rows)) for title, rows in samples.items() if rows}

    def series(self, fit: Fit) -> list[str]:
        """The sheets in view that hold demands, but for totals and those named for other things."""
        fitness = {
            title: own
            for title, own in self._fitness(fit).items()
            if _named_for(title, "demands") >= 0 or any(map(str.isdigit, title))
            if not is_total_word(title)
        }
        if not (best := max(fitness.values(), default=0)):
            raise self.source.error("no sheet in view holds demands. Give each interval a sheet.")
        return [title for title in fitness if fitness[title] == best]

    def _choose(self, holding: str, fit: Fit, needed: bool) -> str | None:
        ranks = {}
        for title, fitness in self._fitness(fit).items():
            named = _named_for(title, holding)
            fits = fitness == 2 or (fitness > 0 and named >= 0 and needed)
            ranks[title] = fits, named, fitness if fits else 0
        best = max(ranks.values(), default=(False,))
        found = [title for title, rank in ranks.items() if rank == best]
        if best[0] and len(found) > 1:
            series = " For a series, set demands.matrix: all." if holding == "demands" else ""
            raise self.source.error(
                f"the sheets {' and '.join(map(quote, found[:8]))} could each hold the {holding}. "
                f"Choose one with sheet: beside file:.{series}"
            )
        hidden = [title for title, sheet in self._values.items() if sheet.sheet_state != "visible"]
        if hidden and needed and not best[0]:
            raise self.source.error(
                f"no sheet in view holds the {holding}. To read a hidden one such as "
                f"{quote(hidden[0])}, name it with sheet: beside file:."
            )
        return found[0] if found and (needed or best[0]) else None


def _named_for(title: str, holding: str) -> int:
    """2 if a sheet's title says just that, 1 if it hints at it, and −1 if it says otherwise."""
    words = heading_of(title).everything - {"list", "table", "data"}
    own = words & TITLES[holding]
    if not own and any(words & usual for usual in TITLES.values()):
        return -1
    if holding == "demands" and "matrix" in words:
        own |= {"matrix"}
    return 0 if not own else 2 if own == words != {"matrix"} else 1
