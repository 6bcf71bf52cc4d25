"""Vertex and Edge: what each agent can see and do.

An agent holds no data itself. Each member here is a view of an array that all agents share, as
compiler/views.py explains. A subclass declares further state and parameters by annotations, which
declaration.py turns into such members.
"""

import sys
from typing import Annotated, Any, TypeAlias

from pdrsim.agents.chance import uniform
from pdrsim.agents.clock import from_clock
from pdrsim.agents.lanes import my_share
from pdrsim.compiler.views import (
    BOOL,
    INT,
    REAL,
    Commodities,
    Each,
    Number,
    Numbers,
    Place,
    Scratch,
    Setting,
    View,
    Viewer,
)
from pdrsim.support.arrays import Array

Row: TypeAlias = Annotated[Array, "one number for each commodity"]

# The places of an agent's view. WORKER is the thread that steps it, and INDEX is its row in the
# arrays that go by vertex or by edge. ROW is a vertex's row of messages, or an edge's row of flow.
# The last two are the rows of the messages that an edge has heard.
WORKER, INDEX, ROW, TAIL_ROW, HEAD_ROW = map(Place, range(5))


def given(key: str, kind: str = REAL) -> Any:
    """Declare a number that each agent has, and that no round changes."""
    return Number(INDEX, kind, key, fixed=True)


class AgentView(View):
    """A view of one vertex or one edge."""

    _worker, _index, _row = WORKER, INDEX, ROW
    _width = Setting(INT, "commodities")
    _checked = True


class Agent(AgentView):
    _rounds_over = from_clock("round", INT)
    _seed = Setting(INT)
    _draws = Number(WORKER, INT, writable=True)

    @property
    def commodities(self) -> range:
        """The indices of the commodities, which are their places in `commodity_names`."""
        return my_share(self._width)

    @property
    def round(self) -> int:
        return self._rounds_over + 1

    def random(self) -> float:
        """Draw a number in [0, 1) by hashing the seed, round, agent and count of earlier draws."""
        self._draws += 1
        return uniform(self._seed, self.round, self._identity, self._draws - 1)

    def step(self) -> None:
        """What the agent does in each round."""

    def __init_subclass__(cls) -> None:
        """Note the file that defines the class, so that an error can name it."""
        cls.__file__ = sys._getframe(1).f_code.co_filename  # type: ignore[attr-defined]


class Vertex(Agent):
    """A vertex. It steps after the edges have, and once in round 0.

    It reads `imbalance[k]`, `height[k]`, `degree` and `edges`, and writes its own state.
    """

    _noun = "a vertex"
    _identity = given("vertex.identity", INT)
    number = given("vertex.number", INT)
    changed = Number(INDEX, BOOL, "vertex.changed", stored=REAL)
    degree = given("vertex.degree", INT)
    imbalance = Scratch(WORKER)
    height = Scratch(WORKER)
    edges = Each("_edge_count", "_edge")

    # Vertex v's incoming links start at incident_start[2v], and its outgoing ones at [2v + 1].
    _incident_start = Numbers(None, INT)
    _incident = Numbers(None, INT)
    _incident_edge = Viewer("incident edge")

    @property
    def _edge_count(self) -> int:
        return self._incident_start[2 * self._index + 2] - self._incident_start[2 * self._index]

    def _edge(self, place: int) -> "IncidentEdge":
        entry = self._incident_start[2 * self._index] + place
        edge, outgoing = self._incident[entry], entry >= self._incident_start[2 * self._index + 1]
        return self._incident_edge(self._worker, edge, edge, int(outgoing))


class SeenEdge(AgentView):
    """What an edge and its two ends all see of it."""

    number = given("edge.number", INT)
    flow = Commodities(ROW)
    load = Number(INDEX)
    congestion = Number(INDEX)
    capacity = given("capacity")
    cost = given("cost")


class IncidentEdge(SeenEdge):
    """One of a vertex's `edges`, as it stands after this round's edges have acted."""

    _noun = "one of a vertex's edges"
    _advice = "To hear from the far end, have the edge note what it needs in its own state."
    _direction = Place(3)

    @property
    def outgoing(self) -> bool:
        return self._direction != 0


class End(AgentView):
    """An edge's `tail` or `head`, as the last message to have arrived from it says."""

    _noun = "an edge's end"
    number = given("vertex.number", INT)
    degree = given("vertex.degree", INT)


class Edge(Agent, SeenEdge):
    """An edge. It steps first in each round.

    It reads `load`, `capacity`, `congestion`, `cost`, `tail` and `head`, and writes `flow[k]` and
    its own state.
    """

    _noun = "an edge"
    _identity = given("edge.identity", INT)
    changed = Number(INDEX, BOOL, "edge.changed", stored=REAL)
    flow = Commodities(ROW, writable=True)

    _tail_row, _head_row = TAIL_ROW, HEAD_ROW
    _tail_index, _head_index = given("tail", INT), given("head", INT)
    _end = Viewer("end")

    @property
    def tail(self) -> Any:
        return self._end(self._worker, self._tail_index, self._tail_row)

    @property
    def head(self) -> Any:
        return self._end(self._worker, self._head_index, self._head_row)
