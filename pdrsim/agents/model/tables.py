"""A height as two tables: its inverse in chords, and its mean in parabolas.

Tables are data, so any function costs the same in a round, and none needs compiling. A cell is
found from a float's exponent and first few bits. agents/tables.py does the looking up.
"""

import math
from typing import NamedTuple

import numpy as np

from pdrsim.agents.model.calling import evaluate
from pdrsim.agents.model.model import Curve
from pdrsim.support.arrays import Array

MANTISSA_BITS, EXPONENT_BIAS = 23, 127  # Of a float32, which indexes either precision.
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
    inverse: Array  # |imbalance| = entry[0] + entry[1] × |height|.
    mean: Array  # With x = |imbalance| × scale, |mean| = entry[0] + entry[1] × x + entry[2] × x².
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
    points = (
        ends[:-1, np.newaxis] + np.outer(np.diff(ends), 0.5 + np.array([-1, 1]) / 12**0.5)
    ).ravel()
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
    """Through the mean at the two borders and the middle of each cell."""
    areas = np.cumsum((sizes[..., ::2] + sizes[..., 1::2]) * (np.diff(ends) / 2), axis=-1)
    means = np.concatenate([0 * areas[..., :1], areas / ends[1:]], axis=-1)
    (x0, x1, x2), (m0, m1, m2) = (
        (v[..., :-2:2], v[..., 1::2], v[..., 2::2]) for v in (ends, means)
    )
    slope = (m1 - m0) / (x1 - x0)
    bend = ((m2 - m1) / (x2 - x1) - slope) / (x2 - x0)
    bend[..., [0, -1]] = 0  # The ends are extended, which only a line can safely be.
    terms = (
        m0 - slope * x0 + bend * x0 * x1,
        slope - bend * (x0 + x1),
        bend,
        0 * bend,
    )  # Four fill a vector.
    return np.stack(terms, axis=-1)
