"""What the engine does around an edge's step, whatever its rule."""

from typing import Any, ClassVar

from pdrsim.agents.agent import INDEX, ROW, WORKER, given
from pdrsim.agents.clock import from_clock
from pdrsim.agents.engine_view import EngineView
from pdrsim.agents.lanes import afresh, barrier, copy, is_first_lane
from pdrsim.agents.messages import HEAD, TAIL
from pdrsim.agents.receiving import MessageReceiver
from pdrsim.agents.sharing import UNBOUNDED
from pdrsim.compiler.views import BOOL, INT, REAL, Commodities, Number, Setting, View, Viewer
from pdrsim.support.arrays import Array


class EdgeRunner(EngineView, MessageReceiver):
    """This view runs one link: an edge or, under a rule of pdrsim.Link, an edge and its opposite.

    One of the classes in stepping.py gives it `take_step`.
    """

    two_way: ClassVar[bool] = False
    alternates: ClassVar[bool] = False  # The flow trades places with `last_flow` in every round.
    ends_shared = Setting(BOOL)  # The step always shares the capacity, and then leaves the flow.

    flow = Commodities(ROW, writable=True)
    energy = Number(INDEX, key="edge.energy", writable=True)
    vote = Number(INDEX, key="edge.vote", writable=True)  # The edge's vote on a restart.
    fault = Number(INDEX, INT, "edge.fault", writable=True)
    changed = Number(INDEX, BOOL, "edge.changed", stored=REAL, writable=True)
    to_reset = Number(INDEX, BOOL, "edge.to_reset", stored=REAL)
    has_shared = Number(WORKER, INT, writable=True)

    _tail_index, _head_index = given("tail", INT), given("head", INT)
    _sharing, _edge = Viewer("sharing"), Viewer("edge")

    @property
    def directions(self) -> int:
        return 2 if self.two_way else 1

    def direction(self, direction: int) -> Any:
        """The link's own edge for 0, and the opposite one for 1."""
        return self._edge(self._worker, self._index + direction, self._row)

    @property
    def sharing(self) -> Any:
        return self._sharing(self._worker, self._index, self._row)

    def latest_messages(self) -> tuple[Array, Array]:
        """Return the whole messages of the tail and the head, assuming perfect delivery."""
        return self._at(self._tail_index).message, self._at(self._head_index).message

    def takes_part(self) -> bool:
        """A link acts unless it is asleep or closed."""
        if not self.perfect_messages and not self.is_awake():
            return False
        return not (self.sharing.closed and self.direction(self.directions - 1).sharing.closed)

    def step(self) -> None:
        if not self.ends_shared and is_first_lane():
            self.has_shared = 0
        self.take_step()
        if not self.ends_shared:
            self.share_what_is_left()
        edge = afresh(self)
        if edge.changed:
            barrier()
            if is_first_lane():
                edge.changed = False

    def share_what_is_left(self) -> None:
        """A step that has shared its capacity has had its level, but may have changed the flow."""
        barrier()
        sharing, has_shared = self.sharing, self.has_shared
        if has_shared:
            sharing.count_again()
        else:
            sharing.share(sharing.count_all(), None, 1.0, 1.0, None)

    def stand_still(self) -> None:
        """Keep the flow. The link still reports, because a stored frame holds no reports."""
        if self.alternates:
            copy(self.last_flow, self.flow)
        for direction in range(self.directions if is_first_lane() else 0):
            edge = self.direction(direction)
            edge.sharing.report(edge.sharing.load, edge.sharing.congestion)
            edge.vote = 0.0

    def reset(self) -> None:
        """Adopt a new flow or capacity. Drop all flow if closed, or a hard edge's overload."""
        for direction in range(self.directions):
            edge = self.direction(direction)
            if edge.to_reset:
                sharing = edge.sharing
                load = sharing.lower(
                    edge.flow, UNBOUNDED if sharing.closed else 0.0, sharing.capacity
                )
                sharing.report(load, sharing.congestion_at_load(load))
                if is_first_lane():
                    edge.vote = 0.0


class Edges(View):
    """All the link agents of this process."""

    count, halted = Setting(INT, "link_rows"), from_clock("halted", BOOL)
    _edge = Viewer("edge")

    def at(self, worker: int, link: int) -> EdgeRunner:
        """A link, with the messages that it goes by in this round."""
        edge = self.without_messages(worker, link)
        tail, head = edge._tail_index, edge._head_index
        return self._edge(
            worker, edge._index, link, edge.row_of(TAIL, tail), edge.row_of(HEAD, head)
        )

    def without_messages(self, worker: int, link: int) -> EdgeRunner:
        return self._edge(worker, link * self._edge().directions, link)
