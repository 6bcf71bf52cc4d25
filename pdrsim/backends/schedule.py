"""The order in which CPU threads run the agents. It affects speed, and never a result."""

from typing import NamedTuple

import numpy as np

from pdrsim.agents.tasks import EDGE_ROUND, VERTEX_ROUND
from pdrsim.backends.region import Region
from pdrsim.support.arrays import Array


class Schedule(NamedTuple):
    """In each stage, thread t does the tasks from bounds[stage, t] up to bounds[stage, t + 1]."""

    tasks: Array
    agents: Array
    bounds: Array


def even(task: int, count: int, threads: int) -> Schedule:
    bounds = np.arange(threads + 1) * count // threads
    return Schedule(np.full(count, task), np.arange(count), bounds[np.newaxis].copy())


def then(first: Schedule, second: Schedule) -> Schedule:
    bounds = np.vstack([first.bounds, second.bounds + len(first.agents)])
    tasks, agents = map(np.concatenate, zip(first[:2], second[:2], strict=True))
    return Schedule(tasks, agents, bounds)


def wavefront(region: Region, threads: int) -> Schedule:
    """A round in one pass over memory.

    A vertex acts as soon as its last edge has, while their flows are still in the cache; by then
    no edge needs its old height. Vertices between two threads wait for a second stage.
    """
    edges, vertices = np.arange(len(region.links)), np.arange(region.own_vertices)
    ends, touching = np.concatenate([region.tails, region.heads]), np.tile(edges, 2)
    first, last = np.full(len(region.vertices), len(edges)), np.full(len(region.vertices), -1)
    np.minimum.at(first, ends, touching)
    np.maximum.at(last, ends, touching)
    shares = even(EDGE_ROUND, len(edges), threads).bounds[0]
    thread_of_first, thread_of_last = np.searchsorted(shares, [first, last], "right")
    inner = (thread_of_first == thread_of_last)[vertices]

    after = np.concatenate([edges, last[vertices[inner]]])
    order = np.argsort(after, kind="stable")
    tasks = np.where(order < len(edges), EDGE_ROUND, VERTEX_ROUND)
    agents = np.concatenate([edges, vertices[inner]])[order]
    main = Schedule(tasks, agents, np.searchsorted(after[order], shares)[np.newaxis].copy())
    if inner.all():
        return main
    border = vertices[~inner]
    return then(main, even(VERTEX_ROUND, len(border), threads)._replace(agents=border))
