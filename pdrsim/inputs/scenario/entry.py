"""One entry of a scenario, read as the type that its key calls for, or refused with its line."""

import math
import os
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from pdrsim.inputs.formats.names import name_of
from pdrsim.inputs.formats.numbers import PLAIN, SPELLINGS, to_number
from pdrsim.inputs.scenario.document import YamlText
from pdrsim.support.errors import InputError
from pdrsim.support.wording import quote, suggest

T = TypeVar("T")

WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
UNITS = {f"{p}{i}": (1024 if i else 1000) ** n for n, p in enumerate("kmgt", 1) for i in ("", "i")}


def typed(value: Any) -> Any:
    """Plain Python data, by the rules of YAML 1.2."""
    if isinstance(value, Mapping):
        return {str(key): typed(item) for key, item in value.items()}
    if isinstance(value, list):
        return [typed(item) for item in value]
    if not isinstance(value, YamlText):
        return value.item() if isinstance(value, np.generic) else value
    if value.plain and value.lower() in WORDS:
        return WORDS[value.lower()]
    digits = re.sub(r"(?<=\d)_(?=\d)", "", SPELLINGS.get(value.lower(), value))
    if value.plain and PLAIN.fullmatch(digits):
        return int(digits) if re.fullmatch(r"[+-]?\d{1,18}", digits) else float(digits)
    return str(value)


def declared(default: Any, read: Callable[..., Any], **limits: Any) -> Any:
    """Declare a dataclass's attribute as a key, which `read(entry, **limits)` reads and checks."""
    return field(default=default, metadata={"read": partial(read, **limits)})


class EntryError(InputError):
    """An error that names its place in the scenario already."""


