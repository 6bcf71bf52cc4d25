"""One input: its file, the scenario's keys for it, and the log of how it was read."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from pdrsim.inputs.formats.files import InputFile
from pdrsim.inputs.formats.names import loosely, name_of
from pdrsim.inputs.formats.numbers import NOT_GIVEN
from pdrsim.inputs.formats.units import Choices, Units
from pdrsim.support.errors import InputError

CELLS_HELD = 200  # This many different cells are enough to show what an unused column holds.
OR_AS_TABLE = ", or read it yourself in Python and give its columns as table"


@dataclass
class ReadingKeys:
    """What the scenario says about reading an input. docs/formats.md describes the keys."""

    key: str = "network"  # The input stands under this key of the scenario.
    columns: dict[str, str | None] = field(default_factory=dict)  # None: use no column for it.
    ignore: tuple[str, ...] = ()
    decimal: str | None = None
    links: str | None = None
    rows: str | None = None
    matrix: str | None = None
    names: str | None = None
    dates: str | None = None
    order: tuple[str, ...] | int | None = None  # A matrix's vertices, or the first one's number.
    use: str | None = None
    weights: dict[str, float] = field(default_factory=dict)  # Of toll and length, if stated.
    is_series: bool = False  # columns.time is true.
    needs: tuple[str, ...] = ()  # What the goal reads beyond capacities and demands.
    link_columns: tuple[str, ...] = ()  # These hold the parameters of a function.
    node_columns: tuple[str, ...] = ()

    def ignores(self, name: object) -> bool:
        titles = (loosely(title).strip("<>") for title in self.ignore)
        return any(title in (plain_title(name), loosely(name_of(name))) for title in titles)

    @property
    def sums_times(self) -> bool:
        return self.columns.get("time", "") is None


class Doubt(NamedTuple):
    place: str
    cause: str
    choices: Choices
    names: tuple[str, ...]  # Listing these under `ignore` settles the doubt too.
    question: str  # "price" or "metric", if only the studies that use that must refuse.


@dataclass
class ReadingLog:
    """What an input holds, and what became of each part of it."""

    # Every column, attribute and tag, each with some of its different cells.
    held: dict[str, list[str]] = field(default_factory=dict)
    used: dict[str, str] = field(default_factory=dict)  # The column for each role.
    taken: set[str] = field(default_factory=set)  # These were read, but have no role.
    harmless: set[str] = field(default_factory=set)  # These cannot change the answer.
    labels: set[str] = field(default_factory=set)  # Other names that `ignore` may list.
    heeded: set[str] = field(default_factory=set)  # These keys of the scenario had an effect.
    open_roles: set[str] = field(default_factory=set)  # The reader would take a column for these.
    sheets: list[str] = field(default_factory=list)  # Of a workbook that has several.
    notes: list[str] = field(default_factory=list)  # The notes say what was done or skipped.
    assumed: list[str] = field(default_factory=list)  # These notes are guesses or defaults.
    doubts: dict[str, Doubt] = field(default_factory=dict)  # By their causes.

    def hold(self, name: object, cells: Iterable[Any] = ()) -> None:
        """A reader lists all that it meets, so that whatever it does not use is named."""
        if title := name_of(name):
            kept = dict.fromkeys(self.held.get(title, ()))
            for cell in cells:
                if len(kept) >= CELLS_HELD:
                    break
                if isinstance(cell, Mapping):  # An attribute of a graph may hold several values.
                    cell = list(cell.values())
                if isinstance(cell, list | tuple):
                    kept |= dict.fromkeys(map(name_of, cell))
                elif not isinstance(cell, str) or cell not in kept:
                    kept[name_of(cell)] = None
            self.held[title] = [text for text in kept if text.casefold() not in NOT_GIVEN]

    def take(self, *names: object) -> None:
        self.taken.update(map(name_of, names))

    def is_read(self, name: object) -> bool:
        return name_of(name) in self.taken or name_of(name) in self.used.values()

    def note(self, text: str, is_guess: object = False) -> None:
        self.notes.append(text)
        if is_guess:
            self.assumed.append(text)

    def assume(self, text: str) -> None:
        self.note(text, is_guess=True)


@dataclass
class Source(InputFile):
    format: str | None = None
    table: Any = None  # A DataFrame, a mapping of columns or an array takes the place of a file.
    files: list[Path] = field(default_factory=list)  # Those that match, if the path is a pattern.
    keys: ReadingKeys = field(default_factory=ReadingKeys)
    log: ReadingLog = field(default_factory=ReadingLog)
    units: Units = field(default_factory=Units)  # The network and the demands share these.
    origin: Any = None  # What an upgrade needs to write a table of links back.

    @cached_property
    def opened(self) -> dict[str, Any]:
        """What a reader keeps, so that it need not open the file again for each of its parts."""
        return {}

    @cached_property
    def codec(self) -> str | None:
        if "1252" in str(found := super().codec) and not self.encoding:
            self.log.note("not UTF-8, so read as Windows-1252 (set encoding: for another)")
        return found

    def __getstate__(self) -> dict[str, Any]:
        """A pickle says how the input was read, and has nothing of the input itself."""
        kept = {item.name: getattr(self, item.name) for item in fields(self)}
        return kept | {"table": None, "origin": None}

    def forget_content(self) -> None:
        if self.origin is None:  # A table of links is kept, for an upgrade to write it back.
            self.table = None
        for kept in ("data", "text", "opened"):
            vars(self).pop(kept, None)

    def doubt(
        self,
        cause: str,
        choices: Choices | None = None,
        names: Sequence[object] = (),
        place: str = "",
        question: str = "",
    ) -> None:
        """Have the input refused once all is read, unless the scenario ignores all these names."""
        self.log.labels.update(titles := tuple(map(name_of, names)))
        if not titles or not all(map(self.keys.ignores, titles)):
            doubt = Doubt(place or self.place(), cause, choices or {}, titles, question)
            self.log.doubts.setdefault(cause, doubt)

    def compare(self, tag: str, stated: float, found: float, line: int, leeway: float = 0) -> None:
        """A header's count or total. More than the `leeway` of it must not be missing."""
        text = f"{tag} says {stated:,.10g}, but the file holds {found:,.10g}"
        if found < stated * (1 - leeway):
            self.doubt(f"{text}. Is it cut short?", names=[tag], place=self.place(line))
        elif abs(found - stated) > 1e-3 * leeway * stated:
            self.log.note(text, is_guess=abs(found - stated) > 1e-2 * leeway * stated)

    def refusal(self, question: str = "") -> str:
        """The message for all doubts that stand in the way of this question, or a blank.

        A line to paste repeats what the scenario has under its key, so that it can take its place.
        """
        keys, lines, names = self.keys, [], list[str]()
        for doubt in (doubt for doubt in self.log.doubts.values() if doubt.question == question):
            lines.append(f"{doubt.place}: {doubt.cause}")
            for reading, choice in doubt.choices.items():
                ((setting, value),) = choice.items()
                if setting == "columns":
                    value = keys.columns | ({"time": True} if keys.is_series else {}) | value
                under, _, setting = setting.rpartition(".")
                line = f"{under or keys.key}: {setting}: {as_yaml(value)}"
                lines.append(f"  {reading}, add this under {line}")
            names += (re.sub(r"\A<(.*)>\Z", r"\1", name) for name in doubt.names)
        if names:
            line = f"{keys.key}: ignore: {as_yaml(list(dict.fromkeys([*keys.ignore, *names])))}"
            lines.append(f"  If that is as it should be, add this under {line}")
        return "\n".join(lines)

    def misplaced(self, holds: str) -> "MisplacedError":
        wanted = "network" if holds == "demands" else "demands"
        cause = f"this file holds {holds}, but the scenario names it under {wanted}."
        return MisplacedError(f"{self.place()}: {cause}")


class MisplacedError(InputError):
    """A file of demands is named as the network, or the other way round."""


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
