"""A simulation that the caller steps by hand."""

import operator

from pdrsim.agents.signals import OBJECTIVE
from pdrsim.scenario.load import Draft, Given
from pdrsim.simulation.control import RunControl
from pdrsim.simulation.frames import visible_part
from pdrsim.simulation.naming import Named
from pdrsim.simulation.starts import begin, route_to_verdict, router_for, start_from
from pdrsim.support.arrays import Array
from pdrsim.support.errors import InputError
from pdrsim.trajectory import layout

LARGEST_BATCH = 1000


class Simulation(Named):
    """A scenario's rounds and events, with no proofs and no recording. Arrays are copies."""

    def __init__(self, scenario: Given) -> None:
        settled, control = Draft(scenario).settle(), RunControl()
        self._problem = settled.experiment.problem
        self._stepper = begin(settled, control)
        if router := router_for(settled, control):
            route_to_verdict(router, settled.stop, control)
            start_from(router, self._stepper)
        self._stepper.probing = False
        self._stepper.require_finite()

    def step(self, rounds: int = 1) -> None:
        """Run exactly so many rounds."""
        if not hasattr(rounds, "__index__") or rounds < 0:
            raise InputError(
                f"step: {rounds!r} will not do. Give a whole number that is 0 or more."
            )
        end = self.round + operator.index(rounds)
        while self.round < end:
            self._stepper.advance(min(end - self.round, LARGEST_BATCH))
            self._stepper.require_finite()

    @property
    def round(self) -> int:
        return self._stepper.round

    @property
    def flow(self) -> Array:
        """Edges × commodities."""
        return visible_part(self._stepper, layout.FLOW)

    @property
    def height(self) -> Array:
        """Vertices × commodities."""
        return visible_part(self._stepper, layout.HEIGHT)

    @property
    def load(self) -> Array:
        return visible_part(self._stepper, layout.LOAD)

    @property
    def congestion(self) -> Array:
        return visible_part(self._stepper, layout.CONGESTION)

    @property
    def objective(self) -> float:
        return float(self._stepper.scalars[OBJECTIVE])
