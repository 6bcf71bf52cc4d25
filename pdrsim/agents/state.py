"""The arrays that agents read and write. Rows are edges or vertices; columns are commodities."""

from typing import NamedTuple

from pdrsim.support.arrays import Array
from pdrsim.support.precision import Real

CLOSED = -1.0  # The capacity of an edge that takes no part in rounds.

# Rows of State.edge_report and State.vertex_report. The first two are in both.
ENERGY, WORST, TURNING, MOVE = range(4)
# Entries of State.clock.
ROUND, STREAK, LAST_OBJECTIVE, HALTED, LOGGED = range(5)


class Graph(NamedTuple):
    tail: Array
    head: Array
    capacity: Array
    degree: Array
    # Vertex v has its in-edges from incident_start[2v] and its out-edges from [2v + 1].
    incident_start: Array
    incident: Array
    supply_start: Array
    supply_commodity: Array
    supply: Array


class State(NamedTuple):
    flow: Array
    memory: Array  # The flow of the round before, or a velocity, as the rule needs.
    height: Array
    imbalance: Array  # A linear height says the same, so then this is the height's array.
    ahead: Array  # Like `imbalance`, at the point that the next round's momentum leads to.
    load: Array
    price: Array  # The congestion, or the pipe pressure under hard capacity.
    rate: Array
    edge_report: Array
    vertex_report: Array
    clock: Array


class Constants(NamedTuple):
    hard: bool
    height_gain: Real
    per_unit: Real  # One over a typical flow. It keeps products of flows in range.
    negligible: Real  # Smaller flows are dropped, because denormal numbers stall a CPU.
    safe_share: Real  # The share of a hard capacity that rounding cannot push over the top.
    epsilon: Real
    tolerance: Real  # Of root-finding, relative to the first error.
    accuracy: Real  # Of quadrature.
