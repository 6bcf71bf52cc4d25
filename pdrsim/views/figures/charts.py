"""Fonts for names in scripts that Matplotlib's own font lacks."""

from contextlib import suppress
from functools import cache
from typing import Any

from matplotlib import font_manager
from matplotlib.text import Text

from pdrsim.support.errors import quote, warn

USUAL = "DejaVu Sans"


def _lacking(path: str, letters: set[str]) -> set[str]:
    font = font_manager.get_font(path)
    return {letter for letter in letters if not font.get_char_index(ord(letter))}


@cache
def _installed() -> list[str]:
    """Matplotlib's own list misses fonts that were installed after it first ran."""
    paths = sorted(font_manager.findSystemFonts())
    return sorted(paths, key=lambda path: ("Bold" in path, "Serif" in path))


def fit_fonts(figure: Any) -> None:
    texts = [text for text in figure.findobj(Text) if not text.get_text().isascii()]
    letters = {letter for text in texts for letter in text.get_text() if letter.isprintable()}
    missing, families = _lacking(font_manager.findfont(USUAL), letters), [USUAL]
    for path in _installed() if missing else ():
        with suppress(RuntimeError, OSError, NotImplementedError):  # Not every font can be used.
            if missing and (rest := _lacking(path, missing)) != missing:
                font_manager.fontManager.addfont(path)
                missing, families = rest, [*families, font_manager.get_font(path).family_name]
    for text in texts:
        text.set_fontfamily(families)
    if missing:
        warn(
            f"No installed font has {quote(''.join(sorted(missing))[:12])}, so the picture shows "
            "boxes. Install one that has, such as Noto Sans CJK, or use the player, which takes "
            "the browser's fonts."
        )
