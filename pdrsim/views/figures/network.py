"""The network and the convergence chart in Matplotlib, for plots and animations."""

import io
import re
import textwrap
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, Normalize, to_rgba
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from matplotlib.scale import LogScale
from matplotlib.ticker import MaxNLocator, PercentFormatter

from pdrsim.problem.network import Network
from pdrsim.support.arrays import Array, inverse
from pdrsim.support.errors import printable
from pdrsim.views import scene
from pdrsim.views.layout import MOST_LABELS, label_sides, vertex_positions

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
    "axes.edgecolor": scene.FAILED,
    "text.color": scene.INK,
    "legend.frameon": False,
    "grid.color": "#e8ebef",
}
CROWDED_WIDTH = 0.8  # Points, of an edge.
SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def _ramp(colours: tuple[str, ...]) -> Any:
    return LinearSegmentedColormap.from_list("", colours)


UTILISATION = ListedColormap(
    np.vstack(
        [_ramp(scene.WITHIN)(np.linspace(0, 1, 200)), _ramp(scene.OVER)(np.linspace(0, 1, 100))]
    )
)


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def utilisation_colours(shares: Array, full: float | None = None) -> Array:
    """If overload is no fault, the blues run all the way up to `full`."""
    if full is not None:
        return _ramp(scene.WITHIN)(shares / full)
    shares = np.where(shares > scene.OVER_FROM, shares, np.minimum(shares, 0.999))
    return UTILISATION(np.minimum(shares / scene.OVER_TO, 1.0))


def lanes_of(network: Network) -> Array:
    """Parallel edges lie side by side, and this counts those before each."""
    keys = network.tails * network.vertex_count + network.heads
    order = np.argsort(keys, kind="stable")
    return (np.arange(len(keys)) - np.searchsorted(keys[order], keys[order]))[inverse(order)]


class NetworkMap:
    """Each edge keeps to the right of the line between its ends, so both directions show."""

    def __init__(self, axes: Any, network: Network, heights: bool = False) -> None:
        positions = vertex_positions(network)
        tails, heads = positions[network.tails], positions[network.heads]
        lengths = np.linalg.norm(heads - tails, axis=1, keepdims=True)
        typical = float(np.median(lengths[lengths > 0])) if lengths.any() else 0.3
        self._width = float(
            np.clip(26 * min(typical, 1.2 / max(network.vertex_count, 1) ** 0.5), 0.55, 4)
        )
        right = (heads - tails)[:, ::-1] * [1, -1] / np.maximum(lengths, 1e-12) * self._width / 620
        aside = right * (1 + 2 * lanes_of(network))[:, np.newaxis]
        self._segments = np.stack([tails + aside, heads + aside], axis=1)
        self._marks = axes.add_collection(
            LineCollection([], color=scene.MARKED, linewidth=2 * self._width + 7, capstyle="round")
        )
        if self._width > 2:  # There is room for half an arrowhead on each.
            tip = 0.4 * tails + 0.6 * heads + aside
            barb = (
                tip + 2.2 * right - (heads - tails) / np.maximum(lengths, 1e-12) * self._width / 190
            )
            self._segments = np.stack([tails + aside, tip, barb, tip, heads + aside], axis=1)
        # A LineCollection would make its paths anew in each frame, which takes longer than drawing.
        self._paths = [Path(segment) for segment in self._segments]
        self._edges = axes.add_collection(
            PathCollection([], facecolor="none", capstyle="round", joinstyle="round", zorder=2)
        )
        self._cuts = axes.plot(
            [], [], "x", color=scene.INK, markersize=4 + 1.5 * self._width, mew=2, zorder=4
        )[0]
        size = (self._width * (3.4 if heights else 2.3)) ** 2
        self._vertices = axes.scatter(
            *positions.T, size, "white", edgecolors=scene.INK, linewidths=self._width / 5, zorder=3
        )
        if self._width < CROWDED_WIDTH:  # Circles on the vertices would hide the edges.
            self._vertices.set(zorder=0, linewidth=0, visible=heights)
        self._axes, self._network, self._positions = axes, network, positions
        if network.vertex_count <= MOST_LABELS:
            self._label(range(network.vertex_count))
        extent = positions.max(axis=0, initial=0)
        border = 0.08 if network.vertex_count <= MOST_LABELS else 0.02
        axes.set(
            xlim=(-border, extent[0] + border), ylim=(-border, extent[1] + border), aspect="equal"
        )
        axes.axis("off")

    def _label(self, vertices: Iterable[int]) -> None:
        place: dict[str, Any] = {"textcoords": "offset points", "fontsize": 9, "zorder": 5}
        sides, away = label_sides(self._network, self._positions), 2.5 + 1.5 * self._width
        if matplotlib.rcParams["svg.fonttype"] != "none":  # A page gives its text a halo itself.
            place["path_effects"] = [withStroke(linewidth=3, foreground="white")]
        for vertex in vertices:
            name = printable(self._network.vertex_names[vertex])[:24]
            x, y = side = sides[vertex]
            align = {"ha": ("center", "left", "right")[x], "va": ("center", "bottom", "top")[y]}
            offset = tuple(away * side / np.hypot(x, y))
            self._axes.annotate(name, self._positions[vertex], offset, **align, **place)

    def mark(self, edges: list[int]) -> None:
        """On a large network, the first few of their ends that lie apart get names."""
        self._marks.set_segments(self._segments[edges][:, [0, -1]])
        network, named = self._network, list[int]()
        for vertex in np.ravel([network.tails[edges[:6]], network.heads[edges[:6]]], "F"):
            gaps = np.abs(self._positions[named] - self._positions[vertex])
            named += [vertex] * bool((gaps > (0.08, 0.03)).any(axis=1).all())
        self._label(named * (network.vertex_count > MOST_LABELS))

    def show(
        self, shares: Array, capacities: Array, full: float | None, heights: Array | None = None
    ) -> None:
        """`heights` run from −1 to 1, and `full` is as for `utilisation_colours`."""
        order, failed = np.argsort(shares, kind="stable"), capacities == 0
        colours = np.where(
            failed[:, np.newaxis], to_rgba(scene.FAILED, 0.25), utilisation_colours(shares, full)
        )
        thinnest = 0.4 + 0.7 * np.minimum(shares, 1) ** 2  # A thinner line would lose its colour.
        widths = np.maximum(self._width * scene.capacity_widths(capacities), thinnest)
        paths = [self._paths[edge] for edge in order.tolist()]
        self._edges.set(paths=paths, edgecolor=colours[order], linewidth=widths[order].tolist())
        self._cuts.set_data(*self._segments[failed][:, [0, -1]].mean(axis=1).T)
        if heights is not None:
            shades = np.sign(heights) * np.abs(heights) ** scene.HEIGHT_POWER
            self._vertices.set_facecolor(_ramp(scene.HEIGHTS)((1 + shades) / 2))


