"""How names, numbers, lists and tables are written for users."""

import difflib
import math
from collections.abc import Iterable, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

LONGEST_QUOTE = 60
MOST_CHOICES = 14
MOST_NAMED = 5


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


def rounded(value: float, digits: int, upwards: bool) -> str:
    """A bound stays true only if it is rounded away from what it bounds."""
    context = Context(digits, ROUND_CEILING if upwards else ROUND_FLOOR)
    number = float(context.plus(Decimal(f"{value:.12g}")))
    return f"{number:,.0f}" if 10**digits <= number < 1e15 else f"{number:,.{max(digits, 6)}g}"


def amount(value: float) -> str:
    """To four digits, for what is no bound."""
    return f"{value:,.0f}" if 1000 <= value < 1e15 else f"{value:.4g}"


def percent(share: float) -> str:
    """Rounded down, so that 100% is all of it."""
    return f"{math.floor(round(1000 * share, 9)) / 10:g}%"


def listed(names: Sequence[str], most: int = MOST_NAMED) -> str:
    more = f", and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def cost_range(lower: float, upper: float | None) -> str:
    if upper is None:
        return f"at least {rounded(lower, 6, False)}"
    if upper <= lower * (1 + 1e-9):
        return f"{upper:,.7g}" if upper < 1e7 else f"{upper:,.0f}"
    digits = min(max(3 - math.floor(math.log10(1 - lower / upper)), 3), 12)
    return f"between {rounded(lower, digits, False)} and {rounded(upper, digits, True)}"


def aligned(table: Sequence[Sequence[str]], sides: str) -> list[str]:
    """A table's lines, with each column to its side, < or >. An empty column is left out."""
    cells = [list(map(printable, line)) for line in table]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    formats = [f"{{{n}:{sides[n]}{width}}}" for n, width in enumerate(widths) if width]
    return ["  ".join(formats).format(*line).rstrip() for line in cells]
