"""The order in which CPU threads run the agents. It affects speed, and never a result."""

from collections.abc import Iterator
from functools import reduce

import numpy as np

from pdrsim.engine.kernels.cpu import Schedule
from pdrsim.engine.region import Region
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
    bounds = np.searchsorted(start, thread_starts)[np.newaxis].copy()
    first_stage = Schedule(kernels, aheads, start, np.concatenate(agents)[order], bounds)
    return reduce(then, later_stages, first_stage)._replace(copies_reports=rounds > 1)


def dependencies(region: Region, threads: int, rounds: int) -> Iterator[tuple[Array, Array]]:
    """An update depends on some links of the first round. Yield the last of them, after which it
    can be made, and whether one thread has them all: for each round's links, and then its vertices.
    """
    ends, count = np.array([region.tails, region.heads]), len(region.links)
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
