"""Check a curve over the range that a problem can reach."""

from typing import NamedTuple

import numpy as np

from pdrsim.agents.model.calling import evaluate
from pdrsim.agents.model.model import ARGUMENTS, Curve
from pdrsim.problem.problem import Problem
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError, warn

SAMPLES = 400
MOST_AGENTS = 24
SMALLEST_SHARE = 1e-6  # The samples begin at this share of the smallest demand.


def check_curve(curve: Curve, problem: Problem, arguments: Array, precision: str) -> None:
    """`arguments` has a row for each agent. Those at the extremes are among the ones tried."""
    arguments = np.unique(arguments[np.isfinite(arguments[:, 0]) & (arguments[:, 0] > 0)], axis=0)
    if curve.linear or not len(arguments):
        return
    spread = np.linspace(0, len(arguments) - 1, MOST_AGENTS).astype(int)
    tried = np.unique([*spread, *arguments.argmin(axis=0), *arguments.argmax(axis=0)])
    amounts = problem.amounts if problem.amounts.any() else np.ones(1)
    largest = float(amounts.sum())
    if curve.role == "height" and problem.amounts.any():
        largest = float(problem.demands.commodity_amounts.max()) * problem.scale
    small = np.geomspace(SMALLEST_SHARE * amounts[amounts > 0].min(), largest, SAMPLES)
    large = np.linspace(largest / 20, largest, SAMPLES // 4)
    sizes, notes = np.append(0, np.union1d(small[small < large[0]], large)), []
    for side in (1, -1) if curve.role == "height" else (1,):
        points = side * sizes + 0.0  # Adding 0 turns −0 into 0.
        with np.errstate(over="ignore"):
            table = evaluate(curve, points, arguments[tried]).astype(precision)
        for own, values in zip(arguments[tried], table, strict=True):
            notes += _HalfCurve(curve, points, values, own).check()
    if notes:
        warn(notes[0])


class _HalfCurve(NamedTuple):
    """One agent's values of a curve on one side of 0, going outwards."""

    curve: Curve
    points: Array
    values: Array
    arguments: Array

    def check(self) -> list[str]:
        """Raise what is wrong, and return warnings of what rounding alone explains."""
        title, notes = self.curve.title, []
        rising = self.values.astype(float) * np.sign(self.points[-1])
        if self.curve.role == "congestion" and np.isnan(rising[0]):
            rising[0] = 0  # The function is never called at 0, so 0 / 0 there does no harm.
        if rising[0] != 0:
            raise InputError(f"{title} is not 0 at 0: {self.call(0)}. Make it return 0 there.")
        if not np.isfinite(rising).all():
            first = int(np.argmin(np.isfinite(rising)))
            if first < 2 or not self.overflows_after(first - 1, rising[first - 1]):
                raise InputError(
                    f"{title} is not finite: {self.call(first)}. Give it a finite value there; for "
                    "a root of x, write copysign(abs(x) ** p, x)."
                )
            notes.append(
                f"{title} overflows far out: {self.call(first)}. If the run fails or stalls, "
                "rescale the function or set precision: float64."
            )
            rising = rising[:first]
        if (place := self.first_not_rising(rising)) is not None:
            raise InputError(
                f"{title} is not increasing: {self.call(place)}, and {self.call(place + 1)}. Make "
                "it rise strictly everywhere."
            )
        if (flat := np.flatnonzero(np.diff(rising) > 0)[-1] + 1) < len(rising) - 1:
            name, reach = ARGUMENTS[self.curve.role][0], abs(self.points[-1])
            scale = 10 ** np.ceil(np.log10(reach / abs(self.points[flat]) * 4))
            notes.append(
                f"{title} is flat from rounding beyond {name} {self.points[flat]:.3g}, but here "
                f"the {name} can reach {reach:,.6g}, so it cannot tell large flows apart. Scale it "
                f"to your flows: use {scale:g} * f(x / {scale:g}) for f(x)."
            )
        return notes

    def first_not_rising(self, rising: Array) -> int | None:
        """Rounding flattens a curve gradually, but a dead zone or a cap begins with a jump."""
        steps, epsilon = np.diff(rising), float(np.finfo(self.values.dtype).eps)
        if len(falls := np.flatnonzero(steps < -8 * epsilon * np.abs(rising[:-1]))):
            return falls[0]
        if not len(rises := np.flatnonzero(steps > 0)):
            return len(steps) - 1
        if rises[0] > 0 and self.leaves_dead_zone(rises[0]):
            return rises[0] - 1
        for flat in np.flatnonzero(steps <= 0).tolist():
            is_sudden = (steps[max(flat - 2, 0) : flat] > 64 * epsilon * rising[flat]).sum() == 2
            if is_sudden and self.is_capped(flat):
                return flat
        return None

    def closer_look(self, *places: int) -> Array:
        """The sizes of many values from each of these samples to the next, in float64."""
        points = [np.linspace(self.points[at], self.points[at + 1], 4097) for at in places]
        return np.abs(evaluate(self.curve, np.concatenate(points), self.arguments[np.newaxis])[0])

    def leaves_dead_zone(self, place: int) -> bool:
        values = self.closer_look(place - 1, place)
        above = values[values > 0]
        return bool(values[0] == 0 and len(above) and above[0] > 1e-14 * max(1, above[-1]))

    def is_capped(self, place: int) -> bool:
        steps = np.diff(values := self.closer_look(place - 1, place))
        rises = steps[steps > 0]
        return bool(steps[-1] <= 0 and len(rises) > 1 and rises[-2] > 1e-13 * values[-1])

    def overflows_after(self, place: int, value: float) -> bool:
        """Whether the values really pass through huge ones, as they do not at a pole or a wall."""
        if value >= (huge := float(np.finfo(self.values.dtype).max) ** 0.25):
            return True
        values = self.closer_look(place)
        return bool(values[np.isfinite(values)].max(initial=0) > huge)

    def call(self, place: int) -> str:
        first, second = ARGUMENTS[self.curve.role]
        given = f"{first} {self.points[place]:.6g} with {second} {self.arguments[0]:g}"
        return f"{given} gives {self.values[place]:.6g}"