@dataclass(frozen=True)
class Entry:
    """A value, with the dotted key and the place that a message about it must name."""

    value: Any
    key: str = ""
    near: str = "the scenario"  # The place to name if the value has none of its own.

    @property
    def place(self) -> str:
        return getattr(self.value, "place", self.near)

    @property
    def where(self) -> str:
        named = not self.key or f" {self.place}".endswith(f" {self.key}")  # As in --set rule.
        return self.place if named else f"{self.place}: {self.key}"

    @property
    def given(self) -> bool:
        value = self.value
        return value is not None and not (isinstance(value, YamlText) and typed(value) is None)

    @property
    def scalar(self) -> Any:
        """The value with its type, or None for a mapping or a list."""
        return None if isinstance(self.value, Mapping | list) else typed(self.value)

    def error(self, message: str) -> InputError:
        return EntryError(f"{self.where}: {message}")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Give this entry's place to errors that have none."""
        try:
            yield
        except EntryError:
            raise
        except InputError as error:
            raise self.error(str(error)) from None

    def _wrong(self, wanted: str) -> InputError:
        if not self.given:
            return self.error(f"it is missing. Give {wanted}.")
        shown = "this mapping" if isinstance(self.value, Mapping) else quote(self.value)
        shown = "this list" if isinstance(self.value, list | tuple) else shown
        return self.error(f"{shown} will not do. Give {wanted}.")

    def __getitem__(self, key: str) -> "Entry":
        value = self.value.get(key) if isinstance(self.value, Mapping) else None
        place = getattr(self.value, "places", {}).get(key, self.place)  # An override has its own.
        return Entry(value, f"{self.key}.{key}".lstrip("."), place)

    def expect(self, keys: Collection[str]) -> "Entry":
        """Check that this is a mapping with no other keys. An absent one is empty."""
        if self.given and not isinstance(self.value, Mapping):
            raise self._wrong(f"a mapping, with keys from {', '.join(keys)}")
        for key in self.value if self.given else ():
            if key not in keys:
                place = getattr(key, "place", self.place)
                inside = f" in {self.key}" if self.key else ""
                lacks_space = str(key).partition(":")[0] in keys
                remedy = "Put a space after the colon." if lacks_space else suggest(str(key), keys)
                raise EntryError(f"{place}: there is no key {quote(key)}{inside}. {remedy}")
        return self

    def read(self, kind: type[T]) -> T:
        """The mapping as a dataclass, by the keys that the class has `declared`."""
        readers = {key.name: key.metadata["read"] for key in fields(kind) if key.metadata}  # type: ignore[arg-type]
        self.expect(readers)
        return kind(**{key: read(self[key]) for key, read in readers.items() if self[key].given})

    def one_of(self, keys: Collection[str]) -> str:
        present = [key for key in keys if self[key].given]
        if len(present) != 1:
            found = f"it has both {' and '.join(present)}" if present else "it is missing"
            raise self.error(f"{found}. Give exactly one of {', '.join(keys)}.")
        return present[0]

    def named(self) -> tuple["Entry", dict[str, "Entry"]]:
        """Read `name`, or `{name: name, parameter: value, ...}`."""
        if not isinstance(self.value, Mapping):
            return self, {}
        return self["name"], {str(key): self[key] for key in self.value if key != "name"}

    def items(self, wanted: str, lengths: Collection[int] = ()) -> list["Entry"]:
        values = self.value.tolist() if isinstance(self.value, np.ndarray) else self.value
        if not isinstance(values, list | tuple) or (lengths and len(values) not in lengths):
            raise self._wrong(wanted)
        return [Entry(value, f"{self.key}[{n}]", self.place) for n, value in enumerate(values)]

    def text(self) -> str:
        if not isinstance(self.value, str) or not self.value:
            raise self._wrong("a name")
        return str(self.value)

    def name(self) -> str:
        if isinstance(self.value, str | int | float | np.number | tuple) and name_of(self.value):
            return name_of(self.value)
        raise self._wrong("the name of a vertex")

    def label(self) -> str:
        """The name of a sheet or the like, with its spaces as they are."""
        return str(self.value) if isinstance(self.value, str) and self.value else self.name()

    def choice(self, choices: Collection[str], default: Any = None) -> Any:
        if not self.given and default is not None:
            return default
        if not isinstance(self.value, str):
            raise self._wrong(f"one of {', '.join(choices)}")
        if self.value not in choices:
            raise self.error(f"{quote(self.value)} is not known. {suggest(self.value, choices)}")
        return str(self.value)

    def number(
        self,
        default: Any = None,
        least: float = 0.0,
        most: float = 1e300,
        whole: bool = False,
        exclusive: Collection[float] = (),
    ) -> Any:
        if not self.given and default is not None:
            return default
        value = self.scalar
        number = None if isinstance(value, str) and "," in value else to_number(value)
        if number is not None and least <= number <= most and number not in exclusive:
            if not whole:
                return number
            if number.is_integer():
                return value if isinstance(value, int) else int(number)
        wanted = f"above {least:g}" if least in exclusive else f"that is {least:g} or more"
        if most < 1e18:
            wanted += f", and {'below' if most in exclusive else 'at most'} {most:g}"
        kind = "whole" if whole else "finite" if most < math.inf else "plain"
        raise self._wrong(f"a {kind} number {wanted}")

    def switch(self) -> bool | None:
        if self.given and not isinstance(self.scalar, bool):
            raise self._wrong("true or false")
        return self.scalar

    def count(self, default: Any = None, least: int = 0) -> int:
        return int(self.number(default, least, 2.0**62, whole=True))

    def size(self) -> float:
        """A number of bytes."""
        match = re.fullmatch(r"(.*?)\s*([kmgt]i?)?b?", str(self.value).lower(), re.S)
        if not match or not PLAIN.fullmatch(match[1]) or not 0 < float(match[1]) < 1e30:
            raise self._wrong("a size such as 500MB or 2GB")
        return float(match[1]) * UNITS.get(match[2], 1)

    def path(self, folder: Path = Path()) -> Path:
        """Backslashes separate folders on any system, unless a file has that very name."""
        text = os.fspath(self.value) if isinstance(self.value, str | os.PathLike) else ""
        if not text or "\0" in text:
            raise self._wrong("the path of a file")
        if not text.isprintable():  # YAML has taken the \n of "data\net.csv" for a new line.
            text = getattr(self.value, "raw", "") or text
        if not os.path.exists(folder / os.path.expanduser(text)):
            text = text.replace("\\", "/")
        return folder / os.path.expanduser(text)
