"""One agent's height, congestion or delay, with that agent's own parameters.

A linear function is written out. Any other, a user's included, is called in `Called` on a CPU, by
the address that model/calling.py gives it, so that one kernel serves them all. A GPU's kernel has
the function `CompiledIn`. Wave does not call its height, but looks it up in tables.py.
"""

from typing import Any

import numpy as np

from pdrsim.agents.agent import INDEX, WORKER, given
from pdrsim.agents.model.calling import value_by_address
from pdrsim.agents.model.delays import bpr
from pdrsim.agents.model.model import linear
from pdrsim.agents.roots import MOST_STEPS, must_bisect, narrow
from pdrsim.agents.stepping import EngineView
from pdrsim.compiler.calls import call_at
from pdrsim.compiler.lanes import my_share, total
from pdrsim.compiler.views import BOOL, INT, NumberRow, Scratch, Setting
from pdrsim.support.arrays import Array, Real, real, reciprocal

INTERVALS = 16  # Each panel of the quadrature is divided into this many intervals.
NARROWEST_PANEL = 1e-7


def _clenshaw_curtis(intervals: int) -> tuple[Array, Array]:
    """Nodes on [0, 1], and the weights that integrate each Chebyshev polynomial exactly."""
    angles = np.linspace(np.pi, 0, intervals + 1)
    orders = np.arange(intervals + 1)
    moments = [0.0 if order % 2 else 1 / (1 - order**2) for order in orders]
    weights = np.linalg.solve(np.cos(np.outer(orders, angles)), moments)
    return (1 + np.cos(angles)) / 2, weights


