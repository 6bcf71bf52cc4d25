"""The order in which CPU threads run the agents. It affects speed, and never a result."""

import numpy as np

from pdrsim.engine.region import Region
from pdrsim.kernels.cpu import UPDATE_EDGES, UPDATE_VERTICES, Schedule
from pdrsim.support.arrays import Array


def _shares(count: int, threads: int) -> Array:
    return np.arange(threads + 1) * count // threads


def even(kernel: int, agents: Array, threads: int) -> Schedule:
    bounds = np.arange(threads + 1)[np.newaxis].copy()
    return Schedule(np.full(threads, kernel), _shares(len(agents), threads), agents, bounds)


def then(first: Schedule, second: Schedule) -> Schedule:
    return Schedule(
        np.append(first.kernel, second.kernel),
        np.append(first.start[:-1], second.start + len(first.agents)),
        np.append(first.agents, second.agents),
        np.vstack([first.bounds, second.bounds + len(first.kernel)]),
    )


def wavefront(region: Region, threads: int) -> Schedule:
    """A round in one pass over memory.

    A vertex acts as soon as its last edge has, while their flows are still in the cache; by then
    no edge needs its old height. Vertices between two threads wait for a second stage. Blocks of
    commodities would not do instead, because an edge needs its whole load to settle any of them.
    """
    edges, vertices = np.arange(len(region.links)), np.arange(region.own_vertices)
    ends, touching = np.concatenate([region.tails, region.heads]), np.tile(edges, 2)
    first, last = np.full(len(region.vertices), len(edges)), np.full(len(region.vertices), -1)
    np.minimum.at(first, ends, touching)
    np.maximum.at(last, ends, touching)
    shares = _shares(len(edges), threads)
    thread_of_first, thread_of_last = np.searchsorted(shares, [first, last], "right")
    inner = (thread_of_first == thread_of_last)[vertices]

    after = np.concatenate([edges, last[vertices[inner]]])
    order = np.argsort(after, kind="stable")
    kernels = np.where(order < len(edges), UPDATE_EDGES, UPDATE_VERTICES)
    handovers = np.searchsorted(after[order], shares)
    start = np.union1d(np.flatnonzero(np.diff(kernels)) + 1, handovers)
    agents = np.concatenate([edges, vertices[inner]])[order]
    bounds = np.searchsorted(start, handovers)[np.newaxis].copy()
    main = Schedule(kernels[start[:-1]], start, agents, bounds)
    return main if inner.all() else then(main, even(UPDATE_VERTICES, vertices[~inner], threads))
