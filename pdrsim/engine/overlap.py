"""Rounds that overlap on a CPU, so that a flow too large for the cache is read once for several.

Each agent still hears exactly what it would in rounds that follow one another, so the bits are the
same. Only the clock and the reports are shared by all agents, and here each round has its own.
"""

from collections import ChainMap

import numpy as np

from pdrsim.agents.clock import ROUND, STREAK
from pdrsim.agents.signals import COPIED_REPORTS
from pdrsim.compiler.program import Part
from pdrsim.engine.device import Values
from pdrsim.engine.region import Region
from pdrsim.engine.schedule import dependencies
from pdrsim.rules.algorithm import Algorithm
from pdrsim.support.arrays import Array

# More rounds at once need a wider band of the network in the cache, and gained nothing on cities.
OVERLAPPING_ROUNDS = 4
SMALLEST_OVERLAPPED = 2 * 10**6  # Fewer flow values than this stay in the cache anyway.
# On a network with hubs, most updates soon depend on several threads, and nothing is gained.
LEAST_ON_ONE_THREAD = 0.5


def rounds_at_once(region: Region, algorithm: Algorithm, commodities: int, threads: int) -> int:
    # A restart waits for the votes of all edges, and arrays that alternate swap for all at once.
    if algorithm.agents.restarts or algorithm.agents.alternating:
        return 1
    if region.owners.any():  # Several ranks must exchange messages after every round.
        return 1
    if len(region.links) * commodities < SMALLEST_OVERLAPPED:
        return 1
    # The test divides the links among at least two threads. With only one, no update could depend
    # on several, and a network with hubs would always pass.
    updates = dependencies(region, max(threads, 2), OVERLAPPING_ROUNDS)
    on_one_thread = np.concatenate([on_one_thread for _, on_one_thread in updates])
    return OVERLAPPING_ROUNDS if on_one_thread.mean() > LEAST_ON_ONE_THREAD else 1


class OverlappingRound:
    """The clock and the reports of the round that is so many `ahead` of the first."""

    def __init__(self, shared: Values, ahead: int) -> None:
        self._shared, self._ahead, self._clock = shared, ahead, np.zeros_like(shared["clock"])
        self._copies = {key: np.zeros_like(shared[key]) for key in COPIED_REPORTS}

    def values_for(self, kernel: str, values: Values) -> Values:
        """`values` are those that the kernel would have in a round by itself."""
        if kernel == "send_signals":
            return ChainMap(self._copies, values)  # type: ignore[arg-type]
        own: dict[str, Array | Part] = {
            f"copy of {key}": copy for key, copy in self._copies.items()
        }
        own["clock.round"] = Part(self._clock, ROUND, 1)
        own["clock.streak"] = Part(self._clock, STREAK, 1)
        return ChainMap(own, values)  # type: ignore[arg-type]

    def set_clock(self) -> None:
        self._clock[[ROUND, STREAK]] = self._shared["clock"][[ROUND, STREAK]] + self._ahead

    def restore_reports(self) -> None:
        """If this round halts the run, its reports must name the agent at fault.

        The flow and the state cannot be restored, so they may be a few rounds further on.
        """
        for key, copy in self._copies.items():
            self._shared[key][:] = copy
