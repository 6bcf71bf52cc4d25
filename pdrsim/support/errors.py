"""The errors and the warning that users meet, and helpers that word them."""

import difflib
import warnings
from collections.abc import Iterable

LONGEST_QUOTE = 60
MOST_CHOICES = 14


class InputError(ValueError):
    """Bad input. The message names the place, the cause and the remedy."""


class RunError(RuntimeError):
    """A run with good input could not go on: a full disk, or a value that is not finite."""


class PdrsimWarning(UserWarning):
    """Something deserves a look, but the run goes on."""


def warn(message: str) -> None:
    warnings.warn(message, PdrsimWarning, stacklevel=3)


def printable(text: str) -> str:
    """Spell out control characters, so that a name cannot steer the terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def quote(value: object) -> str:
    text = str(value)
    if len(text) > LONGEST_QUOTE:
        text = text[:LONGEST_QUOTE] + "…"
    return f'"{printable(text)}"'


def suggest(name: str, choices: Iterable[str]) -> str:
    """A sentence with the nearest valid name, and the others if they are few."""
    known = list(choices)
    folded = {choice.casefold(): choice for choice in known}
    nearest = difflib.get_close_matches(name.casefold()[:LONGEST_QUOTE], folded, n=1, cutoff=0.6)
    guess = f"Did you mean {quote(folded[nearest[0]])}?" if nearest else ""
    if not known:
        return "There are none to choose from."
    if len(known) <= MOST_CHOICES:
        return f"{guess} The choices are {', '.join(map(printable, known))}.".strip()
    return guess or f"Use a name such as {', '.join(map(quote, known[:3]))}."


def counted(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def byte_size(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.1f} TB"
