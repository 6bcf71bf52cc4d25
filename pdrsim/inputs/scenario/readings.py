"""How each input was understood, and what it holds that nothing used."""

import itertools
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

from pdrsim.inputs.formats.catalogue import neighbours
from pdrsim.inputs.formats.source import Source
from pdrsim.inputs.scenario.unused import sort_unused
from pdrsim.support.wording import listed, printable, quote

MOST_INLINE = 6  # More unused names than this get lines of their own.
MOST_NAMED = 100  # `pdrsim check` names the rest.


def _listed(names: Sequence[str]) -> str:
    return listed(list(map(quote, names)), MOST_NAMED)


@dataclass(frozen=True)
class Reading:
    source: Source
    found: str
    unused: list[str]
    notes: list[str]

    @property
    def name(self) -> str:
        sheet = self.source.sheet
        return self.source.path.name + (f", sheet {quote(sheet)}," if sheet else "")

    @property
    def format(self) -> str | None:
        return self.source.format

    @property
    def used(self) -> dict[str, str]:
        return self.source.log.used

    @property
    def title(self) -> str:
        return f"{self.name} as {self.format}" if self.format else self.name

    @property
    def columns(self) -> str:
        return ", ".join(
            quote(name) if name.casefold() == role else f"{quote(name)} as {role}"
            for role, name in self.used.items()
        )

    @property
    def assumed(self) -> list[str]:
        name = self.name.removesuffix(",")
        return [printable(f"In {name}: {text}.") for text in dict.fromkeys(self.source.log.assumed)]

    def _sentence(self, unused: Sequence[str]) -> str:
        parts = [f"Read {self.title}: {self.found}"]
        parts += [f"used {self.columns}"] if self.used else []
        parts += [f"not used: {_listed(unused)}"] if unused else []
        return printable("; ".join(parts + self.notes))

    def __str__(self) -> str:
        return self._sentence(self.unused)

    def lines(self) -> list[str]:
        if len(self.unused) <= MOST_INLINE:
            return [f"{self}."]
        # A name is never split between two lines.
        names = _listed([name.replace(" ", "\xa0") for name in self.unused]).replace("\\xa0", "\0")
        rest = textwrap.wrap(
            f"Not used: {names}.", 98, break_long_words=False, break_on_hyphens=False
        )
        return [f"{self._sentence(())}.", *(f"  {line}".replace("\0", " ") for line in rest)]


def readings_of(found: Sequence[tuple[Source, str]]) -> list[Reading]:
    """From each source and what was found in it, the network's first.

    One file may be read for several things. What none of them used is named once.
    """
    sources, readings = [source for source, _ in found], []
    for index, (source, text) in enumerate(found):
        same_file = [other for other in sources if other.path == source.path]
        same = [other for other in same_file if other.sheet == source.sheet]
        unused = _unused(source, same)
        sort_unused(source, [n for n in unused if not any(other.keys.ignores(n) for other in same)])
        files = _files_beside(source, sources) if index == 0 else []
        notes = list(dict.fromkeys(source.log.notes))
        sheets = [name for name in source.log.sheets if all(name != s.sheet for s in same_file)]
        if sheets and source is same_file[0]:
            notes.append(f"sheets not read: {_listed(sheets)}")
        notes += [f"files beside it not read: {_listed(files)}"] if files else []
        readings.append(Reading(source, text, unused, notes))
    for source in sources:
        source.forget_content()
    return readings


def _unused(source: Source, same: list[Source]) -> list[str]:
    """`same` has every reading of this table, in order."""
    earlier = itertools.takewhile(lambda other: other is not source, same)
    named = {name for other in earlier for name in other.log.held}
    return [
        n for n in source.log.held if n not in named and not any(s.log.is_read(n) for s in same)
    ]


def _files_beside(links: Source, sources: list[Source]) -> list[str]:
    paths = neighbours(links)
    read = {source.path.resolve() for source in sources} if paths else set()
    names = [p.name for p in paths if p.resolve() not in read and not links.log.is_read(p.name)]
    links.log.labels.update(names)
    for name in names:
        if name.startswith(("movement", "turn")) and not links.keys.ignores(name):
            links.log.assume(f"{name} is not read, so every turn is allowed")
    return names
