"""An input file: unpacked, decoded, and kept within limits."""

import gzip
import io
import json
import re
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from pdrsim.inputs.formats.coded import values_of
from pdrsim.inputs.formats.names import loosely, name_of
from pdrsim.inputs.formats.numbers import NOT_GIVEN
from pdrsim.inputs.formats.units import Choices, Units
from pdrsim.support.errors import InputError, byte_size, quote, suggest

LARGEST_FILE = 10**9
FREE_UNPACKING = 32 * 10**6  # Past this size, a packed file may grow by GREATEST_RATIO at most.
GREATEST_RATIO = 200
DEEPEST_NESTING = 64
CELLS_HELD = 200  # This many different cells are enough to show what an unused column holds.
ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")


class Doubt(NamedTuple):
    place: str
    cause: str
    choices: Choices
    names: tuple[str, ...]  # Listing these under `ignore` settles the doubt too.
    question: str  # "price" or "metric", if only the studies that use that must refuse.


def as_yaml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}: {as_yaml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(as_yaml, value)) + "]"
    text = str(False if value is None else value)
    if not isinstance(value, str):
        return text.lower()
    is_plain = re.fullmatch(r"(?i)(?!(null|true|false)$)\w[\w ./()%-]*", text)
    return text if is_plain else json.dumps(text, ensure_ascii=False)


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
    key: str = "network"  # The source stands under this key of the scenario.
    table: Any = None  # A DataFrame, a mapping of columns or an array takes the place of a file.
    is_series: bool = False  # The scenario says that its parts are intervals of time.
    # How it was read:
    used: dict[str, str] = field(default_factory=dict)  # The column for each role.
    # Every column, attribute and tag, each with some of its different cells.
    held: dict[str, list[str]] = field(default_factory=dict)
    taken: set[str] = field(default_factory=set)  # Those that were read, but have no role.
    harmless: set[str] = field(default_factory=set)  # These cannot change the answer.
    labels: set[str] = field(default_factory=set)  # Other names that `ignore` may list.
    heeded: set[str] = field(default_factory=set)  # These keys of the scenario had an effect.
    sheets: list[str] = field(default_factory=list)  # Of a workbook that has several.
    notes: list[str] = field(default_factory=list)  # The notes say what was done or skipped.
    assumed: list[str] = field(default_factory=list)  # These notes are guesses or defaults.
    doubts: dict[str, Doubt] = field(default_factory=dict)  # By their causes.
    open_roles: set[str] = field(default_factory=set)  # The reader would take a column for these.
    separator: str = " "  # Of text. A space stands for any gap.
    origin: Any = None  # The CapacityCells of a table of links.

    @cached_property
    def opened(self) -> dict[str, Any]:
        """What a reader keeps, so that it need not open the file again for each of its parts."""
        return {}

    def __getstate__(self) -> dict[str, Any]:
        """A pickle says how the input was read, and has nothing of the input itself."""
        kept = {item.name: getattr(self, item.name) for item in fields(self)}
        return kept | {"table": None, "origin": None}

    def hold(self, name: object, cells: Iterable[Any] = ()) -> None:
        """A reader lists all that it meets, so that whatever it does not use is named."""
        if title := name_of(name):
            kept = dict.fromkeys(self.held.get(title, ()))
            for cell in values_of(cells):  # type: ignore[arg-type]
                if len(kept) >= CELLS_HELD:
                    break
                if not isinstance(cell, str) or cell not in kept:
                    kept |= dict.fromkeys(map(name_of, _inside(cell)))
            self.held[title] = [text for text in kept if text.casefold() not in NOT_GIVEN]

    def ignores(self, name: object) -> bool:
        titles = (loosely(title).strip("<>") for title in self.ignore)
        return any(title in (plain_title(name), loosely(name_of(name))) for title in titles)

    def note(self, text: str, is_guess: bool) -> None:
        self.notes.append(text)
        self.assumed += [text] * is_guess

    def assume(self, text: str) -> None:
        self.note(text, is_guess=True)

    def matrix_side(self, usual: int = 0, is_guess: bool = False) -> int:
        """1 if the matrix's rows are the destinations. `usual` holds unless the scenario says."""
        side = usual if self.rows is None else int(self.rows == "destinations")
        self.heeded |= {"rows", "order"}
        text = f"a matrix, with {('origins', 'destinations')[side]} as rows"
        self.note(text, is_guess and self.rows is None)
        return side

    def doubt(
        self,
        cause: str,
        choices: Choices | None = None,
        names: Sequence[object] = (),
        line: int | str | None = None,
        question: str = "",
    ) -> None:
        """Have the input refused once all is read, unless the scenario ignores all these names."""
        self.labels.update(titles := tuple(map(name_of, names)))
        if not titles or not all(map(self.ignores, titles)):
            doubt = Doubt(self.place(line), cause, choices or {}, titles, question)
            self.doubts.setdefault(cause, doubt)

    def compare(self, tag: str, stated: float, found: float, line: int, leeway: float = 0) -> None:
        """A header's count or total. More than the `leeway` of it must not be missing."""
        text = f"{tag} says {stated:,.10g}, but the file holds {found:,.10g}"
        if found < stated * (1 - leeway):
            self.doubt(f"{text}. Is it cut short?", names=[tag], line=line)
        elif abs(found - stated) > 1e-3 * leeway * stated:
            self.note(text, is_guess=abs(found - stated) > 1e-2 * leeway * stated)

    def refusal(self, question: str = "") -> str:
        """Blank if nothing stands in the way of this question.

        A line to paste repeats what the scenario has under its key, so that it can take its place.
        """
        lines, names = [], list[str]()
        for doubt in (doubt for doubt in self.doubts.values() if doubt.question == question):
            lines.append(f"{doubt.place}: {doubt.cause}")
            for reading, keys in doubt.choices.items():
                ((setting, value),) = keys.items()
                if setting == "columns":
                    value = self.columns | ({"time": True} if self.is_series else {}) | value
                under, _, setting = setting.rpartition(".")
                line = f"{under or self.key}: {setting}: {as_yaml(value)}"
                lines.append(f"  {reading}, add this under {line}")
            names += (re.sub(r"\A<(.*)>\Z", r"\1", name) for name in doubt.names)
        if names:
            line = f"{self.key}: ignore: {as_yaml(list(dict.fromkeys([*self.ignore, *names])))}"
            lines.append(f"  If that is as it should be, add this under {line}")
        return "\n".join(lines)

    def forget_content(self) -> None:
        if self.origin is None:  # A table of links is kept, for an upgrade to write it back.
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

    def within(self, place: str) -> str:
        """The end of a place in this file, which can stand for its line."""
        return place.removeprefix(self.place(""))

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
    def codec(self) -> str | None:
        """None if the bytes are no text."""
        if self.encoding or (self.data.isascii() and b"\0" not in self.data):
            return self.encoding or "utf-8"
        import chardet  # The library's models take a while to load, and plain ASCII needs none.

        found = chardet.detect(self.data, include_encodings=ENCODINGS, max_bytes=len(self.data))
        return found["encoding"]

    @cached_property
    def text(self) -> str:
        """The content, with every line ending in \\n."""
        try:
            text = self.data.decode(self.codec) if self.codec else "\0"
        except LookupError:
            raise self.error(f"no encoding is called {quote(self.codec)}. Try cp1252.") from None
        except UnicodeError as error:
            raise self.error(f"it is not valid {self.codec} ({error}). Save it as UTF-8.") from None
        if "\0" in text:
            raise self.error(
                "this is not text. Pickles and the like are not read: save it as CSV or xlsx."
            )
        if not self.encoding and "1252" in str(self.codec):
            self.notes.append("not UTF-8, so read as Windows-1252 (set encoding: for another)")
        text = text.replace("\ufeff", "").removesuffix("\x1a")
        if "\r" not in text:
            return text
        return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")

    def lines(self, comment: str) -> list[tuple[int, str]]:
        """The numbered lines that have anything before a comment."""
        stripped = (line.partition(comment)[0].strip() for line in self.text.split("\n"))
        return [(number, line) for number, line in enumerate(stripped, 1) if line]
