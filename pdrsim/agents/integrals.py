"""The integrals in z, as the mean of a function between 0 and its argument.

These are the quadratures for a user's function. A built-in has a closed form instead.
The variable is s = √(t / x), which makes roots and powers smooth at 0.
"""

import numpy as np

from pdrsim.agents.ports import height, heights, lanes, other_congestion, total
from pdrsim.model.calling import Own
from pdrsim.support.arrays import Array
from pdrsim.support.precision import Real, real

INTERVALS = 16
MEAN, ERROR = 2, 3  # Rows of scratch.
NARROWEST_PANEL = 1e-7


def _clenshaw_curtis(intervals: int) -> tuple[Array, Array]:
    """Nodes on [0, 1], and the weights that integrate each Chebyshev polynomial exactly."""
    angles = np.linspace(np.pi, 0, intervals + 1)
    orders = np.arange(intervals + 1)
    moments = [0.0 if order % 2 else 1 / (1 - order**2) for order in orders]
    weights = np.linalg.solve(np.cos(np.outer(orders, angles)), moments)
    return (1 + np.cos(angles)) / 2, weights


NODES, WEIGHTS = _clenshaw_curtis(INTERVALS)
ERROR_WEIGHTS = WEIGHTS.copy()  # The rule, less the coarser one on every other node.
ERROR_WEIGHTS[::2] -= _clenshaw_curtis(INTERVALS // 2)[1]


def _panel(of_height: bool, end: Real, own: Own, low: Real, width: Real) -> tuple[Real, Real]:
    """One panel's part of the mean, and an estimate of its error."""
    mean = error = real(0)
    for node in range(INTERVALS + 1):
        root = low + width * real(NODES[node])
        point = end * root * root
        if of_height:
            value = height(point, own)
        else:
            value = other_congestion(point, own) if point > 0 else real(0)
        mean += real(2 * WEIGHTS[node]) * root * value
        error += real(2 * ERROR_WEIGHTS[node]) * root * value
    return mean * width, error * width


def _march(of_height: bool, end: Real, own: Own, accuracy: Real) -> Real:
    """Cross [0, 1] in panels that narrow wherever the function bends or has a kink."""
    mean, error = _panel(of_height, end, own, real(0), real(1))
    allowed = accuracy * abs(mean) * real(0.25)
    if not abs(error) > allowed:
        return mean
    mean, low, width = real(0), real(0), real(0.5)
    while low < 1:
        width = min(width, real(1) - low)
        part, error = _panel(of_height, end, own, low, width)
        if abs(error) > allowed and width > real(NARROWEST_PANEL):
            width *= real(0.5)
        else:
            mean, low, width = mean + part, low + width, width + width
    return mean


def mean_congestion(overload: Real, own: Own, accuracy: Real) -> Real:
    return _march(False, overload, own, accuracy)


def height_energy(imbalance: Array, own: Own, per_unit: Real, accuracy: Real, rows: Array) -> Real:
    """A vertex's term in z, per unit. One panel is tried for the whole row, before any marching."""
    first, step = lanes()
    energy = doubt = real(0)
    values = rows[0]
    for node in range(1 if own.callee.built_in else INTERVALS + 1):
        root = real(1) if own.callee.built_in else real(NODES[node])
        for commodity in range(first, len(values), step):
            values[commodity] = imbalance[commodity] * root * root
        heights(values, own, own.callee.built_in)
        weight = real(1) if own.callee.built_in else real(2 * WEIGHTS[node]) * root
        error = real(0) if own.callee.built_in else real(2 * ERROR_WEIGHTS[node]) * root
        for commodity in range(first, len(values), step):
            rows[MEAN, commodity] = (rows[MEAN, commodity] if node else real(0)) + weight * values[
                commodity
            ]
            rows[ERROR, commodity] = (rows[ERROR, commodity] if node else real(0)) + error * values[
                commodity
            ]
    for commodity in range(first, len(values), step):
        energy += imbalance[commodity] * per_unit * rows[MEAN, commodity]
        doubt += abs(imbalance[commodity] * per_unit * rows[ERROR, commodity])
    energy = total(energy)
    if not total(doubt) > accuracy * energy:
        return energy
    energy = real(0)
    for commodity in range(first, len(values), step):
        excess = imbalance[commodity]
        energy += excess * per_unit * _march(True, excess, own, accuracy)
    return total(energy)
