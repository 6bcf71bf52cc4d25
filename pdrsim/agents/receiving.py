"""How a link finds the messages of its ends when they are unreliable, and whether it is awake."""

from typing import Any, ClassVar

from pdrsim.agents.agent import AgentView, given
from pdrsim.agents.clock import from_clock
from pdrsim.agents.lanes import barrier, copy, my_share
from pdrsim.agents.messages import Delivery, age_of, inbox_row, is_awake, message_row, port_row
from pdrsim.compiler.views import BOOL, INT, Numbers, Setting, Viewer
from pdrsim.support.arrays import Array
from pdrsim.support.precision import Real


def distort(told: Array, heard: Array, distortable: Array, factor: Real) -> None:
    for place in my_share(len(distortable)):
        heard[place] = told[place] * (factor if distortable[place] else 1.0)


class MessageReceiver(AgentView):
    perfect_messages: ClassVar[bool] = True

    _link = given("link", INT)  # A link has the same number however the ranks divide the network.
    _delay, _loss = given("messages.delay", INT), given("messages.loss", INT)
    _sleep, _messages_seed = given("messages.sleep", INT), Setting(INT, "messages.seed")
    _history, _lossy = Setting(INT, "messages.history"), Setting(BOOL, "messages.lossy")
    _rounds_over, _vertex_rows, _rows = from_clock("round", INT), Setting(INT), Viewer("rows")
    # The array has a factor for each vertex.
    _distortion = Numbers(None, key="messages.distortion")
    # This is 1 for each number in a message that is distorted, and 0 for the others.
    _distortable = Numbers(None, key="messages.distortable")
    _distortable_in_port = Numbers(None, key="ports.distortable")
    _has_ports, _ports = Setting(BOOL), Setting(INT, "port_rows")
    # From this row on, each worker has two spare rows for distorted copies of messages.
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
            if self._has_ports:
                copy(self._port_at(row, end).ports, self._port_at(inbox, end).ports)
        return row if self._distortion[vertex] == 1.0 else self._distorted(row, end, vertex)

    def _distorted(self, row: int, end: int, vertex: int) -> int:
        """The vertex keeps its own state in its message, so the link distorts a copy."""
        spare = self._first_spare_row + 2 * self._worker + end
        factor = self._distortion[vertex]
        barrier()
        distort(self._at(row).message, self._at(spare).message, self._distortable, factor)
        if self._has_ports:
            told, heard = self._port_at(row, end).ports, self._port_at(spare, end).ports
            distort(told, heard, self._distortable_in_port, factor)
        barrier()
        return spare

    def _port_at(self, row: int, end: int) -> Any:
        port = 2 * self._row + end
        return self._at(port_row(row, port, self._vertex_rows, self._ports, self._history))

    def _at(self, row: int) -> Any:
        return self._rows(0, 0, row)
