"""Vertex, Edge, Link and Port: what each agent can see and do, under every rule.

An agent holds no data itself. Each member here is a view of an array that all agents share, as
compiler/views.py explains. A subclass declares further state and parameters by annotations, which
declaration.py turns into such members. A subclass may also take most of the public names for
itself, so the members here call only private ones.
"""

import sys
from typing import Any

from pdrsim.agents.messages import HEAD, TAIL, message_row, port_row, uniform
from pdrsim.compiler import views
from pdrsim.compiler.lanes import barrier, is_first_lane, my_share, together
from pdrsim.compiler.views import (
    BOOL,
    INT,
    REAL,
    Number,
    NumberRow,
    Place,
    Scratch,
    Setting,
    Viewer,
)
from pdrsim.support.arrays import Array, Real

# The places of an agent's view. WORKER is the thread that steps it, and INDEX is its row in the
# arrays that go by vertex or by edge. ROW is a vertex's row of messages, or an edge's row of flow.
# The last two are the rows of the messages that an edge has heard.
WORKER, INDEX, ROW, TAIL_ROW, HEAD_ROW = map(Place, range(5))


def given(key: str, kind: str = REAL) -> Any:
    """Declare a number that each agent has, and that no round changes."""
    return Number(INDEX, kind, key, fixed=True)


def from_clock(name: str, kind: str = REAL) -> Any:
    """Declare a member that reads one entry of the clock, which signals.py lists."""
    return Number(None, kind, f"clock.{name}", stored=views.FLOAT64, fixed=True)


class AgentView(views.View):
    """A view of one vertex or one edge."""

    _worker, _index, _row = WORKER, INDEX, ROW
    _width = Setting(INT, "commodities")  # The engine and built-in rules take the padded width.

    @property
    def _own_commodities(self) -> range:
        """The share of the commodities that this lane works on."""
        return my_share(self._width)

    def __init_subclass__(cls) -> None:
        """Note the file that defines the class, so that an error can name it."""
        cls.__file__ = sys._getframe(1).f_code.co_filename  # type: ignore[attr-defined]


class Agent(AgentView):
    negligible = Setting()  # A smaller flow is dropped, because denormal numbers stall a CPU.
    epsilon = Setting()  # The relative rounding error of the run's precision.
    flow_unit = Setting()  # A power of two near the largest demand.
    typical_gain = Setting()  # The median of the heights' gains, or 1 if they have none.

    _rounds_over, _streak = from_clock("round", INT), from_clock("streak", INT)
    _seed = Setting(INT)
    _draws = Number(WORKER, INT, writable=True)

    @property
    def commodities(self) -> range:
        """The indices of the commodities, which are their places in `commodity_names`."""
        return range(self._width)

    @property
    def round(self) -> int:
        return self._rounds_over + 1

    @property
    def round_since_restart(self) -> int:
        """The round as it would be if the run had begun when all agents last restarted."""
        return self._streak + 1

    def _rounded(self, value: Real) -> Real:
        """The value as a row would hold it."""
        return float(value)

    @together
    def random(self) -> float:
        """Draw a number in [0, 1) by hashing the seed, round, agent and count of earlier draws."""
        earlier = self._draws
        barrier()
        if is_first_lane():
            self._draws = earlier + 1
        barrier()
        return uniform(self._seed, self.round, self._identity, earlier)

    def step(self) -> None:
        """What the agent does in each round."""


class SeenVertex(AgentView):
    """What a vertex and its edges all see of it."""

    number = given("vertex.number", INT)
    degree = given("vertex.degree", INT)
    gain = given("height.gain")  # The slope of a linear height, times the degree. Otherwise 1.
    _height_function = Viewer("height")

    def height_at(self, imbalance: Real) -> Real:
        """The height that the vertex would have at this imbalance."""
        return self._height_function(self._worker, self._index).at(imbalance)

    @together
    def to_heights(self, imbalances: Array) -> None:
        """Turn a whole row of imbalances into heights, which is quicker than one at a time."""
        barrier()
        self._height_function(self._worker, self._index).apply_in_place(imbalances)
        barrier()


class Vertex(Agent, SeenVertex):
    """A vertex steps after the edges have, and once in round 0.

    A step reads `imbalance[k]`, `height[k]`, `degree` and `edges`, and writes its own state.
    """

    _noun = "a vertex"
    _identity = given("vertex.identity", INT)
    changed = Number(INDEX, BOOL, "vertex.changed", stored=REAL)
    imbalance = Scratch(WORKER)
    height = Scratch(WORKER)
    # The scenario asks for this supply. A rule that writes `supply` has that as state instead.
    asked, supply = Scratch(WORKER), Scratch(WORKER, key="asked")
    edges = views.Each("_edge_count", "_edge")

    # Vertex v's incoming links start at incident_start[2v], and its outgoing ones at [2v + 1].
    _incident_start = NumberRow(None, INT)
    _incident = NumberRow(None, INT)
    _incident_edge = Viewer("incident edge")
    _edges_of_link = Setting(INT, "directions")

    @property
    def _edge_count(self) -> int:
        return self._incident_start[2 * self._index + 2] - self._incident_start[2 * self._index]

    def _edge(self, place: int) -> "IncidentEdge":
        entry = self._incident_start[2 * self._index] + place
        link, outgoing = self._incident[entry], entry >= self._incident_start[2 * self._index + 1]
        return self._incident_edge(self._worker, link * self._edges_of_link, link, int(outgoing))


class Port(AgentView):
    """State that a vertex keeps for one of its edges, which reads it in the vertex's message."""

    _noun = "a port"


