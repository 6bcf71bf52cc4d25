"""The only global signals: the stop test and the restart, from a tally of the agents' reports."""

import math
from typing import NamedTuple

import numpy as np

from pdrsim.agents.ports import lanes, larger, largest, total
from pdrsim.agents.state import (
    ENERGY,
    FIRST_TUNED,
    HALTED,
    LAST_OBJECTIVE,
    LOGGED,
    MOVE,
    ROUND,
    STREAK,
    TUNED,
    VOTE,
    WORST,
    State,
)
from pdrsim.support.arrays import Array

# A round's scalars. In a tally, the streak's place holds the sum that decides a restart.
SCALARS = (
    *("objective", "streak", "fingerprint"),
    *("worst_imbalance", "worst_overload", "residual"),
    *TUNED,
)
OBJECTIVE, RESTART, FINGERPRINT, WORST_IMBALANCE, WORST_OVERLOAD, RESIDUAL, TUNING = range(7)
SUMS = 3  # The first three are sums over agents, and the rest are maxima.
UNDECIDED = -1.0  # In a log's streak column: no recorded restart is being imposed.


class Criteria(NamedTuple):
    """What the tally covers and what halts the rounds. A negative tolerance never fires."""

    edges: int = 0
    vertices: int = 0
    unit: float = 1.0
    largest_demand: float = 1.0
    probing: bool = False
    stable: float = -1.0
    change: float = -1.0
    traced: int = 0  # The rounds that State.trace has room for.


def tally(state: State, criteria: Criteria, totals: Array, part: int, parts: int) -> None:
    """Add up a part of the reports in a fixed order. Here a lane's share is of agents."""
    lane, width = lanes()
    first, step = lane + part * width, parts * width
    energy = votes = overload = move = imbalance = 0.0
    fingerprint = 0
    for edge in range(first, criteria.edges, step):
        energy += state.edge_report[ENERGY, edge]
        votes += state.edge_report[VOTE, edge]
        overload = larger(overload, state.edge_report[WORST, edge])
        move = larger(move, state.edge_report[MOVE, edge])
        # The low bits of every load: a sum of whole numbers, so the same in any order.
        bits = np.float64(state.load[edge]).view(np.int64)
        fingerprint += int((bits ^ (bits >> 29)) & 0xFFFFF)
    row = int(state.clock[LOGGED])
    for edge in range(first, criteria.edges if row < criteria.traced else 0, step):
        state.trace[row, edge] = state.load[edge]
        state.trace[row, criteria.edges + edge] = state.price[edge]
    for vertex in range(first, criteria.vertices, step):
        energy += state.vertex_report[ENERGY, vertex]
        imbalance = larger(imbalance, state.vertex_report[WORST, vertex])
    energy, votes, checksum = total(energy), total(votes), total(float(fingerprint))
    imbalance, overload, move = largest(imbalance), largest(overload), largest(move)
    if lane == 0:
        totals[OBJECTIVE] = energy * criteria.unit
        totals[RESTART] = votes
        for signal in range(len(TUNED)):
            totals[TUNING + signal] = state.clock[FIRST_TUNED + signal]
        totals[FINGERPRINT] = checksum
        totals[WORST_IMBALANCE] = imbalance
        totals[WORST_OVERLOAD] = overload
        totals[RESIDUAL] = move / criteria.largest_demand if criteria.probing else math.nan


def combine(parts: Array, totals: Array) -> None:
    """The totals of several tallies."""
    for column in range(len(SCALARS)):
        value = parts[0, column]
        for part in range(1, len(parts)):
            other = parts[part, column]
            value = value + other if column < SUMS else value if value > other else other
        totals[column] = value


def conclude(totals: Array, criteria: Criteria, clock: Array, log: Array) -> None:
    """End a round: log its scalars, signal a restart if it is due, and test for a stop."""
    row = log[int(clock[LOGGED])]
    streak = row[RESTART]
    if streak == UNDECIDED:
        streak = 0.0 if totals[RESTART] > 0 else clock[STREAK] + 1
    for column in range(len(SCALARS)):
        row[column] = totals[column]
    row[RESTART] = clock[STREAK] = streak

    objective = totals[OBJECTIVE]
    settled = 2 * abs(objective - clock[LAST_OBJECTIVE]) < criteria.change
    if settled or totals[RESIDUAL] <= criteria.stable or not math.isfinite(objective):
        clock[HALTED] = 1
    clock[LAST_OBJECTIVE] = objective
    clock[ROUND] += 1
    clock[LOGGED] += 1
