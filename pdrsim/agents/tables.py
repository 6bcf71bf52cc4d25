"""A height as two tables, which a round looks up: its inverse in chords, and its mean in parabolas.

Tables are data, so any function costs the same in a round, and none needs compiling. A cell is
found from a float's exponent and first few bits.
"""

import math
from typing import NamedTuple

import numpy as np

from pdrsim.agents.agent import INDEX, WORKER, AgentView, given
from pdrsim.agents.functions import LinearHeight
from pdrsim.agents.model.calling import evaluate
from pdrsim.agents.model.model import Curve
from pdrsim.agents.stepping import EngineView
from pdrsim.compiler.lanes import my_share, together, total
from pdrsim.compiler.views import FLOAT32, INT, NumberRow, Scratch, Setting, Viewer
from pdrsim.support.arrays import Array, Real

MANTISSA_BITS, EXPONENT_BIAS = 23, 127  # A float32 indexes the cells in either precision.
# The bits that divide an octave. For a smooth function a chord is then right to about 1e-4 in
# float32, which moves the least z by 1e-8, and a parabola gives z to about 1e-6.
CHORD_BITS = {"float32": 5, "float64": 8}
PARABOLA_BITS = {"float32": 4, "float64": 7}
# Octaves below the largest demand, where the function is taken as straight, and above any supply.
DEPTH, OVERSHOOT = {"float32": 30, "float64": 44}, 3
WIDEST = 110  # Octaves either side of the usual height, which a float32 can index.


class Cells(NamedTuple):
    """The cell of x is the bits of |x| × scale, times rate, less first. Negative x follow all."""

    scale: float
    rate: np.float32
    first: np.float32
    negligible: float  # Far inside the first cell, and yet no denormal number.


class Tables(NamedTuple):
    of_agent: Array  # Agents with the same arguments share their tables.
    # An entry of the height's inverse is a chord: |imbalance| = entry[0] + entry[1] × |height|.
    inverse: Array
    # An entry of the height's mean is a parabola in x = |imbalance| × scale:
    # |mean| = entry[0] + entry[1] × x + entry[2] × x².
    mean: Array
    cells: tuple[Cells, Cells]


def _nodes(lowest: int, highest: int, bits: int) -> Array:
    """The borders of the cells. The first cell reaches down to 0."""
    within = 1 + np.arange(2**bits) / 2**bits
    nodes = np.append(np.outer(2.0 ** np.arange(lowest, highest), within), 2.0**highest)
    nodes[0] = 0
    return nodes


def _cells(unit: float, lowest: int, bits: int, precision: str) -> Cells:
    cast, first = getattr(np, precision), np.float32((lowest + EXPONENT_BIAS) << bits)
    rate = np.float32(2.0 ** (bits - MANTISSA_BITS))
    return Cells(cast(1 / unit), rate, first, cast(unit * 2.0 ** (lowest - 18)))


def tabulate(height: Curve, arguments: Array, unit: float, supply: float, precision: str) -> Tables:
    """`unit` is a power of two near the largest demand, and `supply` the most that one has."""
    distinct, of_agent = np.unique(arguments, axis=0, return_inverse=True)
    lowest, highest = -DEPTH[precision], math.frexp(max(supply / unit, 1))[1] + OVERSHOOT
    nodes = _nodes(lowest, highest, PARABOLA_BITS[precision])
    ends = np.sort(np.append(nodes, (nodes[:-1] + nodes[1:]) / 2))
    # Two-point Gauss quadrature on each half of a cell.
    offsets = 0.5 + np.array([-1, 1]) / 12**0.5
    points = (ends[:-1, np.newaxis] + np.outer(np.diff(ends), offsets)).ravel()
    both = evaluate(height, unit * np.append(points, -points), distinct)
    sizes = both.reshape(len(distinct), 2, -1) * np.array([[1], [-1]])
    ceiling = float(np.finfo(precision).max) ** 0.9
    sizes = np.maximum.accumulate(np.clip(np.nan_to_num(sizes), 0, ceiling), axis=-1)

    usual = 2.0 ** math.frexp(float(np.median(sizes[..., np.searchsorted(points, 1)])) or 1)[1]
    least = max(float(sizes[sizes > 0].min(initial=usual)), float(np.finfo(precision).tiny) * 2**20)
    bottom = max(math.frexp(least / usual)[1], -WIDEST)
    top = min(max(math.frexp(float(sizes.max(initial=0)) / usual)[1], bottom + 1), WIDEST)
    heights = usual * _nodes(bottom, top, CHORD_BITS[precision])
    inverse = np.empty((len(distinct), 2, len(heights) - 1, 2), precision)
    for table, side in np.ndindex(len(distinct), 2):
        chords = _chords(sizes[table, side], unit * points, heights)
        inverse[table, side] = np.clip(chords, -ceiling, ceiling)
    mean = np.clip(_parabolas(sizes, ends), -ceiling, ceiling).astype(precision, order="C")
    cells = _cells(usual, bottom, CHORD_BITS[precision], precision)
    return Tables(
        of_agent.ravel(),
        inverse.reshape(len(distinct), -1),
        mean.reshape(len(distinct), -1),
        (cells, _cells(unit, lowest, PARABOLA_BITS[precision], precision)),
    )


