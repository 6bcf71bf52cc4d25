"""What the engine does around an edge's step, whatever its rule: find its messages, and finish."""

from typing import Any, ClassVar

from pdrsim.agents.agent import INDEX, from_clock, given
from pdrsim.agents.messages import (
    HEAD,
    TAIL,
    Delivery,
    age_of,
    inbox_row,
    is_awake,
    message_row,
    port_row,
)
from pdrsim.agents.sharing import UNBOUNDED, LinkView
from pdrsim.agents.stepping import Runner
from pdrsim.compiler.lanes import afresh, barrier, copy, is_first_lane, my_share
from pdrsim.compiler.views import BOOL, INT, REAL, Number, NumberRow, Setting, View, Viewer
from pdrsim.support.arrays import Array, Real


def distort(told: Array, heard: Array, distortable: Array, factor: Real) -> None:
    for place in my_share(len(distortable)):
        heard[place] = told[place] * (factor if distortable[place] else 1.0)


class MessageReceiver(Runner):
    """How a link finds its ends' messages when they are unreliable, and whether it is awake."""

    perfect_messages: ClassVar[bool] = True

    _link = given("link", INT)  # A link has the same number however the ranks divide the network.
    _delay, _loss = given("messages.delay", INT), given("messages.loss", INT)
    _sleep, _messages_seed = given("messages.sleep", INT), Setting(INT, "messages.seed")
    _lossy = Setting(BOOL, "messages.lossy")
    _distortion = NumberRow(None, key="messages.distortion")  # A factor for each vertex.
    # These rows have 1 for each number in a message that is distorted, and 0 for the others.
    _distortable = NumberRow(None, key="messages.distortable")
    _distortable_in_port = NumberRow(None, key="ports.distortable")
    # The array of messages ends in two spare rows for each worker, which hold distorted copies.
    _first_spare_row = Setting(INT, "messages.first_spare_row")

    @property
    def _delivery(self) -> Delivery:
        return Delivery(self._history, self._delay, self._loss, self._sleep, self._messages_seed)

    def is_awake(self) -> bool:
        return is_awake(self._link, self._rounds_over + 1, self._delivery)

    def row_of(self, end: int, vertex: int) -> int:
        """The row that holds the newest message to have arrived from one end."""
        if self.perfect_messages:
            return vertex
        return self._receive(end, vertex)

    def _receive(self, end: int, vertex: int) -> int:
        history, vertices = self._history, self._vertex_rows
        age = age_of(self._link, end, self._rounds_over, self._delivery)
        row = inbox = inbox_row(self._row, end, vertices, history)
        if age >= 0:
            row = message_row(vertex, self._rounds_over - age, vertices, history)
        if self._lossy and age == history - 1:  # The history is about to overwrite this row.
            copy(self._at(row).message, self._at(inbox).message)
            if self.has_ports:
                copy(self._port_at(row, end).ports, self._port_at(inbox, end).ports)
        return row if self._distortion[vertex] == 1.0 else self._distorted(row, end, vertex)

    def _distorted(self, row: int, end: int, vertex: int) -> int:
        """The vertex keeps its own state in its message, so the link distorts a copy."""
        spare = self._first_spare_row + 2 * self._worker + end
        factor = self._distortion[vertex]
        barrier()
        distort(self._at(row).message, self._at(spare).message, self._distortable, factor)
        if self.has_ports:
            told, heard = self._port_at(row, end).ports, self._port_at(spare, end).ports
            distort(told, heard, self._distortable_in_port, factor)
        barrier()
        return spare

    def _port_at(self, row: int, end: int) -> Any:
        port = 2 * self._row + end
        return self._at(port_row(row, port, self._vertex_rows, self._port_rows, self._history))


class EdgeRunner(MessageReceiver, LinkView):
    alternates: ClassVar[bool] = False  # The flow trades places with `last_flow` in every round.
    ends_shared = Setting(BOOL)  # The step always shares the capacity, and then leaves the flow.

    fault = Number(INDEX, INT, "edge.fault", writable=True)
    changed = Number(INDEX, BOOL, "edge.changed", stored=REAL, writable=True)

    def latest_messages(self) -> tuple[Array, Array]:
        """Return the whole messages of the tail and the head, assuming perfect delivery."""
        return self._at(self._tail).message, self._at(self._head).message

    def takes_part(self) -> bool:
        """A link acts unless it is asleep or closed."""
        if not self.perfect_messages and not self.is_awake():
            return False
        return not (self.direction(0).closed and self.direction(self.directions - 1).closed)

    def step(self) -> None:
        if not self.ends_shared and is_first_lane():
            self.has_shared = 0
        self.take_step()
        if not self.ends_shared:
            self.share_what_is_left()
        afresh(self).forget_change()

    def share_what_is_left(self) -> None:
        """A step that has shared its capacity has had its level, but may have changed the flow."""
        barrier()
        sharing, has_shared = self.direction(0), self.has_shared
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
            edge.report(edge.load, edge.congestion)
            edge.vote = 0.0

    def reset(self) -> None:
        """Adopt a new flow or capacity. Drop all flow if closed, or a hard edge's overload."""
        for direction in range(self.directions):
            edge = self.direction(direction)
            if edge.to_reset:
                load = edge.lower(edge.flow, UNBOUNDED if edge.closed else 0.0, edge.capacity)
                edge.report(load, edge.congestion_at_load(load))
                if is_first_lane():
                    edge.vote = 0.0


class Edges(View):
    """All the link agents of this process."""

    count, halted = Setting(INT, "link_rows"), from_clock("halted", BOOL)
    _edge = Viewer("edge")

    def at(self, worker: int, link: int) -> EdgeRunner:
        """A link, with the messages that it goes by in this round."""
        edge = self.without_messages(worker, link)
        tail_row, head_row = edge.row_of(TAIL, edge._tail), edge.row_of(HEAD, edge._head)
        return self._edge(worker, edge._index, link, tail_row, head_row)

    def without_messages(self, worker: int, link: int) -> EdgeRunner:
        return self._edge(worker, link * self._edge().directions, link)
