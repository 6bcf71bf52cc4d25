"""The residual: how far the paper's exact step would move each edge's flow, whatever the rule.

A user's rule may come to rest elsewhere, so a probe can also find how far the flow really moves.
"""

from typing import Any

from pdrsim.agents.agent import HEAD_ROW, INDEX, ROW, TAIL_ROW, WORKER, from_clock, given
from pdrsim.agents.sharing import Sharing
from pdrsim.agents.stepping import BuiltInStep, EngineView
from pdrsim.compiler.lanes import copy, is_first_lane, larger, largest
from pdrsim.compiler.views import BOOL, INT, Commodities, Number, Scratch, Setting, View, Viewer
from pdrsim.support.arrays import Array, Real

MESSAGES = "probe.messages"  # This array has two rows for each thread.
# A probe's edge has a copy of the flow, and its ends tell it their true heights or imbalances.
FLOW_COPY = Scratch(WORKER, key="flow", writable=True)
END_MEMBERS = {name: Commodities(ROW, key=MESSAGES) for name in ("height", "told_imbalance")}


class Probe(BuiltInStep):
    """The probe runs an edge of the rule eso, whose step leaves no trace."""

    flow, link_flow = FLOW_COPY, Commodities(ROW, key="flow")
    from_tail, from_head = Commodities(TAIL_ROW, key=MESSAGES), Commodities(HEAD_ROW, key=MESSAGES)
    move = Number(INDEX, key="edge.move", writable=True)
    last_flow = Commodities(INDEX, writable=True)
    closed, _tail, _head = given("closed", BOOL), given("tail", INT), given("head", INT)
    _directions, _tracking = Setting(INT), from_clock("tracking", BOOL)
    _probed_vertex = Viewer("probed vertex")

    def measure(self) -> None:
        sign = -1.0 if self._index > self._row * self._directions else 1.0
        if self._tracking:
            move = self.move_since_last_probe(sign)
        else:
            move = 0.0 if self.closed else self.largest_move(sign)
        if is_first_lane():
            self.move = move

    def move_since_last_probe(self, sign: Real) -> Real:
        """A flow may swing in its last bits for ever, so those do not count."""
        move = 0.0
        for k in self._own_commodities:
            flow = max(sign * self.link_flow[k], 0.0)
            move = larger(move, abs(flow - self.last_flow[k]) - 4.0 * self.epsilon * flow)
            self.last_flow[k] = flow
        return largest(move)

    def largest_move(self, sign: Real) -> Real:
        for k in self._own_commodities:
            self.flow[k] = max(sign * self.link_flow[k], 0.0)
        self._probed_vertex(self._worker, self._tail).tell(self.from_tail)
        self._probed_vertex(self._worker, self._head).tell(self.from_head)
        self.take_step()
        move = 0.0
        for k in self._own_commodities:
            move = larger(move, abs(self.flow[k] - max(sign * self.link_flow[k], 0.0)))
        return largest(move)


class ProbedVertex(EngineView):
    """Under a nonlinear height the exact step reads imbalances, and not heights."""

    has_linear_height = True
    imbalance, _height_function = Commodities(INDEX), Viewer("height")

    def tell(self, message: Array) -> None:
        if self.has_linear_height:
            self._height_function(self._worker, self._index).apply(self.imbalance, message)
        else:
            copy(self.imbalance, message)


class ProbeSharing(Sharing):
    flow = FLOW_COPY
    takes_a_level, congestion_is_given = True, False

    def report_load(self, load: Real, price: Real) -> None:
        """A probe changes nothing."""


class Probes(View):
    """A probe for each edge of this process."""

    count, _directions, _edge = Setting(INT, "edge_rows"), Setting(INT), Viewer("edge")
    halted = from_clock("halted", BOOL)

    def at(self, worker: int, edge: int) -> Any:
        return self._edge(worker, edge, edge // self._directions, 2 * worker, 2 * worker + 1)
