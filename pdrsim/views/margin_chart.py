"""The margin in each interval of a series, as a chart for a page."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from pdrsim.support.arrays import Array
from pdrsim.support.errors import printable
from pdrsim.views import scene
from pdrsim.views.figures.network import as_svg

MOST_TICKS = 5
TALLEST = 4  # Times the median margin. An interval with almost no traffic must not set the scale.


def svg_margins(labels: Sequence[str], margins: Array, worst: int) -> str:
    def draw() -> Figure:
        axes = (figure := Figure((7.2, 2.8))).subplots()
        finite = margins[np.isfinite(margins)]
        top = 1.15 * max(min(finite.max(), TALLEST * np.median(finite)) if len(finite) else 1, 1)
        shown, edges = np.minimum(margins, 2 * top), np.arange(len(labels) + 1) - 0.5
        axes.stairs(np.minimum(shown, 1), edges, baseline=1, fill=True, color=scene.OVER[0])
        axes.stairs(shown, edges, baseline=None, color=scene.WITHIN[3], linewidth=1.4)
        axes.axhline(1, color=scene.FAILED, linestyle="--", linewidth=1)
        axes.plot(worst, shown[worst], "o", color=scene.OVER[1], clip_on=False)
        ticks = range(0, len(labels), -(-len(labels) // (MOST_TICKS + 1)))
        axes.set_xticks(ticks, [textwrap.fill(printable(labels[n])[:36], 12) for n in ticks])
        axes.set(xlim=edges[[0, -1]], ylim=(0, top), ylabel="Margin")
        axes.grid(axis="y")
        return figure

    return as_svg(draw, "The margin in each interval")
