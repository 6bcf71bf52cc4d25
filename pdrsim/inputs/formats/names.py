"""Vertex names: one spelling for each, and the ways to find a vertex by name."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from pathlib import Path
from typing import Any

from pdrsim.support.errors import InputError
from pdrsim.support.wording import quote, suggest

INVISIBLE = dict.fromkeys(map(ord, "\0\u00ad\u200b\u200e\u200f\u2060\ufeff"))
# Superscripts and the like change a name's meaning, so they are not among these.
SAME_LETTER = ("<wide>", "<narrow>", "<compat>", "<noBreak>")
# 1e3 alone could be a site's code, but no code has a point or a signed exponent.
DECIMAL = re.compile(r"-?\d{1,30}(?:[.,]\d{1,30}(?:e[+-]?\d{1,2})?|e\+\d{1,2})", re.I | re.A)
THOUSAND = re.compile(r"-?[1-9]\d{0,2},000")
# Between digits, punctuation tells r1-12 from r11-2. A prime or a plus is part of a name.
STRAY = re.compile(r"(?<!\d)[ .,;:_\"?!-]+|[ .,;:_\"?!-]+(?!\d)")
SHORTEST_MISTYPED = 6  # Shorter names are often codes, which differ by a letter on purpose.


def name_of(value: Any) -> str:
    """A vertex name as text. The number 12.0 is the vertex 12, and any gap is one space."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    text = "" if value is None else str(value)
    if not text.isascii() or "\0" in text:
        text = text.translate(INVISIBLE).encode(errors="replace").decode()
        text = unicodedata.normalize("NFC", text)
    return " ".join(text.split())


def plain_letters(name: str) -> str:
    """Full-width letters and ligatures as ordinary ones."""
    if name.isascii():
        return name
    letters = (
        unicodedata.normalize("NFKC", letter)
        if unicodedata.decomposition(letter).startswith(SAME_LETTER)
        else letter
        for letter in name
    )
    return unicodedata.normalize("NFC", "".join(letters))


def whole_id(name: str) -> str:
    """12 for 12.0 or 1.2e+01. Leading zeros stay, and so does any other name."""
    if not DECIMAL.fullmatch(name) or THOUSAND.fullmatch(name):
        return name
    if zeros := re.fullmatch(r"(-?\d+)[.,]0+", name):
        return zeros[1]
    number = Decimal(name.replace(",", "."))
    return str(int(number)) if number == int(number) else name


def spellings(names: Iterable[str], listed: Sequence[str] = ()) -> dict[str, str]:
    """The vertex that each name means. Those that a file has `listed` all stay apart.

    Beside 1.1 and 1.2, the name 1.0 is a label and no number.
    """
    keys = {name: plain_letters(name) for name in (*listed, *names)}
    wholes = {key: whole_id(key) for key in keys.values() if DECIMAL.fullmatch(key)}
    if any(whole == key for key, whole in wholes.items()):
        wholes = {}
    first: dict[str, str] = {}
    meant = {
        name: first.setdefault(wholes.get(key, key), wholes.get(key, name))
        for name, key in keys.items()
    }
    if len({meant[name] for name in listed}) < len(set(listed)):
        meant |= {name: name for name in listed}
    return meant


def loosely(name: str) -> str:
    return whole_id(plain_letters(name)).casefold()


def near_matches(counts: Mapping[str, int]) -> list[tuple[str, str]]:
    """Names that differ by case or punctuation, or by a slip in one that is used only once."""
    first: dict[str, str] = {}
    pairs = []
    for name in (name for name in counts if any(map(str.isalpha, name))):
        key = STRAY.sub("", name.casefold().replace("’", "'").replace("–", "-"))
        if (earlier := first.setdefault(key, name)) != name:
            pairs.append((earlier, name))
    for key, name in first.items():
        if key.isalpha() and SHORTEST_MISTYPED <= len(key) < 40:
            inner = range(1, len(key) - 2)  # A last letter often tells two routers apart.
            slips = {key[:n] + key[n + 1 :] for n in inner}
            slips |= {key[:n] + key[n + 1] + key[n] + key[n + 2 :] for n in inner}
            others = (first[slip] for slip in sorted(slips - {key}) if slip in first)
            pairs += [
                (other, name)
                for other in others
                if 1 in (counts[name], counts[other]) and (name, other) not in pairs
            ]
    return pairs


class Directory:
    """Finds a name in a list, or another spelling that can mean only one of them."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names
        self._exact = {name: number for number, name in enumerate(names)}

    @cached_property
    def _loose(self) -> dict[str, int | None]:
        loose: dict[str, int | None] = {}
        for number, key in enumerate(map(loosely, self.names)):
            loose[key] = None if key in loose else number
        return loose

    def find(self, name: str) -> int | None:
        if name in self._exact or not self.names:
            return self._exact.get(name)
        plain = whole_id(plain_letters(name))
        return self._exact.get(plain, self._loose.get(plain.casefold()))

    def knows(self, name: str) -> bool:
        return self.find(name) is not None

    def number(self, name: str, place: str) -> int:
        found = self.find(name)
        if found is None:
            raise InputError(
                f"{place}: no vertex is called {quote(name)}. {suggest(name, self.names)}"
            )
        return found


@dataclass(frozen=True)
class Known:
    """What a reader of demands or nodes may know of the network."""

    knows: Callable[[str], bool] = lambda name: False  # Whether a vertex or zone has that name.
    names: Sequence[str] = ()  # Of the vertices.
    zones: Sequence[str] = ()  # As a node table gives them.
    path: Path | None = None

    def __call__(self, name: str) -> bool:
        return self.knows(name)
