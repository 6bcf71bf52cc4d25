"""The order in which CPU threads run the agents. It affects speed, and never a result."""

from collections.abc import Iterator
from functools import reduce

import numpy as np

from pdrsim.engine.region import Region
from pdrsim.kernels.cpu import Schedule
from pdrsim.support.arrays import Array


def _shares(count: int, threads: int) -> Array:
    return np.arange(threads + 1) * count // threads


def even(kernel: int, agents: Array, threads: int, ahead: int = 0) -> Schedule:
    """One stage, in which each thread takes an equal share of the agents."""
    kernels, rounds = (np.full(threads, number, np.int8) for number in (kernel, ahead))
    bounds = np.arange(threads + 1)[np.newaxis].copy()
    return Schedule(kernels, rounds, _shares(len(agents), threads), agents, bounds)


def then(first: Schedule, second: Schedule) -> Schedule:
    return Schedule(
        np.append(first.kernel, second.kernel),
        np.append(first.ahead, second.ahead),
        np.append(first.start[:-1], second.start + len(first.agents)),
        np.append(first.agents, second.agents),
        np.vstack([first.bounds, second.bounds + len(first.kernel)]),
    )


def wavefront(region: Region, threads: int, rounds: int = 1) -> Schedule:
    """So many rounds in one pass over memory.

    The links of the first round act in their order. Every other step comes as soon as the steps
    that it hears from have been made, while their rows are still in the cache: a vertex after its
    last link, and a link after its two ends. By then nothing needs the values that it overwrites.
    Steps that hear from two threads, and all that hear from those, follow in stages of their own.

    Blocks of commodities would not do instead, because an edge needs its whole load to settle any.
    """
    agents, times, late = [], [], []
    for half_round, (time, on_one_thread) in enumerate(step_times(region, threads, rounds)):
        agents.append(np.flatnonzero(on_one_thread))
        times.append(time[on_one_thread])
        if not on_one_thread.all():
            ahead, kernel = divmod(half_round, 2)
            late.append(even(kernel, np.flatnonzero(~on_one_thread), threads, ahead))
    order = np.argsort(time := np.concatenate(times), kind="stable")
    half_rounds = np.repeat(np.arange(2 * rounds, dtype=np.int8), [*map(len, times)])[order]
    handovers = np.searchsorted(time[order], _shares(len(region.links), threads))
    begins_step = np.diff(half_rounds, prepend=-1, append=-1) != 0
    begins_step[handovers] = True
    start = np.flatnonzero(begins_step)
    aheads, kernels = np.divmod(half_rounds[start[:-1]], 2)
    bounds = np.searchsorted(start, handovers)[np.newaxis].copy()
    main = Schedule(kernels, aheads, start, np.concatenate(agents)[order], bounds)
    return reduce(then, late, main)._replace(keeps_reports=rounds > 1)


def step_times(region: Region, threads: int, rounds: int) -> Iterator[tuple[Array, Array]]:
    """For the links and then the vertices of each round, yield each step's time, and whether all
    that it depends on is one thread's. Its time is the last such link of the first round."""
    ends, count = np.array([region.tails, region.heads]), len(region.links)
    shares, first, last = _shares(count, threads), np.arange(count), np.arange(count)

    def timed(first: Array, last: Array) -> tuple[Array, Array]:
        return last, np.equal(*np.searchsorted(shares, [first, last], "right"))

    for _ in range(rounds):
        yield timed(first, last)
        earliest, latest = np.full(len(region.vertices), count), np.full(len(region.vertices), -1)
        np.minimum.at(earliest, ends.ravel(), np.tile(first, 2))
        np.maximum.at(latest, ends.ravel(), np.tile(last, 2))
        yield timed(earliest[: region.own_vertices], latest[: region.own_vertices])
        first, last = earliest[ends].min(axis=0), latest[ends].max(axis=0)