NODES, WEIGHTS = _clenshaw_curtis(INTERVALS)
# The error estimate is the difference from a coarser rule that uses every other node.
ERROR_WEIGHTS = WEIGHTS.copy()
ERROR_WEIGHTS[::2] -= _clenshaw_curtis(INTERVALS // 2)[1]


def _members_of(role: str) -> tuple[Any, Any, Any]:
    """Declare a called function's `arguments` after the first, its `address`, and `built_in`."""
    arguments = NumberRow(INDEX, key=f"{role}.arguments")
    return arguments, Setting(INT, f"{role}.address"), Setting(BOOL, f"{role}.built_in")


class LinearHeight(EngineView):
    degree = given("height.size")
    gain = given("height.gain")  # The gain is 1 if the height is not linear.

    def at(self, imbalance: Real) -> Real:
        return linear(imbalance * reciprocal(self.degree), self.degree, self.gain)

    def linear_mean(self, imbalance: Real) -> Real:
        """Return the mean height between 0 and the imbalance, as if the height were linear."""
        return 0.5 * linear(imbalance * reciprocal(self.degree), self.degree, self.gain)

    def apply(self, imbalances: Array, into: Array) -> None:
        for k in my_share(len(into)):
            into[k] = self.at(imbalances[k])

    def apply_in_place(self, values: Array) -> None:
        for k in my_share(len(values)):
            values[k] = self.at(values[k])

    def energy(self, imbalances: Array, if_linear: Real) -> Real:
        """Return the vertex's term in z, divided by a typical flow to keep it in range."""
        return if_linear


class LinearCongestion(EngineView):
    capacity, gain = given("congestion.size"), given("congestion.gain")

    def at(self, overload: Real) -> Real:
        return linear(overload, self.capacity, self.gain)

    def mean(self, overload: Real) -> Real:
        return 0.5 * self.at(overload)

    def balanced_level(self, excess: Real, sizes: Real, stiffness: Real) -> Real:
        """Solve stiffness × level = at(excess − sizes × level). In the paper, stiffness is 2."""
        return excess / (sizes + stiffness / self.at(1.0))


class Called(EngineView):
    """A function that is compiled apart from the kernel."""

    def call(self, x: Real, mean: bool) -> Real:
        """Evaluate the function at x, or a built-in one's `mean` between 0 and x."""
        return value_by_address(x, self.address, self.arguments, mean)

    def call_on_row(self, values: Array, mean: bool) -> None:
        call_at(self.address, values, self.arguments, mean)


class CompiledIn(EngineView):
    """A GPU's stand-in for Called. The class is also given `formula` and `mean_formula`."""

    def call(self, x: Real, mean: bool) -> Real:
        if mean:
            return real(self.mean_formula(x, self.arguments))
        return real(self.formula(x, self.arguments))

    def call_on_row(self, values: Array, mean: bool) -> None:
        for k in my_share(len(values)):
            values[k] = self.call(values[k], mean)


class Integrated(Called):
    """z needs the mean of the function between 0 and x, and a user's has no formula for that.

    The quadrature's variable is s = √(t / x), which makes roots and powers smooth at 0.
    """

    accuracy = Setting()

    def at(self, x: Real) -> Real:
        return self.call(x, False)

    def mean(self, x: Real) -> Real:
        """Cross [0, 1] in panels that narrow wherever the function bends or has a kink."""
        if self.built_in:
            return self.call(x, True)
        mean, error = self.panel(x, 0.0, 1.0)
        allowed = self.accuracy * abs(mean) * 0.25
        if not abs(error) > allowed:
            return mean
        mean, low, width = 0.0, 0.0, 0.5
        while low < 1.0:
            width = min(width, 1.0 - low)
            part, error = self.panel(x, low, width)
            if abs(error) > allowed and width > NARROWEST_PANEL:
                width *= 0.5
            else:
                mean, low, width = mean + part, low + width, width + width
        return mean

    def panel(self, x: Real, low: Real, width: Real) -> tuple[Real, Real]:
        """One panel's part of the mean, and an estimate of its error."""
        mean = error = 0.0
        for node in range(INTERVALS + 1):
            root = low + width * real(NODES[node])
            point = x * root * root
            value = self.at(point) if point != 0.0 else 0.0
            mean += real(2 * WEIGHTS[node]) * root * value
            error += real(2 * ERROR_WEIGHTS[node]) * root * value
        return mean * width, error * width


class Congestion(Integrated):
    arguments, address, built_in = _members_of("congestion")

    def balanced_level(self, excess: Real, sizes: Real, stiffness: Real) -> Real:
        low, high = 0.0, excess
        last, last_gap = 0.0, stiffness * excess / sizes
        overload = excess / (1.0 + sizes / stiffness)
        for step in range(MOST_STEPS):
            pull = stiffness * (excess - overload) / sizes
            gap = pull - self.at(overload)
            low, high, trial = narrow(low, high, overload, gap, last, last_gap, must_bisect(step))
            if abs(gap) <= self.epsilon * pull or high - low <= self.epsilon * excess:
                break
            last, last_gap, overload = overload, gap, trial
        return (excess - overload) / sizes


class Height(Integrated, LinearHeight):
    arguments, address, built_in = _members_of("height")
    values, means, errors = Scratch(WORKER), Scratch(WORKER), Scratch(WORKER)

    def apply(self, imbalances: Array, into: Array) -> None:
        for k in my_share(len(into)):
            into[k] = imbalances[k]
        self.call_on_row(into, False)

    def apply_in_place(self, values: Array) -> None:
        self.call_on_row(values, False)

    def energy(self, imbalances: Array, if_linear: Real) -> Real:
        """One panel is tried for the whole row, before each commodity gets panels of its own."""
        values, means, errors, exact = self.values, self.means, self.errors, self.built_in
        for node in range(1 if exact else INTERVALS + 1):
            root = 1.0 if exact else real(NODES[node])
            for k in my_share(len(values)):
                values[k] = imbalances[k] * root * root
            self.call_on_row(values, exact)
            weight = 1.0 if exact else real(2 * WEIGHTS[node]) * root
            error = 0.0 if exact else real(2 * ERROR_WEIGHTS[node]) * root
            for k in my_share(len(values)):
                means[k] = (means[k] if node else 0.0) + weight * values[k]
                errors[k] = (errors[k] if node else 0.0) + error * values[k]
        energy = error_estimate = 0.0
        for k in my_share(len(values)):
            energy += imbalances[k] * self.per_unit * means[k]
            error_estimate += abs(imbalances[k] * self.per_unit * errors[k])
        energy = total(energy)
        if not total(error_estimate) > self.accuracy * energy:
            return energy
        energy = 0.0
        for k in my_share(len(values)):
            energy += imbalances[k] * self.per_unit * self.mean(imbalances[k])
        return total(energy)


class Delay(Called):
    arguments, address, built_in = _members_of("delay")
    capacity = given("delay.size")

    def at(self, load: Real) -> Real:
        if self.capacity == 0.0:  # The edge is a helper, or is closed.
            return 0.0
        load = max(load, 0.0)
        return bpr(load, self.arguments) if self.built_in else self.call(load, False)
