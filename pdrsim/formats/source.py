"""An input file: unpacked, decoded, and kept within limits."""

import codecs
import gzip
import io
import itertools
import re
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from pdrsim.formats.coded import values_of
from pdrsim.formats.names import loosely, name_of
from pdrsim.formats.numbers import NOT_GIVEN
from pdrsim.formats.units import Units
from pdrsim.support.errors import InputError, byte_size, printable, quote, suggest, warn
from pdrsim.support.progress import show_progress

LARGEST_FILE = 10**9
FREE_UNPACKING = 32 * 10**6  # Past this size, a packed file may grow by GREATEST_RATIO at most.
GREATEST_RATIO = 200
DEEPEST_NESTING = 64
CELLS_HELD = 200  # This many of its cells are enough to show what an unused column holds.
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def plain_title(name: object) -> str:
    """A node's or a graph's attribute, or a tag, can be ignored by its own name alone."""
    return re.sub(r"\A(node|graph) ", "", loosely(name_of(name))).strip("<>")


def _inside(cell: Any) -> Iterable[Any]:
    """An attribute of a graph may hold a list or a mapping."""
    if isinstance(cell, Mapping):
        return cell.values()
    return cell if isinstance(cell, list | tuple) else (cell,)


@dataclass
class Source:
    """A file, and what the scenario says about reading it."""

    path: Path
    format: str | None = None
    columns: dict[str, str | None] = field(default_factory=dict)  # None: use no column for it.
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    links: str | None = None
    rows: str | None = None
    ignore: tuple[str, ...] = ()
    matrix: str | None = None
    names: str | None = None
    dates: str | None = None  # dmy or mdy.
    files: list[Path] = field(default_factory=list)  # Those that match, if the path is a pattern.
    order: tuple[str, ...] | int | None = None  # A matrix's vertices, or the first one's number.
    use: str | None = None
    units: Units = field(default_factory=Units)
    needs: tuple[str, ...] = ()  # What the goal reads beyond capacities and demands.
    link_columns: tuple[str, ...] = ()  # Those that hold the parameters of a function.
    node_columns: tuple[str, ...] = ()
    weights: dict[str, float] = field(default_factory=dict)  # Of toll and length, if stated.
    largest: int = LARGEST_FILE
    key: str = "network"  # It stands under this key of the scenario.
    table: Any = None  # A DataFrame, a mapping of columns or an array takes the place of a file.
    is_series: bool = False  # The scenario says that its parts are intervals of time.
    # How it was read:
    used: dict[str, str] = field(default_factory=dict)  # The column for each role.
    # It has every column, attribute and tag, each with some of its cells.
    held: dict[str, list[Any]] = field(default_factory=dict)
    taken: set[str] = field(default_factory=set)  # Those that were read, but have no role.
    harmless: set[str] = field(default_factory=set)  # These cannot change the answer.
    rivals: dict[str, str] = field(default_factory=dict)  # These could have had a role too.
    labels: set[str] = field(default_factory=set)  # They name a matrix's rows and columns.
    heeded: set[str] = field(default_factory=set)  # These keys of the scenario had an effect.
    sheets: list[str] = field(default_factory=list)  # Of a workbook that has several.
    notes: list[str] = field(default_factory=list)  # They say what was done or skipped.
    assumed: list[str] = field(default_factory=list)  # These notes are guesses or defaults.
    doubts: dict[str, tuple[str, ...]] = field(default_factory=dict)  # Each has its columns.

    @cached_property
    def opened(self) -> dict[str, Any]:
        """What a reader keeps, so that it need not open the file again for each of its parts."""
        return {}

    def hold(self, name: object, cells: Iterable[Any] = ()) -> None:
        """A reader lists all that it meets, so that whatever it does not use is named."""
        if title := name_of(name):
            kept = self.held.setdefault(title, [])
            flat = (inner for cell in values_of(cells) for inner in _inside(cell))  # type: ignore[arg-type]
            filled = (cell for cell in flat if name_of(cell).casefold() not in NOT_GIVEN)
            kept += itertools.islice(filled, max(CELLS_HELD - len(kept), 0))

    def ignores(self, name: object) -> bool:
        return bool(self.ignore) and plain_title(name) in map(plain_title, self.ignore)

    def note(self, text: str, is_guess: bool) -> None:
        self.notes.append(text)
        self.assumed += [text] * is_guess

    def assume(self, text: str) -> None:
        self.note(text, is_guess=True)

    def note_matrix(self, side: int, is_guess: bool) -> None:
        """`side` is 1 if its rows are the destinations."""
        self.heeded |= {"rows", "order"}
        self.note(f"a matrix, with {('origins', 'destinations')[side]} as rows", is_guess)

    def doubt(self, text: str, *columns: object) -> None:
        """It joins the file's one warning, unless the scenario ignores all these columns."""
        self.doubts[text] = tuple(map(name_of, columns))

    def show_progress(self, letters: int) -> None:
        show_progress(f"Reading {printable(self.path.name)}", letters, len(self.text))

    def forget_content(self) -> None:
        self.table = None
        for kept in ("data", "text", "opened"):
            vars(self).pop(kept, None)

    def take(self, *names: object) -> None:
        self.taken.update(map(name_of, names))

    def is_read(self, name: object) -> bool:
        return name_of(name) in self.taken or name_of(name) in self.used.values()

    @property
    def sums_times(self) -> bool:
        return self.columns.get("time", "") is None

    def place(self, line: int | str | None = None) -> str:
        sheet = f", sheet {quote(self.sheet)}" if self.sheet and line is not None else ""
        if line is None:
            return str(self.path)
        return f"{self.path}{sheet}, {line if isinstance(line, str) else f'line {line}'}"

    def warn(self, message: str, line: int | str | None = None) -> None:
        warn(f"{self.place(line)}: {message}")

    def error(self, message: str, line: int | str | None = None) -> InputError:
        return InputError(f"{self.place(line)}: {message}")

    @property
    def suffix(self) -> str:
        return Path(self.path.name.lower().removesuffix(".gz")).suffix

    @cached_property
    def data(self) -> bytes:
        try:
            with self.path.open("rb") as file:
                if self.path.stat().st_size > self.largest:
                    raise self._too_large(self.largest)
                data = file.read(self.path.stat().st_size + 1 if self.path.is_file() else 10**8)
        except FileNotFoundError:
            raise self.error(f"no such file. {self._neighbours()}") from None
        except (OSError, ValueError) as error:
            if isinstance(error, InputError):
                raise
            cause = getattr(error, "strerror", error)
            raise self.error(f"it cannot be read ({cause}). Name a readable file.") from None
        return self._unpacked(data) if data.startswith(b"\x1f\x8b") else data

    def _neighbours(self) -> str:
        try:
            names = [entry.name for entry in self.path.parent.iterdir() if entry.is_file()]
        except OSError:
            names = []
        guess = suggest(self.path.name, names)
        return guess.split("?")[0] + "?" if "?" in guess else "Check its name and its folder."

    def unpacking_limit(self, packed: int) -> int:
        return min(self.largest, max(FREE_UNPACKING, GREATEST_RATIO * packed))

    def _unpacked(self, data: bytes) -> bytes:
        limit, size = self.unpacking_limit(len(data)), 0
        try:
            with gzip.open(io.BytesIO(data)) as stream:  # Measure it first, keeping nothing.
                while block := stream.read(1 << 20):
                    if (size := size + len(block)) > limit:
                        raise self._too_large(limit)
            return gzip.decompress(data)
        except (OSError, EOFError, zlib.error) as error:
            raise self.error(f"the gzip file is damaged ({error}). Fetch it again.") from None

    def _too_large(self, limit: int) -> InputError:
        return self.error(
            f"it holds more than {byte_size(limit)}, which is the limit for this file. "
            "Make it smaller, or unpack it first if it is genuine."
        )

    @cached_property
    def text(self) -> str:
        """The content, with every line ending in \\n."""
        text = self._decoded()
        if "\0" in text or self.data[:2] in (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"):
            raise self.error(
                "this is not text. Pickles and the like are not read: save it as CSV or xlsx."
            )
        text = text.replace("\ufeff", "").removesuffix("\x1a")
        if "\r" not in text:
            return text
        return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")

    def _decoded(self) -> str:
        data = self.data
        encoding = self.encoding or next(
            (name for mark, name in MARKS if data.startswith(mark)), ""
        )
        for name, blanks in (("utf-16-le", data[1:400:2]), ("utf-16-be", data[:400:2])):
            if not encoding and 2 * blanks.count(0) > len(blanks):
                encoding = name
        try:
            return data.decode(encoding or "utf-8")
        except LookupError:
            raise self.error(f"no encoding is called {quote(encoding)}. Try cp1252.") from None
        except UnicodeError as error:
            if encoding:
                raise self.error(
                    f"it is not valid {encoding} ({error}). Save it as UTF-8."
                ) from None
        text = data.decode("utf-8", "replace")
        if len(text) - len(text.encode("ascii", "ignore")) > 2 * text.count("\ufffd"):
            raise self.error(
                "the file is UTF-8, but for a stray byte here. Retype this line, or set encoding:.",
                text.count("\n", 0, text.index("\ufffd")) + 1,
            )
        self.notes.append("not UTF-8, so read as Windows-1252 (set encoding: for another)")
        return data.decode("cp1252", "backslashreplace")

    def lines(self, comment: str) -> list[tuple[int, str]]:
        """The numbered lines that have anything before a comment."""
        stripped = (line.partition(comment)[0].strip() for line in self.text.split("\n"))
        return [(number, line) for number, line in enumerate(stripped, 1) if line]
