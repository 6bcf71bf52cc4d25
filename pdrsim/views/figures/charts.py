"""What all figures share: their style and fonts, lines with bands, and the scales of their axes."""

import io
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import matplotlib
import numpy as np
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator, PercentFormatter

from pdrsim.support.arrays import Array
from pdrsim.support.errors import warn
from pdrsim.support.wording import printable, quote
from pdrsim.views.scene import FAILED, INK, MOST_EVENT_LINES

LINES = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")  # Okabe-Ito.
STYLE: Any = {
    "text.parse_math": False,  # Names are text, dollar signs and all.
    "font.size": 10,
    "pdf.fonttype": 42,  # Journals refuse the default, which is Type 3.
    "figure.constrained_layout.w_pad": 0.12,
    "figure.constrained_layout.h_pad": 0.08,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "axes.edgecolor": FAILED,
    "text.color": INK,
    "legend.frameon": False,
    "grid.color": "#e8ebef",
}
USUAL_FONT = "DejaVu Sans"
PAPER_SIZE = (6.4, 4.0)  # Inches: about the width of a page's text.
LETTERS_PER_INCH, KEY_LETTERS = 12, 8  # In a legend. The second is the width of a line's sample.
SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


class Plot(Figure):
    """A figure that keeps its style wherever it is drawn, and shows itself in a notebook."""

    @styled()
    def savefig(self, *arguments: Any, **options: Any) -> None:
        self.fit_fonts()
        super().savefig(*arguments, **options)

    @styled()
    def draw(self, renderer: Any) -> None:
        super().draw(renderer)

    def _repr_png_(self) -> bytes:
        self.savefig(picture := io.BytesIO(), format="png", dpi=80)
        return picture.getvalue()

    def headline(self, *lines: str, letters: int, size: int) -> None:
        """Matplotlib's own wrapping would read dollar signs as mathematics."""
        title = "\n".join(textwrap.fill(printable(line), letters) for line in lines if line)
        self.suptitle(title, x=0.01, ha="left", fontsize=size, fontweight="bold")

    def explain(self, lines: Sequence[Any], labels: Sequence[str], seeds: Sequence[int]) -> None:
        """Add a legend below the charts, and say of how many seeds each band is."""
        if labels:
            letters = int(self.get_figwidth() * LETTERS_PER_INCH)
            labels = [textwrap.fill(label, letters - KEY_LETTERS) for label in labels]
            columns = max(letters // (max(map(len, labels)) + KEY_LETTERS), 1)
            self.legend(lines[: len(labels)], labels, loc="outside lower center", ncols=columns)
            self.set_figheight(self.get_figheight() + 0.22 * -(-len(labels) // columns))
        if max(seeds) > 1:
            count = f"{'up to ' if min(seeds) < max(seeds) else ''}{max(seeds)} seeds"
            self.suptitle(f"The median and the range of {count}", x=0.01, ha="left", fontsize=10)

    def fit_fonts(self) -> None:
        """Find fonts for names in scripts that Matplotlib's own font lacks."""
        texts = [text for text in self.findobj(Text) if not text.get_text().isascii()]
        letters = {letter for text in texts for letter in text.get_text() if letter.isprintable()}
        missing, families = _lacking(font_manager.findfont(USUAL_FONT), letters), [USUAL_FONT]
        for path in _installed() if missing else ():
            with suppress(RuntimeError, OSError, NotImplementedError):  # Not every font is usable.
                if missing and (rest := _lacking(path, missing)) != missing:
                    font_manager.fontManager.addfont(path)
                    missing, families = rest, [*families, font_manager.get_font(path).family_name]
        for text in texts:
            text.set_fontfamily(families)
        if missing:
            warn(
                f"No installed font has {quote(''.join(sorted(missing))[:12])}, so the picture "
                "shows boxes. Install one that has, such as Noto Sans CJK, or use the player, "
                "which takes the browser's fonts."
            )


def _lacking(font: str, letters: set[str]) -> set[str]:
    return {one for one in letters if not font_manager.get_font(font).get_char_index(ord(one))}


def _installed() -> list[str]:
    """Matplotlib's own list misses fonts that were installed after it first ran."""
    paths = font_manager.findSystemFonts()
    return sorted(paths, key=lambda path: ("Bold" in path, "Serif" in path, path))


def draw_band(axes: Any, index: int, x: Array, spread: Array, joined: bool = True) -> Any:
    """The index-th line of a chart. `spread` has three rows: the least, the median and the most."""
    low, middle, high = spread
    colour, dashes = LINES[index % len(LINES)], ("-", "--", "-.", ":")[index % 4]
    (line,) = axes.plot(x, middle, color=colour, linestyle=dashes if joined else "", linewidth=1.8)
    if len(x) == 1 or not joined:
        line.set_marker("o")
        axes.vlines(x, low, high, color=colour, alpha=0.3, linewidth=9)
    elif (low < high).any():
        axes.fill_between(x, low, high, color=colour, alpha=0.18, linewidth=0)
    return line


def round_axes(
    axes: Any, title: str, events: list[tuple[int, str]], named: bool = True, is_share: bool = False
) -> None:
    """Finish a chart over rounds. Its events are marked, and `named` if they are few."""
    values = np.concatenate([[], *(line.get_ydata() for line in axes.lines)])
    sizes = values[(values > 0) & np.isfinite(values)]
    if is_share:
        axes.set_ylim(-0.02, 1.02)
        percent_axis(axes.yaxis)
    elif _spans_decades(sizes) and not (values < 0).any():
        log_axis(axes.yaxis)
        for line in axes.lines:  # A line has a gap at 0, and a band reaches the floor there.
            line.set_ydata(np.where(line.get_ydata() > 0, line.get_ydata(), np.nan))
    axes.set(title=title, xlabel="Round")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.grid(axis="y")
    rounds, mix = list(dict(events)), axes.get_xaxis_transform()  # x in rounds, y from 0 to 1.
    if len(rounds) > MOST_EVENT_LINES:
        axes.vlines(rounds, 0, 0.04, color=FAILED, linewidth=1, transform=mix)
        return
    for round in rounds:
        axes.axvline(round, color=FAILED, linestyle=":", linewidth=1)
        if named and len(events) <= 8:
            text = printable("; ".join(words for at, words in events if at == round))[:48]
            note = axes.annotate(textwrap.fill(text, 18), (round, 1), (-2, 0), mix, "offset points")
            note.set(rotation=90, ha="right", va="top", fontsize=7.5, in_layout=False)
            note.set_bbox({"color": "white", "alpha": 0.7, "pad": 0})


def looks_like_shares(values: Array) -> bool:
    """Values from 0 to 1, of which many are large. A logarithm would squeeze those together."""
    return bool(len(values) and values.max() <= 1 + 1e-4 and np.percentile(values, 75) > 0.5)


def _spans_decades(sizes: Array) -> bool:
    """Not if only a few are small, as when a queue grows from nothing."""
    if not len(sizes) or looks_like_shares(sizes):
        return False
    return bool(sizes.max() > max(100 * sizes.min(), 10 * np.percentile(sizes, 25)))


def log_axis(axis: Any) -> None:
    """Matplotlib's own labels are mathematical text, which is switched off here."""

    def label(value: float, _: Any) -> str:
        exponent = round(np.log10(value))
        return f"{value:g}" if abs(exponent) < 3 else "10" + str(exponent).translate(SUPERSCRIPTS)

    axis.axes.set(**{f"{axis.axis_name}scale": "log"})
    axis.set(major_formatter=label, minor_formatter="")


def percent_axis(axis: Any) -> None:
    axis.set_major_formatter(PercentFormatter(1))