def _chords(sizes: Array, points: Array, heights: Array) -> Array:
    """Beyond the samples, and where the function is flat, the inverse goes on in proportion."""
    rising = np.diff(sizes, prepend=0) > 0
    known, wanted = np.log(sizes[rising] if rising.any() else [1.0]), np.log(heights[1:])
    found = np.interp(wanted, known, np.log(points[rising] if rising.any() else [1.0]))
    found += wanted - np.clip(wanted, known[0], known[-1])
    values = np.append(0, np.exp(np.minimum(found, 700)))
    slopes = np.diff(values) / np.diff(heights)
    return np.column_stack([values[:-1] - slopes * heights[:-1], slopes])


def _parabolas(sizes: Array, ends: Array) -> Array:
    """Fit a parabola through the mean at the two borders and the middle of each cell."""
    areas = np.cumsum((sizes[..., ::2] + sizes[..., 1::2]) * (np.diff(ends) / 2), axis=-1)
    means = np.concatenate([0 * areas[..., :1], areas / ends[1:]], axis=-1)
    x0, x1, x2 = ends[:-2:2], ends[1::2], ends[2::2]
    m0, m1, m2 = means[..., :-2:2], means[..., 1::2], means[..., 2::2]
    slope = (m1 - m0) / (x1 - x0)
    bend = ((m2 - m1) / (x2 - x1) - slope) / (x2 - x0)
    bend[..., [0, -1]] = 0  # The ends are extended, which only a line can safely be.
    constant, linear = m0 - slope * x0 + bend * x0 * x1, slope - bend * (x0 + x1)
    return np.stack([constant, linear, bend, 0 * bend], axis=-1)  # Four terms fill a vector.


# The kernels look the tables up as follows.


def fetch(table: Array, cells: Array, terms: tuple[Array, ...]) -> None:
    """Fill each row of `terms` with one term of the cells. A cell holds an even number of terms."""
    width = len(terms) + len(terms) % 2
    for k in my_share(len(cells)):
        for term in range(len(terms)):
            terms[term][k] = table[int(cells[k]) * width + term]


class Table(EngineView):
    """A subclass declares the table's `terms`, and the numbers of its Cells."""

    cells = Scratch(WORKER)

    def look_up(self, values: Array, factor: Real, terms: tuple[Array, ...]) -> None:
        """Fetch the terms of the cell of each value × factor.

        A float's bits grow almost as its logarithm does, so they number cells of geometric width.
        Negative values have the second half of the table.
        """
        cells_per_sign = np.float32(len(self.terms) // (len(terms) + len(terms) % 2) // 2)
        scale, cells = factor * self.scale, self.cells
        for k in my_share(len(values)):
            bits = np.float32(abs(values[k]) * scale).view(np.int32)
            cell = np.float32(bits) * self.rate - self.first
            cell = cell if cell > np.float32(0) else np.float32(0)
            cell = cell if cell < cells_per_sign - np.float32(1) else cells_per_sign - np.float32(1)
            cells[k] = cell + (cells_per_sign if values[k] < 0.0 else np.float32(0))
        fetch(self.terms, cells, terms)


class InverseTable(Table):
    terms = NumberRow(INDEX, key="inverse.terms")
    scale, negligible = Setting(key="inverse.scale"), Setting(key="inverse.negligible")
    rate, first = Setting(FLOAT32, "inverse.rate"), Setting(FLOAT32, "inverse.first")


class MeanTable(Table):
    terms, scale = NumberRow(INDEX, key="mean.terms"), Setting(key="mean.scale")
    rate, first = Setting(FLOAT32, "mean.rate"), Setting(FLOAT32, "mean.first")


class TabulatedHeight(LinearHeight):
    intercepts, slopes, curvatures = Scratch(WORKER), Scratch(WORKER), Scratch(WORKER)
    _table = given("height.table", INT)  # Vertices with the same arguments share their tables.
    _mean = Viewer("mean")

    def energy(self, imbalances: Array, if_linear: Real) -> Real:
        mean = self._mean(self._worker, self._table)
        intercepts, slopes, curvatures = terms = self.intercepts, self.slopes, self.curvatures
        mean.look_up(imbalances, 1.0, terms)
        energy = 0.0
        for k in my_share(len(imbalances)):
            x = abs(imbalances[k]) * mean.scale
            energy += x * (intercepts[k] + x * (slopes[k] + x * curvatures[k]))
        return total(energy)


class Tabulated(AgentView):
    """A vertex whose height is looked up in tables, whose range follows the largest demand."""

    _table, _inverse = given("height.table", INT), Viewer("inverse")

    @property
    def negligible_height(self) -> Real:
        return self._inverse(self._worker, self._table).negligible

    @together
    def look_up_inverse(self, heights: Array, factor: Real, terms: tuple[Array, Array]) -> None:
        """Near each height × factor, |imbalance| = terms[0] + terms[1] × |height|."""
        self._inverse(self._worker, self._table).look_up(heights, factor, terms)