def as_svg(draw: Callable[[], Figure], label: str) -> str:
    """For a page, where names stay text and take the browser's fonts."""
    with styled(), matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": ""}):
        draw().savefig(text := io.StringIO(), format="svg", bbox_inches="tight")
    box, picture = re.findall(r'(?s)(viewBox=".*?").*?(<g id.*)', text.getvalue())[0]
    return f'<svg {box} role="img" aria-label="{label}">{picture}'


def svg_map(network: Network, shares: Array, capacities: Array, marked: list[int]) -> str:
    def draw() -> Figure:
        network_map = NetworkMap((figure := Figure((7.6, 6))).add_axes((0, 0, 1, 1)), network)
        network_map.show(shares, capacities, None)
        network_map.mark(marked)
        return figure

    return as_svg(draw, "The network")


def utilisation_legend(figure: Any, axes: Any, full: float | None) -> None:
    scale = ScalarMappable(
        Normalize(0, full or scene.OVER_TO), _ramp(scene.WITHIN) if full else UTILISATION
    )
    bar = figure.colorbar(
        scale, ax=axes, location="bottom", shrink=0.6, aspect=35, pad=0.01, extend="max"
    )
    bar.set_label("Load as a share of capacity. Wider lines have more capacity.")
    percent_axis(bar.ax.xaxis)
    if not full:
        bar.set_ticks([0, 0.5, 1, 1.5])
    bar.outline.set_visible(False)


def round_axes(
    axes: Any,
    title: str,
    marks: list[tuple[int, str]],
    labelled: bool = True,
    is_share: bool = False,
) -> None:
    """A chart over rounds, with its events marked. A logarithmic axis needs two powers to label."""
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
    rounds = list(dict(marks))
    if len(rounds) > scene.MOST_EVENT_LINES:
        place = {"transform": axes.get_xaxis_transform()}
        axes.vlines(rounds, 0, 0.04, color=scene.FAILED, linewidth=1, **place)
        return
    for round in rounds:
        axes.axvline(round, color=scene.FAILED, linestyle=":", linewidth=1)
        if labelled and len(marks) <= 8:
            text = printable("; ".join(text for at, text in marks if at == round))[:48]
            place = {
                "xycoords": ("data", "axes fraction"),
                "xytext": (-2, 0),
                "textcoords": "offset points",
                "bbox": {"color": "white", "alpha": 0.7, "pad": 0},
            }
            axes.annotate(
                textwrap.fill(text, 18),
                (round, 1),
                rotation=90,
                ha="right",
                va="top",
                fontsize=7.5,
                **place,
            ).set_in_layout(False)


def looks_like_shares(values: Array) -> bool:
    """Values from 0 to 1, of which many are large. A logarithm would squeeze those together."""
    return bool(len(values) and values.max() <= 1 + 1e-4 and np.percentile(values, 75) > 0.5)


def _spans_decades(sizes: Array) -> bool:
    """Not if only a few are small, as when a queue grows from nothing."""
    if not len(sizes) or looks_like_shares(sizes):
        return False
    return bool(sizes.max() > 100 * sizes.min() and sizes.max() > 10 * np.percentile(sizes, 25))


def log_axis(axis: Any) -> None:
    """Matplotlib's own labels are mathematical text, which is switched off here."""
    axis.axes.set(**{f"{axis.axis_name}scale": LogScale(axis, nonpositive="clip")})
    axis.set_major_formatter(_power_of_ten)
    axis.set_minor_formatter("")


def _power_of_ten(value: float, _: Any) -> str:
    exponent = round(np.log10(value))
    return f"{value:g}" if abs(exponent) < 3 else "10" + str(exponent).translate(SUPERSCRIPTS)


def percent_axis(axis: Any) -> None:
    axis.set_major_formatter(PercentFormatter(1))
