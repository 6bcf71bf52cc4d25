"""Check a curve over the range that a problem can reach."""

import numpy as np

from pdrsim.agents.model.calling import evaluate
from pdrsim.agents.model.model import ARGUMENTS, Curve
from pdrsim.problem.problem import Problem
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError, warn

SAMPLES = 400
MOST_AGENTS = 24
SMALLEST_SHARE = 1e-6  # Of the smallest demand.


def check_curve(curve: Curve, problem: Problem, arguments: Array, precision: str) -> None:
    """`arguments` has a row for each agent. Those at the extremes are among the ones tried."""
    arguments = np.unique(arguments[np.isfinite(arguments[:, 0]) & (arguments[:, 0] > 0)], axis=0)
    if curve.linear or not len(arguments):
        return
    spread = np.linspace(0, len(arguments) - 1, MOST_AGENTS).astype(int)
    arguments = arguments[
        np.unique([*spread, *arguments.argmin(axis=0), *arguments.argmax(axis=0)])
    ]
    amounts = problem.amounts if problem.amounts.any() else np.ones(1)
    largest = float(amounts.sum())
    if curve.role == "height" and problem.amounts.any():
        largest = float(problem.demands.commodity_amounts.max()) * problem.scale
    sizes = np.geomspace(SMALLEST_SHARE * amounts[amounts > 0].min(), largest, SAMPLES)
    sizes = np.union1d(
        sizes[sizes < largest / 20], np.linspace(largest / 20, largest, SAMPLES // 4)
    )
    notes = []
    for side in (1, -1) if curve.role == "height" else (1,):
        points = side * np.concatenate([[0], sizes]) + 0.0
        with np.errstate(over="ignore"):
            table = evaluate(curve, points, arguments).astype(precision)
        for own, values in zip(arguments, table, strict=True):
            notes += _Side(curve, points, values, own, precision).faults()
    if notes:
        warn(notes[0])


class _Side:
    """A curve's values on one side of 0, going outwards."""

    def __init__(
        self, curve: Curve, points: Array, values: Array, own: Array, precision: str
    ) -> None:
        self.curve, self.points, self.values, self.own = curve, points, values, own
        self.epsilon = float(np.finfo(precision).eps)
        self.huge = float(np.finfo(precision).max) ** 0.25
        self.rising = values.astype(float) * np.sign(points[-1])

    def faults(self) -> list[str]:
        """Raise what is wrong, and return what rounding alone explains."""
        notes, rising = [], self.rising
        if self.curve.role == "congestion" and np.isnan(rising[0]):
            rising[0] = 0  # The function is never called at 0, so 0 / 0 there does no harm.
        if rising[0] != 0:
            raise self._error(f"is not 0 at 0: {self._call(0)}", "Make it return 0 there.")
        if not np.isfinite(rising).all():
            first = int(np.argmin(np.isfinite(rising)))
            if first < 2 or (rising[first - 1] < self.huge and not self._steep(first - 1)):
                raise self._not_finite(first)
            notes.append(self._note(f"overflows far out: {self._call(first)}"))
            rising = rising[:first]
        steps = np.diff(rising)
        falls = np.flatnonzero(steps < -8 * self.epsilon * np.abs(rising[:-1]))
        if len(falls):
            raise self._not_increasing(falls[0])
        rises = np.flatnonzero(steps > 0)
        if not len(rises):
            raise self._not_increasing(len(steps) - 1)
        # Rounding flattens a curve gradually. A dead zone or a cap begins with a jump.
        grain = 64 * self.epsilon
        if rises[0] > 0 and self._dead_zone(rises[0]):
            raise self._not_increasing(rises[0] - 1)
        for flat in np.flatnonzero(steps <= 0).tolist():
            sudden = (steps[max(flat - 2, 0) : flat] > grain * rising[flat]).sum() == 2
            if sudden and self._capped(flat):
                raise self._not_increasing(flat)
        if rises[-1] < len(steps) - 1:
            notes.append(self._flat(rises[-1] + 1))
        return notes

    def _between(self, index: int) -> Array:
        """A closer look at the stretch from one sample to the next, in float64."""
        points = np.linspace(self.points[index], self.points[index + 1], 4097)
        return np.abs(evaluate(self.curve, points, self.own[np.newaxis])[0])

    def _dead_zone(self, index: int) -> bool:
        values = self._between(index - 1), self._between(index)
        first = np.concatenate(values)
        first = first[first > 0]
        return bool(values[0][0] == 0 and len(first) and first[0] > 1e-14 * max(1, first[-1]))

    def _capped(self, index: int) -> bool:
        values = np.concatenate([self._between(index - 1), self._between(index)])
        steps = np.diff(values)
        rises = steps[steps > 0]
        return bool(steps[-1] <= 0 and len(rises) > 1 and rises[-2] > 1e-13 * values[-1])

    def _steep(self, index: int) -> bool:
        """Whether the values really pass through huge ones, as they do not at a pole or a wall."""
        values = self._between(index)
        return bool(values[np.isfinite(values)].max(initial=0) > self.huge)

    def _call(self, index: int) -> str:
        first, second = ARGUMENTS[self.curve.role]
        value = self.values[index]
        return f"{first} {self.points[index]:.6g} with {second} {self.own[0]:g} gives {value:.6g}"

    def _note(self, fault: str) -> str:
        return (
            f"The {self.curve.role} {self.curve.name} {fault}. "
            "If the run fails or stalls, rescale the function or set precision: float64."
        )

    def _flat(self, index: int) -> str:
        first, reach = ARGUMENTS[self.curve.role][0], abs(self.points[-1])
        scale = 10 ** np.ceil(np.log10(reach / abs(self.points[index]) * 4))
        return (
            f"The {self.curve.role} {self.curve.name} is flat from rounding beyond {first} "
            f"{self.points[index]:.3g}, but here the {first} can reach {reach:,.6g}, so it cannot "
            f"tell large flows apart. Scale it to your flows: use {scale:g} * f(x / {scale:g}) for "
            "f(x)."
        )

    def _not_finite(self, index: int) -> InputError:
        remedy = "Give it a finite value there; for a root of x, write copysign(abs(x) ** p, x)."
        return self._error(f"is not finite: {self._call(index)}", remedy)

    def _not_increasing(self, index: int) -> InputError:
        values = f"{self._call(index)}, and {self._call(index + 1)}"
        return self._error(f"is not increasing: {values}", "Make it rise strictly everywhere.")

    def _error(self, fault: str, remedy: str) -> InputError:
        return InputError(f"The {self.curve.role} {self.curve.name} {fault}. {remedy}")
