"""The residual: how far the paper's exact step would move each edge's flow, whatever the rule.

A user's rule may come to rest elsewhere, so a probe can also find how far the flow really moves.
"""

from pdrsim.agents.agent import HEAD_ROW, INDEX, ROW, TAIL_ROW, WORKER
from pdrsim.agents.clock import from_clock
from pdrsim.agents.edge import BuiltInEdge
from pdrsim.agents.lanes import copy, is_first_lane, larger, largest
from pdrsim.compiler.views import BOOL, INT, Commodities, Number, Scratch, Setting, View, Viewer
from pdrsim.rules.any_height import RootFindingEdge
from pdrsim.rules.eso import ExactEdge
from pdrsim.support.arrays import Array
from pdrsim.support.precision import Real

MESSAGES = "probe.messages"  # This array has two rows for each thread.


class Probe(BuiltInEdge):
    """An exact edge with a copy of the flow, and with messages that say the true imbalances."""

    flow = Scratch(WORKER)
    link_flow = Commodities(ROW, key="flow")
    from_tail, from_head = Commodities(TAIL_ROW, key=MESSAGES), Commodities(HEAD_ROW, key=MESSAGES)
    move = Number(INDEX, key="edge.move", writable=True)
    last_flow = Commodities(INDEX, writable=True)
    _directions, _tracking = Setting(INT), from_clock("tracking", BOOL)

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
        for k in self.commodities:
            flow = max(sign * self.link_flow[k], 0.0)
            move = larger(move, abs(flow - self.last_flow[k]) - 4.0 * self.epsilon * flow)
            self.last_flow[k] = flow
        return largest(move)

    def largest_move(self, sign: Real) -> Real:
        for k in self.commodities:
            self.flow[k] = max(sign * self.link_flow[k], 0.0)
        self.tell(self._tail_index, self.tail.true_imbalance, self.from_tail)
        self.tell(self._head_index, self.head.true_imbalance, self.from_head)
        self.step()
        move = 0.0
        for k in self.commodities:
            move = larger(move, abs(self.flow[k] - max(sign * self.link_flow[k], 0.0)))
        return largest(move)

    def report_load(self, load: Real, pressure: Real) -> None:
        """A probe changes nothing."""


class LinearProbe(Probe, ExactEdge):
    _height_function = Viewer("height")

    def tell(self, vertex: int, imbalance: Array, message: Array) -> None:
        self._height_function(self._worker, vertex).apply(imbalance, message)


class RootFindingProbe(Probe, RootFindingEdge):
    def tell(self, vertex: int, imbalance: Array, message: Array) -> None:
        copy(imbalance, message)


class Probes(View):
    """A probe for each edge of this process."""

    count, _directions, _edge = Setting(INT, "edge_rows"), Setting(INT), Viewer("edge")
    halted = from_clock("halted", BOOL)

    def at(self, worker: int, edge: int) -> Probe:
        return self._edge(worker, edge, edge // self._directions, 2 * worker, 2 * worker + 1)


END_MEMBERS = {
    "true_imbalance": Commodities(INDEX, key="imbalance"),
    "height": Commodities(ROW, key=MESSAGES),
    "told_imbalance": Commodities(ROW, key=MESSAGES),
}
