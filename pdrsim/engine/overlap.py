"""Rounds that overlap on a CPU, so that a flow too large for the cache is read once for several.

Each agent still hears exactly what it would in rounds that follow one another, so the bits are the
same. Only the clock and the reports are shared by all agents, and here each round has its own.
"""

from collections import ChainMap

import numpy as np

from pdrsim.agents.clock import ROUND, STREAK
from pdrsim.agents.signals import KEPT
from pdrsim.compiler.program import Part
from pdrsim.engine.device import Values
from pdrsim.engine.region import Region
from pdrsim.engine.schedule import step_times
from pdrsim.rules.dynamics import Dynamics
from pdrsim.support.arrays import Array

# More rounds at once need a wider band of the network in the cache, and gained nothing on cities.
OVERLAPPING_ROUNDS = 4
SMALLEST_OVERLAPPED = 2 * 10**6  # Fewer flow values than this stay in the cache anyway.


def rounds_at_once(region: Region, dynamics: Dynamics, commodities: int, threads: int) -> int:
    if dynamics.agents.restarts:  # The next round must wait for the votes of all edges.
        return 1
    if len(region.links) * commodities < SMALLEST_OVERLAPPED:
        return 1
    # On a network with hubs, most steps soon depend on all its parts, and nothing is gained.
    steps = [local for _, local in step_times(region, max(threads, 2), OVERLAPPING_ROUNDS)]
    return OVERLAPPING_ROUNDS if np.concatenate(steps).mean() > 0.5 else 1


class OverlappingRound:
    """The clock and the reports of the round that is so many `ahead` of the first."""

    def __init__(self, shared: Values, ahead: int) -> None:
        self._shared, self._ahead, self._clock = shared, ahead, np.zeros_like(shared["clock"])
        self._kept = {key: np.zeros_like(shared[key]) for key in KEPT}

    def values_for(self, kernel: str, values: Values) -> Values:
        """`values` are those that the kernel would have in a round by itself."""
        if kernel == "send_signals":
            return ChainMap(self._kept, values)  # type: ignore[arg-type]
        own: dict[str, Array | Part] = {f"kept {key}": kept for key, kept in self._kept.items()}
        own["clock.round"] = Part(self._clock, ROUND, 1)
        own["clock.streak"] = Part(self._clock, STREAK, 1)
        return ChainMap(own, values)  # type: ignore[arg-type]

    def set_clock(self) -> None:
        self._clock[:] = self._shared["clock"] + self._ahead

    def restore_reports(self) -> None:
        """If this round halts the run, its reports must name the agent at fault."""
        for key, kept in self._kept.items():
            self._shared[key][:] = kept