class NearMessages(AgentView):
    """What a view needs to find a row in the arrays of messages and of ports."""

    _rounds_over, _history = from_clock("round", INT), Setting(INT, "messages.history")
    _vertex_rows = Setting(INT)  # This process's vertices, and its copies of its neighbours'.
    _port_rows = Setting(INT)


class EdgeEnd(SeenVertex):
    """An edge's `tail` or `head`, as the last message to have arrived from it says."""

    _noun = "an edge's end"


class EndWithPort(NearMessages):
    _own_port, _port = Place(3), Viewer("port")

    @property
    def port(self) -> Any:
        row = port_row(self._row, self._own_port, self._vertex_rows, self._port_rows, self._history)
        return self._port(self._worker, self._index, row)


class Direction(AgentView):
    """One edge, apart from its flow. A link has two, `forth` and `back`."""

    _noun = "one direction of a link"
    number = given("edge.number", INT)
    load = Number(INDEX)
    congestion = Number(INDEX)
    capacity = given("capacity")
    cost = given("cost")
    closed = given("closed", BOOL)  # The edge has failed, is absent, or can never carry anything.
    connector = given("connector", BOOL)  # No edge enters its tail, or none leaves its head.


class IncidentEdge(Direction):
    """One of a vertex's `edges`, as it stands after this round's edges have acted."""

    _noun = "one of a vertex's edges"
    _advice = "To hear from the far end, have the edge note what it needs in its own state."
    _leaves = Place(3)
    flow = views.Commodities(ROW)

    @property
    def outgoing(self) -> bool:
        return self._leaves != 0


class EdgeWithPort(NearMessages):
    _port = Viewer("port")

    @property
    def port(self) -> Any:
        """The vertex's own port for this edge."""
        own = 2 * self._row + (TAIL if self._leaves else HEAD)
        row = message_row(own, self._rounds_over + 1, self._port_rows, self._history)
        return self._port(self._worker, self._index, row)


class TwoWays(AgentView):
    """A link, and its ends too, can tell its two edges apart."""

    _one_way = Viewer("direction")

    @property
    def forth(self) -> Any:
        """The edge from the tail to the head."""
        return self._one_way(self._worker, self._index, self._row)

    @property
    def back(self) -> Any:
        return self._one_way(self._worker, self._index + 1, self._row)


class Edge(Agent, Direction):
    """An edge steps first in each round.

    A step reads `load`, `capacity`, `congestion`, `cost`, `tail` and `head`, and writes `flow[k]`
    and its own state.
    """

    _noun = "an edge"
    _identity = given("edge.identity", INT)
    changed = Number(INDEX, BOOL, "edge.changed", stored=REAL)
    flow = views.Commodities(ROW, writable=True)
    hard = Setting(BOOL)  # The load may never pass the capacity.

    _tail_row, _head_row = TAIL_ROW, HEAD_ROW
    _tail_index, _head_index = given("tail", INT), given("head", INT)
    _end, _sharing = Viewer("end"), Viewer("sharing")

    @property
    def tail(self) -> Any:
        return self._end(self._worker, self._tail_index, self._tail_row, 2 * self._row + TAIL)

    @property
    def head(self) -> Any:
        return self._end(self._worker, self._head_index, self._head_row, 2 * self._row + HEAD)

    @property
    def _capacity_sharing(self) -> Any:
        return self._sharing(self._worker, self._index, self._row)

    @property
    def stiffness(self) -> Real:
        """How much the drop in height falls when the edge moves a unit. In the paper it is 2."""
        return self._capacity_sharing.stiffness

    @property
    def room(self) -> Real:
        """The capacity, less what rounding might add to a load if capacity is hard."""
        return self.capacity * self._capacity_sharing.safe_share

    def congestion_at(self, overload: Real) -> Real:
        return self._capacity_sharing.congestion_function.at(overload)

    def mean_congestion(self, overload: Real) -> Real:
        """The mean of the congestion between no overload and this one."""
        return self._capacity_sharing.congestion_function.mean(overload)

    @together
    def fit_capacity(self, row: Array) -> Real:
        """Take the least level off a row that makes its sum fit a hard capacity, and return it."""
        barrier()
        level = self._capacity_sharing.fit(row)
        barrier()
        return level

    @together
    def share_capacity(
        self,
        stiffness: Real = None,
        usable: Real = 1.0,
        usable_back: Real = 1.0,
        price: Real = None,
    ) -> bool:
        """Take the level off the flow now, and return whether there was one.

        The congestion is `stiffness` times the level, and the edge aims at the `usable` share of
        its capacity. A step that has taken a level of its own gives the `price` of that instead.
        """
        barrier()
        loads = self._capacity_sharing.count_all()
        return self._capacity_sharing.share(loads, stiffness, usable, usable_back, price)

    # The compiler has a step's last loop count the flow, and calls these for `share_capacity`.

    def _no_loads(self) -> Any:
        return self._capacity_sharing.no_loads()

    def _count_flow(self, loads: Any, k: int) -> Any:
        return self._capacity_sharing.count(self.flow, loads, k)

    def _share_counted(
        self,
        loads: Any,
        stiffness: Real = None,
        usable: Real = 1.0,
        usable_back: Real = 1.0,
        price: Real = None,
    ) -> bool:
        return self._capacity_sharing.share(loads, stiffness, usable, usable_back, price)


class Link(Edge, TwoWays):
    """One agent for an edge and its opposite, whose flow is below 0 where it runs from the head.

    Each of `forth` and `back` has a load, a capacity, a congestion and state of its own. The link's
    own are those of `forth`.
    """

    _noun = "a link"
