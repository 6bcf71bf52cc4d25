"""The network as a map, and a run as a GIF of that map."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PathCollection
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, Normalize, to_rgba
from matplotlib.path import Path as Polyline
from matplotlib.patheffects import withStroke
from PIL import Image

from pdrsim.problem.network import Network
from pdrsim.simulation.summary import stored_summary
from pdrsim.support.arrays import Array, inverse
from pdrsim.support.timing import show_progress
from pdrsim.support.wording import printable
from pdrsim.trajectory.replay import Replay
from pdrsim.views import scene
from pdrsim.views.figures.charts import LINES, Plot, percent_axis, round_axes, styled
from pdrsim.views.layout import MOST_LABELS, label_sides, vertex_positions
from pdrsim.views.scene import shown_rounds
from pdrsim.views.text.summary import headline

CROWDED_WIDTH = 0.8  # Points, of an edge.
MOST_FRAMES, FRAME_MILLISECONDS, LAST_MILLISECONDS = 70, 120, 2500
HEIGHTS_KEY = "\nPurple vertices have flow to give, and green ones want it"
SHADES = 50  # Of utilisation, up to the darkest blue.
WITHIN = LinearSegmentedColormap.from_list("within", scene.WITHIN)
OVER = LinearSegmentedColormap.from_list("over", scene.OVER)
HEIGHTS = LinearSegmentedColormap.from_list("heights", scene.HEIGHTS)
UTILISATION = ListedColormap([*WITHIN(np.linspace(0, 1, 200)), *OVER(np.linspace(0, 1, 100))])


def utilisation_colours(shares: Array, top: float | None = None) -> Array:
    """If overload is no fault, the blues run all the way up to `top`."""
    if top:
        return WITHIN(shares / top)
    shares = np.where(shares > scene.OVER_FROM, shares, np.minimum(shares, 0.999))
    return UTILISATION(np.minimum(shares / scene.OVER_TO, 1.0))


class NetworkMap:
    """Each edge keeps to the right of the line between its ends, so both directions show."""

    def __init__(self, axes: Any, network: Network, top: float | None = None) -> None:
        """`top` is as for `utilisation_colours`."""
        points, has_names = vertex_positions(network), network.vertex_count <= MOST_LABELS
        self._axes, self._network, self._points, self._top = axes, network, points, top
        self._width, self._lines = _edge_lines(network, points)
        self._edges = axes.add_collection(PathCollection([], facecolor="none", zorder=2))
        self._edges.set(capstyle="round", joinstyle="round", snap=False)
        size = 4 + 1.5 * self._width
        (self._cuts,) = axes.plot([], [], "x", color=scene.INK, markersize=size, mew=2, zorder=4)
        self._vertices = axes.scatter(*points.T, (2.3 * self._width) ** 2, "white", zorder=3)
        self._vertices.set(edgecolor=scene.INK, linewidth=self._width / 5)
        if self._width < CROWDED_WIDTH:  # Circles on the vertices would hide the edges.
            self._vertices.set(zorder=0, linewidth=0, visible=False)
        self._name(range(network.vertex_count) if has_names else ())
        border, (right, upper) = 0.08 if has_names else 0.02, points.max(axis=0, initial=0)
        axes.set(xlim=(-border, right + border), ylim=(-border, upper + border), aspect="equal")
        axes.axis("off")

    def _name(self, vertices: Iterable[int]) -> None:
        place: dict[str, Any] = {"textcoords": "offset points", "fontsize": 9, "zorder": 5}
        sides, away = label_sides(self._network, self._points), 2.5 + 1.5 * self._width
        if matplotlib.rcParams["svg.fonttype"] != "none":  # A page gives its text a halo itself.
            place["path_effects"] = [withStroke(linewidth=3, foreground="white")]
        for vertex in vertices:
            name = printable(self._network.vertex_names[vertex])[:24]
            x, y = side = sides[vertex]
            align = {"ha": ("center", "left", "right")[x], "va": ("center", "bottom", "top")[y]}
            offset = tuple(away * side / np.hypot(x, y))
            self._axes.annotate(name, self._points[vertex], offset, **align, **place)

    def mark(self, edges: list[int]) -> None:
        """Shade these edges. On a large network, the first ends that lie apart get names."""
        style = {"color": scene.MARKED, "solid_capstyle": "round", "zorder": 1}
        self._axes.plot(*_joined(self._lines[edges][:, [0, -1]]).T, lw=2 * self._width + 7, **style)
        network, named = self._network, list[int]()
        if network.vertex_count > MOST_LABELS:
            for vertex in np.ravel([network.tails[edges[:6]], network.heads[edges[:6]]], "F"):
                gaps = np.abs(self._points[named] - self._points[vertex])
                if (gaps > (0.08, 0.03)).any(axis=1).all():
                    named.append(vertex)
        self._name(named)

    def show(self, shares: Array, capacities: Array) -> None:
        """Edges of one shade and width make one path, which draws three times as fast."""
        failed, step = capacities == 0, (self._top or 1) / SHADES
        shares = np.ceil((shares - (scene.OVER_FROM - 1)) / step).clip(0, 2 * SHADES) * step
        thinnest = 0.4 + 0.7 * np.minimum(shares, 1) ** 2  # A thinner line would lose its colour.
        widths = np.maximum(self._width * scene.capacity_widths(capacities), thinnest).round(1)
        # Complex numbers sort by their real parts, so the fullest edges come last, and lie on top.
        kinds, kind_of = np.unique(np.where(failed, -1, shares) + 1j * widths, return_inverse=True)
        colours = utilisation_colours(kinds.real, self._top)
        colours[kinds.real == -1] = to_rgba(scene.FAILED, 0.25)
        paths = [Polyline(_joined(self._lines[kind_of == kind])) for kind in range(len(kinds))]
        self._edges.set(paths=paths, edgecolor=colours, linewidth=kinds.imag)
        self._cuts.set_data(*self._lines[failed][:, [0, -1]].mean(axis=1).T)

    def show_heights(self, heights: Array) -> None:
        """The heights run from −1 to 1."""
        colours = HEIGHTS((1 + np.sign(heights) * np.abs(heights) ** scene.HEIGHT_POWER) / 2)
        self._vertices.set(facecolor=colours, sizes=[(3.4 * self._width) ** 2], visible=True)

    def add_legend(self) -> None:
        top, axes = self._top, self._axes
        scale = ScalarMappable(Normalize(0, top or scene.OVER_TO), WITHIN if top else UTILISATION)
        shape = {"location": "bottom", "shrink": 0.6, "aspect": 35, "pad": 0.01, "extend": "max"}
        bar = axes.figure.colorbar(scale, ax=axes, ticks=None if top else [0, 0.5, 1, 1.5], **shape)
        bar.set_label("Load as a share of capacity. Wider lines have more capacity.")
        bar.outline.set_visible(False)
        percent_axis(bar.ax.xaxis)


def _joined(lines: Array) -> Array:
    """Many lines as one, with a gap after each."""
    return np.pad(lines, [(0, 0), (0, 1), (0, 0)], constant_values=np.nan).reshape(-1, 2)


def _edge_lines(network: Network, points: Array) -> tuple[float, Array]:
    """The width that suits the edges, and the corners of each. Parallel edges lie side by side."""
    tails, heads = points[network.tails], points[network.heads]
    lengths = np.linalg.norm(heads - tails, axis=1, keepdims=True)
    typical = float(np.median(lengths[lengths > 0])) if lengths.any() else 0.3
    width = float(np.clip(26 * min(typical, 1.2 / max(network.vertex_count, 1) ** 0.5), 0.55, 4))
    along = (heads - tails) / np.maximum(lengths, 1e-12) * width
    right = along[:, ::-1] * [1, -1] / 620
    pairs = network.tails * network.vertex_count + network.heads
    order = np.argsort(pairs, kind="stable")
    lanes = (np.arange(len(pairs)) - np.searchsorted(pairs[order], pairs[order]))[inverse(order)]
    tip = 0.4 * tails + 0.6 * heads
    barb = [tip, tip + 2.2 * right - along / 190, tip] if width > 2 else []  # Half an arrowhead.
    aside = right * (1 + 2 * lanes)[:, np.newaxis]
    return width, np.stack([corner + aside for corner in (tails, *barb, heads)], axis=1)


@styled()
def write_animation(replay: Replay, path: Path) -> None:
    stored, by_loads = replay.stored, scene.goes_by_loads(replay)
    figure, has_rounds = Plot((9.6, 5), 100, layout="constrained"), stored.length > 1
    canvas, widths = FigureCanvasAgg(figure), (2.3, 1) if has_rounds else (1,)
    axes, *chart = figure.subplots(1, len(widths), squeeze=False, width_ratios=widths)[0]
    figure.headline(headline(stored_summary(stored)), letters=100, size=11)
    network_map = NetworkMap(axes, stored.experiment.problem.network, scene.top_of_scale(replay))
    network_map.add_legend()
    objective = scene.scalars_of(replay)["objective"]
    moving, pictures, tallest = [axes], list[Image.Image](), 0.0
    if has_rounds:
        chart[0].plot(objective, color=LINES[0])
        round_axes(chart[0], "Objective z", scene.event_marks(replay))
        moving += chart[0].plot([], [], "o", color=scene.INK)
    figure.fit_fonts()
    for round in (rounds := shown_rounds(replay, MOST_FRAMES, by_loads)):
        show_progress("Drawing the frames", len(pictures), len(rounds))
        now = scene.scene_at(replay, round, by_loads)
        network_map.show(now.utilisation, now.capacity)
        if now.heights is not None and not by_loads:
            heights = np.nan_to_num(scene.furthest_from_zero(now.heights))
            tallest = max(tallest, float(np.abs(heights).max(initial=0)))
            network_map.show_heights(heights / (tallest or 1))
        if has_rounds:
            axes.set_title(f"The agents' flow in round {round:,}{'' if by_loads else HEIGHTS_KEY}")
            moving[1].set_data([round], [objective[round]])
        if not pictures:  # All that stands still is drawn once, in the layout of the first frame.
            for artist in moving:
                artist.set_animated(True)
            canvas.draw()
            background = canvas.copy_from_bbox(figure.bbox)
        canvas.restore_region(background)
        for artist in moving:
            figure.draw_artist(artist)
        picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        pictures.append(picture.quantize(255, Image.Quantize.FASTOCTREE))
    first, *later = pictures
    timing = [*(FRAME_MILLISECONDS for _ in later), LAST_MILLISECONDS] if later else 0
    first.save(path, "GIF", save_all=True, append_images=later, duration=timing, loop=0)
