"""Notice a run that float32's rounding keeps from a verdict."""

import math

import numpy as np

from pdrsim.agents.signals import OBJECTIVE, WORST_IMBALANCE, WORST_OVERLOAD
from pdrsim.simulation.stepper import Stepper
from pdrsim.support.errors import warn

PATIENCE = 2000  # Rounds.
NOISE = 300 * float(np.finfo("float32").eps)  # Of the largest load.
PROGRESS = 0.05  # The share by which z moves, between two tries for a proof, if a run is alive.


class StallDetector:
    def __init__(self) -> None:
        self._objective, self._said = math.inf, False

    def after_failed_proof(self, stepper: Stepper, since: int) -> None:
        dynamics, scalars = stepper.experiment.dynamics, stepper.scalars
        before, self._objective = self._objective, float(scalars[OBJECTIVE])
        if self._said or dynamics.precision != "float32" or dynamics.goal != "fit":
            return
        if since < PATIENCE or self._objective < (1 - PROGRESS) * before:
            return
        load = stepper.engine.arrays.edge_values()[0].max(initial=0)
        if max(scalars[WORST_IMBALANCE], scalars[WORST_OVERLOAD]) < NOISE * load:
            self._said = True
            other = "" if dynamics.rule.sharp_prices else ", or use the default rule"
            warn(
                f"The run has stalled by round {stepper.round:,}: its imbalances and overloads are "
                f"down to float32's rounding, so its prices are noise. "
                f"Set precision: float64{other}."
            )
