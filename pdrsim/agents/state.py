"""The arrays that agents read and write. Rows are agents; columns are commodities.

They are dense, because every commodity soon has some flow on nearly every edge.

A link agent stands for one edge or, under some rules, for a pair of opposite edges. It has one row
of flow, and `directions()` entries in each array that goes by edge.
"""

from typing import NamedTuple

from pdrsim.model.calling import Callee
from pdrsim.model.tables import Cells
from pdrsim.support.arrays import Array
from pdrsim.support.precision import Real

CLOSED = -1.0  # The capacity of an edge that takes no part in rounds.
ORIGIN = -1.0

# Rows of State.edge_report and State.vertex_report. The first two are in both.
ENERGY, WORST, VOTE, MOVE = range(4)
LINEAR_ENERGY = 2  # A vertex's term in z if its height were linear.
# Entries of State.clock. ROUND counts the rounds that are over, and STREAK those since a restart.
ROUND, STREAK, LAST_OBJECTIVE, HALTED, LOGGED, FIRST_TUNED = range(6)
# The global signals that a rule may tune now and then. They follow in the clock, and a name here is
# all that it takes to have one recorded and resumed.
TUNED = ("weight", "headroom")


class Graph(NamedTuple):
    # By link agent:
    tail: Array
    head: Array
    number: Array  # In the whole network, however it is divided among ranks.
    # By edge:
    capacity: Array
    cost: Array
    congestion: Array  # A row of arguments for the function, as is `height`.
    delay: Array
    # By vertex:
    degree: Array  # Edges in plus edges out.
    height: Array
    table: Array  # Which tables of `inverse` and `mean` stand for its height.
    links: Array  # Link agents in plus link agents out.
    # Vertex v has its links in from incident_start[2v] and its links out from [2v + 1].
    incident_start: Array
    incident: Array
    supply_start: Array
    supply_commodity: Array
    supply: Array
    worth: Array  # The value of a unit of each supply's demand, or ORIGIN.
    # For all:
    size: Array  # Of each commodity, beside the others.
    inverse: Array
    mean: Array
    parameters: Array  # The rule's.


class State(NamedTuple):
    flow: Array
    edge_memory: Array
    message: Array  # What vertices have told their edges, in the last few rounds.
    inbox: Array  # A message that an edge still goes by, when `message` has dropped it.
    vertex_memory: Array
    imbalance: Array  # It is up to date only if the rule keeps it, or after an observation.
    load: Array
    price: Array  # The congestion, or the pipe pressure under hard capacity.
    edge_scalar: Array  # One number that the rule keeps for each edge.
    edge_report: Array
    vertex_report: Array
    trace: Array  # For the recorder, a row for each round: the edges' loads, and then their prices.
    clock: Array


class Delivery(NamedTuple):
    """How messages travel. Chances are out of 2³²."""

    history: int  # The rounds that State.message holds.
    delay: int
    loss: int
    sleep: int
    seed: int


class Callees(NamedTuple):
    height: Callee
    congestion: Callee
    delay: Callee
    vertex: Callee  # The halves of a user's rule.
    edge: Callee


class Constants(NamedTuple):
    hard: bool
    commodities: int  # A row may be longer, with idle ones at its end.
    vertices: int  # This process's own. Copies of its neighbours' follow them.
    observing: bool  # Vertices store their imbalance in every round.
    acting: bool  # Otherwise vertices only observe.
    height_gain: Real  # A typical one, or 1 if the height is not linear.
    per_unit: Real  # One over a typical flow. It keeps products of flows in range.
    negligible: Real  # Smaller flows are dropped, because denormal numbers stall a CPU.
    safe_share: Real  # The share of a hard capacity that rounding cannot push over the top.
    epsilon: Real
    tolerance: Real  # Of root-finding, relative to the first error.
    accuracy: Real  # Of quadrature.
    delivery: Delivery
    callees: Callees
    cells: tuple[Cells, Cells]  # Of the inverse, and of the mean.
