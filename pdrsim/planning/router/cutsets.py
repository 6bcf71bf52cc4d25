"""Sets of vertices whose traffic to the rest exceeds the capacity that leads out of them.

Finding some takes no routing, and they refute most plans that do not fit.
"""

import numpy as np

from pdrsim.problem.problem import Problem
from pdrsim.support.arrays import Array

MOST_VERTICES = 1500  # The search keeps a square array of vertices.
MOST_VALUES = 2e7  # Each set that is grown updates vertices × vertices values.


def overfull_sets(problem: Problem, capacities: Array) -> Array:
    """A row of flags for each set, under capacities by edge.

    A set grows from a vertex, always by the vertex that leaves the most traffic without capacity.
    """
    network, demands, count = problem.network, problem.demands, problem.network.vertex_count
    if count > MOST_VERTICES:
        return np.zeros((0, count), bool)
    lack = np.zeros((count, count))
    np.add.at(lack, (demands.sources, demands.targets), problem.amounts)
    lack = lack + lack.T if network.shared else lack
    ample = np.minimum(capacities, 2 * problem.amounts.sum())
    np.subtract.at(lack, (network.tails, network.heads), ample)
    np.fill_diagonal(lack, 0)
    # The same search on the transposed array finds the sets that too little leads into.
    found = np.vstack([_grown(lack), ~_grown(lack.T)])
    return np.unique(found, axis=0)


def _grown(lack: Array) -> Array:
    count, alone, between = len(lack), lack.sum(axis=1), lack + lack.T
    latest = np.argsort(-alone, kind="stable")[: int(MOST_VALUES // count**2)]
    sets = np.arange(len(latest))
    gains, totals = np.tile(alone, (len(sets), 1)), np.zeros(len(sets))
    joined = np.full(gains.shape, count)  # This is the step at which each vertex joined each set.
    history = np.full((count + 1, len(sets)), -np.inf)
    for step in range(count - 1):
        totals += gains[sets, latest]
        history[step + 1], joined[sets, latest] = totals, step
        gains -= between[latest]
        gains[sets, latest] = -np.inf
        latest = gains.argmax(axis=1)
    # Every peak of a set's lack counts, because small sets make the sharpest requirements.
    middle = history[1:-1]
    steps, sets = np.nonzero((middle > 0) & (middle >= history[:-2]) & (middle > history[2:]))
    return joined[sets] <= steps[:, np.newaxis]
