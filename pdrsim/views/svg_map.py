"""The network as an SVG picture for a page, where names take the browser's fonts."""

import html
from collections.abc import Sequence

import numpy as np
from matplotlib.colors import to_hex

from pdrsim.problem.network import Network
from pdrsim.support.arrays import Array
from pdrsim.support.errors import printable
from pdrsim.views.drawing import MOST_LABELS, capacity_widths, lanes_of, utilisation_colours
from pdrsim.views.layout import vertex_positions
from pdrsim.views.scene import FAILED, INK, MARKED

WIDTH, TALLEST, BORDER = 760, 620, 50
MOST_MARKED_LABELS = 12


def svg_map(network: Network, shares: Array, capacities: Array, marked: Sequence[int]) -> str:
    positions = vertex_positions(network)
    extent = np.maximum(positions.max(axis=0, initial=0), 1e-3)
    scale = min((WIDTH - 2 * BORDER) / extent[0], (TALLEST - BORDER) / extent[1])
    height = extent[1] * scale + BORDER + 10
    points = (positions - extent / 2) * [scale, -scale] + [WIDTH / 2, height / 2 + 5]
    tails, heads = points[network.tails], points[network.heads]
    lengths = np.maximum(np.linalg.norm(heads - tails, axis=1, keepdims=True), 1e-9)
    typical = min(
        float(np.median(lengths)) if len(lengths) else 99, 1.2 * scale / max(len(points), 1) ** 0.5
    )
    thickness, along = float(np.clip(typical / 16, 0.9, 5)), (heads - tails) / lengths
    right = along[:, ::-1] * [-1, 1]
    aside = right * thickness * (0.6 + 1.2 * lanes_of(network))[:, np.newaxis]
    ends = np.hstack([tails + aside, heads + aside])
    widths, colours = thickness * capacity_widths(capacities), utilisation_colours(shares)

    def line(edge: int, colour: str, width: float) -> str:
        path = "M{:.1f} {:.1f}L{:.1f} {:.1f}".format(*ends[edge])
        if typical > 45 and lengths[edge] > 25 and colour != MARKED:  # Half an arrowhead.
            tip = 0.4 * ends[edge, :2] + 0.6 * ends[edge, 2:]
            path += "M{:.1f} {:.1f}l{:.1f} {:.1f}".format(
                *tip, *(thickness * (1.5 * right - 2.2 * along)[edge])
            )
        return f'<path d="{path}" stroke="{colour}" stroke-width="{width:.1f}"/>'

    parts = [line(edge, MARKED, 2 * thickness + 12) for edge in marked]
    for edge in np.argsort(shares, kind="stable").tolist():
        parts.append(
            line(edge, to_hex(colours[edge]) if capacities[edge] else f"{FAILED}55", widths[edge])
        )
    named, radius = list(range(len(points))), 1.3 * thickness + 1
    if len(points) > MOST_LABELS:
        ends_of_marked = np.column_stack([network.tails[list(marked)], network.heads[list(marked)]])
        named = list(dict.fromkeys(ends_of_marked.ravel().tolist()))[:MOST_MARKED_LABELS]
    for x, y in points if len(points) <= 10 * MOST_LABELS else points[list(named)]:
        parts.append(
            f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{radius:.1f}" fill="#fff" stroke="{INK}"/>'
        )
    placed: list[Array] = []
    for vertex in named:
        (x, y), name = points[vertex], html.escape(printable(network.vertex_names[vertex])[:24])
        if len(points) <= MOST_LABELS or all(
            (abs(other - (x, y)) > (50, 16)).any() for other in placed
        ):
            placed.append(points[vertex])
            parts.append(f'<text x="{x:.1f}" y="{y - 1.3 * thickness - 7:.1f}">{name}</text>')
    opening = f'<svg viewBox="0 0 {WIDTH} {height:.0f}" role="img" aria-label="The network">'
    return "".join([opening, *parts, "</svg>"])
