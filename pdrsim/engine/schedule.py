"""The order in which CPU threads run the agents. The order affects speed, and never a result.

Rounds may overlap, so that a flow too large for the cache is read once for several. Each agent
still hears exactly what it would in rounds that follow one another. Only the clock and the reports
are shared by all agents, so each of those rounds has its own.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pdrsim.agents.signals import COPIED_REPORTS, ROUND, STREAK
from pdrsim.compiler.program import Part
from pdrsim.engine.device import HeaderValues
from pdrsim.engine.kernels.cpu import ThreadSchedule
from pdrsim.engine.region import Region
from pdrsim.rules.algorithm import Algorithm
from pdrsim.support.arrays import Array

# More rounds at once need a wider band of the network in the cache, and gained nothing on cities.
OVERLAPPING_ROUNDS = 4
SMALLEST_OVERLAPPED = 2 * 10**6  # Fewer flow values than this stay in the cache anyway.
# On a network with hubs, most updates soon depend on several threads, and nothing is gained.
LEAST_ON_ONE_THREAD = 0.5


def _shares(count: int, threads: int) -> Array:
    return np.arange(threads + 1) * count // threads


def even(kernel: int, agents: Array, threads: int, ahead: int = 0) -> ThreadSchedule:
    """One stage, in which each thread takes an equal share of the agents."""
    kernels, rounds = np.full((2, threads), [[kernel], [ahead]], np.int8)
    bounds = np.array([np.arange(threads + 1)])
    return ThreadSchedule(kernels, rounds, _shares(len(agents), threads), agents, bounds)


def in_turn(schedules: list[ThreadSchedule], threads: int) -> ThreadSchedule:
    """The stages of all these schedules, one after another."""
    kernel = ahead = np.zeros(0, np.int8)
    start, agents, bounds = np.arange(1), np.arange(0), np.zeros((0, threads + 1), np.int64)
    for later in schedules:
        bounds = np.vstack([bounds, later.bounds + len(kernel)])
        start = np.append(start, later.start[1:] + len(agents))
        kernel, ahead = np.append(kernel, later.kernel), np.append(ahead, later.ahead)
        agents = np.append(agents, later.agents)
    return ThreadSchedule(kernel, ahead, start, agents, bounds)


def wavefront(region: Region, threads: int, rounds: int) -> ThreadSchedule:
    """Return a schedule that runs the given number of rounds in one pass over memory.

    The links of the first round are updated in their order. Every other agent is updated as soon as
    those that it hears from have been, while their rows are still in the cache: a vertex after its
    last link, and a link after its two ends. By then nothing needs the values that it overwrites.
    Updates that depend on two threads follow in stages of their own.

    Blocks of commodities would not do instead, because an edge needs its whole load to settle any.
    """
    agents, last_links, later_stages = [], [], []
    for half_round, (last_link, on_one_thread) in enumerate(dependencies(region, threads, rounds)):
        agents.append(np.flatnonzero(on_one_thread))
        last_links.append(last_link[on_one_thread])
        if not on_one_thread.all():
            ahead, kernel = divmod(half_round, 2)
            later_stages.append(even(kernel, np.flatnonzero(~on_one_thread), threads, ahead))
    order = np.argsort(last_link := np.concatenate(last_links), kind="stable")
    half_rounds = np.repeat(np.arange(2 * rounds, dtype=np.int8), [*map(len, agents)])[order]
    thread_starts = np.searchsorted(last_link[order], _shares(len(region.links), threads))
    begins_step = np.diff(half_rounds, prepend=-1, append=-1) != 0
    begins_step[thread_starts] = True
    start = np.flatnonzero(begins_step)
    aheads, kernels = np.divmod(half_rounds[start[:-1]], 2)
    bounds = np.searchsorted(start, thread_starts)[np.newaxis]
    first_stage = ThreadSchedule(kernels, aheads, start, np.concatenate(agents)[order], bounds)
    return in_turn([first_stage, *later_stages], threads)._replace(copies_reports=rounds > 1)


def dependencies(region: Region, threads: int, rounds: int) -> Iterator[tuple[Array, Array]]:
    """An update depends on some links of the first round. Yield the last of them, after which it
    can be made, and whether one thread has them all: for each round's links, and then its vertices.
    """
    ends, count = region.ends.T, len(region.links)
    shares, first_link, last_link = _shares(count, threads), np.arange(count), np.arange(count)

    def on_one_thread(first: Array, last: Array) -> Array:
        return np.equal(*np.searchsorted(shares, [first, last], "right"))

    for _ in range(rounds):
        yield last_link, on_one_thread(first_link, last_link)
        first, last = np.full(len(region.vertices), count), np.full(len(region.vertices), -1)
        np.minimum.at(first, ends.ravel(), np.tile(first_link, 2))
        np.maximum.at(last, ends.ravel(), np.tile(last_link, 2))
        yield last[: region.own_vertices], on_one_thread(first, last)[: region.own_vertices]
        first_link, last_link = first[ends].min(axis=0), last[ends].max(axis=0)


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

    def __init__(self, shared: HeaderValues, ahead: int) -> None:
        self._shared, self._ahead, self._clock = shared, ahead, np.zeros_like(shared["clock"])
        self._copies = {key: np.zeros_like(shared[key]) for key in COPIED_REPORTS}

    def own_values(self, kernel: str) -> dict[str, Any]:
        """What the kernel's header lists in this round, and not in a round by itself."""
        if kernel == "send_signals":
            return self._copies
        return {
            **{f"copy of {key}": copy for key, copy in self._copies.items()},
            "clock.round": Part(self._clock, ROUND, 1),
            "clock.streak": Part(self._clock, STREAK, 1),
        }

    def set_clock(self) -> None:
        self._clock[[ROUND, STREAK]] = self._shared["clock"][[ROUND, STREAK]] + self._ahead

    def restore_reports(self) -> None:
        """If this round halts the run, its reports must name the agent at fault.

        The flow and the state cannot be restored, so they may be a few rounds further on.
        """
        for key, copy in self._copies.items():
            self._shared[key][:] = copy
