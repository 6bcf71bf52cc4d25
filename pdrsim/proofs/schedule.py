"""When each kind of proof is tried. It follows from the problem's size and the back end, and
never from a clock, so runs repeat."""

import math
from typing import NamedTuple

from pdrsim.problem.problem import Problem


class Cost(NamedTuple):
    """These are nanoseconds: for each flow value, for each edge, and for the calls from Python."""

    per_value: float
    per_edge: float
    fixed: float


# A check tries the prices and the trees, on the device, and most end after one slab. A repair takes
# the whole flow to the host. The CPU's figures were measured on two cores. A GPU's are worked out
# from an A100's bandwidth, and from the host's part, which is the same as on a CPU.
COSTS = {
    "cpu": {"round": Cost(0.4, 30, 2e4), "check": Cost(1.6, 200, 8e5), "repair": Cost(50, 0, 8e5)},
    "cuda": {
        "round": Cost(0.01, 1, 2e4),
        "check": Cost(0.05, 400, 3e6),
        "repair": Cost(55, 0, 1e7),
    },
}
# An infeasible run keeps the trees' routing if its upper bound is within this ratio of its lower,
# and otherwise repairs its flow. On a GPU a repair would cost far more than all the rounds.
WIDEST_BOUNDS = {"cpu": 1.3, "cuda": 1e12}
SHORTEST_GAP = 4
# Repairs join the checks once the run has cost as much as this many repairs. They then come
# whenever its rounds have doubled, so that they take at most a fifth of it.
RUN_PER_REPAIR = 8
FEWEST_PASSES = 20


class Schedule:
    """Rounds are counted from the last event."""

    def __init__(self, problem: Problem, backend: str) -> None:
        self.widest_bounds, edges = WIDEST_BOUNDS[backend], problem.network.edge_count
        values = edges * problem.demands.commodity_count
        times = {
            kind: cost.per_value * values + cost.per_edge * edges + cost.fixed
            for kind, cost in COSTS[backend].items()
        }
        self._rounds = {kind: time / times["round"] for kind, time in times.items()}

    def next_attempt(self, kind: str, since: int) -> int:
        """Attempts that cost c rounds, √(2cn) rounds apart, waste the least of a run of n rounds.

        Short runs would rather stop on time, so the rounds at most double from one to the next.
        """
        attempt = 0
        while attempt <= since:
            gap = min(int(math.sqrt(2 * self._rounds[kind] * attempt)), attempt)
            attempt += max(gap, SHORTEST_GAP, attempt // 16)
        return attempt

    def is_thorough(self, kind: str, since: int) -> bool:
        """Whether this round's attempt goes on to slower means, should the quick ones fail."""
        doubled_at = 2 ** (since.bit_length() - 1) if since else 0
        is_late = doubled_at >= RUN_PER_REPAIR * self._rounds["repair"]
        return is_late and self.next_attempt(kind, doubled_at - 1) == since

    def router_passes(self, since: int) -> int:
        """The most that may complete a routing. A pass costs about as much as a repair."""
        return max(int(since / self._rounds["repair"]), FEWEST_PASSES)
