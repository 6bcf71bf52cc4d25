"""Numbers and lists in plain words."""

import math
from collections.abc import Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

from pdrsim.support.errors import printable

MOST_NAMED = 5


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
