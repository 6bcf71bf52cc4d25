"""Notice a run that cannot reach a verdict, for float32's rounding or because it has diverged."""

import math

import numpy as np

from pdrsim.agents.signals import OBJECTIVE, WORST_IMBALANCE, WORST_OVERLOAD
from pdrsim.engine.stepper import Stepper
from pdrsim.rules.definition import FIT, Prices
from pdrsim.support.errors import warn

EARLIEST_STALL = 2000  # Rounds.
NOISE = 300 * float(np.finfo("float32").eps)  # Of the largest load.
PROGRESS = 0.05  # The share by which z moves, between two tries for a proof, if a run is alive.
GROWTH = 30  # Of z since the start, beyond which a run has diverged.


class StallDetector:
    def __init__(self, stepper: Stepper) -> None:
        # Only the agents that lower z can be judged by it.
        self._objective, self._said = math.inf, stepper.algorithm.agents_goal != FIT
        self._first = float(stepper.scalars[OBJECTIVE])

    def after_rounds(self, stepper: Stepper) -> None:
        """Congestion holds flows back, so a rule can diverge and yet stay finite."""
        objective = float(stepper.scalars[OBJECTIVE])
        if self._said:
            return
        last_event = stepper.last_event_before(stepper.round)
        if last_event is not None and last_event >= stepper.round - 1:
            self._first = max(self._first, objective)
        if objective <= GROWTH * self._first:
            return
        problem = stepper.problem  # With no flow at all, the worst imbalance is the largest supply.
        supply = problem.scale * problem.demands.commodity_amounts.max(initial=0)
        if stepper.scalars[WORST_IMBALANCE] > 2 * supply:
            self._said = True
            warn(
                f"The rule has diverged by round {stepper.round:,}: z has grown from "
                f"{self._first:.3g} to {objective:.3g}. The run goes on, and its rounds are kept. "
                "Use a smaller step, or the default rule with its own."
            )

    def after_failed_proof(self, stepper: Stepper, since: int) -> None:
        algorithm, scalars = stepper.algorithm, stepper.scalars
        before, self._objective = self._objective, float(scalars[OBJECTIVE])
        if self._said or algorithm.precision != "float32":
            return
        if since < EARLIEST_STALL or self._objective < (1 - PROGRESS) * before:
            return
        load = stepper.engine.arrays.edge_values()[0].max(initial=0)
        if max(scalars[WORST_IMBALANCE], scalars[WORST_OVERLOAD]) < NOISE * load:
            self._said = True
            other = ", or use the default rule" * (algorithm.rule.prices is not Prices.SHARP)
            warn(
                f"The run has stalled by round {stepper.round:,}: its imbalances and overloads are "
                f"down to float32's rounding, so its prices are noise. "
                f"Set precision: float64{other}."
            )
